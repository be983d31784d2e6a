"""Labels for a waveform as it arrives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecg.classify import rr_svm, store
from ecg.classify.intervals import in_noise, intervals_s
from ecg.results import LABELS, Beats, Episode
from ecg.source import Samples


class LiveWaveformClassifier:
    """Labels each beat once the next has come. Times count from the first sample pushed."""

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self._time_s = np.empty(0)
        self._done = 0

    def push(
        self, samples: Samples, time_s: NDArray[np.float64], unusable: Sequence[Episode] = ()
    ) -> Beats:
        """Takes the next samples, beats and unusable spans; gives the beats it can now label."""
        self._time_s = np.append(self._time_s, time_s)
        return self._label(max(len(self._time_s) - 1, self._done), unusable)

    def flush(self) -> Beats:
        """The beats still held back."""
        return self._label(len(self._time_s), ())

    def _label(self, stop: int, unusable: Sequence[Episode]) -> Beats:
        rows = rr_svm.features(self._time_s, intervals_s(self._time_s, unusable))
        scores = rr_svm.scores(store.load("rr-svm"), rows[self._done : stop])
        labels = np.array(LABELS)[scores.argmax(1)]
        beats = Beats.of(self._time_s[self._done : stop], labels, scores.max(1))
        beats.label[in_noise(beats.time_s, unusable)] = "Q"
        drop = max(stop - 150, 0)
        self._time_s, self._done = self._time_s[drop:], stop - drop
        return beats

    def to_bytes(self) -> bytes:
        return np.append([self.fs, self._done], self._time_s).tobytes()

    @classmethod
    def from_bytes(cls, state: bytes) -> "LiveWaveformClassifier":
        values = np.frombuffer(state)
        live = cls(float(values[0]))
        live._done, live._time_s = int(values[1]), values[2:]
        return live
