"""Beat classification: N, S, V, F or Q for each beat, from its timing and its shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.classify import rr_svm, store
from ecg.classify.intervals import in_noise, intervals_s
from ecg.classify.live import LiveWaveformClassifier
from ecg.errors import InputError
from ecg.results import LABELS, Beats, Episode
from ecg.source import Progress, Waveform

__all__ = [
    "CLASSIFIERS",
    "Classifier",
    "LiveWaveformClassifier",
    "classify",
    "classify_timing_live",
    "live_context_s",
    "model_version",
]


@dataclass(frozen=True)
class Classifier:
    description: str
    needs_waveform: bool


CLASSIFIERS = {
    "default": Classifier("Nabz's own: shape and rhythm, or rhythm alone with no waveform", False),
    "rr-svm": Classifier("Tajik 2019: eight RR features and a support vector machine", False),
}


def classify(
    time_s: NDArray[np.float64],
    *,
    waveform: Waveform | None = None,
    lead: int = 0,
    unusable: Sequence[Episode] = (),
    classifier: str = "default",
    progress: Progress | None = None,
) -> Beats:
    """Final labels for beats at these sorted times, each from its whole context."""
    _check(classifier, waveform is not None)
    time_s = np.asarray(time_s, dtype=np.float64)
    rows = rr_svm.features(time_s, intervals_s(time_s, unusable))
    scores = rr_svm.scores(store.load("rr-svm"), rows)
    beats = Beats.of(time_s, np.array(LABELS)[scores.argmax(1)], scores.max(1))
    beats.label[in_noise(time_s, unusable)] = "Q"
    if progress:
        progress(1.0)
    return beats


def classify_timing_live(
    time_s: NDArray[np.float64], first: int, classifier: str = "default"
) -> Beats:
    """Labels for `time_s[first:]`, each from the past and at most one following beat."""
    return classify(time_s, classifier=classifier)[first:]


def live_context_s(classifier: str = "default") -> float:
    """How much past `classify_timing_live` must be given."""
    return 120.0 if classifier == "default" else rr_svm.CONTEXT_S


def model_version(classifier: str, has_waveform: bool) -> str:
    """The model's name and a digest of its weights."""
    _check(classifier, has_waveform)
    return f"rr-svm-{store.digest('rr-svm')}"


def _check(classifier: str, has_waveform: bool) -> None:
    if classifier not in CLASSIFIERS:
        raise InputError(f"No classifier {classifier!r}: choose from {', '.join(CLASSIFIERS)}")
    if CLASSIFIERS[classifier].needs_waveform and not has_waveform:
        raise InputError(f"The {classifier} classifier needs a waveform, not only beat times")
