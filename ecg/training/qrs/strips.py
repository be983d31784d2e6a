"""Strips with known beats: cut from real records or drawn from bell curves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import butter, hilbert, periodogram, sosfiltfilt

from ecg.evaluation import datasets
from ecg.evaluation.datasets import Record

Signal = NDArray[np.float64]

# 118 and 119 are kept for the noise test, and two of the four paced records for scoring.
MITDB = (*(name for name in datasets.DS1 if name not in ("118", "119")), "104", "107")


def every_other(data_dir: Path, database: str) -> list[str]:
    """The half of a database that trains. The other half is only scored."""
    return datasets.record_names(data_dir, database)[::2]


@dataclass
class Strip:
    samples: Signal
    fs: float
    beats_s: Signal
    # Beats are labelled only between these times.
    labelled_s: tuple[float, float] = (-1.0, np.inf)
    # From here on `beats_s` only marks cycles: any one point of the cycle may count as the beat.
    cycles_from_s: float = np.inf

    @property
    def time_s(self) -> Signal:
        return np.arange(len(self.samples)) / self.fs

    def add_bells(self, at_s: Signal, width_s: float, height: float | Signal) -> None:
        reach = int(4 * width_s * self.fs) + 1
        index = np.round(at_s * self.fs).astype(int)[:, None] + np.arange(-reach, reach + 1)
        bells = np.exp(-0.5 * ((index / self.fs - at_s[:, None]) / width_s) ** 2)
        within = (index >= 0) & (index < len(self.samples))
        np.add.at(self.samples, index[within], (np.reshape(height, (-1, 1)) * bells)[within])


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class Library:
    """The records that may be trained on."""

    def __init__(self, data_dir: Path) -> None:
        def half(database: str, annotator: str = "atr") -> list[Record]:
            names = every_other(data_dir, database)
            return [datasets.load(data_dir, database, name, annotator) for name in names]

        self.long = [datasets.load(data_dir, "mitdb", name) for name in MITDB] * 2 + half("svdb")
        self.short = half("ludb", "ii")
        self.malignant = [
            (record, span)
            for record in half("vfdb")
            for span in record.rhythms
            if span.kind in ("VT", "VF", "VFL", "VFIB", "ASYS") and span.duration_s > 4
        ]
        # Only the first half, so that the second half can score noise that was never heard.
        noises = {n: datasets.load(data_dir, "nstdb", n).waveform for n in ("em", "ma", "bw")}
        self.noise = {
            name: [w.read(channel, 0, w.n_samples // 2) for channel in (0, 1)]
            for name, w in noises.items()
        }

    def strip(self, rng: Generator) -> Strip:
        kind = rng.random()
        if kind < 0.2:
            return _drawn(rng)
        if kind < 0.27:
            record = self.short[rng.integers(len(self.short))]
            strip = _cut(rng, record, 0, record.duration_s)
            strip.labelled_s = (strip.beats_s[0] - 0.2, strip.beats_s[-1] + 0.45)
            return strip
        if kind < 0.29:
            # These have no beat labels. They teach that a dangerous rhythm is not noise.
            record, span = self.malignant[rng.integers(len(self.malignant))]
            start_s = max(0, span.start_s - rng.uniform(3, 10))
            strip = _cut(rng, record, start_s, min(start_s + 30, span.end_s))
            strip.labelled_s = (0, 0)
            return strip
        if kind < 0.35:
            run = self._regular_run(rng) if rng.random() < 0.5 else _drawn_run(rng)
            return _after(rng, self._labelled(rng), run) if rng.random() < 0.7 else run
        return self._labelled(rng)

    def _regular_run(self, rng: Generator) -> Strip:
        """Real ventricular tachycardia, so regular that its fundamental marks the cycles."""
        while True:
            record, span = self.malignant[rng.integers(len(self.malignant))]
            start_s = rng.uniform(span.start_s, span.end_s - 4)
            run = _cut(rng, record, start_s, min(start_s + 12, span.end_s))
            hz, power = periodogram(run.samples, run.fs, "hann")
            peak_hz = hz[np.argmax(power * (hz > 1))]
            share = power[np.abs(hz - peak_hz) < 0.4].sum() / power[hz > 1].sum()
            if span.kind in ("VT", "VFL") and 1.7 < peak_hz < 4.3 and share > 0.7:
                band = butter(2, [0.7 * peak_hz, 1.3 * peak_hz], "band", fs=run.fs, output="sos")
                phase = np.angle(hilbert(sosfiltfilt(band, run.samples)))
                run.beats_s = np.flatnonzero(np.diff(phase) < -np.pi) / run.fs
                run.cycles_from_s = 0
                return run

    def _labelled(self, rng: Generator) -> Strip:
        while True:
            record = self.long[rng.integers(len(self.long))]
            start_s = rng.uniform(0, record.duration_s - 45)
            ectopic_s = record.beats.time_s[record.beats.label == "V"]
            if len(ectopic_s) > 10 and rng.random() < 0.3:
                start_s = np.clip(rng.choice(ectopic_s) - 15, 0, record.duration_s - 45)
            end_s = start_s + rng.uniform(20, 45)
            if not any(s.start_s < end_s and s.end_s > start_s for s in record.unscored):
                return _cut(rng, record, start_s, end_s)


def _cut(rng: Generator, record: Record, start_s: float, end_s: float) -> Strip:
    """A lead or a blend of two, played a little faster or slower."""
    waveform = record.waveform
    start, stop = int(start_s * waveform.fs), int(end_s * waveform.fs)
    first, second = (np.nan_to_num(waveform.read(lead, start, stop)) for lead in (0, 1))
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.55, 0.2, 0.25])
    samples = np.cos(angle) * first.astype(float) + np.sin(angle) * second
    beats_s = record.beats.time_s - start / waveform.fs
    beats_s = beats_s[(beats_s >= 0) & (beats_s < len(samples) / waveform.fs)]
    speed = rng.uniform(1.2, 1.9) if rng.random() < 0.08 else float(np.exp(rng.normal(0, 0.1)))
    if len(beats_s) > 1:
        speed = min(speed, max(1.0, np.diff(beats_s).min() / 0.23))
    fs = round(waveform.fs * speed)
    return Strip(samples - np.median(samples), fs, beats_s * waveform.fs / fs)


def _drawn_run(rng: Generator) -> Strip:
    """Ventricular tachycardia with no level line left: a fundamental and a few harmonics."""
    fs, n = 250.0, int(rng.uniform(4, 15) * 250)
    drift = 1 + 0.05 * rng.random() * np.sin(np.arange(n) / fs * rng.uniform(0.3, 2))
    cycles = np.cumsum(rng.uniform(2, 4.4) * drift) / fs
    decay = rng.uniform(0.12, 0.6)
    waves = [decay**k * np.sin(2 * np.pi * ((k + 1) * cycles + rng.random())) for k in range(5)]
    samples = np.sum(waves, axis=0) + rng.normal(0, log_uniform(rng, 0.002, 0.04), n)
    return Strip(samples, fs, np.flatnonzero(np.diff(cycles // 1)) / fs, cycles_from_s=0)


def _after(rng: Generator, lead_in: Strip, run: Strip) -> Strip:
    """The run, breaking out a few beats into another strip."""
    if len(lead_in.beats_s) < 12:
        return run
    n_beats = rng.integers(5, 12)
    onset_s = lead_in.beats_s[n_beats - 1] + 0.3
    head = lead_in.samples[: int(onset_s * lead_in.fs)]
    tail = np.interp(np.arange(0, run.time_s[-1], 1 / lead_in.fs), run.time_s, run.samples)
    tail *= np.ptp(head) / np.ptp(tail) * log_uniform(rng, 0.5, 2)
    tail += (head[-1] - tail[0]) * np.exp(-np.arange(len(tail)) / (0.1 * lead_in.fs))
    beats_s = np.concatenate([lead_in.beats_s[:n_beats], run.beats_s + onset_s])
    return Strip(np.concatenate([head, tail]), lead_in.fs, beats_s, cycles_from_s=onset_s)


def _drawn(rng: Generator) -> Strip:
    """Rates and shapes that the records lack, from 20 to 270 beats a minute."""
    fs, length_s = float(rng.choice([100, 128, 200, 250, 360, 500])), rng.uniform(10, 30)
    usual_rr_s = log_uniform(rng, 0.22, 3.2)
    rr_s = usual_rr_s * np.exp(rng.normal(0, rng.choice([0.005, 0.03, 0.2]), 140))
    wide = rng.random(140) < rng.choice([0, 0, 0.1, 0.3, 1], p=[0.3, 0.2, 0.25, 0.15, 0.1])
    if not wide.all():
        rr_s[wide] *= rng.uniform(0.5, 0.9)
        rr_s[np.roll(wide, 1) & ~wide] *= 1.3
    if rng.random() < 0.35:
        run = slice(first := rng.integers(3, 15), first + rng.integers(3, 60))
        rr_s[run], wide[run] = rng.uniform(0.23, 0.5), rng.random() < 0.7
    rr_s = np.maximum(rr_s, np.where(wide, 0.25, 0.22))
    beats_s = np.cumsum(rr_s) - rng.uniform(0, rr_s[0])
    strip = Strip(np.zeros(int(length_s * fs)), fs, beats_s[beats_s < length_s])
    # The T wave comes earlier when the beats around it are close.
    squeeze = np.sqrt(np.minimum(np.minimum(rr_s, np.roll(rr_s, -1)) * 1.1, 1.3))
    size = 1 + rng.uniform(0, 0.3) * np.sin(beats_s * rng.uniform(1, 2))
    for is_wide in (False, True):
        pick = (wide == is_wide) & (beats_s < length_s + 0.5)
        if not pick.any():
            continue
        at_s, scale = beats_s[pick], float(np.median(squeeze[pick]))
        width_s = rng.uniform(0.018, 0.045) if is_wide else rng.uniform(0.006, 0.018)
        height = size[pick] * (rng.choice([-1, 1]) * log_uniform(rng, 0.5, 2.5) if is_wide else 1)
        strip.add_bells(at_s, width_s, height)
        for _ in range(rng.choice([0, 1, 3], p=[0.6, 0.2, 0.2])):  # Notches and ringing.
            notch = rng.normal(0, 0.4) * height
            strip.add_bells(at_s + rng.normal(0, 0.035), rng.uniform(0.006, 0.025), notch)
        if rng.random() < 0.85:
            strip.add_bells(at_s - 2.2 * width_s, width_s, -rng.uniform(0, 0.25) * height)
            lag_s = rng.uniform(1.8, 3) * width_s
            strip.add_bells(at_s + lag_s, width_s, -(rng.random() ** 2) * height)
        if rng.random() < 0.05:
            continue
        t_height = rng.uniform(-0.7, -0.1) if is_wide else rng.normal(0.25, 0.3)
        t_at_s = at_s + rng.uniform(0.22, 0.36) * squeeze[pick]
        strip.add_bells(t_at_s, rng.uniform(0.04, 0.08) * scale, t_height * height)
        if not is_wide:
            p_at_s = at_s - rng.uniform(0.13, 0.26) * min(scale, 1)
            if usual_rr_s > 1.1 and rng.random() < 0.4:  # Complete heart block.
                p_at_s = np.arange(rng.random(), length_s, rng.uniform(0.55, 1))
            strip.add_bells(p_at_s, rng.uniform(0.017, 0.035), rng.uniform(0, 0.27))
    return strip
