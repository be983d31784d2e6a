"""Shafaatfar et al. (2022): a convolutional network, and a map between patients' feature spaces.

Departures from the paper:
- The signal loses its median before it is divided by its largest size, because a device's zero
  is arbitrary. A long recording is taken as a new patient every hour or 3,600 beats.
- Each of the 27 assignments of centres is tried, but for the three that send all centres to one,
  and alpha stays between 1/2 and 2: otherwise the best fit is to collapse the patient to a point.
- It does not say whether alpha and beta are scalars or per feature. Training tries each reading
  in FORMS on held-out DS1 patients and keeps the best.
- It does not say how the distance between patients is measured. Here it is the mean distance from
  each centre to the other patient's nearest, both ways.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecg.classify import shapes
from ecg.classify.rr_features import Floats, Rows
from ecg.source import Waveform
from ecg.weights.store import Weights

# Filters and their length, block by block.
BLOCKS = ((5, 30), (15, 15), (30, 10), (40, 5), (50, 5))
FORMS = ("scalar alpha and beta", "scalar alpha, beta per feature", "both per feature")
_ASSIGNMENTS = np.array([picks for picks in product(range(3), repeat=3) if len(set(picks)) > 1])
_SAMPLES, _BATCH = 300, 256


def segments(waveform: Waveform, lead: int, time_s: Floats) -> Rows:
    """300 samples around each beat, spanning the mean RR interval of them all."""
    mean_rr_s = np.clip(np.diff(time_s).mean(), 0.3, 2) if len(time_s) > 1 else 0.83
    offsets_s = (np.arange(_SAMPLES) / _SAMPLES - 0.5) * mean_rr_s
    rows = shapes.unfiltered(waveform, lead, time_s, offsets_s)
    rows -= np.median(rows)
    return rows / max(np.abs(rows).max(), 1e-20)


def features(weights: Weights, rows: Rows) -> Rows:
    """The 150 outputs of the last block."""
    batches = []
    for start in range(0, len(rows), _BATCH):
        x: NDArray[np.floating] = rows[start : start + _BATCH, :, None]
        for k, (filters, length) in enumerate(BLOCKS):
            kernel = weights[f"conv{k}.weight"].reshape(filters, -1).T
            patches = sliding_window_view(x, length, axis=1).reshape(-1, len(kernel))
            x = np.maximum(patches @ kernel + weights[f"conv{k}.bias"], 0)
            x = (x - weights[f"norm{k}.running_mean"]) / np.sqrt(
                weights[f"norm{k}.running_var"] + 1e-5
            )
            x = x * weights[f"norm{k}.weight"] + weights[f"norm{k}.bias"]
            x = x.reshape(min(_BATCH, len(rows) - start), -1, filters)
            x = np.maximum(x[:, :-1:2], x[:, 1::2])
        batches.append(x.transpose(0, 2, 1).reshape(len(x), -1))
    return np.vstack(batches)


def head(weights: Weights, rows: Rows, prefix: str = "") -> Rows:
    """Class probabilities from the two dense layers."""
    hidden = rows @ weights[f"{prefix}hidden.weight"].T + weights[f"{prefix}hidden.bias"]
    scores = np.maximum(hidden, 0) @ weights[f"{prefix}out.weight"].T + weights[f"{prefix}out.bias"]
    raised = np.exp(scores - scores.max(axis=1, keepdims=True))
    return raised / raised.sum(axis=1, keepdims=True)


def centres_of(rows: Rows) -> Rows:
    """k-means with k = 3, started along the main axis so that it needs no seed."""
    level = rows - rows.mean(axis=0)
    along = level @ np.linalg.eigh(level.T @ level)[1][:, -1]
    centres = rows[np.argsort(along)[(np.array([0.02, 0.5, 0.98]) * len(rows)).astype(int)]]
    for _ in range(20):
        nearest = ((centres**2).sum(axis=1) - 2 * rows @ centres.T).argmin(axis=1)
        for k in np.unique(nearest):
            centres[k] = rows[nearest == k].mean(axis=0)
    return centres


def distances(centres: Rows, patients: Rows) -> Rows:
    """From one patient's centres (3, 150) to each of several patients' (n, 3, 150)."""
    apart = np.linalg.norm(patients[:, :, None] - centres, axis=3)
    return apart.min(axis=1).mean(axis=1) + apart.min(axis=2).mean(axis=1)


def mapped(rows: Rows, centres: Rows, patients: Rows, form: int) -> Rows:
    """Rows of the patient with these centres, mapped onto the nearest of `patients`."""
    targets = patients[distances(centres, patients).argmin()][_ASSIGNMENTS]
    sources = np.broadcast_to(centres, targets.shape)
    beta_over, alpha_over = ((1, 2) if form == 0 else (1,)), ((1,) if form == 2 else (1, 2))
    source_mean = sources.mean(axis=beta_over, keepdims=True)
    target_mean = targets.mean(axis=beta_over, keepdims=True)
    x, y = sources - source_mean, targets - target_mean
    spread = (x * x).sum(axis=alpha_over, keepdims=True) + 1e-12
    alpha = np.clip((x * y).sum(axis=alpha_over, keepdims=True) / spread, 0.5, 2)
    best = ((alpha * x - y) ** 2).sum(axis=(1, 2)).argmin()
    return alpha[best] * (rows - source_mean[best]) + target_mean[best]


def probabilities(weights: Weights, rows: Rows, with_map: bool) -> Rows:
    """For one patient's `segments`, in the order of LABELS."""
    found = features(weights, rows)
    if not with_map:
        return head(weights, found)
    moved = mapped(found, centres_of(found), weights["patients"], int(weights["form"]))
    return head(weights, moved, "mapped.")
