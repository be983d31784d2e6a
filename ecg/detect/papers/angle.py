"""The angle between consecutive samples, from Ghodduosi (2017).

Departures from the thesis:
- It does not say how it smooths. A 6-22 Hz band does that and removes DC.
- With its k2 of 0.002 the threshold is down among the T waves before they are over: +P is 73%
  on DS1 with 104 and 107. It is 0.0001 here, per sample at 360 Hz, scaled to the real rate.
- "Weak" is read as: the steepest slope of a typical 2 s is under 58, judged per 10 s.
- Its order-0.1 transform thins each QRS window to features for its classifier, and drops small
  beats in doing so. As a detector, the R peak is the window's largest deflection.
"""

import numpy as np

from ecg.compiled import compiled
from ecg.detect.papers.filters import Indices, Signal, band_pass, strips

_GAIN = 600
_WEAK_SLOPE = 58
_MARGIN_DEG = 0.2
_FALL_DEG = 0.0001
_FLOOR_DEG = 60.0
_WINDOW_S = 0.178


def find(samples: Signal, fs: float) -> Indices:
    smooth = band_pass(samples, fs, 6, 22)
    slope = _GAIN * np.abs(np.diff(smooth, prepend=smooth[0])) / (360 / fs)
    for strip in strips(len(slope), fs):
        if np.median([part.max() for part in np.array_split(slope[strip], 5)]) < _WEAK_SLOPE:
            slope[strip] *= 2
    return _windows(np.degrees(np.arctan(slope)), np.abs(smooth), fs)


@compiled()
def _windows(angle: Signal, size: Signal, fs: float) -> Indices:
    """The largest sample of each window in which the angle keeps reaching its threshold."""
    beats = np.empty(len(angle) // int(_WINDOW_S * fs) + 1, np.intp)
    fall = _FALL_DEG * (360 / fs) ** 2
    threshold, count, n = float(np.max(angle[: int(2 * fs)])) - 1, int(fs), 0
    for i in range(len(angle)):
        if angle[i] > threshold:
            if count > _WINDOW_S * fs:
                beats[n] = i
                n += 1
            threshold, count = max(threshold, angle[i] - _MARGIN_DEG), 0
        else:
            count += 1
            threshold = max(threshold - fall * count, _FLOOR_DEG)
        if n and count < 0.05 * fs and size[i] > size[beats[n - 1]]:
            beats[n - 1] = i
    return beats[:n]
