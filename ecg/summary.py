"""A recording in figures: rates, counts, burdens and tables. A gap or noise never makes a rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.hrv import measure_hrv, normal_intervals
from ecg.results import LABELS, UNUSABLE, Beats, Episode
from ecg.rhythm.intervals import Floats, Intervals, Mask, beatless, covered_s, union
from ecg.rhythm.kinds import KINDS

# Minimum, maximum and current rates are means over this long, so that one beat cannot set them.
RATE_WINDOW_S = 8.0
_LEAST_INTERVALS = 3


@dataclass(frozen=True)
class Rollup:
    """Parallel arrays with one entry per bucket. All but the extremes add up to coarser buckets.

    The mean rate of any set of buckets is `60 * sum(rr_count) / sum(rr_sum_s)`.
    """

    start_s: Floats
    counts: dict[str, NDArray[np.intp]]
    rr_count: NDArray[np.intp]
    rr_sum_s: Floats
    # NaN where no rate is known.
    min_hr: Floats
    max_hr: Floats
    af_s: Floats
    analysable_s: Floats

    def __len__(self) -> int:
        return len(self.start_s)


def rollup(
    beats: Beats,
    episodes: Sequence[Episode],
    start_s: float,
    end_s: float,
    step_s: float = 60,
    *,
    lossy: bool = False,
) -> Rollup:
    """Buckets at multiples of `step_s` that cover `start_s` to `end_s`, both included.

    Beats before `start_s` are not counted, but give the first bucket its intervals and rates.
    """
    intervals = _intervals(beats, episodes, lossy)
    starts_s = _bucket_starts_s(beats, start_s, end_s, step_s, 0)
    return _roll(beats, intervals, _smoothed_hr(intervals), episodes, starts_s, start_s, end_s)


def current_hr(beats: Beats, spans: Sequence[Episode] = (), *, lossy: bool = False) -> float | None:
    """The rate over the last few seconds of beats, or None when noise or a gap came since."""
    return current_hr_at(beats.time_s, spans, lossy=lossy)


def current_hr_at(time_s: Floats, spans: Sequence[Episode] = (), *, lossy: bool) -> float | None:
    """`current_hr` of beats at these times."""
    time_s = time_s[-64:]
    if len(time_s) <= _LEAST_INTERVALS:
        return None
    if any(span.end_s > time_s[-1] for span in beatless(time_s, spans)):
        return None
    intervals = Intervals.between(time_s, _with_doubts(spans), lossy)
    count, seconds = _recent_intervals(intervals.time_s, intervals.usable, intervals.blind)
    return _mean_hr(count, seconds) if count >= _LEAST_INTERVALS else None


@compiled()
def _recent_intervals(time_s: Floats, usable: Mask, blind: Mask) -> tuple[int, float]:
    """The number and summed length of the usable ones in the last window, since any blind one."""
    count, seconds = 0, 0.0
    for i in range(len(usable) - 1, -1, -1):
        is_old = time_s[i + 1] <= time_s[-1] - RATE_WINDOW_S
        if blind[i] or (is_old and i < len(usable) - _LEAST_INTERVALS - 1):
            break
        if usable[i]:
            count, seconds = count + 1, seconds + time_s[i + 1] - time_s[i]
    return count, seconds


def summarize(
    beats: Beats,
    episodes: Sequence[Episode],
    start_s: float,
    end_s: float,
    started_at: datetime | None = None,
    *,
    lossy: bool = False,
) -> dict[str, Any]:
    """The JSON-ready summary of `start_s` to `end_s`; docs/rhythms.md lists its fields.

    `started_at` is the clock time of `start_s`, in the zone whose hours the table should follow.
    """
    beats = beats[(beats.time_s >= start_s) & (beats.time_s <= end_s)]
    episodes = [
        replace(e, start_s=max(e.start_s, start_s), end_s=min(e.end_s, end_s))
        for e in episodes
        if e.end_s > start_s and e.start_s < end_s
    ]
    intervals = _intervals(beats, episodes, lossy)
    hr = _smoothed_hr(intervals)
    past_hour_s = 0.0
    if started_at:
        past_hour_s = started_at.minute * 60 + started_at.second + started_at.microsecond / 1e6
    starts_s = _bucket_starts_s(beats, start_s, end_s, 3600, start_s - past_hour_s)
    hours = _roll(beats, intervals, hr, episodes, starts_s, start_s, end_s)

    counts = {label: int(hours.counts[label].sum()) for label in LABELS}
    analysable_s, af_s = hours.analysable_s.sum(), hours.af_s.sum()
    mean_hr = _mean_hr(hours.rr_count.sum(), hours.rr_sum_s.sum())
    pauses = [e for e in episodes if e.kind == "pause"]
    pause = max(pauses, key=lambda e: e.duration_s, default=None)
    return {
        "beats": len(beats),
        "duration_s": round(float(end_s - start_s), 3),
        "analysable_s": round(float(analysable_s), 3),
        "analysable_pct": percent_of(analysable_s, end_s - start_s),
        "mean_hr": mean_hr,
        **_extremes(intervals, hr, mean_hr),
        "counts": counts,
        "burden_pct": {label: percent_of(count, len(beats)) for label, count in counts.items()},
        "paced_beats": int(beats.paced.sum()),
        "paced_pct": percent_of(beats.paced.sum(), len(beats)),
        "af_s": round(float(af_s), 3),
        "af_burden_pct": percent_of(af_s, analysable_s),
        "longest_pause_s": round(pause.duration_s, 3) if pause else None,
        "longest_pause_at_s": round(pause.start_s, 3) if pause else None,
        "longest_pause_maybe_lost_data": bool(pause and pause.evidence.get("maybe_lost_data")),
        "episodes": _by_kind(episodes),
        "hourly": _hourly(hours, episodes, start_s, end_s, started_at),
        "hrv": measure_hrv(intervals, normal_intervals(beats, intervals, episodes)),
    }


def _intervals(beats: Beats, episodes: Sequence[Episode], lossy: bool) -> Intervals:
    return Intervals.of(beats, _with_doubts(episodes), lossy)


def _with_doubts(episodes: Sequence[Episode]) -> list[Episode]:
    """Every pause that may be lost data is taken for a gap as well."""
    doubts = [replace(e, kind="gap") for e in episodes if e.evidence.get("maybe_lost_data")]
    return [*episodes, *doubts]


def _smoothed_hr(intervals: Intervals) -> Floats:
    """The rate over the window that ends with each interval; NaN unless all of it was seen."""
    time_s, usable = intervals.time_s, intervals.usable
    stop = np.arange(1, len(time_s))
    start = np.searchsorted(time_s, time_s[1:] - RATE_WINDOW_S, "right") - 1
    start = np.minimum(start, stop - _LEAST_INTERVALS)

    def within(values: NDArray[Any]) -> Floats:
        total = np.concatenate([[0.0], np.cumsum(values)])
        return total[stop] - total[np.maximum(start, 0)]

    count = within(usable)
    known = usable & (start >= 0) & (within(intervals.blind) == 0) & (count >= _LEAST_INTERVALS)
    seconds = within(intervals.rr_s * usable)
    return np.divide(60 * count, seconds, out=np.full(len(stop), np.nan), where=known)


def _bucket_starts_s(
    beats: Beats, start_s: float, end_s: float, step_s: float, origin_s: float
) -> Floats:
    first, last = (start_s - origin_s) // step_s, (end_s - origin_s) // step_s
    # An end on a boundary opens a further bucket only for a beat that lies right on it.
    if origin_s + last * step_s == end_s and last > first and end_s not in beats.time_s:
        last -= 1
    return origin_s + step_s * np.arange(first, max(first, last) + 1, dtype=np.float64)


def _roll(
    beats: Beats,
    intervals: Intervals,
    hr: Floats,
    episodes: Sequence[Episode],
    starts_s: Floats,
    start_s: float,
    end_s: float,
) -> Rollup:
    size = len(starts_s)
    inside = (beats.time_s >= start_s) & (beats.time_s <= end_s)
    bucket = np.maximum(np.searchsorted(starts_s, beats.time_s, "right") - 1, 0)
    # An interval belongs to the bucket of the beat that ends it.
    counted = inside[1:] & intervals.usable
    rr_bucket = bucket[1:][counted]
    low, high = np.full(size, np.nan), np.full(size, np.nan)
    if len(rr_bucket):
        firsts = np.flatnonzero(np.diff(rr_bucket, prepend=-1))
        low[rr_bucket[firsts]] = np.fmin.reduceat(hr[counted], firsts)
        high[rr_bucket[firsts]] = np.fmax.reduceat(hr[counted], firsts)
    edges_s = np.clip(np.append(starts_s, end_s), start_s, max(start_s, end_s))
    unusable_s = covered_s(edges_s, union(episodes, UNUSABLE))
    return Rollup(
        start_s=starts_s,
        counts={k: np.bincount(bucket[inside & (beats.label == k)], None, size) for k in LABELS},
        rr_count=np.bincount(rr_bucket, None, size),
        rr_sum_s=np.bincount(rr_bucket, intervals.rr_s[counted], size).astype(np.float64),
        min_hr=low,
        max_hr=high,
        # AF may run on through a moment of noise, which is no part of the analysable time.
        af_s=np.maximum(covered_s(edges_s, union(episodes, ("af", *UNUSABLE))) - unusable_s, 0),
        analysable_s=np.maximum(np.diff(edges_s) - unusable_s, 0),
    )


def _extremes(intervals: Intervals, hr: Floats, mean_hr: float | None) -> dict[str, float | None]:
    """A strip too short for one window has its mean for both extremes."""
    found: dict[str, float | None] = {}
    for name, pick, bound in (("min_hr", np.nanargmin, min), ("max_hr", np.nanargmax, max)):
        found[name], found[f"{name}_at_s"] = mean_hr, None
        if mean_hr is not None and not np.isnan(hr).all():
            i = pick(hr)
            found[name] = bound(round(float(hr[i]), 1), mean_hr)
            found[f"{name}_at_s"] = round(float(intervals.time_s[i + 1]) - RATE_WINDOW_S / 2, 3)
    return found


def _by_kind(episodes: Sequence[Episode]) -> dict[str, dict[str, Any]]:
    table = {}
    for kind in KINDS:
        if found := [e for e in episodes if e.kind == kind]:
            longest = max(found, key=lambda e: e.duration_s)
            rated = [e for e in found if e.evidence.get("mean_hr")]
            fastest = max(rated, key=lambda e: e.evidence["mean_hr"], default=None)
            table[kind] = {
                "count": len(found),
                "total_s": round(float(np.diff(union(found, (kind,))).sum()), 3),
                "longest_s": round(longest.duration_s, 3),
                "longest_at_s": round(longest.start_s, 3),
                "longest_beats": longest.evidence.get("beats"),
                "fastest_hr": round(fastest.evidence["mean_hr"], 1) if fastest else None,
                "fastest_at_s": round(fastest.start_s, 3) if fastest else None,
            }
    return table


def _hourly(
    hours: Rollup,
    episodes: Sequence[Episode],
    start_s: float,
    end_s: float,
    started_at: datetime | None,
) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for i, hour_s in enumerate(hours.start_s.tolist()):
        counts = {label: int(hours.counts[label][i]) for label in LABELS}
        rows.append(
            {
                "start_s": round(float(max(hour_s, start_s)), 3),
                "end_s": round(float(min(hour_s + 3600, end_s)), 3),
                "hour": _clock(started_at, hour_s - start_s) if started_at else None,
                "analysable_s": round(float(hours.analysable_s[i]), 3),
                "beats": sum(counts.values()),
                "counts": counts,
                "min_hr": None if np.isnan(hours.min_hr[i]) else round(float(hours.min_hr[i]), 1),
                "mean_hr": _mean_hr(hours.rr_count[i], hours.rr_sum_s[i]),
                "max_hr": None if np.isnan(hours.max_hr[i]) else round(float(hours.max_hr[i]), 1),
                "af_s": round(float(hours.af_s[i]), 3),
                "episodes": {},
            }
        )
    for episode in episodes:
        begun = rows[max(int(np.searchsorted(hours.start_s, episode.start_s, "right")) - 1, 0)]
        begun["episodes"][episode.kind] = begun["episodes"].get(episode.kind, 0) + 1
    return rows


def _clock(started_at: datetime, after_s: float) -> str:
    # Adding in UTC keeps the hours right across a change to or from summer time.
    zone = started_at.tzinfo
    moment = (started_at.astimezone(UTC) if zone else started_at) + timedelta(seconds=after_s + 0.5)
    return (moment.astimezone(zone) if zone else moment).isoformat(timespec="seconds")


def _mean_hr(count: Any, seconds: Any) -> float | None:
    return round(float(60 * count / seconds), 1) if count else None


def percent_of(part: Any, whole: Any) -> float | None:
    return round(float(100 * part / whole), 2) if whole > 0 else None
