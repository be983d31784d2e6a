"""Marks the beats that have the P wave of those before them. Fibrillating atria do not repeat."""

import numpy as np
from numpy.typing import NDArray

from ecg.classify import views
from ecg.classify.rr_features import Rows
from ecg.classify.shapes import unit
from ecg.compiled import compiled

# Slopes from 320 to 70 ms before the middle of the QRS, which baseline wander hardly changes.
_VIEW = views.linear_view(-41, -9, 2, 1, order=1).astype(np.float32)
# The test is the mean correlation with the latest beats. The best one would not do: coarse
# fibrillation is nearly a sine wave, and one of several beats meets it at the same phase.
_SPAN, _ALIKE = 6, 0.22
STATE_SIZE = _VIEW.shape[1]


def none_seen() -> Rows:
    return np.zeros(STATE_SIZE, dtype=np.float32)


def has_p_wave(state: Rows, windows: Rows, label: NDArray[np.str_]) -> NDArray[np.bool_]:
    """For beats in order, from the past alone. Updates `state`."""
    return _repeats(state, unit(windows @ _VIEW), (label == "N") | (label == "S"))


@compiled()
def _repeats(mean: Rows, waves: Rows, conducted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    repeats = np.zeros(len(waves), dtype=np.bool_)
    for i in range(len(waves)):
        if conducted[i]:
            alike = 0.0
            for k in range(len(mean)):
                alike += mean[k] * waves[i, k]
                mean[k] += (waves[i, k] - mean[k]) / _SPAN
            repeats[i] = alike > _ALIKE
    return repeats
