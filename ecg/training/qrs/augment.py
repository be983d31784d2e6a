"""What happens to real signals, done on purpose: noise, pauses, tall T waves, lost contact."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter

from ecg.detect import frontend
from ecg.training.qrs.strips import Library, Signal, Strip, log_uniform

# A stretch is noisy when the noise's mean envelope exceeds this share of a QRS complex's peak.
_NOISY_SHARE = 0.27


def spoil(rng: Generator, library: Library, strip: Strip) -> NDArray[np.bool_]:
    """Changes the strip in place, and returns which of its ticks count as noisy."""
    if rng.random() < 0.12:
        _filter(rng, strip)
    height, level = _qrs_size(strip)
    n, gain = len(strip.samples), np.ones(len(strip.samples))
    ecg_present = np.ones(n, dtype=bool)
    noise = np.zeros(n)
    # Noise over a strip without labels would leave nothing known.
    if not len(strip.beats_s):
        return np.zeros(len(_envelope(noise, strip.fs)), dtype=bool)

    if rng.random() < 0.14 and strip.cycles_from_s == np.inf:
        _raise_t_waves(rng, strip, height)
    if rng.random() < 0.05:
        spikes_s = strip.beats_s - rng.choice([0.04, 0.06, 0.2])
        strip.add_bells(spikes_s, 0.002, rng.normal(0, 2) * height)
    event, stretch = rng.random(), _stretch(rng, strip)
    if event < 0.14:
        _stop_heart(rng, strip, height)
        if rng.random() < 0.4:
            noise += _noise(rng, library, strip, "bw") * height * log_uniform(rng, 0.05, 0.6)
    elif event < 0.24:
        gain[stretch] = log_uniform(rng, 0.04, 8)
        gain = uniform_filter1d(gain, int(log_uniform(rng, 0.05, 2) * strip.fs))
    elif event < 0.36:
        # The electrodes come off, or were never on.
        stretch = slice(0, n) if rng.random() < 0.55 else stretch
        ecg_present[stretch] = False
        # A drifting line after real beats is left to mean asystole, which must not be hidden.
        kind = rng.choice(["em", "ma", "random", "random" if stretch.start else "bw"])
        made = _hum(rng, strip) if rng.random() < 0.15 else _noise(rng, library, strip, kind)
        noise[stretch] = (made * height * log_uniform(rng, 0.2, 5))[stretch]
        _erase(strip, stretch, 0)

    kind = rng.choice(["em", "ma", "bw", "random"], p=[0.5, 0.2, 0.05, 0.25])
    added = (
        _noise(rng, library, strip, kind) * height / np.sqrt(8) * 10 ** (-rng.uniform(-3, 24) / 20)
    )
    chance = rng.random()
    if chance < 0.33:
        noise += added * gain
    elif chance < 0.5:
        burst = _stretch(rng, strip)
        noise[burst] += (added * gain * log_uniform(rng, 1, 8))[burst]
    strip.samples = strip.samples * gain + noise
    if rng.random() < 0.12:
        strip.samples += _hum(rng, strip) * height * log_uniform(rng, 0.03, 3) * gain.min()
    if rng.random() < 0.15:
        sway = np.sin(2 * np.pi * rng.uniform(0.1, 0.7) * strip.time_s + rng.uniform(0, 7))
        strip.samples += sway * height * log_uniform(rng, 0.1, 2)
    _damage(rng, strip, height)

    share = uniform_filter1d(_envelope(noise / gain, strip.fs), 120) / level
    at = np.minimum(np.arange(len(share)) * strip.fs / frontend.TICK_HZ, n - 1).astype(int)
    return (share > _NOISY_SHARE) | ~ecg_present[at]


def _envelope(samples: Signal, fs: float) -> NDArray[np.float32]:
    taps = frontend.low_pass(float(fs))
    pad = taps.shape[1]
    raw = np.pad(samples, pad, mode="edge").astype(np.float32)
    smooth, activity = np.zeros((2, int(len(samples) / fs * frontend.TICK_HZ)), np.float32)
    frontend.resample(raw, -pad, taps, fs / frontend.TICK_HZ, 0, smooth, activity)
    return frontend.envelope(smooth)


def _qrs_size(strip: Strip) -> tuple[float, float]:
    """The median complex's height, and its peak in the envelope."""
    if not len(strip.beats_s):
        return 1.0, 1.0
    around_s = strip.beats_s[:, None] + np.linspace(-0.06, 0.06, 25)
    waves = strip.samples.take((around_s * strip.fs).astype(int), mode="clip")
    env = _envelope(strip.samples, strip.fs)
    peaks = env.take((around_s * frontend.TICK_HZ).astype(int), mode="clip").max(axis=1)
    return float(np.median(np.ptp(waves, axis=1))) + 1e-6, float(np.median(peaks)) + 1e-6


def _filter(rng: Generator, strip: Strip) -> None:
    """The band of a cheap amplifier, which turns the waves biphasic or rounds them off."""
    band_hz = [log_uniform(rng, 0.5, 8), rng.uniform(18, 40)]
    strip.samples = lfilter(
        *butter(rng.integers(1, 3), band_hz, "band", fs=strip.fs), strip.samples
    )
    strip.beats_s = strip.beats_s + 0.01


