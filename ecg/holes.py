"""Shortens a waveform's long holes, so that its analysis costs what its samples cost."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecg.results import Beats, Episode
from ecg.source import Samples, Waveform

# What is left of a hole. No step looks across this, and it is too long for a strip.
_KEPT_S = 130


class ClosedUp(Waveform):
    """The same waveform with the middle of each long hole left out."""

    def __init__(self, whole: Waveform) -> None:
        half = round(_KEPT_S / 2 * whole.fs)
        edges = [(0, 0), *whole.stretches(), (whole.n_samples, whole.n_samples)]
        cuts = [(a + half, b - half) for (_, a), (b, _) in pairwise(edges) if b - a > 3 * half]
        # For each part that is kept: where it begins here, and the samples left out before it.
        self._left_out = np.cumsum([0, *(stop - start for start, stop in cuts)])
        self._starts = np.array([0, *(stop for _, stop in cuts)]) - self._left_out
        self._whole = whole
        n_samples = whole.n_samples - int(self._left_out[-1])
        super().__init__(whole.fs, whole.leads, n_samples, whole.calibrated)

    def read(self, lead: int, start: int, stop: int) -> Samples:
        first = int(np.searchsorted(self._starts, start, "right")) - 1
        edges = [start, *self._starts[first + 1 : np.searchsorted(self._starts, stop)], stop]
        parts = [
            self._whole.read(lead, int(low + left_out), int(high + left_out))
            for (low, high), left_out in zip(pairwise(edges), self._left_out[first:], strict=False)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def true_s(self, time_s: NDArray[np.float64] | float) -> NDArray[np.float64]:
        """The times in the whole waveform."""
        part = np.searchsorted(self._starts[1:] / self.fs, time_s, "right")
        return np.asarray(time_s + self._left_out[part] / self.fs)

    def true_beats(self, beats: Beats) -> Beats:
        return replace(beats, time_s=self.true_s(beats.time_s))

    def true_spans(self, spans: list[Episode]) -> list[Episode]:
        return [
            replace(s, start_s=float(self.true_s(s.start_s)), end_s=float(self.true_s(s.end_s)))
            for s in spans
        ]
