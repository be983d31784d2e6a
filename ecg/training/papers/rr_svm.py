"""Trains Tajik's RR classifier on DS1."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from sklearn.model_selection import GroupKFold
from sklearn.svm import SVC

from ecg.classify.intervals import intervals_s
from ecg.classify.papers import rr_svm
from ecg.evaluation import confusion, datasets
from ecg.training import Log
from ecg.weights.store import Weights

_GRID = (1e-4, 1e-3, 1e-2, 1e-1, 1.0)
_CENTRES = 256


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    """Chooses C by 10-fold cross-validation over patients, then fits all of DS1."""
    beats = [datasets.load(data_dir, "mitdb", name).beats for name in datasets.DS1]
    rows = np.vstack([rr_svm.features(b.time_s, intervals_s(b.time_s, ())) for b in beats])
    labels = np.concatenate([confusion.codes(b.label) for b in beats])
    patients = np.repeat(np.arange(len(beats)), [len(b) for b in beats])
    known = labels != confusion.Q
    rows, labels, patients = rows[known], labels[known], patients[known]

    merit = []
    for c in _GRID:
        given = np.empty_like(labels)
        for fitted, held in GroupKFold(10).split(rows, groups=patients):
            weights = fit(rows[fitted], labels[fitted], c, 400, seed)
            given[held] = rr_svm.scores(weights, rows[held]).argmax(axis=1)
        merit.append(confusion.jk(confusion.count(labels, given)))
        log(f"C {c:g}: cross-validated jk {merit[-1]:.3f}")
    return fit(rows, labels, _GRID[int(np.argmax(merit))], 5000, seed)


def fit(
    rows: NDArray[np.float64], labels: NDArray[np.intp], c: float, per_class: int, seed: int
) -> Weights:
    """Fits at most `per_class` beats of a class, weighted to stand for all of it."""
    random = np.random.default_rng(seed)
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    drawn = [random.permutation(np.flatnonzero(labels == k))[:per_class] for k in range(4)]
    points, classes = (rows[np.concatenate(drawn)] - mean) / spread, labels[np.concatenate(drawn)]
    balance = {k: len(rows) / len(picked) for k, picked in enumerate(drawn)}
    machine = SVC(C=c, gamma=rr_svm.GAMMA, class_weight=balance, decision_function_shape="ovo")
    machine.fit(points, classes)

    centres = KMeans(_CENTRES, n_init=1, max_iter=10, random_state=seed).fit(points)
    basis = rr_svm.kernel(points, centres.cluster_centers_)
    target = machine.decision_function(points) - machine.intercept_
    factors = np.linalg.solve(basis.T @ basis + 1e-6 * np.eye(_CENTRES), basis.T @ target)
    return {
        "mean": mean,
        "spread": spread,
        "centres": centres.cluster_centers_,
        "factors": factors,
        "offsets": machine.intercept_,
        "c": np.array(c),
    }