def _stretch(rng: Generator, strip: Strip) -> slice:
    start = int(rng.uniform(0.1, 0.8) * len(strip.samples))
    return slice(start, start + int(log_uniform(rng, 1, 25) * strip.fs))


def _erase(strip: Strip, stretch: slice, value: float) -> None:
    strip.samples[stretch] = value
    at = strip.beats_s * strip.fs
    strip.beats_s = strip.beats_s[(at < stretch.start) | (at >= stretch.stop)]


def _hum(rng: Generator, strip: Strip) -> Signal:
    mains_hz = rng.choice([50, 60]) + rng.normal(0, 0.1)
    hum = np.sin(2 * np.pi * mains_hz * strip.time_s + rng.uniform(0, 7))
    return hum + rng.normal(0, log_uniform(rng, 0.001, 0.03), len(hum))


def _noise(rng: Generator, library: Library, strip: Strip, kind: str) -> Signal:
    """Recorded or random noise of about unit variance."""
    n = len(strip.samples)
    if kind == "random":
        spectrum = np.fft.rfft(rng.normal(size=1 << n.bit_length()))
        hz = np.linspace(0, strip.fs / 2, len(spectrum))
        slope = rng.choice([0, rng.uniform(0, 1.2)])
        top_hz = rng.choice([1000, log_uniform(rng, 12, 60)])
        made = np.fft.irfft(spectrum / np.maximum(hz, 0.5) ** slope / (1 + (hz / top_hz) ** 4))[:n]
        return made / made.std()
    recorded = library.noise[kind][rng.integers(2)]
    step = 360 / strip.fs * np.exp(rng.normal(0, 0.2))
    length = int(n * step) + 2
    start = rng.integers(len(recorded) - length)
    piece = recorded[start : start + length][:: rng.choice([1, 1, -1])]
    made = np.interp(np.arange(n) * step, np.arange(length), piece)
    return (made - made.mean()) / made.std() * rng.choice([-1, 1])


def _raise_t_waves(rng: Generator, strip: Strip, height: float) -> None:
    rr_s = np.median(np.diff(strip.beats_s)) if len(strip.beats_s) > 1 else 1.0
    scale = np.sqrt(min(rr_s, 1.2))
    at_s = strip.beats_s + rng.uniform(0.22, 0.34) * scale
    size = rng.choice([-1, 1]) * rng.uniform(0.3, 1.6) * height
    strip.add_bells(at_s, rng.uniform(0.028, 0.07) * scale, size)


def _stop_heart(rng: Generator, strip: Strip, height: float) -> None:
    """Removes a run of beats, with or without their P waves, so that silence is believed."""
    beats_s = strip.beats_s
    if len(beats_s) < 8:
        return
    first = int(rng.integers(3, len(beats_s) - 2))
    last = min(first + int(log_uniform(rng, 1, 30)), len(beats_s) - 1)
    if np.diff(beats_s[first - 1 : last + 1]).min() < 0.55:
        return
    if rng.random() < 0.5:
        cuts_s = [(beats_s[i] - 0.085, beats_s[i + 1] - 0.25) for i in range(first, last)]
    else:
        cuts_s = [(beats_s[first] - 0.25, beats_s[last] - 0.25)]
    for start_s, end_s in cuts_s:
        start, stop = int(start_s * strip.fs), int(end_s * strip.fs)
        strip.samples[start:stop] = np.linspace(
            strip.samples[start], strip.samples[stop], stop - start
        )
    strip.samples += rng.normal(0, height * log_uniform(rng, 0.002, 0.03), len(strip.samples))
    strip.beats_s = np.delete(beats_s, slice(first, last))


def _damage(rng: Generator, strip: Strip, height: float) -> None:
    """Faults of the recorder: spikes, steps, a stuck or missing stretch, clipping, coarse steps."""
    fault = rng.random()
    at_s = rng.uniform(0, len(strip.samples) / strip.fs, rng.integers(1, 4))
    if fault < 0.05:
        size = rng.choice([-1, 1]) * log_uniform(rng, 4, 100) * height
        strip.add_bells(at_s, log_uniform(rng, 0.002, 0.02), size)
    elif fault < 0.1:
        for step_s in at_s:
            decay = np.exp(-np.abs(strip.time_s - step_s) / log_uniform(rng, 0.2, 20))
            strip.samples += (strip.time_s > step_s) * decay * rng.normal(0, 3) * height
    elif fault < 0.17:
        _erase(strip, _stretch(rng, strip), rng.choice([np.nan, 0, rng.normal(0, 4) * height]))
    elif fault < 0.22:
        strip.samples = np.clip(strip.samples, *(rng.uniform(0.4, 1.5, 2) * [-height, height]))
    elif fault < 0.27:
        unit = height / log_uniform(rng, 12, 100)
        strip.samples = np.round(strip.samples / unit) * unit
