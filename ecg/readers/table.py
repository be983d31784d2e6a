"""The rows of a text file, parsed a block at a time into a spool that spills to disk."""

import re
import tempfile
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecg.errors import InputError
from ecg.readers import cells, decoding, preamble
from ecg.readers.layout import IN_LIST, SPACES, Column, Layout, is_comment
from ecg.readers.reading import Reading
from ecg.readers.roles import Clock

_IN_MEMORY_BYTES = 1 << 26
_BLOCK_ROWS = 1 << 20
_FAST_LINES = 4096
_PEEK_CHARS = 1 << 19
_MAX_UNREADABLE = 0.05


class Spool:
    """A growing table of numbers."""

    def __init__(self, width: int, dtype: DTypeLike) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._dtype, self.width = np.dtype(dtype), width
        self.n_rows = 0

    def append(self, rows: NDArray[np.floating]) -> None:
        self._file.seek(0, 2)
        self._file.write(rows.astype(self._dtype).tobytes())
        self.n_rows += len(rows)

    def read(self, start: int, stop: int) -> NDArray[np.floating]:
        row_bytes = self.width * self._dtype.itemsize
        with self._lock:
            self._file.seek(start * row_bytes)
            raw = self._file.read((stop - start) * row_bytes)
        return np.frombuffer(raw, self._dtype).reshape(-1, self.width)

    def blocks(self) -> Iterator[NDArray[np.floating]]:
        """All rows, in blocks of about equal size."""
        count = -(-self.n_rows // _BLOCK_ROWS)
        for block in range(count):
            yield self.read(self.n_rows * block // count, self.n_rows * (block + 1) // count)


@dataclass(frozen=True)
class Table:
    """A text file whose layout is known."""

    path: Path
    layout: Layout
    reading: Reading

    @cached_property
    def stated_fs(self) -> float | None:
        """From the lines above the table, or from a column that repeats it."""
        constants = (c for c in self.layout.columns if len(c.known) and np.ptp(c.known) == 0)
        repeated = [f"{column.name}: {column.known[0]}" for column in constants]
        return preamble.stated_rate(self.layout.preamble) or preamble.stated_rate(repeated)

    def started_at(self, clock: Clock | None) -> datetime | None:
        columns = self.layout.columns
        stamps = [Clock(column, 1.0) for column in columns if column.is_stamp]
        moments = [each.started_at for each in (*stamps, clock) if each]
        # The day may have a column of its own.
        for stamp in stamps[:1]:
            moments += [cells.moment(f"{c.texts[0]} {stamp.column.texts[0]}") for c in columns[:9]]
        return next(filter(None, moments), None) or preamble.started_at(self.layout.preamble)

    def load(self, columns: Sequence[Column], spread: int = 0, at_least: float = np.inf) -> Spool:
        """The values of these columns, with NaN for a cell that is missing or garbled.

        The last `spread` columns, and the lists in their cells, become one: each value gets a row.
        With `at_least`, reading stops soon after that many rows.
        """
        parser = _Parser(self.layout, columns, spread or int(columns[-1].is_list))
        spool = Spool(parser.width, np.float64)
        number, skip = 0, len(self.layout.preamble)
        blocks = decoding.blocks_of(self.path, *([] if at_least == np.inf else [_PEEK_CHARS]))
        for block in blocks:
            lines = self.layout.dialect.prepare(block).removesuffix("\n").split("\n")
            for at in range(min(max(skip - number, 0), len(lines)), len(lines), _FAST_LINES):
                rows = parser.parse(lines[at : at + _FAST_LINES], number + at + 1)
                rows[~(np.abs(rows) < 1e30)] = np.nan
                spool.append(rows)
                if spool.n_rows >= at_least:
                    return spool
            number += block.count("\n")
        parser.check(spool.n_rows)
        return spool

    def first_values(
        self, columns: Sequence[Column], count: int, spread: int = 0
    ) -> NDArray[np.float64]:
        spool = self.load(columns, spread, count)
        return spool.read(0, min(spool.n_rows, count)).astype(np.float64)


class _Parser:
    def __init__(self, layout: Layout, columns: Sequence[Column], spread: int) -> None:
        self._layout, self._columns, self._spread = layout, columns, spread
        self.width = len(columns) - max(spread - 1, 0)
        self._unreadable = 0
        self._first_unreadable = ""
        self._line_lengths: list[int] = []

    def parse(self, lines: list[str], first_number: int) -> NDArray[np.float64]:
        if self._layout.flowing:
            lines = self._one_per_line(lines)
        rows = self._quickly(lines)
        if rows is None:
            found = [
                row
                for number, line in enumerate(lines, first_number)
                for row in self._carefully(line, first_number if self._layout.flowing else number)
            ]
            rows = np.array(found, dtype=np.float64).reshape(-1, self.width)
        return rows

    def check(self, n_rows: int) -> None:
        if self._unreadable > max(_MAX_UNREADABLE * n_rows, 10):
            raise InputError(
                f"{self._unreadable:,} rows do not fit the table; the first is "
                f"{self._first_unreadable}."
            )
        lengths = self._line_lengths
        if 1 < len(lengths) <= 32 and len(set(lengths)) == 1 and lengths[0] > 1000:
            raise InputError("Each row seems to be a whole lead: save the leads as columns.")

    def _one_per_line(self, lines: list[str]) -> list[str]:
        rows = [self._layout.dialect.split(line) for line in lines if not is_comment(line)]
        if len(self._line_lengths) <= 32:
            self._line_lengths += [len(row) for row in rows if row]
        return [cell for row in rows for cell in row]

    def _quickly(self, lines: list[str]) -> NDArray[np.float64] | None:
        """NumPy's parser, for lines that hold nothing unusual."""
        if any(c.grouping or (self._spread and c.has_pairs) for c in self._columns):
            return None
        separator = self._layout.dialect.separator
        text = "\n".join(lines)
        if separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        if "!" in text:
            lines = ["nan" if line == "!" else line for line in lines]
        single = len(self._layout.columns) == 1
        stamps: dict[int | str, Callable[[str], float]] = {
            column.index: _stamp for column in self._columns if column.is_stamp
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = np.loadtxt(
                    lines,
                    delimiter=None if separator.isspace() and separator != "\t" else separator,
                    usecols=None if single else [column.index for column in self._columns],
                    converters=stamps or None,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        whole = len(rows) >= sum(map(bool, lines)) and rows.shape[1] == len(self._columns)
        if not whole or (self._spread and np.isnan(rows).any()):
            return None
        if self._spread > 1:
            shared = np.repeat(rows[:, : -self._spread], self._spread, axis=0)
            return np.column_stack([shared, rows[:, -self._spread :].ravel()])
        return rows

    def _carefully(self, line: str, number: int) -> list[list[float | None]]:
        dialect = self._layout.dialect
        row = [line] if self._layout.flowing else dialect.split(line)
        if not row or is_comment(line):
            return []
        texts = [row[c.index] if c.index < len(row) else "" for c in self._columns]
        values = [column.parse(text) for column, text in zip(self._columns, texts, strict=True)]
        # A row such as "Total" has a word where its time should be.
        pairs = zip(values[: -self._spread], texts, strict=False)
        is_timed = all(v is not None or cells.is_missing(t) for v, t in pairs)
        if self._spread and is_timed and (spread := self._spread_out(texts, values)) is not None:
            return [[*values[: -self._spread], value] for value in spread]
        if all(v is not None or cells.is_missing(t) for v, t in zip(values, texts, strict=True)):
            # Words in a row's other cells, and nothing in ours, make it a remark.
            remark = not any(texts) and (row[0][:1].isalpha() or not re.search(r"[\w!]", line))
            return [] if remark else [values[: self.width]]
        self._unreadable += 1
        self._first_unreadable = self._first_unreadable or f"line {number:,}: {line[:40]!r}"
        # A message or a repeated header takes no time, but a garbled sample does.
        words = re.match(r"[-=*\[(< ]*[^\W\d]{2}", row[0] if dialect.separator != SPACES else line)
        return [] if words or not re.search(r"\w", line) else [values[: self.width]]

    def _spread_out(
        self, texts: list[str], values: list[float | None]
    ) -> list[float | None] | None:
        """None if a cell is garbled. An empty cell holds no value, and takes no place."""
        found: list[float | None] = []
        pairs = self._columns[-self._spread].has_pairs
        for text, value in zip(texts[-self._spread :], values[-self._spread :], strict=True):
            if value is not None and not (pairs and "," in text or re.match(r"\d{3} \d{3}", text)):
                found.append(value)
                continue
            parts = re.findall(rf"[^\s,;|\[\]{IN_LIST}]+", text)
            numbers = [cells.number(part) for part in parts]
            if any(
                n is None and not cells.is_missing(p) for n, p in zip(numbers, parts, strict=True)
            ):
                return None
            found += numbers
        # "NA" in a later column only fills the row.
        while len(found) > 1 and found[-1] is None and self._spread > 1:
            found.pop()
        return found


def _stamp(cell: str) -> float:
    if (seconds := cells.stamp_s(cells.clean(cell))) is None:
        raise ValueError(cell)
    return seconds
