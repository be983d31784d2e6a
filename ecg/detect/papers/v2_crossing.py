"""Beats of a 10 s chest-lead strip, where its cube crosses a broken line (Delavar et al.).

Departures from the paper:
- It expects a dominant S wave. A strip whose sharpest waves point up is turned over.
- A quadratic cannot follow the baseline of every strip, and a deep T wave would cross the line, so
  only 8 to 40 Hz is kept.
- "Halfway" is taken before cubing. Halfway down the cube loses every beat a fifth smaller than
  its neighbour.
- A quarter that holds no beat would put the line into the noise, so no point of the line may be
  shallower than a tenth of the median point.
- Crossings closer than the refractory time are one beat.
- Its 20 samples are 20 ms at its 1,000 Hz. Longer recordings are cut into strips.
"""

import numpy as np
from scipy.signal import savgol_filter

from ecg.detect.papers.filters import (
    Indices,
    Signal,
    band_pass,
    highest_near,
    strips,
    tallest_apart,
)

_SMOOTH_S = 0.025
_HALFWAY = 0.5**3
_REACH_S = 0.02


def find(samples: Signal, fs: float) -> Indices:
    depth = np.zeros(len(samples))
    for strip in strips(len(samples), fs):
        troughs, cubed = _in_strip(samples[strip], fs)
        depth[strip.start + troughs] = -cubed[troughs]
    return tallest_apart(depth, fs)


def _in_strip(samples: Signal, fs: float) -> tuple[Indices, Signal]:
    index = np.arange(len(samples))
    level = samples - np.polynomial.Polynomial.fit(index, samples, 2)(index)
    level = band_pass(level, fs, 8, 40, order=1)
    cubed = savgol_filter(level**3, max(5, round(_SMOOTH_S * fs) | 1), 3)
    quarters = np.array_split(index, 4)
    if np.median([cubed[q].max() + cubed[q].min() for q in quarters]) > 0:
        cubed = -cubed
    step = np.abs(np.diff(cubed, prepend=cubed[0]))
    steep = index[step > np.quantile(step, 0.75)]
    lowest = np.array([q[np.argmin(cubed[q])] for q in quarters])
    points = cubed.mean() + _HALFWAY * (cubed[lowest] - cubed.mean())
    line = np.interp(steep, lowest, np.minimum(points, np.median(points) / 10))
    below = cubed[steep] < line
    crossings = steep[below & (np.diff(below, prepend=False) | np.diff(below, append=False))]
    return highest_near(-cubed, crossings, round(_REACH_S * fs)), cubed
