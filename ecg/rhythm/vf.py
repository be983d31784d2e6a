"""Ventricular fibrillation and flutter from one lead of the waveform.

The lead is brought to 64 Hz and to unit size. A cheap screen keeps the stretches that never rest on
a baseline, and a small network scores those four times a second. docs/models/vf-wave.md is the
model card.
"""

from typing import NamedTuple

import numpy as np

from ecg.compiled import compiled
from ecg.results import Episode
from ecg.rhythm.intervals import Floats, Mask
from ecg.rhythm.network import Tensor, convolve, likeliest_runs
from ecg.source import Samples, Waveform
from ecg.weights import store
from ecg.weights.store import Weights

RATE_HZ = 64
FRAME = 16
FRAME_S = FRAME / RATE_HZ
# (name, stride, dilation) of the layers between the first and the last.
LAYERS = (("a", 2, 1), ("b", 2, 1), ("c", 2, 1), ("d", 1, 1), ("e", 1, 2))
_BLOCK_FRAMES, _MARGIN_FRAMES = 2400, 32
# Frames scored on each side of what passes the screen, and further frames given as context.
_REACH, _CONTEXT = 4, 8
_CLIP = 6.0
_REJOIN_S = 3.0
# Waves with this much hiss on them are no VF if they are also this faint (mean size) or fast.
_HISS, _FAINT_MV, _FAST_HZ = 0.28, 0.05, 7.0


class _Bar(NamedTuple):
    """In log-odds: what a frame must beat, the price of a change, and an episode's least sum."""

    frame: float
    switch: float
    total: float


_ALONE = _Bar(0.0, 6.0, 30.0)
# Flutter comes in storms. Near an episode that stands on its own, a burst of a few waves counts
# too; so the lower bar never raises a patient's first alarm.
_IN_STORM = _Bar(-2.0, 3.0, 5.0)
_STORM_S = 300.0


def find_vf(
    waveform: Waveform, lead: int, weights: Weights | None = None, *, storms: bool = True
) -> list[Episode]:
    """The `vf` episodes, whatever the gain, polarity and sampling rate.

    `weights` and `storms` are for evaluation.
    """
    odds, wave_hz = frame_odds(waveform, lead, weights)
    sure = _runs(odds, _ALONE)
    if not sure:
        return []
    storm, reach = np.zeros(len(odds), np.bool_), round(_STORM_S / FRAME_S)
    for start, stop in sure if storms else ():
        storm[max(start - reach, 0) : stop + reach] = True
    runs: list[tuple[int, int]] = []
    for start, stop in sorted(sure + [run for run in _runs(odds, _IN_STORM) if storm[run[0]]]):
        if runs and (start - runs[-1][1]) * FRAME_S <= _REJOIN_S:
            start, stop = runs[-1][0], max(stop, runs.pop()[1])
        runs.append((start, stop))
    return [
        Episode(
            "vf",
            start * FRAME_S,
            min(stop * FRAME_S, waveform.duration_s),
            {
                "urgent": True,
                "confidence": round(float(1 / (1 + np.exp(-odds[start:stop].mean()))), 2),
                "waves_per_min": round(60 * float(np.median(wave_hz[start:stop]))),
            },
        )
        for start, stop in runs
    ]


def _runs(odds: Tensor, bar: _Bar) -> list[tuple[int, int]]:
    over = odds - np.float32(bar.frame)
    return [(a, b) for a, b in likeliest_runs(over, bar.switch) if over[a:b].sum() >= bar.total]


def frame_odds(waveform: Waveform, lead: int, weights: Weights | None) -> tuple[Tensor, Tensor]:
    """For each quarter second, the log-odds of VF and the rate of the waves."""
    n_frames = int(waveform.duration_s / FRAME_S)
    odds, wave_hz = np.full(n_frames, -_CLIP, np.float32), np.zeros(n_frames, np.float32)
    for start in range(0, n_frames, _BLOCK_FRAMES):
        stop = min(start + _BLOCK_FRAMES, n_frames)
        first, last = max(start - _MARGIN_FRAMES, 0), min(stop + _MARGIN_FRAMES, n_frames)
        slow, removed = read_slowly(waveform, lead, first * FRAME, last * FRAME)
        signal, size = normalise(slow)
        suspect, hz = _screen(signal, size, removed)
        wave_hz[start:stop] = hz[start - first : stop - first]
        if suspect.any():
            scored = _widen(suspect, _REACH)
            shown = _widen(scored, _CONTEXT)
            block = np.empty(last - first, np.float32)
            block[shown] = log_odds(
                signal.reshape(-1, FRAME)[shown].ravel(), weights or store.load("vf-wave")
            )
            # Scaled up, the tremor on a loose lead or in asystole can look like fine VF.
            height = _frame_means(np.abs(signal) * size)
            hiss = _frame_means(np.minimum(removed, size)) > _HISS * height
            faint = waveform.calibrated & (height < _FAINT_MV)
            block[~scored | (hiss & (faint | (hz > _FAST_HZ)))] = -_CLIP
            odds[start:stop] = block[start - first : stop - first].clip(-_CLIP, _CLIP)
    return odds, wave_hz


