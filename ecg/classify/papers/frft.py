"""Ghodduosi's (2017) classifiers: fractional Fourier features with an SVM or nearest neighbours.

Departures from the thesis:
- Its feature is the largest picked point of each QRS, one number that cannot part five classes.
  Here it is the largest magnitude of the order-0.1 transform in each of 16 parts of the QRS
  window, with the QRS's own peak. `nabz evaluate` also scores the literal single number.
- It parts two or three classes at a time. The shipped models part all five, and have no S or F:
  bundle branch block is a wide N, and a paced beat is Q.
- Its features are in millivolts. An uncalibrated signal is scaled to a typical QRS of 1.5 mV.
"""

from itertools import combinations

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecg.classify import shapes
from ecg.classify.rr_features import Floats, Rows
from ecg.detect.papers.fractional import frft
from ecg.results import Beats
from ecg.source import Waveform
from ecg.weights.store import Weights

CLASSES = ("Normal", "RBBB", "LBBB", "Paced", "PVC")
NEIGHBOURS = 3
PAIRS = np.array(list(combinations(range(len(CLASSES)), 2)))
_OFFSETS_S = np.arange(-64, 64) / 360


def features(waveform: Waveform, lead: int, time_s: Floats) -> Floats:
    """A row per beat. The first column is the thesis's own feature."""
    windows = uniform_filter1d(shapes.unfiltered(waveform, lead, time_s, _OFFSETS_S), 5, axis=1)
    windows -= np.median(windows, axis=1, keepdims=True)
    if not waveform.calibrated:
        windows *= 1.5 / max(np.median(np.ptp(windows, axis=1)), 1e-20)
    peak = windows[np.arange(len(windows)), np.abs(windows).argmax(axis=1)]
    parts = np.abs(frft(windows, 0.1)).reshape(len(windows), 16, -1)
    return np.column_stack([peak, parts.max(axis=2)])


def quadratic(points: Floats, others: Floats) -> Floats:
    return (1 + points @ others.T / points.shape[1]) ** 2


def votes(weights: Weights, rows: Floats) -> Rows:
    """Each beat's share of the votes for each of CLASSES, from either kind of model."""
    points, known = (rows - weights["mean"]) / weights["spread"], weights["points"]
    if "factors" in weights:
        decision = quadratic(points, known) @ weights["factors"] + weights["offsets"]
        winners = np.where(decision > 0, PAIRS[:, 0], PAIRS[:, 1])
    else:
        apart = (known**2).sum(axis=1) - 2 * points @ known.T
        winners = weights["classes"][np.argpartition(apart, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]]
    return (winners[:, :, None] == np.arange(len(CLASSES))).mean(axis=1, dtype=np.float32)


def beats_of(time_s: Floats, shares: Rows) -> Beats:
    winner = shares.argmax(axis=1)
    beats = Beats.of(time_s, np.array(list("NNNQV"))[winner], shares.max(axis=1))
    beats.wide[:], beats.paced[:] = np.isin(winner, (1, 2)), winner == 3
    return beats
