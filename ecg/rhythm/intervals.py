"""RR intervals and how far each can be trusted: the ground for rhythms, rates and HRV."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.results import UNUSABLE, Beats, Episode

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Kinds during which beats mean nothing.
BEATLESS = (*UNUSABLE, "vf")
# No ventricle beats again sooner, so a shorter interval is a double detection.
SHORTEST_RR_S = 0.15
# A lost beat doubles an interval, give or take the sinus node's own variation.
_LOST_RATIO = 1.7
_NEIGHBOURS = 10
_LONGEST_VT_RR_S = 0.8


@dataclass(frozen=True)
class Intervals:
    """Interval `i` runs from beat `i` to beat `i + 1`."""

    time_s: Floats
    rr_s: Floats
    # Touches noise, a gap or VF.
    blind: Mask
    # Neither blind, nor impossibly short, nor likely to hide a lost beat.
    usable: Mask

    @classmethod
    def of(cls, beats: Beats, spans: Iterable[Episode], lossy: bool = False) -> "Intervals":
        return cls.between(beats.time_s, spans, lossy)

    @classmethod
    def between(cls, time_s: Floats, spans: Iterable[Episode], lossy: bool) -> "Intervals":
        time_s = np.ascontiguousarray(time_s, dtype=np.float64)
        rr_s, blind = time_s[1:] - time_s[:-1], np.zeros(max(len(time_s) - 1, 0), np.bool_)
        if hidden := beatless(time_s, spans):
            blind = touches(time_s[:-1], time_s[1:], union(hidden, BEATLESS))
        usable = ~blind & (rr_s >= SHORTEST_RR_S)
        if lossy:
            usable &= rr_s < _LOST_RATIO * typical_rr_s(rr_s)
        return cls(time_s, rr_s, blind, usable)

    def episode(self, kind: str, first: int, last: int, **evidence: Any) -> Episode:
        """The episode from beat `first` to beat `last`, with its rates."""
        facts: dict[str, Any] = {"beats": int(last - first + 1)}
        low, mean, high = _rates_bpm(self.rr_s, self.usable, first, last)
        if mean:
            facts.update(min_hr=round(low, 1), mean_hr=round(mean, 1), max_hr=round(high, 1))
        return Episode(kind, float(self.time_s[first]), float(self.time_s[last]), facts | evidence)


def beatless(time_s: Floats, spans: Iterable[Episode]) -> list[Episode]:
    """The spans in which beats mean nothing. As `vf`, that includes VT whose beats were lost."""
    found = []
    for span in spans:
        if span.kind in BEATLESS:
            found.append(span)
        elif span.kind == "vt" and span.evidence.get("waveform"):
            inner_s = time_s[slice(*np.searchsorted(time_s, (span.start_s, span.end_s)))]
            edges_s = np.concatenate([[span.start_s], inner_s, [span.end_s]])
            rr_s = np.diff(edges_s)
            longest_s = np.clip(_LOST_RATIO * np.sort(rr_s)[len(rr_s) // 2], 0.4, _LONGEST_VT_RR_S)
            for i in np.flatnonzero(rr_s > longest_s):
                found.append(Episode("vf", float(edges_s[i]), float(edges_s[i + 1])))
    return found


def union(episodes: Iterable[Episode], kinds: Iterable[str]) -> Floats:
    """The time that episodes of these kinds cover, as sorted, disjoint (start, end) rows."""
    rows: list[list[float]] = []
    for start_s, end_s in sorted((e.start_s, e.end_s) for e in episodes if e.kind in kinds):
        if rows and start_s <= rows[-1][1]:
            rows[-1][1] = max(rows[-1][1], end_s)
        else:
            rows.append([start_s, end_s])
    return np.array(rows, dtype=np.float64).reshape(-1, 2)


def touches(start_s: Floats, end_s: Floats, cover: Floats) -> Mask:
    """Which stretches overlap a `union`. Meeting at an edge is no overlap."""
    if not len(cover):
        return np.zeros(len(start_s), dtype=np.bool_)
    return np.searchsorted(cover[:, 0], end_s) > np.searchsorted(cover[:, 1], start_s, "right")


def covered_s(edges_s: Floats, cover: Floats) -> Floats:
    """Seconds of a `union` between each edge and the next."""
    if not len(cover):
        return np.zeros(len(edges_s) - 1)
    total_s = np.concatenate([[0], np.cumsum(cover[:, 1] - cover[:, 0])])
    return np.diff(np.interp(edges_s, cover.ravel(), np.repeat(total_s, 2)[1:-1]))


@compiled()
def typical_rr_s(rr_s: Floats) -> Floats:
    """The median of the ten intervals on each side of every interval.

    With the interval itself left out the count is even, so in bigeminy the median lies between
    the short and the long interval and neither looks like double the other.
    """
    typical = rr_s.copy()
    window = np.empty(2 * _NEIGHBOURS + 2)
    size = start = stop = 0
    for i in range(len(rr_s) if len(rr_s) > 2 else 0):
        wanted = max(0, min(i - _NEIGHBOURS, len(rr_s) - 2 * _NEIGHBOURS - 1))
        while stop < min(len(rr_s), wanted + 2 * _NEIGHBOURS + 1):
            at = size
            while at and window[at - 1] > rr_s[stop]:
                window[at] = window[at - 1]
                at -= 1
            window[at] = rr_s[stop]
            size += 1
            stop += 1
        if start < wanted:
            size -= 1
            for at in range(size):
                if window[at] >= rr_s[start]:
                    window[at] = window[at + 1]
            start += 1
        low, high = (size - 2) // 2, (size - 1) // 2
        typical[i] = (
            window[low + (window[low] >= rr_s[i])] + window[high + (window[high] >= rr_s[i])]
        ) / 2
    return typical


@compiled()
def _rates_bpm(rr_s: Floats, usable: Mask, first: int, last: int) -> tuple[float, float, float]:
    """Lowest, mean and highest rate; the extremes over four intervals when there are enough."""
    kept = rr_s[first:last][usable[first:last]]
    if not len(kept):
        return 0.0, 0.0, 0.0
    width = 4 if len(kept) >= 12 else 1
    shortest = longest = mean = kept.mean()
    for i in range(len(kept) - width + 1):
        local = 0.0
        for k in range(width):
            local += kept[i + k] / width
        shortest, longest = min(shortest, local), max(longest, local)
    return 60 / longest, 60 / mean, 60 / shortest
