"""Long intervals: a pause, an asystole, or only missing data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecg.artefacts import JOLT
from ecg.results import Episode
from ecg.rhythm.intervals import BEATLESS, Intervals, touches, union
from ecg.rhythm.kinds import LOST_DATA, Limits
from ecg.rhythm.strips import Strip

PAUSE_S = 2.0
ASYSTOLE_S = 4.0
# With no waveform to show a still heart, a silence this long that ends in beats is missing data.
LOSSY_GAP_S = 10.0
TIMING_GAP_S = 60.0
# The code of a gap that only the beat times show. It is stored, so it is never reworded.
SILENCE = "no beats received"
# Within a second of noise, a gap or VF a detector has often lost its level, so a silence there
# must last much longer to count.
_NEAR_S, _BESIDE_SPAN_S = 1.0, 15.0
# Below the urgent length, the intervals of a steady slow rhythm are not each a pause.
_STANDS_OUT = 1.25
_MOST_MISSED = 7
_ROUNDING_S = 1e-6
# A detector that has just woken may miss the beats of this many seconds.
_WAKING_S = 2.0


def find_silences(intervals: Intervals, lossy: bool) -> list[Episode]:
    """The `gap` episodes of a stream of beat times."""
    time_s = intervals.time_s
    silent = ~intervals.blind & (intervals.rr_s >= (LOSSY_GAP_S if lossy else TIMING_GAP_S))
    return [
        Episode("gap", float(time_s[i]), float(time_s[i + 1]), {"reason": SILENCE})
        for i in np.flatnonzero(silent)
    ]


def _is_a_multiple(rr_s: float, usual_s: float) -> bool:
    """A strap that misses beats reports the sum of their intervals. Timing cannot settle it."""
    count = round(rr_s / usual_s)
    return 2 <= count <= _MOST_MISSED + 1 and abs(rr_s / usual_s - count) <= 0.08 * count


def find_pauses(
    intervals: Intervals,
    spans: Sequence[Episode],
    limits: Limits,
    *,
    timing_only: bool,
    lossy: bool,
    end_s: float | None,
    strips: Sequence[Strip] = (),
) -> list[Episode]:
    time_s, rr_s = intervals.time_s, intervals.rr_s
    least_s = min(PAUSE_S, limits.pause_s) - _ROUNDING_S
    urgent_s = limits.pause_s - _ROUNDING_S

    def pause(start_s: float, stop_s: float, doubtful: bool = lossy, **evidence: Any) -> Episode:
        length_s = float(stop_s - start_s)
        evidence.update(
            length_s=round(length_s, 3),
            urgent=length_s >= urgent_s,
            asystole=length_s >= ASYSTOLE_S - _ROUNDING_S and not doubtful,
        )
        if doubtful:
            evidence.update(reason=LOST_DATA, maybe_lost_data=True)
        return Episode("pause", float(start_s), float(stop_s), evidence)

    def beside_spans(start_s: float, stop_s: float) -> list[Episode]:
        """Readable signal with no beat in it, such as the asystole that follows VF."""
        if timing_only or lossy or stop_s - start_s < urgent_s:
            return []
        inside = cover[(cover[:, 1] > start_s) & (cover[:, 0] < stop_s)]
        edges_s = np.concatenate([[start_s], inside.ravel(), [stop_s]])
        # A jolt is known to be over, and beats of the old size came back after it.
        jolts_s = [s.end_s for s in spans if s.evidence.get("reason") == JOLT]
        after_a_jolt = any(start_s <= end_s <= stop_s for end_s in jolts_s)
        return [
            pause(a, b, beats=0)
            for a, b in edges_s.reshape(-1, 2)
            if b - a >= (urgent_s if after_a_jolt else _BESIDE_SPAN_S)
        ]

    def near_span(start_s: float, stop_s: float) -> bool:
        return bool(touches(np.array([start_s - near_s]), np.array([stop_s + near_s]), cover)[0])

    cover, near_s = union(spans, BEATLESS), 0.0 if timing_only else _NEAR_S
    episodes = []
    for i in np.flatnonzero(rr_s >= least_s).tolist():
        if near_span(time_s[i], time_s[i + 1]):
            episodes += beside_spans(time_s[i], time_s[i + 1])
            continue
        around_s = sorted(rr_s[max(i - 4, 0) : i + 5].tolist())
        usual_s = around_s[(len(around_s) - 1) // 2]
        if rr_s[i] >= min(urgent_s, _STANDS_OUT * usual_s):
            doubtful = lossy or (timing_only and _is_a_multiple(rr_s[i], usual_s))
            bpm = round(60 / float(rr_s[i]), 1)
            rates = {} if doubtful else {"min_hr": bpm, "mean_hr": bpm, "max_hr": bpm}
            episodes.append(pause(time_s[i], time_s[i + 1], doubtful, beats=2, **rates))
    if end_s is not None and len(time_s) and not lossy and end_s - time_s[-1] >= urgent_s:
        if near_span(time_s[-1], end_s):
            episodes += beside_spans(time_s[-1], end_s)
        else:
            episodes.append(pause(time_s[-1], end_s, beats=1, ongoing=True))
    # The sleep beside a strip is no reason to doubt a silence in it, as noise would be.
    doubt = union([s for s in spans if s.evidence.get("reason") != "not_measuring"], BEATLESS)
    for strip in () if lossy else strips:
        first, last = np.searchsorted(time_s, strip, "right")
        edges_s = np.concatenate([[strip.start_s], time_s[first:last], [strip.end_s]])
        lengths_s = np.diff(edges_s)
        lengths_s[0] -= _WAKING_S
        is_clear = ~touches(edges_s[:-1] - near_s, edges_s[1:] + near_s, doubt)
        is_known = touches(edges_s[:-1], edges_s[1:], union(episodes, ("pause",)))
        for i in np.flatnonzero((lengths_s >= urgent_s) & is_clear & ~is_known).tolist():
            beats = (i > 0) + (i < len(lengths_s) - 1)
            episodes.append(pause(edges_s[i], edges_s[i + 1], beats=beats))
    return episodes
