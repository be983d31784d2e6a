"""How a text file is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import cells, dates, limits, preamble
from ecg.readers.channels import NotARecordingError

COMMENT = ("#", "%", "//")
# Stands for any run of spaces and tabs.
SPACES = " "
# No line holds it, so it leaves each line as one cell.
WHOLE_LINE = "\n"
_SAMPLE_CELLS = 40_000
_SAMPLE_ROWS = 5000
_SEARCHED_ROWS = 400
# The serial plotter's "name:value".
_LABEL = re.compile(r"(?<![\w:])>?([^\W\d]\w{0,20}) ?[:=] ?(?=[-+]?\d)")
_WORD = re.compile(r"(?!nan\b|null\b)\b[^\W\d]{2}", re.IGNORECASE)
_NUMERIC_START = re.compile(r"""[\s"'\[,;|]*[-+]?[.,]?\d""")
_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+([eE][-+]?\d+)?|[1-9]\d{0,2}(,\d{3}\.|[. ']\d{3},)\d+)")
# Stands between the values of a cell that holds a list, once its line is prepared.
IN_LIST = "~"
_VALUE = r"(?:[-+]?+\d++(?:\.\d++)?+(?:[eE][-+]?\d++)?+|(?i:nan|null))"
_BRACKETED = rf'"?[\[{{] *({_VALUE}(?:[,; ]++{_VALUE})*+)?[, ]*+[\]}}]"?'
# Two quoted numbers with a comma between them are one number with decimals.
_QUOTED = rf'"({_VALUE}(?:(?:[,; ]++{_VALUE}){{3,}}+))"'
_LIST = re.compile(f"{_BRACKETED}|{_QUOTED}")


@dataclass(frozen=True)
class Dialect:
    separator: str
    # Removed from each line: the serial plotter's names, which become the column names.
    labels: tuple[str, ...] = ()
    # Whether dates must be made one word each.
    has_dates: bool = False
    # Finds the cells that hold a list of values.
    lists: re.Pattern[str] | None = None

    def prepare(self, text: str) -> str:
        if self.has_dates:
            text = dates.joined(text)
        if self.lists:
            text = self.lists.sub(_as_list, text)
        if self.labels:
            text = _LABEL.sub(lambda found: "" if found[1] in self.labels else found[0], text)
        # The Arduino serial monitor writes "time -> value".
        return text.replace(" -> ", self.separator)

    def split(self, line: str) -> list[str]:
        if '"' in line and self.separator != WHOLE_LINE and len(line) < 100_000:
            line = " ".join(line.split()) if self.separator == SPACES else line
            parts = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            parts = line.split(None if self.separator == SPACES else self.separator)
        row = [cells.clean(part) for part in parts]
        while row and not row[-1]:
            row.pop()
        return row


def _as_list(found: re.Match[str]) -> str:
    return re.sub("[,; |]+", IN_LIST, next(filter(None, found.groups()), ""))


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    # The first cells, and their values with NaN for those that have none.
    texts: list[str]
    values: NDArray[np.float64]
    is_stamp: bool
    grouping: str

    @cached_property
    def known(self) -> NDArray[np.float64]:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def values_per_cell(self) -> float:
        return float(np.mean([text.count(IN_LIST) + 1 for text in self.texts if text] or [1]))

    @cached_property
    def has_pairs(self) -> bool:
        """Whether 653,658 is two intervals: it is among whole numbers, and not among decimals."""
        marked = [text for text in self.texts if "," in text]
        few = 0 < len(marked) < 0.7 * len(self.known) and not self.grouping
        return few and all(re.fullmatch(r"\d{3,4}(, ?\d{3,5})+", text) for text in marked)

    @property
    def first_texts(self) -> list[str]:
        return list(islice(filter(None, self.texts), 3))

    @property
    def is_list(self) -> bool:
        return self.values_per_cell > 1 and bool(len(self.known))

    @property
    def label(self) -> str:
        return f'column "{self.name[:40]}"' if self.name else f"column {self.index + 1}"

    def parse(self, cell: str) -> float | None:
        return cells.stamp_s(cell) if self.is_stamp else cells.number(cell, self.grouping)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    # The lines above the first row of data.
    preamble: list[str]
    columns: list[Column]
    # True when the values simply follow each other, however many there are on a line.
    flowing: bool


def sniff(lines: list[str]) -> Layout:
    """The layout of a file that begins with these lines."""
    lines = lines[: _SAMPLE_ROWS + 1000]
    content = [line for line in lines if line.strip(" \t,;|\"'") and not is_comment(line)]
    labels = _labels(content[-200:])
    last = "\n".join(line[:2000] for line in content[-50:])
    dialect = Dialect("\t", labels, _has_dates(last), _lists(content))
    unlabelled = dialect.prepare("\n".join(content)).split("\n")
    numeric = [line for line in unlabelled if _NUMERIC_START.match(line)]
    if len(numeric) < len(content) / 10:
        numeric = [line for line in unlabelled if re.search(r"[\s,;|][-+]?\.?\d", line)]
    if not numeric:
        raise NotARecordingError("The file holds no rows of numbers.")
    above = unlabelled[: unlabelled.index(numeric[len(numeric) // 2])]
    titles = [line for line in above if not _NUMERIC_START.match(line)]
    arrows = any(" -> " in line for line in content[-20:])
    dialect = replace(dialect, separator=_separator(numeric[-1000:], titles, arrows))

    split = [[] if is_comment(line) else dialect.split(dialect.prepare(line)) for line in lines]
    start = _first_row(split[:_SEARCHED_ROWS] if _ends_in_values(split) else split)
    rows = [row for row in split[start:] if any(map(_is_value, row))]
    if not rows:
        raise NotARecordingError("The file holds no rows of numbers.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    names = list(labels) if len(labels) >= width else _names(lines[:start], dialect, width, rows)
    # Prose has a number here and there.
    share = np.mean([_is_value(cell) for row in rows[:20] for cell in row[:50] if cell])
    if len(rows) < 20 and share < (0.3 if len(rows) > 2 else 0.5):
        raise NotARecordingError("The file holds no rows of numbers.")
    flowing = len(names) < 2 and not dialect.lists and _flows(rows, width)
    flowing |= dialect.separator == IN_LIST
    if flowing:
        rows, names = [[cell] for row in rows for cell in row], names[:1]
        width = 1
    width = max(width, len(names), _widest(rows) if width > 1 else 0)
    limits.check_channels(width)
    rows = rows[: min(_SAMPLE_ROWS, max(_SAMPLE_CELLS // width, 200))]
    names += [""] * (width - len(names))
    columns = [
        _column(i, names[i], [row[i] if i < len(row) else "" for row in rows]) for i in range(width)
    ]
    return Layout(dialect, lines[:start], columns, flowing)


def is_comment(line: str) -> bool:
    bare = line.lstrip(" \t\"'")
    return bare.startswith(COMMENT) and not bare.startswith("#N/A")


def _has_dates(text: str) -> bool:
    """Most logs have none, or have them as one word already, and are read faster for it."""
    return dates.joined(text) != text


def _lists(lines: list[str]) -> re.Pattern[str] | None:
    rows = [line[:3000] for line in lines[-200:]]
    patterns = [_LIST]
    # A list with no quotes or brackets has a mark of its own between its values.
    title = next((line for line in lines[:50] if _WORD.search(line[:200])), None)
    for inner in " ;|":
        if inner == " " or (title and inner not in title):
            outer = f"[{',;|'.replace(inner, '')}\t]"
            several = rf"({_VALUE}(?:[{inner}]++{_VALUE}){{3,}}+)"
            patterns.append(re.compile(rf"(?m)(?<={outer}) ?{several}(?= ?(?:{outer}|$))"))
    for pattern in patterns:
        found = [pattern.search(row) for row in (lines[-200:] if pattern is _LIST else rows)]
        if sum(map(bool, found)) > len(rows) / 3:
            return pattern
    return None


def _widest(rows: list[list[str]]) -> int:
    """Rows may run on past the header with further values. One that does so alone is garbled."""
    lengths = sorted(len(row) for row in rows if _is_value(row[-1]))
    return lengths[-2] if len(lengths) > 1 and lengths[-2] <= lengths[len(lengths) // 2] + 8 else 0


def _is_value(cell: str) -> bool:
    cell = cell.partition(IN_LIST)[0]
    return cells.number(cell) is not None or cells.stamp_s(cell) is not None


def _labels(lines: list[str]) -> tuple[str, ...]:
    found = Counter(tuple(_LABEL.findall(line[:2000])) for line in lines)
    labels, count = found.most_common(1)[0] if found else ((), 0)
    return labels if count > max(len(lines) / 2, 2) else ()


def _separator(rows: list[str], titles: list[str], arrows: bool) -> str:
    bare = [re.sub(r'"[^"]*"', "0", row).strip(" ") for row in rows]
    if all(re.fullmatch(rf"[-+.\w{IN_LIST}]+", row) for row in bare) and IN_LIST in "".join(bare):
        return IN_LIST
    if arrows:
        bare = [row.partition("\t")[2] for row in bare]

    def usual(pattern: str) -> bool:
        return sum(bool(re.search(pattern, row)) for row in bare) > len(bare) / 2

    for mark in ";|\t":
        if usual(re.escape(mark)) and (mark != "\t" or not usual(r",\t|\d \S*\d[ \t]")):
            return mark
    if usual(r"[\d!] +[-+.!\d]") and not usual(r":\d\S*,.*,|\d[-/.]\d+ \d+:\S*,|, "):
        spaced_thousands = all(re.fullmatch(r"-?(\d \d{3}|\d{1,3})(,\d+)?", row) for row in bare)
        return WHOLE_LINE if spaced_thousands and not usual(r"^0") else SPACES
    quoted = any('",' in row for row in rows)
    if quoted or (any("," in row for row in bare) and not _commas_in_numbers(bare, titles)):
        return ","
    if arrows:
        return "\t"
    # A word or a time beside a number, but not a number with its unit.
    if usual(r"[^\s\d] +[-+.]?\d|\d +[^\W\d]{2}") and not usual(r"(?i)^\S+ +(m?s|[muμ]?v|bpm)$"):
        return SPACES
    # An export with empty cells at the end of most rows still has the separator in its header.
    marks = [mark for mark in ";\t" if titles and mark in titles[-1]]
    return marks[0] if marks and any(marks[0] in row for row in rows) else WHOLE_LINE


def _commas_in_numbers(rows: list[str], titles: list[str]) -> bool:
    """Whether rows such as -180,596 or 1,024.5 are one number each, rather than two."""
    pairs = [row.split(",") for row in rows if "," in row]
    if sum(bool(_ONE_NUMBER.fullmatch(",".join(p))) for p in pairs) < 0.95 * len(pairs):
        return False
    if len(pairs) < 0.9 * len(rows) or preamble.is_apple_watch(titles):
        return True
    title = re.sub(r'"[^"]*"|\(.*?\)', "x", titles[-1]).rstrip(", ") if titles else ""
    if title.count(",") == 1 and ", " not in title and not preamble.stated_rate([title]):
        return False
    if any(p[0] == "-0" or re.match(r"0\d", p[1]) for p in pairs):
        return True
    whole, part = np.array([[cells.number(c[:18]) or 0.0 for c in p[:2]] for p in pairs]).T
    steps = np.diff(whole)
    if len(steps) > 1 and (steps >= 0).mean() > 0.98 and (steps > 0).mean() > 0.2:
        return False
    # Decimals of a large number are as good as random. A second lead is not.
    return bool(np.ptp(whole) < 20 or np.abs(np.diff(part)).mean() > 0.7 * part.std())


def _ends_in_values(split: list[list[str]]) -> bool:
    """Whether data begins so early that only the first rows need to be searched for it."""
    later = [row for row in split[_SEARCHED_ROWS // 4 : _SEARCHED_ROWS] if row]
    return len(later) > _SEARCHED_ROWS / 2 and all(_is_value(row[0]) for row in later)


def _first_row(split: list[list[str]]) -> int:
    """The first line that has values where the rows of data have them, as have those after it."""
    shapes = [
        {(i, ":" in cell) for i, cell in enumerate(row[:64]) if _is_value(cell)} for row in split
    ]
    counts = Counter(place for shape in shapes for place in shape)
    usual = [place for place, count in counts.items() if count > sum(map(bool, shapes)) / 2]
    if not usual:
        raise NotARecordingError("The file holds no rows of numbers.")
    # Rows that are empty or merely garbled say nothing either way.
    verdicts = [
        (at, fits)
        for at, row in enumerate(split)
        if row
        if (fits := (min(usual) in shapes[at] and not row[0].endswith("=")) or row[0] == "!")
        or _WORD.search(" ".join(row))
    ]
    for position, (at, _) in enumerate(verdicts):
        row = split[at]
        words = (row[i] for i, _ in usual if i < len(row) and row[i][:1].isalpha())
        if all(fits for _, fits in verdicts[position : position + 4]) and all(
            map(cells.is_missing, words)
        ):
            # pandas heads unnamed columns 0, 1, 2.
            numbered = list(filter(None, row)) == [str(i) for i in range(len(shapes[at]))]
            return at + (numbered and len(row) > 2 and position + 1 < len(verdicts))
    raise NotARecordingError("The file holds no table of numbers.")


def _names(above: list[str], dialect: Dialect, width: int, data: list[list[str]]) -> list[str]:
    """The column names, joined with their units if those have a row of their own."""
    if keyed := preamble.keyed_names([dialect.split(line) for line in above[-50:]]):
        return ["Time (s)"] * (len(keyed) == width - 1) + keyed
    stamp = next((i for i, cell in enumerate(data[0]) if dialect.has_dates and "T" in cell), None)
    rows = []
    for line in above[-50:]:
        bare = line.lstrip("#%/ ") if is_comment(line) else line
        if dialect.separator == SPACES and '"' not in bare:
            bare = re.sub(r" +(?=[(\[])", "_", bare)
            if len(bare.split()) not in (width, width + (stamp is not None)):
                bare = re.sub(r"(?<=\S) (?=\S)", "_", bare)
        row = dialect.split(bare)
        # A date and the time after it have become one cell.
        if stamp is not None and len(row) > max(width, stamp + 1):
            both = " ".join(row[stamp : stamp + 2])
            if dialect.separator == SPACES or re.search("(?i)dat.* (time|zeit|heure|hora)", both):
                row[stamp : stamp + 2] = [both]
        garbled = len(row) == width > 1 and sum(map(_is_value, row)) >= width / 2
        garbled |= all(map(cells.is_missing, row)) and len(row) > 1
        if row and not garbled and not preamble.is_setting(line):
            rows.append((row, is_comment(line)))
    fitting = [row for row, comment in rows[-3:] if len(row) == width or not comment]
    if not fitting or len(fitting[-1]) < width:
        is_header = dialect.separator == "," and ", " not in "".join(above[-3:])
        if fitting and is_header and len(fitting[-1]) * 2 == width > 2:
            raise InputError(
                "The rows have twice as many cells as the header: commas seem to separate both "
                "the columns and the decimals. Save the file with semicolons between columns."
            )
        # R leaves the column of row numbers out of its header.
        return ["", *fitting[-1]] if fitting and len(fitting[-1]) == width - 1 > 1 else []
    names = fitting[-1]
    if len(fitting) > 1 and len(fitting[-2]) >= len(names) and preamble.is_units(names):
        units = [unit.strip("()[]- ") for unit in names]
        return [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(fitting[-2], units, strict=False)
        ]
    return names


def _flows(rows: list[list[str]], width: int) -> bool:
    full = [row for row in rows if len(row) == width]
    if max(map(len, rows)) == 1 or cells.stamp_s(full[0][0]) is not None:
        return False
    firsts = [cells.number(row[0]) or 0.0 for row in rows[:200]]
    # Rows that each begin with a later time are a table, however ragged or wide.
    if width > 1 and len(firsts) > 9 and (np.diff(firsts) > 0).mean() > 0.9:
        return False
    if len(rows) < 3 or width > 64:
        return True
    if len(full) < 0.6 * len(rows) or width == 1:
        return True
    return follows_on(
        np.array([[cells.number(cell) for cell in row] for row in full[:1000]], dtype=float)
    )


def follows_on(table: NDArray[np.float64]) -> bool:
    """Whether each row carries on where the one before it ended."""
    table, width = table[np.isfinite(table).all(axis=1)].clip(-1e30, 1e30), table.shape[1]
    if len(table) < 3:
        return False
    # In a flow, a line's last value is as near to the next line's first as any two neighbours.
    around = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    down = np.abs(np.diff(table[:, 0])).mean()
    along = np.abs(np.diff(table, axis=1)).mean()
    return bool(0 < around <= (1.25 if width > 3 else 0.9) * down and around <= 3 * along)


def _column(index: int, name: str, texts: list[str]) -> Column:
    filled = list(filter(None, texts))[:50]
    is_stamp = sum(cells.stamp_s(text) is not None for text in filled) > len(filled) / 2
    firsts = [text.partition(IN_LIST)[0] for text in texts]
    grouping = "" if is_stamp else cells.grouping_of(firsts)
    parsed = [cells.stamp_s(t) if is_stamp else cells.number(t, grouping) for t in firsts]
    values = np.array(parsed, dtype=np.float64)
    values[np.abs(values) > 1e30] = np.nan
    return Column(index, name, texts, values, is_stamp, grouping)
