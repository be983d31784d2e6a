"""A threshold from the fractional Fourier transform, after Ghodduosi (2017).

Departures from the thesis:
- It does not say how it smooths. A 6-22 Hz band does that and removes DC.
- Its factor x, from 0.25 to 1, comes from a table fitted to MIT-BIH whose ranges overlap. Here each
  strip takes the x, from 0.4 to 1, whose threshold has the fewest peaks near it.
- Regions closer than 250 ms are one beat.
"""

import numpy as np
from scipy.signal import find_peaks, resample

from ecg.detect.papers.filters import Indices, Signal, band_pass, strips, tallest_apart
from ecg.detect.papers.fractional import frft

_ORDER = 0.3
_FACTORS = np.geomspace(0.4, 1, 12)
# The transform's magnitude depends on the number of samples, so it is taken at the thesis's rate.
_FS = 360


def find(samples: Signal, fs: float) -> Indices:
    smooth = band_pass(samples, fs, 6, 22)
    peaks = tallest_apart(np.abs(smooth), fs, 0.25)
    beats = [np.empty(0, np.intp)]
    for strip in strips(len(smooth), fs):
        part = smooth[strip]
        magnitude = np.abs(frft(resample(part, round(len(part) * _FS / fs)), _ORDER))
        crests = magnitude[find_peaks(magnitude)[0]]
        if len(crests) < 2 or crests.max() <= crests.mean():
            continue
        thresholds = _FACTORS * (crests.max() - crests.mean())
        within = peaks[(peaks >= strip.start) & (peaks < strip.stop)]
        heights = np.abs(smooth[within])
        crowding = np.exp(-((np.log(heights / thresholds[:, None]) / np.log(1.3)) ** 2)).sum(axis=1)
        beats.append(within[heights >= thresholds[np.argmin(crowding)]])
    return np.concatenate(beats)
