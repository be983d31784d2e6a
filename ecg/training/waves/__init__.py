"""Trains the wave network on every kind of label at once.

A brief first round learns from the real labels, and then marks the waves from which rhythms are
simulated for the main round. That is done once for each fold of `datasets.fold_of`, without its
patients, and kept for `nabz evaluate`. A last round on everyone gives the weights that serve.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from ecg.evaluation import datasets
from ecg.training import Log
from ecg.training.folds import import_torch
from ecg.training.waves import tapes, teaching
from ecg.training.waves.batches import Sampler
from ecg.training.waves.simulate import simulate
from ecg.training.waves.tapes import Tape
from ecg.waves.frontend import RATE_HZ
from ecg.weights.store import Weights

# Windows per batch, beside those of the verdict's strips.
FIRST = {"ludb12": 10, "qtdb": 3, "ptbxl": 3, "svdb": 2, "mitdb": 2, "vfdb": 1, "cinc2015": 1}
MAIN = {
    **{"simulated": 8, "ptbxl": 4, "svdb": 3, "mitdb": 2, "vfdb": 3, "cinc2015": 3},
    **{"ludb12": 1, "qtdb": 1, "cinc2017": 1},
}
_SIMULATED = 14_000


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    import_torch().manual_seed(seed)
    from ecg.training.waves.fit import descend

    rng, noises = np.random.default_rng(seed), read_noises(data_dir)
    everyone = list(tapes.read_all(data_dir))
    folds: dict[str, Any] = {}
    for fold in range(datasets.WAVE_FOLDS):
        log(f"fold {fold + 1} of {datasets.WAVE_FOLDS}")
        some = [tape for tape in everyone if datasets.fold_of(tape.database, tape.name) != fold]
        model = learn(some, noises, rng, log)
        folds |= {f"fold{fold}/{name}": values for name, values in model.weights().items()}
    sampler = Sampler(with_simulated(everyone, model.weights(), rng), noises, MAIN, rng)
    descend(model, sampler, 3000, 0.004, log)
    return {**model.weights(), **folds}


def learn(real: Sequence[Tape], noises: Sequence[Any], rng: Generator, log: Log) -> Any:
    """A new network, after the first round and the main one."""
    from ecg.training.waves.fit import Model, descend

    model = Model()
    descend(model, Sampler(real, noises, FIRST, rng), 1200, 0.02, log)
    sampler = Sampler(with_simulated(real, model.weights(), rng), noises, MAIN, rng)
    descend(model, sampler, 16_000, 0.012, log)
    return model


def with_simulated(real: Sequence[Tape], weights: Weights, rng: Generator) -> list[Tape]:
    # Its P marks go into the tapes, and one fold's must not teach the next.
    real = [replace(t, ticks=t.ticks.copy()) if t.database == "ptbxl" else t for t in real]
    hearts = teaching.hearts_of(real, {k: v.astype(np.float32) for k, v in weights.items()})
    wide = teaching.wide_shapes(real, hearts)
    return [*real, *(simulate(rng, hearts, wide) for _ in range(_SIMULATED))]


def read_noises(data_dir: Path) -> list[Any]:
    """Each lead of `nstdb`, at unit variance. Electrode motion, the hardest, counts threefold."""
    noises = []
    for name in ("em", "em", "em", "ma", "ma", "bw"):
        leads = tapes.prepared(datasets.load(data_dir, "nstdb", name).waveform)
        heard = leads[:, : datasets.NOISE_FOR_TRAINING_S * RATE_HZ]
        noises += [lead / lead[:, 0].std() for lead in heard]
    return noises
