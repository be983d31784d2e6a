"""Trains the VF network on vfdb against svdb, DS1, the paced mitdb records and nstdb's noise.

Only the first half of each noise record is used, so that the second half can test.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from ecg.evaluation.datasets import DS2, Record, load, record_names
from ecg.rhythm.intervals import Floats, touches, union
from ecg.rhythm.vf import FRAME, FRAME_S, LAYERS, RATE_HZ, normalise, read_slowly
from ecg.training import Log
from ecg.training.folds import descend, import_torch, with_folds
from ecg.weights.store import Weights

VF_LABELS = ("VF", "VFIB", "VFL")
NOISE_FOR_TRAINING_S = 900
_FRAMES = 40
_LENGTH = _FRAMES * FRAME
_EXAMPLES = 60_000
_STEPS, _BATCH = 3000, 48
_TIME_S = np.arange(_LENGTH) / RATE_HZ


@dataclass(frozen=True)
class _Lead:
    patient: str
    slow: Floats
    # Per frame: 1 in VF or flutter, 0 outside, NaN where the labels do not say.
    target: Floats
    # Frames with VF, and frames without that look most like it.
    positive: Any
    hard: Any


def patient_of(database: str, name: str) -> str:
    """vfdb's 418 and 419 show what is plainly one heart, so they share a fold."""
    return f"{database}/{name}".replace("vfdb/419", "vfdb/418")


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    rng = np.random.default_rng(seed)
    leads = [
        _read(load(data_dir, database, name), database, lead)
        for database in ("vfdb", "mitdb", "svdb")
        for name in record_names(data_dir, database)
        if name not in DS2
        for lead in (0, 1)
    ]
    noises = [
        read_slowly(load(data_dir, "nstdb", name).waveform, lead, 0, NOISE_FOR_TRAINING_S * RATE_HZ)
        for name in ("em", "em", "ma", "bw")
        for lead in (0, 1)
    ]
    examples = [_example(leads, [slow for slow, _ in noises], rng) for _ in range(_EXAMPLES)]
    x, y = (np.array([example[part] for example in examples], np.float32) for part in (0, 1))

    def fit(unseen: set[str]) -> Weights:
        log(f"vf-wave: fitting without {len(unseen)} patients")
        return _fit(x, y, np.flatnonzero([not unseen & e[2] for e in examples]), seed)

    # Dealing those with most VF first spreads them over the folds.
    leads.sort(key=lambda lead: -len(lead.positive))
    return with_folds(list(dict.fromkeys(lead.patient for lead in leads)), fit)


def _read(record: Record, database: str, lead: int) -> _Lead:
    n_frames = int(record.duration_s / FRAME_S)
    slow, _ = read_slowly(record.waveform, lead, 0, n_frames * FRAME)
    time_s = np.arange(n_frames, dtype=np.float64) * FRAME_S

    def during(*kinds: str) -> Any:
        return touches(time_s, time_s, union(record.rhythms, kinds))

    padded = np.pad(normalise(slow)[0], RATE_HZ)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * RATE_HZ)[::FRAME][:n_frames]
    power = np.abs(np.fft.rfft(windows * np.hanning(2 * RATE_HZ))) ** 2
    hz = np.fft.rfftfreq(2 * RATE_HZ, 1 / RATE_HZ)
    peak_hz = hz[power.argmax(1)]
    near = (hz > 0.6 * peak_hz[:, None]) & (hz < 1.5 * peak_hz[:, None])
    narrow = (power * near).sum(1) / (power.sum(1) + 1e-9)

    target = during(*VF_LABELS).astype(np.float64)
    if database == "vfdb":
        # Its VT covers everything from slow runs to plain flutter. Beats cannot be counted in a
        # sine wave, so that is for this model to catch; slow VT is left to the beat labels.
        target[during("VT", "HGEA") & (peak_hz >= 3)] = np.nan
        target[during("VT") & (peak_hz >= 3.5) & (narrow > 0.85)] = 1
        # Its noise may hide the VF or VT on either side.
        for before, span, after in zip(
            record.rhythms, record.rhythms[1:], [*record.rhythms[2:], None], strict=False
        ):
            if span.kind == "NOISE" and {before.kind, after and after.kind} & {*VF_LABELS, "VT"}:
                target[(time_s >= span.start_s) & (time_s < span.end_s)] = np.nan
    likeness = np.where((target == 0) & (peak_hz >= 2), narrow, 0)
    hard = np.argsort(-likeness, kind="stable")[:300]
    return _Lead(patient_of(database, record.name), slow, target, np.flatnonzero(target == 1), hard)


def _cut(lead: _Lead, frame: int, speed: float, rng: Generator) -> tuple[Floats, Floats]:
    """Ten seconds around a frame, played at `speed` and scaled to unit size."""
    start = (frame - rng.uniform(0.1, 0.9) * _FRAMES * speed) * FRAME
    start = np.clip(start, 0, len(lead.slow) - _LENGTH * speed - FRAME - 2)
    at = start + speed * np.arange(_LENGTH)
    return _unit(_between(lead.slow, at)), lead.target[np.round(at[::FRAME] / FRAME).astype(int)]


def _between(values: Floats, at: Floats) -> Floats:
    whole = at.astype(int)
    return values[whole] + (at - whole) * (values[whole + 1] - values[whole])


