"""One cell of a text table: a number or a time, in any of the ways that people write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from statistics import median

from ecg.readers import dates

_MISSING = re.compile(
    r"!*|--?|[?.*]|[-+]?(nan|inf)|#?n/?a|null|none|#\w+[!?]|(leads?.?off|lo[+-])\W*", re.IGNORECASE
)
_SPACED = re.compile(r"[-+]?\d{1,3}([ ']\d{3})+([.,]\d+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+) ?(ms|s|[muμ]v)", re.IGNORECASE)
_STAMP = re.compile(
    r"\[?(?:(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}),?[T _]+)?"
    r"(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,3}):(?P<s>\d\d?)(?:[.,:](?P<fraction>\d{1,12}))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[-+]\d\d:?(?:\d\d)?)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001


def clean(cell: str) -> str:
    return cell.strip(" \t\"'")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number(cell: str, grouping: str = "") -> float | None:
    """The value, or None. `grouping` is the mark that this column puts between thousands."""
    if not cell or ":" in cell or "_" in cell:
        return None
    if grouping and grouping in cell and _GROUPED[grouping].fullmatch(cell):
        cell = cell.replace(grouping, "")
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        if _SPACED.fullmatch(cell):
            return number(re.sub("[ ']", "", cell))
        if mark := next((m for m, pattern in _GROUPED.items() if pattern.fullmatch(cell)), ""):
            return number(cell, mark)
        match = _WITH_UNIT.fullmatch(cell)
        return number(match[1], grouping) if match else None
    return value if math.isfinite(value) else None


def grouping_of(column: Sequence[str]) -> str:
    """Whether 1,024 or 1.024 is a thousand: it is if that puts it closer to its neighbours."""
    for mark, pattern in _GROUPED.items():
        candidates = [cell for cell in column if mark in cell]
        if not candidates or not all(map(pattern.fullmatch, candidates)):
            continue
        jumps = [
            (_distance(plain, as_grouped), _distance(plain, as_decimal))
            for pair in pairwise(column)
            for marked, other in (pair, pair[::-1])
            if mark in marked and mark not in other
            if (plain := number(other)) is not None
            if (as_grouped := number(marked, mark)) is not None
            if (as_decimal := number(marked)) is not None
        ]
        if jumps and median(jump for jump, _ in jumps) < median(jump for _, jump in jumps):
            return mark
    return ""


def _distance(first: float, second: float) -> float:
    return abs(math.log1p(abs(first)) - math.log1p(abs(second)))


def stamp_s(cell: str) -> float | None:
    """Seconds since 1970 for a time with a year-first date, else since midnight."""
    if ":" not in cell or not (match := _STAMP.fullmatch(cell)):
        return None
    hour = int(match["h"] or 0)
    minute, second = int(match["m"]), int(match["s"])
    if match["date"] and not match["h"]:
        hour, minute, second = minute, second, 0
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    seconds = hour * 3600 + minute * 60 + second + float(f"0.{match['fraction'] or 0}")
    return _days(match["date"] or "") * 86_400 + seconds - (_zone_s(match["zone"]) or 0)


def wrap_s(cell: str) -> float:
    """The period after which a column of such times starts again."""
    match = _STAMP.fullmatch(cell)
    return 3600.0 if match and not match["h"] and not match["date"] else 86_400.0


def moment(text: str) -> datetime | None:
    """The date and time, if the text gives them beyond doubt: 01/02/2024 does not."""
    cell = dates.joined(text.strip()[:80])
    match = _STAMP.fullmatch(cell)
    if not match or not (day := dates.day_of(match["date"] or "")):
        return None
    zone_s = _zone_s(match["zone"])
    since_midnight_s = (stamp_s(cell) or 0) + (zone_s or 0) - _days(match["date"]) * 86_400
    local = datetime.combine(day, time()) + timedelta(seconds=round(since_midnight_s, 6))
    return local if zone_s is None else local.replace(tzinfo=timezone(timedelta(seconds=zone_s)))


def compact_moment(text: str) -> datetime | None:
    """HL7's and DICOM's 20240304101500.000+0100. A day alone places nothing."""
    pattern = r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?)?([-+]\d{4})?"
    if not (found := re.fullmatch(pattern, text.strip())):
        return None
    year, month, day, hour, minute, second, zone = found.groups("")
    return moment(f"{year}-{month}-{day}T{hour}:{minute}:{second or '00'}{zone}")


def from_day_number(days: float) -> datetime | None:
    """The moment, if the number counts days as a spreadsheet or MATLAB does in this century."""
    for day_zero in (25_569, 719_529):
        if from_epoch(seconds := (days - day_zero) * 86_400):
            return _EPOCH + timedelta(seconds=round(seconds, 3))
    return None


def from_epoch(seconds: float) -> datetime | None:
    """The moment, if the number is a Unix time of this century."""
    return datetime.fromtimestamp(seconds, UTC) if 1e9 < seconds < 4e9 else None


@lru_cache(maxsize=64)
def _days(text: str) -> int:
    if match := re.fullmatch(r"((?:19|20)\d\d)\D(\d\d?)\D(\d\d?)", text):
        with suppress(ValueError):
            return (date(*map(int, match.groups())) - _EPOCH.date()).days
    return 0


def _zone_s(zone: str | None) -> int | None:
    if not zone:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    seconds = min(int(digits[:2]) * 3600 + int(digits[2:]) * 60, 14 * 3600)
    return -seconds if zone[0] == "-" else seconds
