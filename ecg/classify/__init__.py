"""Beat classification: N, S, V, F or Q for each beat, from its timing and its shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ecg.classify import default, network, rr_features
from ecg.classify.intervals import intervals_s, label_around_noise, stretches
from ecg.classify.live import LiveWaveformClassifier
from ecg.classify.papers import cnn_map, rr_svm
from ecg.errors import InputError
from ecg.results import Beats, Episode
from ecg.source import Progress, Waveform
from ecg.weights import store

__all__ = [
    "CLASSIFIERS",
    "Classifier",
    "LiveWaveformClassifier",
    "classify",
    "classify_many_live",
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
    "cnn-map": Classifier("Shafaatfar 2022: a convolutional network, mapped to the patient", True),
    "cnn": Classifier("Shafaatfar 2022: the same network without the mapping", True),
    "frft-svm": Classifier("Ghodduosi 2017: fractional Fourier features, quadratic SVM", True),
    "frft-knn": Classifier("Ghodduosi 2017: fractional Fourier features, nearest neighbours", True),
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
    if not np.isfinite(time_s).all() or (np.diff(time_s) < 0).any():
        raise InputError("Beat times must be finite and in order")
    report = progress or (lambda _: None)

    def label(clear_s: NDArray[np.float64], rr_s: NDArray[np.float64]) -> Beats:
        if classifier == "rr-svm":
            return _by_rr_svm(clear_s, rr_s, 0)
        if waveform is None:
            return default.by_timing(clear_s, rr_s)
        if classifier == "default":
            return default.by_waveform(clear_s, rr_s, waveform, lead, report)
        parts = [Beats.of([])]
        for start, stop in stretches(clear_s, 0, len(clear_s)):
            parts.append(_by_shape_alone(classifier, clear_s[start:stop], waveform, lead))
            report(stop / len(clear_s))
        return Beats.join(*parts)

    beats = label_around_noise(time_s, unusable, label)
    report(1.0)
    return beats


def classify_timing_live(
    time_s: NDArray[np.float64], first: int, classifier: str = "default"
) -> Beats:
    """Labels for `time_s[first:]`, each from the past and at most one following beat."""
    _check(classifier, has_waveform=False)
    time_s = np.asarray(time_s, dtype=np.float64)
    if classifier == "rr-svm":
        return _by_rr_svm(time_s, intervals_s(time_s, ()), first)
    return classify_many_live([(time_s, first)])[0]


def classify_many_live(hearts: Sequence[tuple[NDArray[np.float64], int]]) -> list[Beats]:
    """The default `classify_timing_live` for each `(time_s, first)`, in one run of the model."""
    if not hearts:
        return []
    rows = []
    for time_s, first in hearts:
        start = max(first - rr_features.MEMORY - 1, 0)
        past = rr_features.log_intervals(intervals_s(time_s[start:], ()))
        rows.append(rr_features.latest_features(past, min(first - start, len(past))))
    belief = network.probabilities(store.load("beats-timing-live"), np.concatenate(rows))
    beats = default.beats_from(np.concatenate([time_s[first:] for time_s, first in hearts]), belief)
    return [beats[a:b] for a, b in pairwise(accumulate(map(len, rows), initial=0))]


def _by_rr_svm(time_s: NDArray[np.float64], rr_s: NDArray[np.float64], first: int) -> Beats:
    rows = rr_svm.features(time_s, rr_s)[first:]
    return default.beats_from(time_s[first:], rr_svm.scores(store.load("rr-svm"), rows))


def _by_shape_alone(
    classifier: str, time_s: NDArray[np.float64], waveform: Waveform, lead: int
) -> Beats:
    weights = store.load(_model(classifier))
    if classifier.startswith("frft"):
        # Loaded on first use: its transform brings in much of SciPy.
        from ecg.classify.papers import frft

        return frft.beats_of(time_s, frft.votes(weights, frft.features(waveform, lead, time_s)))
    rows = cnn_map.segments(waveform, lead, time_s)
    return default.beats_from(time_s, cnn_map.probabilities(weights, rows, classifier == "cnn-map"))


def _model(classifier: str) -> str:
    return "cnn-map" if classifier == "cnn" else classifier


def live_context_s(classifier: str = "default") -> float:
    """How much past `classify_timing_live` must be given."""
    return 120.0 if classifier == "default" else rr_svm.CONTEXT_S


def model_version(classifier: str, has_waveform: bool) -> str:
    """The model's name and a digest of its weights."""
    _check(classifier, has_waveform)
    if classifier != "default":
        return f"{classifier}-{store.digest(_model(classifier))}"
    model = "beats-waveform" if has_waveform else "beats-timing"
    return f"{model}-{store.digest(model, f'{model}-live')}"


def _check(classifier: str, has_waveform: bool) -> None:
    if classifier not in CLASSIFIERS:
        raise InputError(f"No classifier {classifier!r}: choose from {', '.join(CLASSIFIERS)}")
    if CLASSIFIERS[classifier].needs_waveform and not has_waveform:
        raise InputError(f"The {classifier} classifier needs a waveform, not only beat times")
