"""Tables of beat classification, from a confusion matrix per record."""

from collections.abc import Mapping

import numpy as np

from ecg.evaluation import Cell, Table, confusion
from ecg.evaluation.confusion import Confusion, F, N, S, V
from ecg.results import LABELS

ByRecord = Mapping[str, Confusion]
FIGURES = ("N Se", "S Se", "S +P", "V Se", "V +P", "F Se")


def total(matrices: ByRecord) -> Confusion:
    return np.sum(list(matrices.values()), axis=0)


def figures(matrix: Confusion) -> list[Cell]:
    """FIGURES in percent. One with nothing to count is left empty."""
    cells: list[Cell] = []
    for label in (N, S, V, F):
        cells.append(100 * confusion.sensitivity(matrix, label) if matrix[label].any() else None)
        if label in (S, V):
            given = matrix[:, label].any()
            cells.append(100 * confusion.predictivity(matrix, label) if given else None)
    return cells


def summary(title: str, runs: Mapping[str, ByRecord], note: str = "") -> Table:
    rows = []
    for name, matrices in runs.items():
        low, high = confusion.jk_interval(list(matrices.values()))
        jk = f"{confusion.jk(total(matrices)):.3f}"
        rows.append([name, *figures(total(matrices)), jk, f"{low:.2f} to {high:.2f}"])
    return Table(title, ["", *FIGURES, "jk", "95% interval"], rows, note, decimals=1)


def matrix_table(title: str, matrices: ByRecord) -> Table:
    named = zip([*LABELS, "no beat"], total(matrices).tolist(), strict=True)
    rows = [[name, *counts] for name, counts in named]
    return Table(f"{title}: confusion matrix", ["Reference \\ ours", *LABELS, "missed"], rows)


def record_table(title: str, matrices: ByRecord) -> Table:
    rows = [[name, *m[:4].sum(axis=1).tolist(), *figures(m)] for name, m in matrices.items()]
    columns = ["Record", *LABELS[:4], *FIGURES]
    return Table(f"{title}: by record", columns, rows, decimals=1, per_record=True)