def _unit(slow: Floats) -> Floats:
    return (slow - slow.mean()) / (normalise(slow)[1].mean() + 1e-9)


def _waves(hz: float, rng: Generator) -> Floats:
    """Made-up flutter or fibrillation: a sine whose rate, height and shape wander."""
    wander = rng.uniform(0, 1) ** 2
    knots_s = np.linspace(0, _TIME_S[-1], rng.integers(8, 40))
    rate_hz = np.interp(_TIME_S, knots_s, hz * (1 + 0.15 * wander * rng.normal(size=len(knots_s))))
    height = np.interp(_TIME_S, knots_s, np.exp(0.5 * wander * rng.normal(size=len(knots_s))))
    phase = 2 * np.pi * np.cumsum(rate_hz) / RATE_HZ + rng.uniform(0, 7)
    overtone = rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 7))
    return _unit(height * (np.sin(phase) + overtone))


def _example(leads: list[_Lead], noises: list[Floats], rng: Generator) -> tuple[Any, Any, set[str]]:
    def some_vf() -> tuple[Floats, Floats]:
        if rng.random() < 0.25:
            return _waves(rng.uniform(3.1, rng.choice([4.5, 7.5])), rng), np.ones(_FRAMES)
        rich = [lead for lead in leads if len(lead.positive) > 40]
        lead = rich[rng.integers(len(rich))]
        patients.add(lead.patient)
        return _cut(lead, rng.choice(lead.positive), rng.uniform(0.85, 1.15), rng)

    patients: set[str] = set()
    kind = rng.choice(["vf", "burst", "other", "tremor", "noise"], p=[0.2, 0.13, 0.55, 0.05, 0.07])
    if kind == "vf":
        slow, target = some_vf()
    elif kind == "noise":
        slow, target = np.zeros(_LENGTH), np.zeros(_FRAMES)
    else:
        # The first leads are vfdb's, whose sick hearts are the hardest to tell from VF.
        lead = leads[rng.integers(len(leads) // rng.choice([1, 1, 4]))]
        patients.add(lead.patient)
        frame = rng.choice(lead.hard) if rng.random() < 0.5 else rng.integers(len(lead.target))
        slow, target = _cut(lead, int(frame), rng.uniform(0.8, 1.25), rng)
    if kind == "burst":
        burst, truth = some_vf()
        start_s = rng.uniform(0, 8)
        end_s = start_s + rng.uniform(1, rng.choice([3, 8]))
        share = np.clip(np.minimum(_TIME_S - start_s, end_s - _TIME_S) / 0.1 + 0.5, 0, 1)
        slow = slow * (1 - share) + burst * share * rng.uniform(0.8, 3)
        target = np.where(share[::FRAME] > 0.5, truth, target)
    elif kind == "tremor":
        # Tremor, brushing teeth and atrial flutter make waves too, but the QRS marches through.
        if rng.random() < 0.3:
            slow = slow * (np.abs(_TIME_S - rng.uniform(3, 7)) > rng.uniform(1, 2.2))
            slow += _waves(rng.uniform(4, 7.5), rng) * rng.uniform(0.1, 0.35)
        else:
            spike = np.abs(normalise(slow)[0]).max()
            slow += _waves(rng.uniform(3, 8), rng) * spike * rng.uniform(0.05, 0.25)
    if kind == "noise" or rng.random() < 0.45:
        noise = noises[rng.integers(len(noises))]
        speed = rng.uniform(0.7, 1.7) * rng.choice([-1, 1])
        at = rng.uniform(2 * _LENGTH, len(noise) - 2 * _LENGTH) + speed * np.arange(_LENGTH)
        loudest = 0.6 if np.nansum(target) else 5.0
        gate = np.abs(_TIME_S - rng.uniform(0, 10)) < rng.choice([1.5, 3, 10, 10])
        slow = slow + _unit(_between(noise, at)) * gate * loudest * np.exp(rng.uniform(-2.5, 0))
    slow = slow + rng.normal(0, rng.uniform(0, 0.3) ** 2, _LENGTH)
    return normalise(slow)[0], target, patients


def _fit(x: Any, y: Any, allowed: Any, seed: int) -> Weights:
    torch = import_torch()
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    conv = torch.nn.Conv1d
    layers = torch.nn.ModuleDict({"first": conv(1, 16, 15, 2, 7, bias=False)})
    for name, stride, dilation in LAYERS:
        layers[name] = conv(16 if name == "a" else 24, 24, 5, stride, 2 * dilation, dilation)
        torch.nn.init.kaiming_normal_(layers[name].weight, nonlinearity="relu")
    layers["out"] = conv(24, 1, 1)

    def loss() -> Any:
        batch = rng.choice(allowed, _BATCH)
        signal, target = torch.from_numpy(x[batch]), torch.from_numpy(y[batch])
        hidden = layers["first"](signal[:, None]).abs()
        for name, _, _ in LAYERS:
            hidden = layers[name](hidden).relu()
        odds, known = layers["out"](hidden)[:, 0], ~target.isnan()
        return torch.nn.functional.binary_cross_entropy_with_logits(odds[known], target[known])

    return descend(layers, loss, _STEPS, 0.006)
