"""Pan and Tompkins (1985), as Tajik (2019) runs it on the sensor.

Departures from the thesis:
- Its integer filters are the originals for 200 Hz, one with a misprinted sign. The 5-15 Hz band is
  designed for the real rate instead, and run both ways so that it adds no delay.
- The refractory time and the T-wave test of 1985, which it leaves out, are put back.
- The levels are learnt again after 3 s without a beat: one large artefact would otherwise leave
  the threshold above every later beat.
"""

from collections import deque

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecg.detect.papers.filters import Indices, Signal, band_pass, highest_near, tallest_apart

_INTEGRAL_S = 70 / 360
_T_WAVE_S = 0.36
_MISSED_RR = 1.66
_LEARN_S = 2.0
_RELEARN_S = 3.0


def find(samples: Signal, fs: float) -> Indices:
    band = band_pass(samples, fs, 5, 15, order=1)
    slope = np.convolve(band, [1, 2, 0, -2, -1], "same")
    width = round(_INTEGRAL_S * fs)
    integral = uniform_filter1d(slope**2, width)
    beats = _threshold(integral, maximum_filter1d(np.abs(slope), width), fs)
    return highest_near(np.abs(band), np.array(beats, dtype=np.intp), width // 2)


def _threshold(integral: Signal, steepest: Signal, fs: float) -> list[int]:
    def learn(start: int) -> tuple[float, float]:
        learnt = integral[start : start + round(_LEARN_S * fs)]
        return learnt.max() / 3, learnt.mean() / 2

    signal_level, noise_level = learn(0)
    beats: list[int] = []
    passed: list[int] = []
    intervals, heard = deque([round(fs)], maxlen=8), 0

    def is_t_wave(peak: int) -> bool:
        soon = bool(beats) and peak - beats[-1] < _T_WAVE_S * fs
        return soon and steepest[peak] < steepest[beats[-1]] / 2

    def accept(peak: int, rate: float) -> None:
        nonlocal signal_level, passed, heard
        signal_level += rate * (integral[peak] - signal_level)
        if beats:
            intervals.append(peak - beats[-1])
        beats.append(peak)
        passed, heard = [later for later in passed if later > peak], peak

    for peak in tallest_apart(integral, fs).tolist():
        threshold = noise_level + (signal_level - noise_level) / 4
        if beats and peak - beats[-1] > _MISSED_RR * sum(intervals) / len(intervals):
            best = max((p for p in passed if not is_t_wave(p)), key=integral.item, default=None)
            if best is not None and integral[best] > threshold / 2:
                accept(best, 1 / 4)
        if peak - heard > _RELEARN_S * fs:
            fresh = learn(peak)
            # Not so far down that the baseline of a pause would pass for beats.
            signal_level, noise_level = max(fresh[0], signal_level / 8), fresh[1]
            passed, heard = [], peak
        if integral[peak] > threshold and not is_t_wave(peak):
            accept(peak, 1 / 8)
        else:
            noise_level += (integral[peak] - noise_level) / 8
            passed.append(peak)
    return beats
