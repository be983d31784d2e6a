"""From beats to episodes, the same way for a live window and for a whole recording."""

from collections.abc import Iterable

import numpy as np

from ecg.results import Beats, Episode
from ecg.rhythm.af import find_af
from ecg.rhythm.ectopy import find_ectopy
from ecg.rhythm.intervals import BEATLESS, Intervals, covered_s, touches, union
from ecg.rhythm.kinds import SUSTAINED_S, Limits, is_urgent
from ecg.rhythm.pauses import find_pauses, find_silences
from ecg.rhythm.rate import find_rate_episodes, merge_stretches
from ecg.rhythm.strips import find_strips

# How much of the past a live caller passes. Add to it where a limit's duration is over a minute.
LIVE_CONTEXT_S = 240.0


def find_episodes(
    beats: Beats,
    spans: Iterable[Episode] = (),
    *,
    timing_only: bool,
    lossy: bool = False,
    limits: Limits | None = None,
    end_s: float | None = None,
    complete: bool = False,
) -> list[Episode]:
    """Every episode, sorted by start. docs/rhythms.md defines the kinds and their evidence.

    `spans` are the noise, gap and vf episodes already known; they are part of the result, less any
    noise that lies over VF. `lossy` says that beats may have been lost on the way. `end_s` is how
    far the data reaches, so that an asystole is found while it lasts. `complete` says that this
    is a whole recording that has ended, so that a short one is judged as a strip.
    """
    limits = limits or Limits()
    spans = _vf_over_noise(list(spans))
    beatless = [span for span in spans if span.kind in BEATLESS]
    intervals = Intervals.of(beats, beatless, lossy)
    if (timing_only or lossy) and (silences := find_silences(intervals, lossy)):
        spans, beatless = spans + silences, beatless + silences
        intervals = Intervals.of(beats, beatless, lossy)
    # A stream of beat times begins with its first beat, wherever its counter stood.
    start_s = float(beats.time_s[0]) if timing_only and len(beats) else 0.0
    strips = find_strips(intervals.time_s, beatless, start_s if complete else None, end_s)
    found = find_pauses(
        intervals,
        beatless,
        limits,
        timing_only=timing_only,
        lossy=lossy,
        end_s=end_s,
        strips=strips,
    )
    if len(beats) > 1:
        af = find_af(beats, intervals, timing_only)
        in_af = touches(intervals.time_s, intervals.time_s, union(af, ("af",)))
        ectopy = find_ectopy(beats, intervals, in_af, limits, timing_only)
        rates = find_rate_episodes(intervals, limits, lossy, strips)
        found += af + ectopy + _unless_vt(rates, ectopy)
    return sorted(spans + found, key=lambda episode: (episode.start_s, episode.kind))


def merge_episodes(stored: Episode, seen: Episode) -> Episode:
    """One episode from two overlapping sightings, as a live window slides along it."""
    if seen.start_s <= stored.start_s and seen.end_s >= stored.end_s:
        evidence = dict(seen.evidence)
    else:
        old, new = stored.evidence, seen.evidence
        evidence = old | new
        added_s = max(seen.end_s - stored.end_s, 0) + max(stored.start_s - seen.start_s, 0)
        for key, pick in (("min_hr", min), ("max_hr", max), ("beyond_limit_s", max)):
            if key in old and key in new:
                evidence[key] = pick(old[key], new[key])
        for key in {"beats", "early_beats"} & old.keys() & new.keys():
            evidence[key] = old[key] + round((new[key] - 1) * added_s / (seen.duration_s or 1))
        if "stretches" in old and "stretches" in new:
            evidence["stretches"] = merge_stretches(old["stretches"], new["stretches"])
        if "mean_hr" in old and "mean_hr" in new:
            # Left unrounded: a step of one beat in a long episode would round away.
            share = added_s / (stored.duration_s + added_s or 1)
            evidence["mean_hr"] = old["mean_hr"] + share * (new["mean_hr"] - old["mean_hr"])
    start_s, end_s = min(stored.start_s, seen.start_s), max(stored.end_s, seen.end_s)
    if stored.evidence.get("urgent"):
        evidence["urgent"] = True
    if "sustained" in evidence:
        evidence["sustained"] = end_s - start_s >= SUSTAINED_S
    if "length_s" in evidence:
        evidence["length_s"] = round(end_s - start_s, 3)
    return Episode(stored.kind, start_s, end_s, evidence)


def _vf_over_noise(spans: list[Episode]) -> list[Episode]:
    """VF has no clean beats, so a quality check calls it noise. VF wins."""
    vf = union(spans, ("vf",))
    if not len(vf):
        return spans
    kept = [span for span in spans if span.kind != "noise"]
    for noise in (span for span in spans if span.kind == "noise"):
        inside = vf[(vf[:, 1] > noise.start_s) & (vf[:, 0] < noise.end_s)]
        edges_s = np.concatenate([[noise.start_s], inside.ravel(), [noise.end_s]]).reshape(-1, 2)
        kept += [Episode("noise", a, b, noise.evidence) for a, b in edges_s.tolist() if b > a]
    return kept


def _unless_vt(rates: list[Episode], ectopy: list[Episode]) -> list[Episode]:
    """A fast rate that is nearly all VT is that VT, and must not raise a second alert."""
    if not rates:
        return rates
    vt = union(filter(is_urgent, ectopy), ("vt",))
    return [
        rate
        for rate in rates
        if covered_s(np.array([rate.start_s, rate.end_s]), vt)[0] < 0.8 * rate.duration_s
    ]
