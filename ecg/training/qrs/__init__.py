"""Trains the default detector's network."""

from pathlib import Path

import numpy as np

from ecg.training import Log
from ecg.training.folds import import_torch
from ecg.training.qrs.strips import Library
from ecg.weights.store import Weights

STRIPS = 24_000


def train(data_dir: Path, seed: int, log: Log, strips: int = STRIPS) -> Weights:
    """`strips` is the size of the last round."""
    import_torch()
    from ecg.training.qrs.fit import fit

    rounds = [max(strips // share, 1) for share in (10, 5, 2, 1)]
    weights = fit(Library(data_dir), rounds, seed, log)
    return {name: layer.astype(np.float16) for name, layer in weights._asdict().items()}
