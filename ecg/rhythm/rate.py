"""Bradycardia and tachycardia."""

import numpy as np

from ecg.compiled import compiled
from ecg.results import Episode
from ecg.rhythm.intervals import Floats, Intervals, Mask
from ecg.rhythm.kinds import Limits

# Reported from here on, or from the patient's urgent limits where those are milder.
BRADYCARDIA_BPM, BRADYCARDIA_S = 50.0, 15.0
TACHYCARDIA_BPM, TACHYCARDIA_S = 100.0, 30.0
# A rate that hovers at its limit is one episode, not many.
_DIP_S = 5.0
_REJOIN_S = 15.0
# Sample rounding must not put a steady 100 bpm "above 100".
_SLACK_BPM = 0.05


def find_rate_episodes(intervals: Intervals, limits: Limits, lossy: bool) -> list[Episode]:
    # A few beats lost close together look like a short bradycardia.
    slow_s = BRADYCARDIA_S * (2 if lossy else 1)
    steady_s = _steady_rr_s(intervals.rr_s, intervals.usable)

    def stretches(sign: int, bpm: float, least_s: float) -> list[tuple[int, int, float]]:
        limit_s = 60 / max(bpm - sign * _SLACK_BPM, 1.0)
        return _stretches(
            intervals.rr_s, steady_s, intervals.usable, intervals.blind, sign, limit_s, least_s
        )

    episodes = []
    for kind, sign, listed, urgent in (
        ("bradycardia", 1, (BRADYCARDIA_BPM, slow_s), (limits.slow_bpm, limits.slow_s)),
        ("tachycardia", -1, (TACHYCARDIA_BPM, TACHYCARDIA_S), (limits.fast_bpm, limits.fast_s)),
    ):
        found = [(first, last, 0.0) for first, last, _ in stretches(sign, *listed)]
        joined: list[tuple[int, int, float]] = []
        for first, last, urgent_s in sorted(found + stretches(sign, *urgent)):
            if joined and _continues(intervals, joined[-1][1], first):
                before = joined.pop()
                first, last, urgent_s = before[0], max(before[1], last), max(before[2], urgent_s)
            joined.append((first, last, urgent_s))
        for first, last, urgent_s in joined:
            episode = intervals.episode(kind, first, last, urgent=urgent_s > 0)
            if urgent_s:
                episode.evidence.update(limit_bpm=urgent[0], beyond_limit_s=round(urgent_s, 1))
            episodes.append(episode)
    return episodes


def _continues(intervals: Intervals, last: int, first: int) -> bool:
    near = intervals.time_s[first] - intervals.time_s[last] <= _REJOIN_S
    return bool(near and not intervals.blind[last:first].any())


@compiled()
def _steady_rr_s(rr_s: Floats, usable: Mask) -> Floats:
    """Each usable interval with bigeminy averaged out and lone pauses or extra beats ignored."""
    kept = rr_s[usable]
    n = len(kept)
    steady = rr_s.copy()
    if n < 7:
        return steady
    even = np.empty(n)
    for i in range(n):
        even[i] = (kept[abs(i - 1)] + 2 * kept[i] + kept[n - 1 - abs(n - 2 - i)]) / 4
    window = np.empty(7)
    for i, place in enumerate(np.flatnonzero(usable)):
        for k in range(7):
            value, at = even[min(max(i - 3, 0), n - 7) + k], k
            while at and window[at - 1] > value:
                window[at] = window[at - 1]
                at -= 1
            window[at] = value
        steady[place] = window[3]
    return steady


@compiled()
def _stretches(
    rr_s: Floats,
    steady_s: Floats,
    usable: Mask,
    blind: Mask,
    sign: int,
    limit_s: float,
    least_s: float,
) -> list[tuple[int, int, float]]:
    """(first beat, last beat, seconds) wherever intervals stay longer (sign 1) or shorter (-1)."""
    found = []
    beyond = usable & (sign * (rr_s - limit_s) > 0)
    steadily = usable & (sign * (steady_s - limit_s) > 0)
    i = floor = 0
    while i < len(rr_s):
        if not steadily[i]:
            i += 1
            continue
        first, last, dip_s = i, i, 0.0
        while i < len(rr_s) and dip_s <= _DIP_S:
            if steadily[i]:
                last, dip_s = i + 1, 0.0
            elif usable[i] or blind[i] or rr_s[i] > _DIP_S:
                dip_s += rr_s[i]
            i += 1
        # Smoothing blurs the edges, so the raw intervals place them.
        while first > floor and beyond[first - 1]:
            first -= 1
        while last < len(rr_s) and beyond[last]:
            last += 1
        while first < last and not beyond[first]:
            first += 1
        while first < last and not beyond[last - 1]:
            last -= 1
        i, floor = max(i, last), last
        seen_s = excess_s = 0.0
        for k in range(first, last):
            seen_s += 0.0 if blind[k] else rr_s[k]
            excess_s += sign * (rr_s[k] - limit_s) if usable[k] else 0.0
        if last - first >= 3 and seen_s >= least_s - 1e-6 and excess_s > 0:
            found.append((first, last, seen_s))
    return found
