"""Sorts a stretch of beats into groups of one shape, and finds the patient's normal one."""

import numpy as np
from numpy.typing import NDArray

from ecg.classify.rr_features import Floats, Rows
from ecg.compiled import compiled

Index = NDArray[np.intp]
_MAX_GROUPS = 32
# `unlikeness` under which two beats are one shape, and two groups are variants of one.
SAME, RELATED = 0.045, 0.1
# A beat's log interval less the next one, its log interval, and whether it looks like the last.
LATENESS, INTERVAL, REPEATS = range(3)


def unlikeness(rows: Rows, others: Rows) -> Rows:
    """Every row against every other: 0 for equal, 1 for unrelated, 2 for opposite."""
    energy = (rows * rows).sum(axis=1)[:, None] + (others * others).sum(axis=1) + 1e-12
    return 1 - 2 * (rows @ others.T) / energy


@compiled(fastmath=True)
def means(rows: Rows, group: Index) -> Rows:
    """The mean row of each group. Groups are numbered from 0 with none missing."""
    sizes = np.bincount(group)
    out = np.zeros((len(sizes), rows.shape[1]), dtype=np.float32)
    for i in range(len(rows)):
        mean, row, share = out[group[i]], rows[i], np.float32(1 / sizes[group[i]])
        for k in range(len(row)):
            mean[k] += share * row[k]
    return out


def group_beats(shapes: Rows) -> Index:
    """A group number for each row. Noisy beats get wider groups."""
    near = np.minimum(unlikeness_to_earlier(shapes, 1), unlikeness_to_earlier(shapes, 2))
    limit = float(np.clip(2.5 * np.median(near), SAME, 0.25)) if len(near) else SAME
    # Beats that repeat a neighbour go first, so that artefacts do not use up the groups.
    group = _follow_leaders(shapes, np.argsort(near > limit, kind="stable"), limit)
    nearest = unlikeness(shapes, means(shapes, group)).argmin(axis=1)
    return np.unique(nearest, return_inverse=True)[1]


def unlikeness_to_earlier(shapes: Rows, lag: int) -> Rows:
    """Each row against the one `lag` before it."""
    others = np.roll(shapes, lag, axis=0)
    energy = np.einsum("ij,ij->i", shapes, shapes)
    return 1 - 2 * np.einsum("ij,ij->i", shapes, others) / (energy + np.roll(energy, lag) + 1e-12)


@compiled(fastmath=True)
def _follow_leaders(shapes: Rows, order: Index, limit: float) -> Index:
    group = np.zeros(len(shapes), dtype=np.intp)
    centres = np.zeros((_MAX_GROUPS, shapes.shape[1]), dtype=np.float32)
    sizes = np.zeros(_MAX_GROUPS)
    used = 0
    for i in order:
        best, least = 0, 9.0
        for g in range(used):
            apart = pair_unlikeness(shapes[i], centres[g])
            if apart < least:
                best, least = g, apart
        if least > limit and used < _MAX_GROUPS:
            best, used = used, used + 1
        group[i] = best
        sizes[best] += 1
        for k in range(shapes.shape[1]):
            centres[best, k] += (shapes[i, k] - centres[best, k]) / sizes[best]
    return group


@compiled(fastmath=True)
def pair_unlikeness(one: Rows, other: Rows) -> float:
    apart, energy = np.float32(0), np.float32(1e-12)
    for k in range(len(one)):
        apart += (one[k] - other[k]) * (one[k] - other[k])
        energy += one[k] * one[k] + other[k] * other[k]
    return float(apart / energy)


@compiled()
def find_normal(
    centres: Rows, sizes: Floats, habits: Rows, breadth: Rows
) -> tuple[int, NDArray[np.bool_]]:
    """The patient's normal group, and which groups are variants of it.

    That shape is common, on time and narrow, though it may lack any one of these. `habits` are
    each group's means of LATENESS, INTERVAL and REPEATS.
    """
    n = len(sizes)
    related, family = np.zeros((n, n), dtype=np.bool_), np.full(n, 1e-9)
    shared = np.zeros((n, 3))
    for g in range(n):
        for other in range(n):
            if other == g or pair_unlikeness(centres[g], centres[other]) < RELATED:
                related[g, other] = True
                family[g] += sizes[other]
                for k in range(3):
                    shared[g, k] += sizes[other] * habits[other, k]
    best, most = 0, -np.inf
    for g in range(n):
        for k in range(3):
            shared[g, k] /= family[g]
        score = np.log(family[g] * sizes[g] + 1e-30) / 2 - 3.5 * breadth[g]
        score += 5 * min(shared[g, LATENESS], 0.05)
        if score > most:
            best, most = g, score
    normal = related[best].copy()
    for g in range(n):
        # Posture changes the normal beat's shape for minutes, but not its timing or its width.
        normal[g] |= (
            sizes[g] > 10
            and shared[g, REPEATS] > 0.8
            and shared[g, LATENESS] > -0.02
            and shared[g, INTERVAL] > shared[best, INTERVAL] - 0.15
            and breadth[g] < breadth[best] + 0.12
        )
    return best, normal
