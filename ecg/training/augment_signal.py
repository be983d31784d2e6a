"""Turns one record's signal into many: other leads, rhythms, conduction and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import butter, find_peaks, sosfilt

from ecg.classify.rr_features import Floats
from ecg.evaluation.confusion import NONE, F, N, Q, V
from ecg.source import Samples, Waveform
from ecg.training.augment_rhythm import ABSENT, ECTOPIC, VENTRICULAR, Plan


@dataclass(frozen=True)
class Strip:
    """Leads shaped (leads, samples), and their beats. Class NONE is left out of the loss."""

    signals: Samples
    fs: float
    time_s: Floats
    label: NDArray[np.intp]

    def between(self, start_s: float, end_s: float) -> "Strip":
        start, inside = int(start_s * self.fs), (self.time_s > start_s) & (self.time_s < end_s)
        signals = self.signals[:, start : int(end_s * self.fs)].copy()
        return Strip(signals, self.fs, self.time_s[inside] - start / self.fs, self.label[inside])

    def around(self, start_s: float, end_s: float) -> NDArray[np.intp]:
        """Sample numbers over that span of each beat, shaped (beats, samples)."""
        offsets = np.arange(round(start_s * self.fs), round(end_s * self.fs))
        centres = np.round(self.time_s * self.fs).astype(np.intp)
        return np.clip(centres[:, None] + offsets, 0, self.signals.shape[1] - 1)

    def qrs_heights(self) -> Floats:
        return np.median(np.ptp(self.signals[:, self.around(-0.06, 0.06)], axis=2), axis=1) + 1e-6


def other_leads(random: Generator, strip: Strip, count: int) -> Strip:
    """The recorded leads in either order, or the heart seen from other angles in their plane."""
    signals = strip.signals
    if random.random() < 0.5:
        angle = random.uniform(0, np.pi) + np.array([0, random.uniform(0.6, 2.5)])
        mixing = np.column_stack([np.cos(angle), np.sin(angle)]) / np.sqrt(strip.qrs_heights())
        signals = mixing.astype(np.float32) @ signals
    elif random.random() < 0.35:
        signals = signals[::-1]
    return replace(strip, signals=signals[:count].copy())


def _bump(time_s: Floats, at_s: float, width_s: float) -> Floats:
    return np.exp(-0.5 * ((time_s - at_s) / width_s) ** 2)


def _taper(length: int, edge: int) -> Floats:
    return np.minimum(np.minimum(np.arange(length), np.arange(length)[::-1]) / edge, 1)


def with_rhythm(random: Generator, strip: Strip, plan: Plan) -> Strip:
    """Moves each beat, with its P and T wave, to its planned time. Close beats overlap."""
    fs, heights = strip.fs, strip.qrs_heights()
    samples = np.arange(strip.signals.shape[1])
    levels = np.median(strip.signals[:, strip.around(-0.35, 0.45)], axis=2)
    signals = strip.signals - [np.interp(samples, strip.time_s * fs, level) for level in levels]
    _change_p_waves(random, replace(strip, signals=signals), plan)

    old = np.round(strip.time_s * fs).astype(int)
    new = old[0] + np.append(0, np.cumsum(np.round(plan.rr_s[1:] * fs).astype(int)))
    fade = round(0.06 * fs)
    cuts = old[1:] - np.minimum(round(0.3 * fs), 0.45 * np.diff(old)).astype(int)
    cuts = np.concatenate([[0], cuts, [len(samples) - fade]])
    moved = np.zeros((len(signals), (cuts[1:] + new - old).max() + round(fs)), np.float32)
    shape = _ventricular_beat(random, replace(strip, signals=signals))
    for beat, (start, stop, by) in enumerate(zip(cuts, cuts[1:] + fade, new - old, strict=False)):
        if plan.p_wave[beat] == VENTRICULAR:
            onto = moved[:, max(new[beat] - round(0.14 * fs), 0) :][:, : shape.shape[1]]
            onto += shape[:, : onto.shape[1]] * random.normal(1, 0.06)
            continue
        # Neighbouring pieces fade into each other, so an unchanged interval comes out the same.
        start = max(start, -by)
        moved[:, start + by : stop + by] += signals[:, start:stop] * _taper(stop - start, fade)

    at = np.arange(moved.shape[1])
    fibrillating = np.interp(at, new, uniform_filter1d(1.0 * (plan.p_wave == ABSENT), 3))
    wander = gaussian_filter1d(random.normal(0, 4, len(at) // 16 + 2), 2)
    rate_hz = random.uniform(4, 8) + np.interp(at / 16, np.arange(len(wander)), wander)
    waves = np.sin(2 * np.pi * np.cumsum(rate_hz) / fs) * fibrillating
    moved += np.outer(heights * random.uniform(0, 0.04, len(heights)), waves)
    return Strip(moved, fs, new / fs, plan.label)


def _ventricular_beat(random: Generator, strip: Strip) -> Floats:
    """One of the patient's own where there are some, else a wide wave with an opposite T wave."""
    where = strip.around(-0.14, 0.42)
    taper = _taper(where.shape[1], round(0.05 * strip.fs))
    own = np.flatnonzero((strip.label[:-1] == V) & (np.diff(strip.time_s) > 0.7))
    if len(own) and random.random() < 0.8:
        return strip.signals[:, where[random.choice(own)]] * taper
    time_s, width_s = np.linspace(-0.14, 0.42, len(taper)), random.uniform(0.02, 0.04)
    main = _bump(time_s, 0, width_s) - random.uniform(0.2, 0.5) * _bump(time_s, 0.22, 0.06)
    side = _bump(time_s, random.choice([-1.6, 1.6]) * width_s, 0.8 * width_s)
    sizes = random.choice([-1, 1], len(strip.signals)) * random.uniform(
        0.5, 1.8, len(strip.signals)
    )
    waves = [size * (main - random.uniform(-0.3, 0.8) * side) for size in sizes]
    return strip.qrs_heights()[:, None] * waves * taper


