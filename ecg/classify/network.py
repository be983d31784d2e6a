"""Runs the default models: small residual networks along the sequence of beats.

Each lead's features go through the same two layers, and a learned gate mixes the leads. Blocks
with a `reach` then look that many beats back and ahead. A live model's reaches are all 0.
A file holds several networks, stacked along the first axis, whose probabilities are averaged.
"""

import numpy as np

from ecg.classify.rr_features import Rows
from ecg.weights.store import Weights

# Standardised features are cut off here, so one wild value cannot decide a label.
LIMIT = 6.0


def probabilities(weights: Weights, rhythm: Rows, leads: Rows | None = None) -> Rows:
    """Per beat, in the order of LABELS. `leads` is shaped (leads, beats, features)."""
    rhythm = _standard(rhythm, weights["rhythm_mean"], weights["rhythm_scale"])
    state = _layer(weights, "rhythm", rhythm)
    width = state.shape[2]
    if leads is not None:
        leads = _standard(leads, weights["lead_mean"], weights["lead_scale"])
        hint = _layer(weights, "hint", rhythm)
        hidden = [np.maximum(_layer(weights, "lead", lead) + hint, 0) for lead in leads]
        coded = np.array([_layer(weights, "code", lead) for lead in hidden])
        state += (coded[..., 1:] * _softmax(coded[..., :1], axis=0)).sum(axis=0)
    for block, reach in enumerate(weights["reaches"].tolist()):
        seen = _layer(weights, f"look{block}", state)
        inner = seen[..., :width]
        if reach:
            inner[:, reach:] += seen[:, :-reach, width : 2 * width]
            inner[:, :-reach] += seen[:, reach:, 2 * width :]
        state += _layer(weights, f"mix{block}", np.maximum(inner, 0))
    return _softmax(_layer(weights, "out", np.maximum(state, 0)), axis=2).mean(axis=0)


def _standard(rows: Rows, mean: Rows, scale: Rows) -> Rows:
    return np.minimum(np.maximum((rows - mean) * scale, -LIMIT), LIMIT)


def _layer(weights: Weights, name: str, rows: Rows) -> Rows:
    return rows @ weights[f"{name}_w"] + weights[f"{name}_b"]


def _softmax(scores: Rows, axis: int) -> Rows:
    raised = np.exp(scores - scores.max(axis=axis, keepdims=True))
    return raised / raised.sum(axis=axis, keepdims=True)
