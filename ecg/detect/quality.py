"""Finds missing, flat, clipped and noisy stretches of one lead, a chunk at a time."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ecg.detect.detection import unusable_span
from ecg.results import Episode
from ecg.source import Samples

Rows = NDArray[np.float64]

_REASONS = ("", "missing", "flat", "clipped", "noisy")
_MISSING, _FLAT, _CLIPPED, _NOISY = 1, 2, 3, 4
# A shorter dropout cannot hide a QRS complex, so it is bridged.
_MIN_GAP_S = 0.04
_MIN_CLIPPED_S = 0.3
# Longer than the still line between two beats at 30 a minute.
_MIN_FLAT_S = 1.5
# Larger values are damage, and would overflow the filters.
_LARGEST = 1e15
# Seconds of certain noise that open a span. Fewer will do while beats are overdue, since the
# silence would otherwise pass for a pause.
_NOISE_TO_OPEN_S = 1.2
_NOISE_TO_OPEN_OVERDUE_S = 0.4
_OVERDUE_S = 1.8
_SURE_IN_NOISE = 0.9

SCREEN = np.dtype(
    [(name, "<f8") for name in ("last", "held", "offset", "low", "high", "total")]
    + [(name, "<i8") for name in ("seen", "valid", "run", "missing", "reason", "reported")]
)
NOISE = np.dtype(
    [(name, "<f8") for name in ("score_s", "at_s", "from_s", "beat_s")] + [("open", "<i8")]
)


def as_episodes(rows: Rows) -> list[Episode]:
    return [unusable_span(_REASONS[int(code)], *span) for code, *span in rows.tolist()]


class Screen:
    """Checks raw samples. Its spans come out in abutting pieces while they last."""

    def __init__(self, fs: float) -> None:
        self.fs = fs
        self.state = np.zeros(1, SCREEN)

    def push(self, samples: Samples, bridged: Samples) -> list[Episode]:
        """Also writes the samples to `bridged`, with a level line where they are missing."""
        spans = np.empty((int(len(samples) / (_MIN_GAP_S * self.fs)) + 3, 3))
        return as_episodes(spans[: _screen(self.state, self.fs, samples, bridged, spans)])

    def extend_gap(self, n_samples: int) -> Episode:
        """Lengthens the gap that is open, in constant time."""
        start_s = self.state["seen"][0] / self.fs
        for name in ("seen", "missing", "reported"):
            self.state[name] += n_samples
        return unusable_span("missing", start_s, self.state["seen"][0] / self.fs)


@njit(cache=True, error_model="numpy")
def _screen(state: Any, fs: float, samples: Samples, bridged: Samples, spans: Rows) -> int:
    s = state[0]
    min_gap, min_clipped = int(np.ceil(_MIN_GAP_S * fs)), int(np.ceil(_MIN_CLIPPED_S * fs))
    last, offset, low, high, total = s.last, s.offset, s.low, s.high, s.total
    run, missing, reason, valid = s.run, s.missing, s.reason, s.valid
    n_spans = 0
    for i in range(len(samples)):
        value = np.float64(samples[i])
        if not abs(value) < _LARGEST:
            missing += 1
            if missing == min_gap:
                if reason:
                    n_spans = _report(s, spans, n_spans, reason, s.seen + i + 1 - missing, fs)
                reason, run, s.reported = _MISSING, 0, s.seen + i + 1 - missing
            bridged[i] = last - offset
            continue
        if reason or not valid:
            if reason == _MISSING or not valid:
                # Resume at the held level, or the step would look like a beat.
                offset += value - last
            if not valid:
                low = high = value
            if reason == _MISSING or (reason and value != last):
                n_spans = _report(s, spans, n_spans, reason, s.seen + i, fs)
                reason = 0
        run = run * (value == last) + 1
        last, missing, valid, total = value, 0, valid + 1, total + value
        low, high = min(low, value), max(high, value)
        bridged[i] = value - offset
        if run >= min_clipped and not reason:
            far = abs(value - total / valid) > (high - low) / 4
            if far and not low < value < high:
                reason = _CLIPPED
            elif run >= _MIN_FLAT_S * fs:
                reason = _FLAT
            if reason:
                s.reported = s.seen + i + 1 - run
    s.seen += len(samples)
    if reason:
        end = s.seen if reason == _MISSING else s.seen - missing
        n_spans = _report(s, spans, n_spans, reason, end, fs)
    s.last, s.offset, s.low, s.high, s.total = last, offset, low, high, total
    s.run, s.missing, s.reason, s.valid, s.held = run, missing, reason, valid, last - offset
    return n_spans


@njit(cache=True, error_model="numpy")
def _report(s: Any, spans: Rows, n_spans: int, reason: int, end: int, fs: float) -> int:
    if end <= s.reported:
        return n_spans
    spans[n_spans, 0], spans[n_spans, 1], spans[n_spans, 2] = reason, s.reported / fs, end / fs
    s.reported = end
    return n_spans + 1


@njit(cache=True)
def judge_noise(state: Any, verdicts: Rows, beats_s: Rows, spans: Rows) -> tuple[int, int]:
    """Turns the tracker's verdicts into beats and noisy spans, and returns how many of each.

    A cumulative sum of the odds of noise opens a span when it fills, dated from when it began to
    rise, and closes it when it has drained.
    """
    s = state[0]
    n_beats = n_spans = 0
    for i in range(len(verdicts)):
        time_s, p_beat, p_noise = verdicts[i, 0], verdicts[i, 1], verdicts[i, 2]
        if verdicts[i, 3]:
            if not s.open or p_beat >= _SURE_IN_NOISE:
                beats_s[n_beats] = s.beat_s = time_s
                n_beats += 1
            continue
        if s.score_s == 0:
            s.from_s, s.open = max(time_s - 0.5, s.at_s), 0
        s.score_s = max(0.0, s.score_s + (2 * p_noise - 1) * min(max(time_s - s.at_s, 0.0), 0.5))
        s.at_s = max(s.at_s, time_s)
        overdue = time_s - s.beat_s > _OVERDUE_S
        full = s.score_s >= (_NOISE_TO_OPEN_OVERDUE_S if overdue else _NOISE_TO_OPEN_S)
        if full and p_noise > 0.5:
            s.score_s, s.open = min(s.score_s, _NOISE_TO_OPEN_S), 1
            if not n_spans or spans[n_spans - 1, 2] < s.from_s:
                spans[n_spans, 0], spans[n_spans, 1] = _NOISY, s.from_s
                n_spans += 1
            spans[n_spans - 1, 2] = s.from_s = s.at_s
    return n_beats, n_spans
