"""Dates and times as people spell them, made into one word each before a line is cut into cells.

Left alone, the year of `04 Mar 2024 10:15:00` would become a column of numbers.
"""

import re
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache

_ENGLISH = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_LANGUAGES = "de fr es it pt nl sv da nb fi pl cs tr ro hu el ru uk id ar fa"
_WORD = r"[^\W\d_]"
_MONTH = rf"{_WORD}{{3,12}}\.?"
_YEAR = r"(?:1[349]|20)\d\d"
_TIME = (
    r"(?P<time>\d\d?:\d\d(?::\d\d(?:[.:]\d+|,\d+(?= ?[ap]\.?m))?)?)(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?P<zone>z\b|(?:utc|gmt) ?[-+]\d\d?(?::?\d\d)?|utc|gmt|[-+](?:0\d|1[0-4]):?[034][05]\b)"
    r"| (?-i:[A-Z]{1,3}[SDE]T)\b)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_NOT_IN_A_WORD = r"(?<![^\s,;|\"'\[=])"
_AT = r"(?:,? +(?:at |um |à |- )?|[T_:])"
_STAMP = re.compile(
    rf"{_NOT_IN_A_WORD}{_WEEKDAY}(?P<date>"
    rf"\d\d?(?:st|nd|rd|th|\.)?(?: de |[ /-]){_MONTH}(?: de |,? |[/-])"
    rf"(?:{_YEAR}|\d\d(?!,? {_YEAR}))"
    rf"|\d\d{_WORD}{{3}}{_YEAR}|{_MONTH}[ /-]\d\d?(?:st|nd|rd|th)?(?:,? |[/-]){_YEAR}"
    rf"|{_YEAR}[ /-]{_MONTH}[ /-]\d\d?|{_YEAR}年\d\d?月\d\d?日"
    rf"|\d{{1,4}}(?P<mark>[-/]|\. ?)\d\d?(?P=mark)\d{{1,4}}\.?|{_YEAR}[01]\d[0-3]\d(?=[ T_]\d\d?:)"
    rf")(?!\d)(?:{_AT}{_TIME})?",
    re.IGNORECASE,
)
# C's and Java's own: Mon Mar 04 10:15:00 UTC 2024.
_YEAR_LAST = re.compile(
    rf"(?<!\w)(?:{_WORD}{{3}} )?({_WORD}{{3}}) +(\d\d?) (\d\d:\d\d:[\d.]+(?: [\w+:-]{{1,9}})?)"
    rf" ({_YEAR})\b"
)
_COMPACT = re.compile(rf"(?<![\w.])({_YEAR}[01]\d[0-3]\d)[T_ -]([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_HALF_DAY = re.compile(r"(?<=:\d\d)([.,]\d+)? ([ap])\.?m\b\.?", re.IGNORECASE)
_TIME_FIRST = re.compile(
    r"(?<![\w:])(\d\d?:\d\d:[\d.]+(?:[aApP]m)?) (\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})(?!\w)"
)
# Says that there was a date, and nothing about the day.
_UNKNOWN = "00/00/0000"


def joined(text: str) -> str:
    """The text with each date, its time and its zone as one word, year first where that is sure."""
    text = _COMPACT.sub(r"\1T\2:\3:\4", _YEAR_LAST.sub(r"\2 \1 \4 \3", text))
    text = _HALF_DAY.sub(r"\1\2m", _STAMP.sub(_one_word, text))
    return _TIME_FIRST.sub(r"\2T\1", text)


def _one_word(found: re.Match[str]) -> str:
    day = _plain_day(found["date"])
    if not found["time"]:
        # With no time after it, 12 bpm 80 is as likely as a date in an unknown language.
        return found[0] if day == _UNKNOWN else day
    zone = re.sub(r"(?i)(?:utc|gmt) ?([-+])(\d\d?)(?=:|$|\d\d$)", _two_digits, found["zone"] or "")
    half = f"{found['half']}m" if found["half"] else ""
    return f"{day}T{found['time'].replace(',', '.')}{half}{re.sub('(?i)gmt|utc', 'Z', zone)}"


def _two_digits(found: re.Match[str]) -> str:
    return found[1] + found[2].zfill(2)


@lru_cache(maxsize=256)
def _plain_day(text: str) -> str:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if len(numbers) == 3:
        return "-".join(numbers) if len(numbers[0]) == 4 else text.replace(" ", "").rstrip(".")
    word = max(re.findall(rf"{_WORD}+", text), key=len).casefold()
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if len(year) == 2:
        year = ("19" if year > "68" else "20") + year
    month = _month(word, _english()) or _month(word, _foreign())
    return f"{year}-{month:02}-{day.zfill(2)}" if month else _UNKNOWN


def _month(word: str, names: dict[str, int]) -> int | None:
    months = {number for name, number in names.items() if name.startswith(word)}
    return names.get(word) or (months.pop() if len(months) == 1 else None)


def _english() -> dict[str, int]:
    return {name: number for number, name in enumerate(_ENGLISH, 1)}


@cache
def _foreign() -> dict[str, int]:
    from babel.dates import get_month_names

    return {
        name.casefold().rstrip("."): number
        for language in _LANGUAGES.split()
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, locale=language).items()
    }


def day_of(text: str) -> date | None:
    """The day, if it is beyond doubt: 01/02/2024 is not, but 13/02/2024 and 01.02.2024 are."""
    found = re.fullmatch(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", joined(text.strip()[:60]))
    if not found:
        return None
    first, second, last = int(found[1]), int(found[3]), int(found[4])
    orders = {(first, second, last), (last, second, first)}
    if found[2] != ".":
        orders.add((last, first, second))
    days = []
    for year, month, day in orders:
        with suppress(ValueError):
            days += [date(year, month, day)] * (1900 <= year < 2100)
    return days[0] if len(days) == 1 else None
