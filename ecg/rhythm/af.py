"""Atrial fibrillation from RR intervals."""

import numpy as np
from scipy.ndimage import median_filter

from ecg.results import Beats, Episode
from ecg.rhythm.intervals import Intervals


def find_af(beats: Beats, intervals: Intervals, timing_only: bool) -> list[Episode]:
    keep = intervals.usable.copy()
    if not timing_only:
        keep &= (beats.label[1:] != "V") & (beats.label[:-1] != "V")
    at = np.flatnonzero(keep)
    if len(at) < 24:
        return []
    x = np.log(intervals.rr_s[at])
    lags = [median_filter(np.abs(x - np.roll(x, k)), 41) for k in (1, 2, 3)]
    af = np.min(lags, axis=0) > 0.09
    edges = np.flatnonzero(np.diff(af, prepend=False, append=False)).reshape(-1, 2)
    found = [intervals.episode("af", at[a], at[b - 1] + 1) for a, b in edges]
    return [episode for episode in found if episode.duration_s >= 30]
