"""Trains the wave network on every kind of label at once.

A brief first round learns from the real labels, and then marks the waves from which rhythms are
simulated. The main round leaves out the patients of `datasets.is_held_out`, and its result is kept
under `held-out/` for `nabz evaluate`. A last round on everyone gives the weights that serve.
"""

from collections.abc import Sequence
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
    from ecg.training.waves.fit import Model, descend

    rng, model, noises = np.random.default_rng(seed), Model(), read_noises(data_dir)
    everyone = list(tapes.read_all(data_dir))
    some = [tape for tape in everyone if not datasets.is_held_out(tape.database, tape.name)]
    descend(model, Sampler(some, noises, FIRST, rng), 1200, 0.02, log)
    descend(
        model,
        Sampler(with_simulated(some, model.weights(), rng), noises, MAIN, rng),
        16_000,
        0.012,
        log,
    )
    held_out = {f"held-out/{name}": values for name, values in model.weights().items()}
    descend(
        model,
        Sampler(with_simulated(everyone, model.weights(), rng), noises, MAIN, rng),
        3000,
        0.004,
        log,
    )
    return {**model.weights(), **held_out}


def with_simulated(real: Sequence[Tape], weights: Weights, rng: Generator) -> list[Tape]:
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
