"""Trains the AF network on afdb, nsrdb, svdb and DS1.

The databases hold few patients with heavy ectopy, so most examples get some: made-up premature
beats, blocked beats and detector errors are laid over real stretches of sinus rhythm and of AF.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from ecg.evaluation.datasets import DS1, load, record_names
from ecg.rhythm.af import N_FEATURES, POOLS, features
from ecg.rhythm.intervals import Floats, Mask, touches, typical_rr_s, union
from ecg.training import Log
from ecg.training.folds import descend, import_torch, with_folds
from ecg.weights.store import Weights

_LENGTH = 160
_EXAMPLES = 40_000
_STEPS, _BATCH = 3000, 32
# The share of examples from each database.
_SHARES = {"afdb": 0.6, "nsrdb": 0.1, "svdb": 0.18, "mitdb": 0.12}


@dataclass(frozen=True)
class _Series:
    name: str
    rr_s: Floats
    # 1 in AF, 0 outside, NaN where the labels do not say.
    target: Floats
    conducted: Mask


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    rng = np.random.default_rng(seed)
    series = {
        database: [
            _read(data_dir, database, name)
            for name in (DS1 if database == "mitdb" else record_names(data_dir, database))
        ]
        for database in _SHARES
    }
    names, rows, targets = [], [], []
    for database, share in _SHARES.items():
        # The three DS1 patients with AF are the only ones whose beats were audited.
        odds = np.array([4.0 if np.nansum(s.target) else 1.0 for s in series[database]])
        for pick in rng.choice(len(odds), int(share * _EXAMPLES), p=odds / odds.sum()):
            rr_s, target = _example(series[database][pick], rng)
            names.append(series[database][pick].name)
            rows.append(features(rr_s, typical_rr_s(rr_s)))
            targets.append(target)
    x, y = np.array(rows), np.array(targets, np.float32)

    def fit(unseen: set[str]) -> Weights:
        log(f"af-rr: fitting without {len(unseen)} records")
        return _fit(x, y, np.flatnonzero([name not in unseen for name in names]), seed)

    return with_folds([s.name for group in series.values() for s in group], fit)


def _read(data_dir: Path, database: str, name: str) -> _Series:
    record = load(data_dir, database, name)
    beats = load(data_dir, database, name, "qrs").beats if database == "afdb" else record.beats
    start_s, end_s = beats.time_s[:-1], beats.time_s[1:]
    rr_s = end_s - start_s
    target = touches(start_s, end_s, union(record.rhythms, ("AFIB",))).astype(np.float64)
    target[touches(start_s, end_s, union(record.rhythms, ("AFL", "VFL")))] = np.nan
    if database == "svdb":
        # It has no rhythm labels. Where beats labelled normal are erratic too, it may be AF.
        normal = np.convolve(beats.label == "N", np.ones(3), "valid") == 3
        erratic = normal & (np.abs(np.diff(np.log(rr_s))) > 0.1)
        nearby = np.ones(31)
        share = np.convolve(erratic, nearby, "same") / (np.convolve(normal, nearby, "same") + 4)
        target[1:][np.convolve(share > 0.35, np.ones(61), "same") > 0] = np.nan
    conducted = np.isin(beats.label, ("N", "S", "F"))
    keep = (rr_s > 0.15) & (rr_s < 10)
    return _Series(
        f"{database}/{name}", rr_s[keep], target[keep], (conducted[1:] & conducted[:-1])[keep]
    )


def _example(series: _Series, rng: Generator) -> tuple[Floats, Floats]:
    rr_s, target = series.rr_s, series.target
    size = 2 * _LENGTH
    if not series.conducted.all() and series.conducted.sum() > size and rng.random() < 0.5:
        rr_s, target = rr_s[series.conducted], target[series.conducted]
    # Of a few places, favour AF or the most irregular other rhythm: calm sinus teaches little.
    starts = rng.integers(0, len(rr_s) - size, rng.choice([1, 3, 10]))
    start = max(starts, key=lambda at: np.abs(np.diff(np.log(rr_s[at : at + _LENGTH]))).mean())
    rr_s, target = rr_s[start : start + size].copy(), target[start : start + size].copy()
    level = np.median(rr_s)
    calm = np.abs(np.diff(np.log(rr_s))).max() < 0.3 and not np.nansum(target)
    # Young hearts swing further with each breath than these patients' do.
    swing = rng.uniform(1, 2.5) if calm and rng.random() < 0.4 else rng.uniform(0.85, 1.15)
    rr_s = level * (rr_s / level) ** swing * np.exp(rng.normal(0.03, 0.15))
    if calm and rng.random() < 0.15:
        rr_s *= _deep_breathing(size, rng)
    elif calm and rng.random() < 0.3:
        start = rng.choice([0, int(rng.integers(_LENGTH))])
        stop = start + rng.choice([size, int(rng.integers(25, _LENGTH))])
        target[start:stop] = 1
        rr_s[start:stop] = _made_up_af(len(rr_s[start:stop]), rng)
    if rng.random() < (0.6 if calm and not target.any() else 0.15):
        _add_ectopy(rr_s, target == 1, rng)
    if rng.random() < 0.25:
        rr_s, target = _add_detector_errors(rr_s, target, rng)
    rr_s = rr_s + np.diff(rng.normal(0, rng.uniform(0, 0.006), len(rr_s) + 1))
    return np.maximum(rr_s[:_LENGTH], 0.15), target[:_LENGTH]


def _deep_breathing(count: int, rng: Generator) -> Floats:
    """The factor by which marked sinus arrhythmia stretches each interval."""
    wander = rng.uniform(0, 0.2) * rng.standard_normal((2, count))
    phase = np.cumsum(2 * np.pi / rng.uniform(3, 12) * (1 + wander[0]))
    return np.exp(rng.uniform(0.04, 0.24) * (1 + wander[1]) * np.sin(phase))


def _made_up_af(count: int, rng: Generator) -> Floats:
    """Intervals with little or no memory, for rates and spreads that the patients lack."""
    memory = rng.uniform(0, 0.5)
    z = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count))
    # Bell-shaped, flat, or two-humped as when the AV node has two pathways.
    z = (z, np.tanh(z), np.tanh(2 * z + rng.normal()) + 0.25 * z)[rng.integers(3)]
    return np.exp(rng.uniform(-1, 0.2) + rng.uniform(0.11, 0.3) * (z - z.mean()) / z.std())


def _add_ectopy(rr_s: Floats, in_af: Mask, rng: Generator) -> None:
    level = np.median(rr_s)
    burden = rng.uniform(0.03, 0.2 if in_af.any() else 0.55)
    foci = rng.uniform(0.5, 0.85, rng.integers(1, 4))
    spread, again = rng.uniform(0.01, 0.09), rng.choice([0, 0, 0.2, 0.5])
    kind = rng.choice(["ventricular", "atrial", "blocked"], p=[0.4, 0.5, 0.1])
    i = 1
    while i < len(rr_s) - 8:
        if rng.random() < burden:
            if kind == "blocked":
                rr_s[i] *= 1 if in_af[i] else rng.normal(1.1 + foci[0], spread)
            else:
                due_s = rr_s[i]
                rr_s[i] = min(due_s, level * rng.choice(foci) * np.exp(rng.normal(0, spread)))
                early_s = due_s - rr_s[i]
                while rng.random() < again and i < len(rr_s) - 3:
                    i += 1
                    rr_s[i] = level * foci[0] * np.exp(rng.normal(-0.05, spread))
                i += 1
                rr_s[i] += early_s * (1 if kind == "ventricular" else rng.uniform(0, 0.7))
        i += 1


def _add_detector_errors(rr_s: Floats, target: Floats, rng: Generator) -> tuple[Floats, Floats]:
    time_s = np.cumsum(rr_s)
    kept = time_s[rng.random(len(time_s)) > rng.choice([0, 0.03, 0.12])]
    # False beats come in bursts, as noise does.
    centre_s, reach_s = rng.uniform(0, time_s[_LENGTH]), rng.uniform(3, 40)
    false_s = centre_s + rng.uniform(-reach_s, reach_s, int(reach_s * rng.uniform(0, 0.7)))
    false_s = false_s[np.abs(false_s[:, None] - kept).min(axis=1, initial=1) > 0.22]
    seen_s = np.sort(np.concatenate([kept, false_s[(false_s > 0) & (false_s < time_s[-1])]]))
    return np.diff(seen_s), target[np.searchsorted(time_s, seen_s[1:])]


def _fit(x: Any, y: Any, allowed: Any, seed: int) -> Weights:
    torch = import_torch()
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    conv = torch.nn.Conv1d
    layers = torch.nn.ModuleDict(
        {
            "local": conv(N_FEATURES, 24, 5, padding=2),
            "mix": conv(24, 16, 1),
            "head": conv(16 * 2 * len(POOLS), 16, 1),
            "out": conv(16, 1, 1),
        }
    )

    def loss() -> Any:
        batch = rng.choice(allowed, _BATCH)
        # Some batches are as short as a 30 s strip.
        n = _LENGTH if rng.random() < 0.8 else int(rng.integers(20, 60))
        rows, target = torch.from_numpy(x[batch, :n]), torch.from_numpy(y[batch, :n])
        local = layers["mix"](layers["local"](rows.transpose(1, 2)).relu()).relu()
        total = torch.nn.functional.pad(local.cumsum(2), (1, 0))
        pooled = []
        for reach in (min(pool, n) for pool in POOLS):
            mean = (total[..., reach:] - total[..., :-reach]) / reach
            for padding in ((reach - 1, 0), (0, reach - 1)):
                pooled.append(torch.nn.functional.pad(mean, padding, "replicate"))
        odds = layers["out"](layers["head"](torch.cat(pooled, 1)).relu())[:, 0]
        known = ~target.isnan()
        return torch.nn.functional.binary_cross_entropy_with_logits(odds[known], target[known])

    return descend(layers, loss, _STEPS, 0.01)
