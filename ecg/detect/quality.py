"""Finds missing, flat, clipped and noisy stretches of one lead, a chunk at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.results import Episode
from ecg.source import Samples
from ecg.spans import unusable_span

Rows = NDArray[np.float64]

_REASONS = ("", "missing", "flat", "clipped", "noisy")
_MISSING, _FLAT, _CLIPPED, _NOISY = 1, 2, 3, 4
# A shorter dropout cannot hide a QRS complex, so it is bridged.
_MIN_GAP_S = 0.04
_MIN_CLIPPED_S = 0.3
_MIN_FLAT_S = 1.0
# A simulator's signal lies still between any two beats, so it gets longer.
_MIN_FLAT_AGAIN_S = 3.0
# Larger values are damage, and would overflow the filters.
_LARGEST = 1e15
# Seconds of certain noise that open a span. Fewer will do while beats are overdue, since the
# silence would otherwise pass for a pause.
_NOISE_TO_OPEN_S = 1.2
_NOISE_TO_OPEN_OVERDUE_S = 0.4
_OVERDUE_S = 1.8
_SURE_IN_NOISE = 0.9
# An obscured interval longer than this is noise, unless it holds a clear silence of _CLEAR_S.
_HIDDEN_S = 2.0
_CLEAR_S = 2.5
_QRS_S = 0.1
# Two sure beats earn a lead trust, and this much noise since the last one loses it. Without trust,
# any interval longer than _UNPROVEN_S is noise.
_TRUSTED = 0.25
_DISTRUST_S = 10.0
_UNPROVEN_S = 2.9

SCREEN = np.dtype(
    [(name, "<f8") for name in ("last", "held", "offset", "low", "high", "total")]
    + [(name, "<i8") for name in ("seen", "valid", "run", "missing", "reason", "reported")]
    + [("still_until", "<i8"), ("still_again", "<i8")]
)
NOISE = np.dtype(
    [(name, "<f8") for name in ("score_s", "at_s", "from_s", "beat_s", "marked_s", "lost_s")]
    + [(name, "<f8") for name in ("obscured_from_s", "clear_from_s", "trust")]
    + [("open", "<i8"), ("obscured", "<i8")]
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


@compiled(error_model="numpy")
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
        if run < min_clipped:
            continue
        if run == min_clipped:
            s.still_again = s.seen + i - run - s.still_until < fs
        s.still_until = s.seen + i
        if not reason:
            far = abs(value - total / valid) > (high - low) / 4
            if far and not low < value < high:
                reason = _CLIPPED
            elif run >= (_MIN_FLAT_AGAIN_S if s.still_again else _MIN_FLAT_S) * fs:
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


@compiled(error_model="numpy")
def _report(s: Any, spans: Rows, n_spans: int, reason: int, end: int, fs: float) -> int:
    if end <= s.reported:
        return n_spans
    spans[n_spans, 0], spans[n_spans, 1], spans[n_spans, 2] = reason, s.reported / fs, end / fs
    s.reported = end
    return n_spans + 1


@compiled()
def judge_noise(state: Any, verdicts: Rows, beats_s: Rows, spans: Rows) -> tuple[int, int]:
    """Turns the tracker's verdicts into beats and noisy spans, and returns how many of each."""
    s = state[0]
    n_beats = n_spans = 0
    for i in range(len(verdicts)):
        time_s, p_beat, p_noise = verdicts[i, 0], verdicts[i, 1], verdicts[i, 2]
        is_beat = verdicts[i, 3] > 0 and (not s.open or p_beat >= _SURE_IN_NOISE)
        if not verdicts[i, 3] and _noise_has_built_up(s, time_s, p_noise):
            n_spans = _mark(s, spans, n_spans, s.from_s, s.at_s)

        # An interval is no pause if it is nowhere clear for long, or if no heart has been seen.
        trusted = s.trust >= _TRUSTED
        obscures = not verdicts[i, 3] and (verdicts[i, 4] > 0 or not trusted)
        if is_beat or obscures:
            if time_s - s.clear_from_s > _CLEAR_S:
                s.obscured_from_s, s.obscured = time_s, 0
            s.clear_from_s, s.obscured = time_s, s.obscured or obscures
            if s.obscured and time_s - s.obscured_from_s > (_HIDDEN_S if trusted else _UNPROVEN_S):
                end_s = time_s - _QRS_S if is_beat else time_s
                n_spans = _mark(s, spans, n_spans, s.obscured_from_s + _QRS_S, end_s)
        if is_beat:
            beats_s[n_beats] = s.beat_s = s.obscured_from_s = time_s
            n_beats += 1
            s.obscured = 0
            if not trusted:
                s.trust = max(0.0, s.trust + p_beat - 0.85)
            if p_beat >= _SURE_IN_NOISE:
                s.lost_s = 0
    return n_beats, n_spans


@compiled()
def _noise_has_built_up(s: Any, time_s: float, p_noise: float) -> bool:
    """Sums the odds of noise over time. A span dates from when the sum began to rise."""
    if s.score_s == 0:
        s.from_s, s.open = max(time_s - 0.5, s.at_s), 0
    s.score_s = max(0.0, s.score_s + (2 * p_noise - 1) * min(max(time_s - s.at_s, 0.0), 0.5))
    s.at_s = max(s.at_s, time_s)
    overdue = time_s - s.beat_s > _OVERDUE_S
    if p_noise <= 0.5 or s.score_s < (_NOISE_TO_OPEN_OVERDUE_S if overdue else _NOISE_TO_OPEN_S):
        return False
    s.score_s, s.open = min(s.score_s, _NOISE_TO_OPEN_S), 1
    return True


@compiled()
def _mark(s: Any, spans: Rows, n_spans: int, start_s: float, end_s: float) -> int:
    """Adds the part of a noisy span that has not been reported yet."""
    start_s = max(start_s, s.marked_s)
    if end_s <= start_s:
        return n_spans
    if not n_spans or spans[n_spans - 1, 2] < start_s:
        spans[n_spans, 0], spans[n_spans, 1] = _NOISY, start_s
        n_spans += 1
    spans[n_spans - 1, 2] = s.marked_s = end_s
    s.lost_s += end_s - start_s
    if s.lost_s > _DISTRUST_S:
        s.trust = 0
    return n_spans
