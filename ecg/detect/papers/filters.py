"""Steps that the published detectors share."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, find_peaks, sosfiltfilt

Signal = NDArray[np.float64]
Indices = NDArray[np.intp]

REFRACTORY_S = 0.2


def band_pass(samples: Signal, fs: float, low_hz: float, high_hz: float, order: int = 2) -> Signal:
    """A Butterworth filter run both ways, so that peaks stay where they are."""
    sections = butter(order, [low_hz, min(high_hz, 0.45 * fs)], "band", fs=fs, output="sos")
    return sosfiltfilt(sections, samples)


def tallest_apart(values: Signal, fs: float, apart_s: float = REFRACTORY_S) -> Indices:
    """Local maxima, less those with a taller one within `apart_s`."""
    return find_peaks(values, distance=max(1, round(apart_s * fs)))[0]


def highest_near(values: Signal, around: Indices, reach: int) -> Indices:
    """Moves each index to the highest value within `reach` samples."""
    windows = np.clip(around[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1)
    return np.unique(windows[np.arange(len(around)), values[windows].argmax(axis=1)])


def strips(n_samples: int, fs: float) -> list[slice]:
    """Consecutive stretches of about 10 s, the length that the papers work on."""
    edges = np.linspace(0, n_samples, max(1, round(n_samples / fs / 10)) + 1).astype(int)
    return [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
