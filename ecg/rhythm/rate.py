"""Bradycardia and tachycardia."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecg.compiled import compiled
from ecg.results import Episode
from ecg.rhythm.intervals import Floats, Intervals, Mask
from ecg.rhythm.kinds import Limits
from ecg.rhythm.strips import Strip

# Reported from here on, or from the patient's urgent limits where those are milder.
BRADYCARDIA_BPM, BRADYCARDIA_S = 50.0, 15.0
TACHYCARDIA_BPM, TACHYCARDIA_S = 100.0, 30.0
# A rate that hovers at its limit is one episode, not many.
_DIP_S = 5.0
_REJOIN_S = 15.0
# Sample rounding must not put a steady 100 bpm "above 100".
_SLACK_BPM = 0.05
# A strip this much longer than a limit's duration is left to that duration.
_STRIP_MARGIN_S = 10.0
# "Throughout" a strip: its intervals fill this share of it, and this share of them is beyond.
_FILLED, _BEYOND = 0.5, 0.8
_RATES = ("min_hr", "mean_hr", "max_hr")

Run = tuple[int, int, float]


def find_rate_episodes(
    intervals: Intervals, limits: Limits, lossy: bool, strips: Sequence[Strip] = ()
) -> list[Episode]:
    """An episode lasts while the rate is slow or fast. `stretches` are its urgent parts."""
    # A few beats lost close together look like a short bradycardia.
    slow_s = BRADYCARDIA_S * (2 if lossy else 1)
    steady_s = _steady_rr_s(intervals.rr_s, intervals.usable)

    def beyond(sign: int, bpm: float, least_s: float, short: Sequence[Strip] = ()) -> list[Run]:
        limit_s = 60 / max(bpm - sign * _SLACK_BPM, 1.0)
        runs = _stretches(
            intervals.rr_s, steady_s, intervals.usable, intervals.blind, sign, limit_s, least_s
        )
        for strip in short:
            if strip.end_s - strip.start_s < least_s + _STRIP_MARGIN_S:
                runs += _throughout(intervals, strip, sign, limit_s)
        return runs

    episodes = []
    for kind, sign, listed, (bpm, least_s) in (
        ("bradycardia", 1, (BRADYCARDIA_BPM, slow_s), (limits.slow_bpm, limits.slow_s)),
        ("tachycardia", -1, (TACHYCARDIA_BPM, TACHYCARDIA_S), (limits.fast_bpm, limits.fast_s)),
    ):
        urgent = _joined(intervals, beyond(sign, bpm, least_s, strips))
        mild = [(first, last, 0.0) for first, last, _ in beyond(sign, *listed)]
        for first, last, urgent_s in _joined(intervals, mild + urgent):
            episode = intervals.episode(kind, first, last, urgent=urgent_s > 0)
            if urgent_s:
                parts = (intervals.episode(kind, a, b) for a, b, _ in urgent if first <= a < last)
                episode.evidence.update(
                    limit_bpm=bpm,
                    beyond_limit_s=round(urgent_s, 1),
                    stretches=list(map(_as_stretch, parts)),
                )
            episodes.append(episode)
    return episodes


def urgent_stretches(episode: Episode) -> list[Episode]:
    """Each stretch of a rate episode that is beyond the urgent limit, as an episode of its own."""
    evidence = episode.evidence
    if not evidence.get("urgent"):
        return []
    if "stretches" not in evidence:
        return [episode]
    shared = {"urgent": True, "limit_bpm": evidence["limit_bpm"]}
    parts = []
    for one in evidence["stretches"]:
        # A doctor may have rejected part of the episode, and with it all or most of a stretch.
        start_s, end_s = max(one["start_s"], episode.start_s), min(one["end_s"], episode.end_s)
        if end_s - start_s >= min(one["end_s"] - one["start_s"], _REJOIN_S):
            parts.append(Episode(episode.kind, start_s, end_s, _rates(one) | shared))
    return parts


def after_cut(episode: Episode) -> Episode:
    """What is left of an episode that a doctor has cut is urgent only if a stretch is left too."""
    if "stretches" not in episode.evidence or urgent_stretches(episode):
        return episode
    gone = ("stretches", "limit_bpm", "beyond_limit_s", "min_hr", "max_hr")
    evidence = {name: value for name, value in episode.evidence.items() if name not in gone}
    return replace(episode, evidence=evidence | {"urgent": False})


def merge_stretches(
    stored: list[dict[str, Any]], seen: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The stretches of two sightings of one episode, as a live window slides along it."""
    merged: list[dict[str, Any]] = []
    for one in sorted(stored + seen, key=lambda one: one["start_s"]):
        if not merged or one["start_s"] > merged[-1]["end_s"]:
            merged.append(one)
            continue
        last = merged[-1]
        end_s = max(last["end_s"], one["end_s"])
        share = (end_s - last["end_s"]) / (end_s - last["start_s"])
        merged[-1] = last | {
            "end_s": end_s,
            "min_hr": min(last["min_hr"], one["min_hr"]),
            "mean_hr": last["mean_hr"] + share * (one["mean_hr"] - last["mean_hr"]),
            "max_hr": max(last["max_hr"], one["max_hr"]),
        }
    return merged


def _as_stretch(part: Episode) -> dict[str, Any]:
    return {"start_s": part.start_s, "end_s": part.end_s} | _rates(part.evidence)


def _rates(evidence: dict[str, Any]) -> dict[str, Any]:
    return {name: evidence[name] for name in _RATES}


def _throughout(intervals: Intervals, strip: Strip, sign: int, limit_s: float) -> list[Run]:
    """The strip, if the limit is broken throughout it: nothing says that it ever held."""
    first = int(np.searchsorted(intervals.time_s, strip.start_s))
    last = int(np.searchsorted(intervals.time_s, strip.end_s, "right")) - 1
    if last - first < 2:
        return []
    rr_s = intervals.rr_s[first:last][intervals.usable[first:last]]
    if len(rr_s) < 2 or rr_s.sum() < _FILLED * (strip.end_s - strip.start_s):
        return []
    # Smoothed within the strip alone: the one before it may be minutes old.
    is_beyond = sign * (_steady_rr_s(rr_s, np.ones(len(rr_s), np.bool_)) - limit_s) > 0
    is_broken = sign * (rr_s.mean() - limit_s) > 0 and rr_s[is_beyond].sum() >= _BEYOND * rr_s.sum()
    return [(first, last, float(rr_s.sum()))] if is_broken else []


def _joined(intervals: Intervals, runs: list[Run]) -> list[Run]:
    joined: list[Run] = []
    for first, last, seconds in sorted(runs):
        if joined and _continues(intervals, joined[-1][1], first):
            before = joined.pop()
            first, last, seconds = before[0], max(before[1], last), max(before[2], seconds)
        joined.append((first, last, seconds))
    return joined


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