def log_odds(signal: Tensor, weights: Weights) -> Tensor:
    # With no bias before it, the absolute value makes polarity irrelevant.
    x = np.abs(convolve(signal.reshape(-1, 1), weights, "first", stride=2, relu=False))
    for name, stride, dilation in LAYERS:
        x = convolve(x, weights, name, stride, dilation)
    return convolve(x, weights, "out", relu=False)[:, 0]


def read_slowly(waveform: Waveform, lead: int, start: int, stop: int) -> tuple[Floats, Floats]:
    """Samples `start:stop` of the lead at 64 Hz, and the size of what the filter took from each."""
    step = waveform.fs / RATE_HZ
    first = max(int((start - 1) * step) - 1, 0)
    samples = waveform.read(lead, first, min(int(stop * step) + 2, waveform.n_samples))
    return _resample(
        np.require(samples, np.float32, ("C", "W")), start * step - first, step, stop - start
    )


@compiled(fastmath={"reassoc", "contract", "arcp"})
def _resample(samples: Samples, origin: float, step: float, count: int) -> tuple[Floats, Floats]:
    slow, removed = np.zeros(count), np.full(count, np.inf)
    reach = max(step, 1.0)
    held, seen = 0.0, False
    for j in range(count):
        centre = origin + j * step
        first = max(int(centre - reach + 1), 0)
        near = samples[first : int(centre + reach) + 1]
        total = weights = 0.0
        for i in range(len(near)):
            weight = reach - abs(first + i - centre)
            total += weight * near[i]
            weights += weight
        # A missing sample holds the last level, so that its edge is no wave.
        if weights > 0 and np.isfinite(total):
            held = total / weights
            removed[j] = abs(near[len(near) // 2] - held)
            if not seen:
                slow[:j], seen = held, True
        slow[j] = held
    return slow, removed


@compiled()
def normalise(slow: Floats) -> tuple[Tensor, Floats]:
    """The signal less its baseline, over its mean size in the 6 s around; and that size."""
    wave = slow - _moving_mean(_moving_mean(slow, 14), 14)
    size = _moving_mean(np.abs(wave), 3 * RATE_HZ)
    signal = np.zeros(len(slow), np.float32)
    for i in range(len(slow)):
        # Below this, a flat line's rounding error is all there is.
        if size[i] > 1e-6 * abs(slow[i]) + 1e-12:
            value = wave[i] / size[i]
            signal[i] = value / (1 + abs(value) / 12)
    return signal, size


@compiled()
def _moving_mean(values: Floats, reach: int) -> Floats:
    n = len(values)
    total = np.zeros(n + 1)
    for i in range(n):
        total[i + 1] = total[i] + values[i]
    means = np.empty(n)
    for i in range(n):
        start, stop = max(i - reach, 0), min(i + reach + 1, n)
        means[i] = (total[stop] - total[start]) / (stop - start)
    return means


@compiled()
def _screen(signal: Tensor, size: Floats, removed: Floats) -> tuple[Mask, Floats]:
    """Frames amid 1.25 s of restless waves at 2.4 to 11 Hz, and each frame's rate of waves."""
    n = len(signal) // FRAME
    sums = np.zeros((4, n))
    for frame in range(n):
        height = power = slope = lost = 0.0
        for i in range(frame * FRAME, (frame + 1) * FRAME):
            height += abs(signal[i])
            power += signal[i] ** 2
            slope += abs(signal[i] - signal[max(i - 1, 0)])
            lost += removed[i]
        sums[0, frame], sums[1, frame], sums[2, frame] = height, power, slope
        # Mains hum on a loose lead leaks through the filter as a small, perfect flutter.
        sums[3, frame] = lost > 25 * FRAME * size[frame * FRAME]
    heights, powers = _moving_mean(sums[0], 2), _moving_mean(sums[1], 2)
    hz = _moving_mean(sums[2], 2) / (heights + 1e-9) * RATE_HZ / (2 * np.pi)
    # The mean height over the root mean square is 0.9 for a sine and about 0.6 for an ECG.
    restless = heights**2 > 0.78**2 * FRAME * powers
    return restless & (hz > 2.4) & (hz < 11) & (heights > 0.4 * FRAME) & (sums[3] == 0), hz


def _frame_means(values: Floats) -> Floats:
    return _moving_mean(values.reshape(-1, FRAME).mean(axis=1), 6)


def _widen(frames: Mask, reach: int) -> Mask:
    return _moving_mean(frames.astype(np.float64), reach) > 0