def _change_p_waves(random: Generator, strip: Strip, plan: Plan) -> None:
    where = strip.around(-0.28, -0.05)
    time_s = np.linspace(-0.28, -0.05, where.shape[1])
    taper = _taper(len(time_s), round(0.03 * strip.fs))
    peak_s, width_s = random.uniform(-0.2, -0.1), random.uniform(0.015, 0.03)
    for signal in strip.signals:
        for change in (ECTOPIC, ABSENT):
            picked = where[plan.p_wave == change]
            if not len(picked):
                continue
            usual = np.median(signal[picked], axis=0)
            usual = (usual - np.linspace(usual[0], usual[-1], len(usual))) * taper
            other = np.ptp(usual) * random.normal(0, 0.6) * _bump(time_s, peak_s, width_s)
            other = (other * taper + random.uniform(0, 0.8) * usual) * (change == ECTOPIC)
            signal[picked] += other - usual


def with_bundle_branch_block(random: Generator, strip: Strip) -> Strip:
    """Widens the conducted beats of some stretches. They keep their P wave, time and class."""
    stay = random.choice([8, 40, 200])
    blocked = np.repeat(random.random(len(strip.label)) < random.uniform(0.2, 0.8), stay)
    where = strip.around(-0.06, 0.42)[blocked[: len(strip.label)] & (strip.label < V)]
    time_s = np.linspace(-0.06, 0.42, where.shape[1])
    late = _bump(time_s, random.uniform(0.03, 0.07), random.uniform(0.015, 0.03))
    late -= random.uniform(0.1, 0.35) * _bump(time_s, 0.27, 0.055)
    signals = strip.signals.copy()
    for signal, height in zip(signals, strip.qrs_heights(), strict=True):
        signal[where] *= 1 - random.uniform(0, 0.6) * _bump(time_s, 0.01, 0.025)
        signal[where] += random.choice([-1, 1]) * random.uniform(0.2, 0.9) * height * late
    return replace(strip, signals=signals)


def with_fusion(random: Generator, strip: Strip) -> Strip:
    """Blends some normal beats with one of the patient's own ventricular beats."""
    where = strip.around(-0.1, 0.4)
    ventricular, label = np.flatnonzero(strip.label == V), strip.label.copy()
    if len(ventricular) < 5:
        return strip
    signals, taper = strip.signals.copy(), _taper(where.shape[1], round(0.04 * strip.fs))
    for beat in np.flatnonzero((label == N) & (random.random(len(label)) < 0.015)):
        change = signals[:, where[random.choice(ventricular)]] - signals[:, where[beat]]
        change -= np.linspace(change[:, 0], change[:, -1], len(taper), axis=1)
        signals[:, where[beat]] += random.uniform(0.3, 0.6) * change * taper
        label[beat] = F
    return replace(strip, signals=signals, label=label)


def with_noise(random: Generator, strip: Strip, noises: Sequence[Waveform], level: float) -> Strip:
    """A little recorded noise throughout, and bursts of up to `level` times the QRS height."""
    signals = strip.signals.copy()
    at_s = np.arange(signals.shape[1]) / strip.fs
    knots_s = np.arange(0, at_s[-1] + 4, 4)
    for lead, height in enumerate(strip.qrs_heights()):
        source = noises[int(random.integers(len(noises)))]
        noise = source.read(int(random.integers(2)), 0, source.n_samples)
        added = noise[((at_s + random.uniform(0, 1800)) * source.fs).astype(int) % len(noise)]
        bursts = np.repeat(random.random(len(knots_s)) < 0.2, random.choice([1, 3, 10]))
        loudness = random.uniform(0.003, 0.03) + bursts[: len(knots_s)] * random.uniform(0, level)
        added = (added - added.mean()) / added.std() * height
        signals[lead] += added * np.interp(at_s, knots_s, loudness)
    if len(signals) > 1 and random.random() < 0.1:
        # The second electrode comes off for a while.
        start = random.integers(len(at_s))
        signals[1, start : start + random.integers(len(at_s))] = signals[1, start]
    return replace(strip, signals=signals)


def with_detector_errors(random: Generator, strip: Strip) -> Strip:
    """Jitters the times, misses a few beats, and takes some steep artefacts for beats (Q)."""
    band = sosfilt(butter(2, (5, 25), "bandpass", fs=strip.fs, output="sos"), strip.signals[0])
    energy = uniform_filter1d(band**2, round(0.1 * strip.fs))
    usual = np.median(energy[strip.around(-0.05, 0.08)].max(axis=1))
    peaks = find_peaks(energy, height=0.3 * usual, distance=0.25 * strip.fs)[0] / strip.fs - 0.02
    after = np.clip(np.searchsorted(strip.time_s, peaks), 1, len(strip.time_s) - 1)
    clear = np.minimum(peaks - strip.time_s[after - 1], strip.time_s[after] - peaks) > 0.2
    false_s = random.permutation(peaks[clear & (random.random(len(peaks)) < 0.4)])
    false_s = false_s[: len(strip.label) // 40]
    found = random.random(len(strip.label)) > 0.002
    spread_s = np.where(np.isin(strip.label, (V, NONE)), 0.015, 0.004)
    time_s = np.append(random.normal(strip.time_s, spread_s)[found], false_s)
    order = np.argsort(time_s)
    label = np.append(strip.label[found], np.full(len(false_s), Q))
    return replace(strip, time_s=time_s[order], label=label[order])
