"""Confusion matrices of beat classes, and the figures that come from them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecg.evaluation.matching import match
from ecg.results import LABELS, Beats, Episode

# Rows are reference classes and columns are ours. The last row and column mean "no beat".
Confusion = NDArray[np.int64]
N, S, V, F, Q, NONE = range(6)


def codes(label: NDArray[np.str_]) -> NDArray[np.intp]:
    """Each label's position in LABELS."""
    return (label[:, None] == np.array(LABELS)).argmax(axis=1)


def count(reference: NDArray[np.intp], given: NDArray[np.intp]) -> Confusion:
    return np.bincount(6 * reference + given, minlength=36).reshape(6, 6)


def compare(reference: Beats, given: Beats, unscored: Sequence[Episode] = ()) -> Confusion:
    """Matches beats within 150 ms. Missed and false beats count against their class."""
    pairs = match(reference.time_s, given.time_s, unscored)
    truth, ours = codes(reference.label), codes(given.label)
    matrix = count(truth[pairs.reference], ours[pairs.detected])
    matrix[:, NONE] = np.bincount(truth[pairs.missed], minlength=6)
    matrix[NONE] = np.bincount(ours[pairs.false], minlength=6)
    return matrix


def sensitivity(matrix: Confusion, label: int) -> float:
    return float(matrix[label, label] / max(matrix[label].sum(), 1))


def predictivity(matrix: Confusion, label: int) -> float:
    """As in EC57, a reference F or Q called V is no false V."""
    excused = matrix[F, V] + matrix[Q, V] if label == V else 0
    return float(matrix[label, label] / max(matrix[:, label].sum() - excused, 1))


def kappa(matrix: Confusion) -> float:
    """Cohen's kappa over N, S, V and F. Such a beat missed, invented or called Q disagrees."""
    kept = np.delete(matrix, Q, axis=0).astype(float)
    kept[-1, Q] = 0
    total = max(kept.sum(), 1)
    chance = kept.sum(axis=1)[:4] @ kept.sum(axis=0)[:4] / total**2
    return float((np.trace(kept[:4, :4]) / total - chance) / max(1 - chance, 1e-12))


def jk(matrix: Confusion) -> float:
    """Half kappa, and half the mean of Se and +P for S and V."""
    j = sum(sensitivity(matrix, label) + predictivity(matrix, label) for label in (S, V))
    return kappa(matrix) / 2 + j / 8


def jk_interval(matrices: Sequence[Confusion], draws: int = 2000) -> tuple[float, float]:
    """The 95% bootstrap interval of jk, drawing whole patients."""
    stacked = np.array(matrices)
    picks = np.random.default_rng(0).integers(len(stacked), size=(draws, len(stacked)))
    low, high = np.percentile([jk(stacked[pick].sum(axis=0)) for pick in picks], [2.5, 97.5])
    return float(low), float(high)
