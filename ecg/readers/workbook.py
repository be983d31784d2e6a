"""The sheets of an Excel workbook as text files, at a cost that follows their filled cells."""

import csv
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from ecg.errors import InputError
from ecg.readers import limits
from ecg.readers.reading import labels

# Excel's own limit.
_MOST_ROWS = 1 << 20
# What lies beyond this many empty cells or rows is a stray, not part of the table.
_FAR_CELLS, _FAR_ROWS = 64, 1000
_MOST_STRAY_ROWS = 5


def to_text(path: Path, members: Sequence[zipfile.ZipInfo], folder: Path) -> dict[str, Path]:
    import openpyxl

    # Its shared strings are held in memory.
    if sum(member.file_size for member in members) > limits.MAX_WHOLE_BYTES:
        raise InputError("The workbook is too large: save its sheet as CSV.")
    sheets = {}
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            names = labels([sheet.title for sheet in book.worksheets])
            for number, (name, sheet) in enumerate(zip(names, book.worksheets, strict=True)):
                # Otherwise every row is padded to the width that the sheet claims.
                sheet.reset_dimensions()
                target = folder / f"{number}.csv"
                with target.open("w", encoding="utf-8", newline="") as out:
                    csv.writer(out, delimiter="\t").writerows(_table(sheet.values))
                if target.stat().st_size:
                    sheets[name] = target
    # openpyxl answers damage with errors of every kind.
    except Exception as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise InputError(f"{path.name} is a damaged Excel workbook.") from error
    if not sheets:
        raise InputError("The workbook is empty.")
    return sheets


def _table(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    last, left = None, 0
    far: list[Sequence[Any]] | None = None
    for number, row in enumerate(islice(rows, _MOST_ROWS)):
        filled = [i for i, value in enumerate(row) if value is not None] if row else []
        if not filled:
            continue
        if last is None:
            left = max(filled[0] - _FAR_CELLS, 0)
        elif far is None and number - last > _FAR_ROWS:
            far = []
        end = left
        for i in filled:
            end = i + 1 if i - end <= _FAR_CELLS else end
        last = number
        if far is None:
            yield row[left:end]
        elif len(far := [*far, row[left:end]]) > _MOST_STRAY_ROWS:
            yield from far
            far = None
