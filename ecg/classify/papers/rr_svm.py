"""Tajik's (2019) classifier: eight RR features and a one-versus-one RBF support vector machine.

Departures from the thesis:
- It does not say how far back "its own running mean" reaches. Here that is 10 minutes.
- An interval that is unknown (the first, the last, one across a gap) takes the last known value.
- Nearly every training beat ends up a support vector. The six decision functions are refitted on
  256 centres (a reduced set), which is smooth enough at gamma 1/8 to give the same votes.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ecg.weights.store import Weights

GAMMA = 1 / 8
PAIRS = np.array(list(combinations(range(4), 2)))
_MEAN_OVER_S = 600.0
# The running mean of a 10-minute mean reaches back twice as far.
CONTEXT_S = 2 * _MEAN_OVER_S
_BLOCK = 20_000


def features(time_s: NDArray[np.float64], rr_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Previous, next, 10-beat and 10-minute RR, then each over its own running mean."""
    index = np.arange(len(rr_s))
    known = np.isfinite(rr_s) & (rr_s > 0)
    if known.any():
        before = rr_s[np.maximum.accumulate(np.where(known, index, known.argmax()))]
    else:
        before = np.ones(len(rr_s))
    after = np.append(before[1:], before[-1:])
    oldest = np.searchsorted(time_s, time_s - _MEAN_OVER_S)
    local = _mean_since(before, np.maximum(index - 9, 0))
    plain = [before, after, local, _mean_since(before, oldest)]
    return np.column_stack(plain + [values / _mean_since(values, oldest) for values in plain])


def _mean_since(values: NDArray[np.float64], first: NDArray[np.intp]) -> NDArray[np.float64]:
    summed = np.append(0.0, np.cumsum(values))
    return (summed[1:] - summed[first]) / (np.arange(1, len(values) + 1) - first)


def kernel(points: NDArray[np.float64], centres: NDArray[np.float64]) -> NDArray[np.float64]:
    squared = (points**2).sum(1)[:, None] + (centres**2).sum(1) - 2 * points @ centres.T
    return np.exp(-GAMMA * squared)


def scores(weights: Weights, rows: NDArray[np.float64]) -> NDArray[np.float32]:
    """Each beat's share of the six votes, for N, S, V and F. Ties go to the earlier class."""
    votes = np.zeros((len(rows), 4), dtype=np.float32)
    for start in range(0, len(rows), _BLOCK):
        points = (rows[start : start + _BLOCK] - weights["mean"]) / weights["spread"]
        decision = kernel(points, weights["centres"]) @ weights["factors"] + weights["offsets"]
        winners = np.where(decision > 0, PAIRS[:, 0], PAIRS[:, 1])
        votes[start : start + _BLOCK] = (winners[:, :, None] == np.arange(4)).mean(axis=1)
    return votes
