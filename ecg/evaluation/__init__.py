"""Scoring on a folder of WFDB databases.

`sections` lists the sections of `nabz evaluate`. Their `log` takes one line of progress. A missing
database raises `InputError`, which is reported, and the other sections still run.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

Log = Callable[[str], None]
Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """Figures to print. A float shows `decimals` places and None shows as an empty cell."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    decimals: int = 2
    # Shown only with `--per-record`.
    per_record: bool = False

    def markdown(self) -> str:
        cells = [list(self.columns), *([self._text(cell) for cell in row] for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
        return "\n\n".join(filter(None, [f"### {self.title}", "\n".join(lines), self.note]))

    def _text(self, cell: Cell) -> str:
        if isinstance(cell, float):
            return f"{cell:.{self.decimals}f}"
        return "" if cell is None else str(cell)


Section = Callable[[Path, Log], Iterable[Table]]


def sections() -> dict[str, Section]:
    """Every section, by name."""
    # Imported here, because these modules import this one.
    from ecg.evaluation import (
        beats,
        classifiers,
        detection,
        intervals,
        live,
        review,
        rhythms,
        strips,
        timing,
        vf,
    )

    return {
        "beats": beats.evaluate,
        "classifiers": classifiers.evaluate,
        "detection": detection.evaluate,
        "intervals": intervals.evaluate,
        "live": live.evaluate,
        "review": review.evaluate,
        "rhythms": rhythms.evaluate,
        "strips": strips.evaluate,
        "timing": timing.evaluate,
        "vf": vf.evaluate,
    }
