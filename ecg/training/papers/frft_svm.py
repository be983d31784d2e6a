"""Trains Ghodduosi's support vector machine with the quadratic kernel, the thesis's best."""

from pathlib import Path

import numpy as np
from sklearn.svm import SVC

from ecg.classify.papers import frft
from ecg.training import Log
from ecg.training.papers import frft_knn
from ecg.weights.store import Weights


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    known = frft_knn.train(data_dir, seed, log)
    points, classes = known["points"], known["classes"]
    factors, offsets = np.zeros((len(points), len(frft.PAIRS))), np.zeros(len(frft.PAIRS))
    for column, pair in enumerate(frft.PAIRS):
        both = np.flatnonzero(np.isin(classes, pair))
        machine = SVC(kernel=frft.quadratic).fit(points[both], classes[both] == pair[0])
        factors[both[machine.support_], column] = machine.dual_coef_[0]
        offsets[column] = machine.intercept_[0]
    support = factors.any(axis=1)
    machines = {"points": points[support], "factors": factors[support], "offsets": offsets}
    return {"mean": known["mean"], "spread": known["spread"], **machines}
