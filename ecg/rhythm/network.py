"""The AF network's layers in NumPy, and runs from any network's scores."""

import numpy as np
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.weights.store import Weights

Tensor = NDArray[np.float32]


def convolve(
    x: Tensor, weights: Weights, layer: str, stride: int = 1, dilation: int = 1, relu: bool = True
) -> Tensor:
    """One zero-padded layer over `x` (time, channels). Its kernel is (taps, channels, outputs)."""
    kernel = weights[f"{layer}.kernel"]
    if len(kernel) > 1:
        x = _windows(x, len(kernel), stride, dilation)
    y = x @ kernel.reshape(-1, kernel.shape[2])
    _finish(y, weights[f"{layer}.bias"], 0.0 if relu else -np.inf)
    return y


@compiled()
def _windows(x: Tensor, taps: int, stride: int, dilation: int) -> Tensor:
    n, channels = x.shape
    windows = np.zeros(((n - 1) // stride + 1, taps, channels), np.float32)
    for i in range(len(windows)):
        for tap in range(taps):
            at = i * stride + (tap - taps // 2) * dilation
            if 0 <= at < n:
                for k in range(channels):
                    windows[i, tap, k] = x[at, k]
    return windows.reshape(len(windows), taps * channels)


@compiled()
def _finish(y: Tensor, bias: Tensor, floor: float) -> None:
    least = np.float32(floor)
    for i in range(len(y)):
        for k in range(len(bias)):
            y[i, k] = max(y[i, k] + bias[k], least)


@compiled()
def likeliest_runs(odds: Tensor, switch: float) -> list[tuple[int, int]]:
    """The (start, stop) runs with the highest summed log-odds, when each change costs `switch`."""
    # Two-state Viterbi needs only the lead of "on" over "off".
    lead = np.empty(len(odds))
    ahead = 0.0
    for i in range(len(odds)):
        ahead = lead[i] = min(max(ahead, -switch), switch) + odds[i]
    runs = []
    stop = len(odds) if ahead > 0 else 0
    for i in range(len(odds) - 2, -1, -1):
        if stop and lead[i] < -switch:
            runs.append((i + 1, stop))
            stop = 0
        elif not stop and lead[i] > switch:
            stop = i + 1
    if stop:
        runs.append((0, stop))
    return runs[::-1]


def log_odds_of(probability: Tensor) -> Tensor:
    """Bounded, so that no one frame can outweigh many."""
    bounded = probability.clip(0.01, 0.99)
    return np.log(bounded / (1 - bounded))
