"""Brings any sampling rate to 100 ticks a second, free of mains hum, and finds sharp activity."""

from functools import lru_cache

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.source import Samples

TICK_HZ = 100.0
# The envelope at a tick depends on this many ticks either side.
ENVELOPE_REACH = 7
# Lets sums be vectorised. Their order then depends on their length alone, never on the chunking.
VECTORISED = {"reassoc", "contract", "nsz", "nnan", "ninf"}

_CUTOFF_HZ = 31.0
_HALF_WIDTH_S = 0.066
_PHASES = 32


@lru_cache(maxsize=64)
def low_pass(fs: float) -> Samples:
    """A windowed sinc for each fraction of a sample by which a tick can miss the input's grid."""
    half = 4 * int(np.ceil(_HALF_WIDTH_S * fs / 4))
    fraction = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    at_s = (np.arange(1 - half, half + 1) - fraction) / fs
    window = np.cos(np.pi / 2 * np.clip(at_s / _HALF_WIDTH_S, -1, 1)) ** 2
    taps = np.sinc(2 * _CUTOFF_HZ * at_s) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@compiled(fastmath=VECTORISED, error_model="numpy")
def resample(
    raw: Samples,
    first_sample: int,
    taps: Samples,
    step: float,
    first_tick: int,
    smooth: Samples,
    activity: Samples,
) -> int:
    """Fills `smooth` with as many ticks as `raw` allows, and returns their number.

    `activity` is the mean deviation of the unfiltered samples, which still shows the hum.
    """
    width = taps.shape[1]
    for k in range(len(smooth)):
        position = int((first_tick + k) * step * _PHASES)
        start = position // _PHASES - first_sample - width // 2 + 1
        if start + width > len(raw):
            return k
        phase = uint64(position % _PHASES)
        # Summing around the centre keeps a flat line exactly flat, whatever its offset.
        centre = raw[uint64(start + width // 2)]
        total, spread = np.float32(0), np.float32(0)
        for j in range(width):
            deviation = raw[uint64(start) + uint64(j)] - centre
            total += taps[phase, uint64(j)] * deviation
            spread += abs(deviation)
        smooth[k] = centre + total
        activity[k] = spread / np.float32(width)
    return len(smooth)


@compiled()
def envelope(smooth: Samples) -> NDArray[np.float32]:
    """The rectified and smoothed second difference, which passes about 8 to 25 Hz."""
    n = len(smooth)
    sharp, out = np.zeros(n, np.float32), np.zeros(n, np.float32)
    for i in range(n - 6):
        sharp[i + 3] = abs((smooth[i + 3] - smooth[i]) + (smooth[i + 3] - smooth[i + 6]))
    for i in range(n - 8):
        total = np.float32(0)
        for j in range(9):
            total += np.float32((5 - abs(j - 4)) / 25) * sharp[i + j]
        out[i + 4] = total
    return out
