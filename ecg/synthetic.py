"""Made-up hearts for the demo and for tests. Nothing here comes from a real person.

The same arguments give the same beats. A seed also picks the resting rate and the shape of the
waves, so two seeds look like two people.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from ecg.errors import InputError
from ecg.results import Beats
from ecg.source import ArrayWaveform

Floats = NDArray[np.float64]
# Bell curves that add up to a beat: (seconds from R, width in seconds, millivolts).
Waves = list[tuple[float, float, float]]
_BEFORE_R_S, _AFTER_R_S = 0.3, 0.6


@dataclass
class _Heart:
    """Beats under construction. They run past `duration_s`, since edits shift what follows."""

    duration_s: float
    rng: np.random.Generator
    breaths_hz: float
    rr_s: Floats
    label: NDArray[np.str_]
    af: list[tuple[float, float]] = field(default_factory=list)
    vf: list[tuple[float, float]] = field(default_factory=list)

    @property
    def time_s(self) -> Floats:
        return np.cumsum(self.rr_s) - self.rr_s[0] / 2

    def pick(self, every: float, margin: int) -> NDArray[np.intp]:
        """About one beat in `every`, at least `margin` apart and clear of other ectopy."""
        steps = margin + self.rng.exponential(every - margin, int(len(self.rr_s) / every) + 2)
        picked = np.cumsum(steps).astype(np.intp)
        picked = picked[picked < len(self.rr_s) - margin]
        ectopic = np.concatenate([[0], np.cumsum(self.label != "N")])
        return picked[ectopic[picked + margin] == ectopic[picked - margin]]

    def fire_ventricle(self, at: NDArray[np.intp]) -> None:
        """The sinus node keeps its pace, so the next beat comes after a full compensation."""
        early_s = self.rr_s[at] * self.rng.normal(0.37, 0.015, len(at))
        self.rr_s[at] -= early_s
        self.rr_s[at + 1] += early_s
        self.label[at] = "V"

    def run(self, at: int, beats: int, label: str, bpm: float) -> None:
        stop = min(at + beats, len(self.rr_s) - 1)
        self.rr_s[at:stop] = self.rng.normal(60 / bpm, 0.006, stop - at)
        self.rr_s[stop] *= 1.3
        self.label[at:stop] = label

    def replace(self, start_s: float, end_s: float, rr_s: Floats) -> None:
        """Swap the beats between two times for as many of these intervals as fit."""
        time_s = self.time_s
        first, last = np.searchsorted(time_s, [start_s, end_s])
        rr_s = rr_s[np.cumsum(rr_s) < end_s - start_s]
        self.rr_s = np.concatenate([self.rr_s[:first], rr_s, self.rr_s[last:]])
        self.label = np.concatenate([self.label[:first], ["N"] * len(rr_s), self.label[last:]])

    def fibrillate(self, start_s: float, end_s: float) -> None:
        mean_s = 60 / self.rng.uniform(88, 115)
        count = int((end_s - start_s) / mean_s * 1.3) + 20
        self.replace(start_s, end_s, 0.3 + self.rng.gamma(4.5, (mean_s - 0.3) / 4.5, count))
        self.af.append((start_s, end_s))


def _sinus(duration_s: float, bpm: float, seed: int, start_hour: float) -> _Heart:
    rng = np.random.default_rng(seed)
    bpm *= rng.uniform(0.94, 1.06)
    breaths_hz = rng.uniform(0.2, 0.28)
    grid_s = np.arange(0, duration_s * 1.3 + 60, 0.5)

    def drift(memory_s: float) -> Floats:
        keep = np.exp(-0.5 / memory_s)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(len(grid_s)))

    awake = np.tanh(2 * np.cos((start_hour + grid_s / 3600 - 15) * np.pi / 12) + 0.8)
    breathing = (0.035 - 0.01 * awake) * np.sin(2 * np.pi * breaths_hz * grid_s)
    baroreflex = 0.02 * np.sin(2 * np.pi * 0.1 * grid_s + 2 * drift(60))
    change = 0.1 * (awake - 0.6) + 0.04 * drift(900) + 0.02 * drift(20) + breathing + baroreflex
    phase = np.cumsum(bpm / 120 * np.exp(change))
    rr_s = np.diff(np.interp(np.arange(1, phase[-1]), phase, grid_s))
    return _Heart(duration_s, rng, breaths_hz, rr_s, np.full(len(rr_s), "N"))


def _ventricular(heart: _Heart) -> None:
    for at in heart.pick(2500, 12):
        heart.run(at, int(heart.rng.integers(3, 6)), "V", heart.rng.uniform(135, 165))
    for step, every in ((2, 260), (3, 700)):
        for at in heart.pick(every, 26):
            heart.fire_ventricle(at + step * np.arange(heart.rng.integers(4, 9)))
    for at in heart.pick(400, 5):
        heart.run(at, 2, "V", 130)
    heart.fire_ventricle(heart.pick(22, 4))


def _atrial(heart: _Heart) -> None:
    for at in heart.pick(900, 16):
        heart.run(at, int(heart.rng.integers(4, 12)), "S", heart.rng.uniform(130, 160))
    at = heart.pick(18, 3)
    heart.rr_s[at] *= heart.rng.uniform(0.6, 0.72, len(at))
    heart.rr_s[at + 1] *= 1.12
    heart.label[at] = "S"


def _paroxysmal_af(heart: _Heart) -> None:
    # Bouts shrink to fit, so that a few minutes already hold one.
    typical_s = min(heart.duration_s / 3, 2400)
    start_s = typical_s * heart.rng.uniform(0.6, 1)
    while start_s < heart.duration_s:
        end_s = start_s + typical_s * heart.rng.uniform(0.8, 1.3)
        heart.fibrillate(start_s, end_s)
        start_s = end_s + typical_s * heart.rng.uniform(3, 12)


def _pauses(heart: _Heart) -> None:
    at = heart.pick(min(max(heart.duration_s / 4, 20), 1500), 8)
    heart.rr_s[at] = heart.rng.uniform(2.2, 2.8, len(at))
    heart.rr_s[at[::8]] += 1.1


def _vt(heart: _Heart) -> None:
    for start_s in np.arange(min(heart.duration_s / 3, 600), heart.duration_s, 3600):
        heart.run(int(np.searchsorted(heart.time_s, start_s)), 12, "V", 170)


def _vf(heart: _Heart) -> None:
    time_s = heart.time_s
    at = int(np.searchsorted(time_s, heart.duration_s / 2))
    heart.rr_s[at + 1] = 21.0
    heart.vf.append((time_s[at] + 0.3, time_s[at] + 20.3))


# Resting rate, and what happens on top of sinus rhythm.
_RECIPES: dict[str, tuple[float, Callable[[_Heart], None]]] = {
    "sinus": (70, lambda heart: None),
    "ventricular_ectopy": (72, _ventricular),
    "atrial_ectopy": (70, _atrial),
    "paroxysmal_af": (68, _paroxysmal_af),
    "af": (70, lambda heart: heart.fibrillate(0, heart.duration_s + 10)),
    "bradycardia": (44, _pauses),
    "tachycardia": (122, lambda heart: None),
    "vt": (74, _vt),
    "vf": (74, _vf),
}
RHYTHMS = tuple(_RECIPES)


def _heart(duration_s: float, rhythm: str, seed: int, start_hour: float) -> tuple[_Heart, Beats]:
    if rhythm not in _RECIPES:
        raise InputError(f"Unknown rhythm {rhythm!r}: choose from {', '.join(RHYTHMS)}.")
    if not 0 < duration_s < np.inf:
        raise InputError(f"The duration must be a positive number of seconds, not {duration_s}.")
    bpm, disturb = _RECIPES[rhythm]
    heart = _sinus(duration_s, bpm, seed, start_hour)
    disturb(heart)
    beats = Beats.of(heart.time_s, heart.label)
    beats.wide[:] = beats.label == "V"
    return heart, beats[beats.time_s < duration_s - 0.05]


def synthesize_beats(
    duration_s: float, *, rhythm: str = "sinus", seed: int = 0, start_hour: float = 12
) -> Beats:
    """The beats of `synthesize` alone. `start_hour` is the time of day at 0 s."""
    return _heart(duration_s, rhythm, seed, start_hour)[1]


def synthesize(
    duration_s: float,
    *,
    fs: float = 360,
    rhythm: str = "sinus",
    seed: int = 0,
    start_hour: float = 12,
) -> tuple[ArrayWaveform, Beats]:
    """One lead in millivolts and its true beats, each on the sample of its R peak."""
    heart, beats = _heart(duration_s, rhythm, seed, start_hour)
    peaks = np.round(beats.time_s * fs).astype(np.intp)
    beats.time_s[:] = peaks / fs
    rng = heart.rng
    build = rng.uniform(0.8, 1.2, 5)
    before = round(_BEFORE_R_S * fs)
    around_s = np.arange(-before, round(_AFTER_R_S * fs)) / fs

    @cache
    def shape(label: str, rr_s: float, p_wave: bool) -> Floats:
        waves = _waves(label, rr_s, p_wave, build)
        return np.sum([mv * np.exp(-0.5 * ((around_s - at) / sd) ** 2) for at, sd, mv in waves], 0)

    n_samples = round(duration_s * fs)
    padded = np.zeros(n_samples + len(around_s) + 1, np.float32)
    rr_s = np.clip(np.diff(beats.time_s, prepend=-0.4), 0.3, 1.5)
    # Repolarisation follows the rate of the last few beats, not of one.
    rr_s = np.round(0.8 + lfilter([0.3], [1, -0.7], rr_s - 0.8), 2)
    in_af = np.searchsorted(np.ravel(heart.af), beats.time_s, side="right") % 2 == 1
    gain = 1 + 0.05 * np.sin(2 * np.pi * heart.breaths_hz * beats.time_s)
    for peak, label, rr, af, scale in zip(peaks, beats.label, rr_s, in_af, gain, strict=True):
        padded[peak : peak + len(around_s)] += scale * shape(label, rr, not af)
    signal = padded[before : before + n_samples]
    for spans, hz, mv in ((heart.af, 6.5, 0.04), (heart.vf, 5.0, 0.55)):
        for start_s, end_s in spans:
            part = signal[round(start_s * fs) : round(end_s * fs)]
            part += mv * _fibrillation(len(part), fs, hz, rng)
    for start in range(0, n_samples, 1 << 20):
        part = signal[start : start + (1 << 20)]
        turn = 2 * np.pi * np.arange(start, start + len(part)) / fs
        part += 0.04 * np.sin(heart.breaths_hz * turn) + 0.05 * np.sin(0.043 * turn + seed)
        part += 0.008 * rng.standard_normal(len(part), np.float32)
    return ArrayWaveform(signal, fs, ("II",)), beats


def _waves(label: str, rr_s: float, p_wave: bool, build: Floats) -> Waves:
    p, r, s, t, width = build
    t_peak_s = 0.27 * np.sqrt(rr_s)
    if label == "V":
        return [(0, 0.028, 1.5 * r), (0.065, 0.026, -0.5 * s), (t_peak_s + 0.03, 0.06, -0.5 * t)]
    atrium = (-0.13, 0.018, -0.08 * p) if label == "S" else (-0.17, 0.023, 0.14 * p * p_wave)
    return [
        atrium,
        (-0.026 * width, 0.007, -0.1),
        (0, 0.0095 * width, 1.15 * r),
        (0.026 * width, 0.009, -0.25 * s),
        (t_peak_s - 0.05, 0.055, 0.1 * t),
        (t_peak_s, 0.036, 0.22 * t),
    ]


def _fibrillation(n_samples: int, fs: float, hz: float, rng: np.random.Generator) -> Floats:
    """A wave whose rate and height wander, about 1 high."""
    time_s = np.arange(n_samples) / fs
    knots_s = np.arange(0, n_samples / fs + 1, 0.4)
    rate_hz = np.interp(time_s, knots_s, rng.normal(hz, 0.12 * hz, len(knots_s)))
    height = np.interp(time_s, knots_s, rng.uniform(0.55, 1.3, len(knots_s)))
    phase = 2 * np.pi * np.cumsum(rate_hz) / fs
    return height * (np.sin(phase) + 0.15 * np.sin(2 * phase + 1))
