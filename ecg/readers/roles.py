"""What each column of a text table holds, by its name or else by its values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ecg.readers import cells, channels, limits
from ecg.readers.layout import Column

_RR = re.compile(
    r"(^|[^a-z])(r[ _-]?r[is]?|ibis?|nni?|ppi|pp)(ms|intervals?)?([^a-z]|$)"
    r"|inter.?beat|^[\W_]*intervals?\b|^interval_|^فاصله"
)
_HEART_RATE = re.compile(r"(^|[^a-z])(hr|bpm|puls|hf|fc)([^a-z]|$)|heart.?rate|pulse|ضربان|пульс")
_TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo|время|زمان|elapsed|millis|micros|date"
    r"|^[\W_]*(t|ts|m?s|m?secs?|seconds?|minutes|hours|days)([^a-z0-9]|$)"
)
_INDEX = re.compile(r"^[\W_]*(sample|index|idx|n|no|nr|i|point|row|count|seq|nseq|id|unnamed)s?\b")
_TIME_UNITS = (
    (r"ns|nanos\w*", 1e-9),
    (r"[uμ]s|micros\w*", 1e-6),
    (r"ms|msecs?|milli\w*|میلی", 1e-3),
    (r"s|secs?|seconds?|sek\w*|segundos?|secondes?|ثانیه", 1.0),
    (r"mins?|minut\w+|دقیقه", 60.0),
    (r"h|hrs?|hours?|stunden?|heures?|horas?", 3600.0),
    (r"d|days?|tage?|jours?", 86_400.0),
)
_BEAT_TIME = re.compile(r"(^|[^a-z])(r ?peaks?|peaks?|qrs|r ?waves?|beats?|r times?)([^a-z]|$)")
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_UNIT_NAMES = {1e-9: "ns", 1e-6: "us", 1e-3: "ms", 1.0: "s", 60.0: "minutes"}
_UNIT_NAMES |= {3600.0: "hours", 86_400.0: "days"}
# The time between two rows.
SAMPLE_STEP_S = (1 / limits.MAX_FS, 1.05 / limits.MIN_FS)
BEAT_STEP_S = (0.1, 100.0)


@dataclass(frozen=True)
class Clock:
    """A column that tells when each row was taken."""

    column: Column
    # Seconds per unit. None for a count of samples, which needs a rate from elsewhere.
    unit_s: float | None
    # The value at which the column starts again from zero, if it is known to.
    period: float | None = None
    # True when only the size of its steps tells its unit.
    is_inferred: bool = False
    # The samples in a row, for a clock with no unit.
    per_row: float = 1.0

    @property
    def unit_name(self) -> str:
        if self.column.is_stamp or self.unit_s not in _UNIT_NAMES:
            return ""
        return (
            f"in {_UNIT_NAMES[self.unit_s or 0]}" + " by the size of its steps" * self.is_inferred
        )

    @property
    def step(self) -> float:
        """The usual distance between rows, in the column's unit."""
        return usual_step(self.column)

    @property
    def started_at(self) -> datetime | None:
        if self.column.is_stamp:
            return next(filter(None, map(cells.moment, self.column.first_texts)), None)
        if self.unit_s == 86_400:
            return cells.from_day_number(float(self.column.known[0]))
        return cells.from_epoch(float(self.column.known[0]) * (self.unit_s or 0))


def words(name: str) -> str:
    """The name in lower case, with camelCase and snake_case taken apart."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", name).casefold()


def is_rr(name: str) -> bool:
    return bool(_RR.search(words(name))) and not re.search("breath|resp|rpm|/min", words(name))


def is_heart_rate(name: str) -> bool:
    return bool(_HEART_RATE.search(words(name))) and not is_rr(name)


def is_beat_time(name: str) -> bool:
    about_beats = bool(_BEAT_TIME.search(words(name))) and not is_rr(name)
    return about_beats and not re.search(
        r"\bampl|height|value|\b[mu]v\b|per min|count", words(name)
    )


def counts_samples(name: str) -> bool:
    return bool(re.search(r"sampl|\b(index|indices|idx|locs?|frames?|points?)\b", words(name)))


def beat_unit(name: str) -> str | None:
    """The unit of intervals or beat times that a name gives: one of `BEAT_UNITS`, or a multiple."""
    name = name[:200]
    if not name[:1].isdigit():
        if re.search(r"(?<![\d.,])1024(?!\d| ?ms)", name):
            return "1/1024s"
        if found := re.search(r"[(\[]x?(1/[1-9]\d{0,5}|0\.0*[1-9]\d*|[1-9]\d?) ?(m?s)\b", name):
            return found[1] + found[2]
    unit_s = time_unit_s(re.sub(r"(?i)rr|ibi", " ", name))
    unit = {1e-9: "0.000001ms", 1e-6: "us", 1e-3: "ms", 1.0: "s", 60.0: "60s"}.get(unit_s or 0)
    return unit or ("samples" if re.search(r"\b(samples?|points)\b", words(name)) else None)


def time_unit_s(name: str) -> float | None:
    # In "h:mm:ss" or "time of day" the words are no unit.
    name = re.sub(r"(?i)of.day|\w+:[\w:.]+", "", name[:200])
    named = (s for unit, s in _TIME_UNITS if re.search(rf"(?<![^\W\d])({unit})\b", words(name)))
    return next(named, None)


def voltage_unit(name: str) -> tuple[str, float | None]:
    """The name without its unit, and what that unit is in millivolts."""
    match = re.fullmatch(
        r"(?i)(.*?)[\s_/(\[]*(?<![^\W_])([muμ][ _]v|[^\W\d_]+)[)\]\s]*", name[:200]
    )
    if not match or not (scale := channels.millivolts_per(match[2])):
        return name, None
    # On its own or after "lead", V names a chest lead.
    if match[2].lower() == "v" and words(match[1]) in ("", "lead"):
        return name, None
    return match[1].strip("'\" "), scale


def usual_step(column: Column) -> float:
    """Taken over many rows at a time, since times may repeat or come in bursts."""
    values, rows = column.known, np.flatnonzero(np.isfinite(column.values))
    for span in (max(1, len(values) // 40), max(1, len(values) // 4), len(values) - 1):
        if 0 < span < len(values) and (step := np.median(values[span:] - values[:-span])) > 0:
            return float(step / np.median(rows[span:] - rows[:-span]))
    return 0.0


def rises(column: Column) -> bool:
    steps = np.diff(column.known)
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    if column.is_stamp or is_time(column.name):
        return bool(forward > 2 * back)
    # Stamps that step back now and then still gain nearly all the ground that they cover.
    onward = forward > 20 and back <= 0.05 * forward and steps.sum() > 0.6 * np.abs(steps).sum()
    return bool(onward or (forward >= max(min(5, len(steps)), 1) and back <= 0.02 * forward))


def runs_backwards(column: Column) -> bool:
    steps = np.diff(column.known)
    is_clock = column.is_stamp or is_time(column.name)
    return is_clock and bool((steps < 0).sum() > max(10 * (steps > 0).sum(), 3))


def is_time(name: str) -> bool:
    return bool(_TIME.search(words(name))) and not is_rr(name) and not channels.is_ecg(name)


def is_counter(column: Column) -> bool:
    steps = np.diff(column.known)
    return len(steps) > 1 and bool((steps == 1).mean() > 0.8)


def those_that_vary(columns: list[Column]) -> list[Column]:
    """Without constants, flags and a battery's level, unless there is nothing else."""

    def varies(column: Column) -> bool:
        changes = int(np.count_nonzero(np.diff(column.known)))
        few = len(column.known) < 10
        return (len(np.unique(column.known)) > 4 or (few and changes > 0)) and (
            changes > 0.02 * len(column.known)
        )

    return [c for c in columns if varies(c) or channels.is_ecg(c.name) or c.is_list] or columns


def is_bookkeeping(column: Column) -> bool:
    """Times, counters and text: anything that cannot be the signal."""
    if column.is_stamp or is_time(column.name) or not len(column.known):
        return True
    if column.is_list:
        return False
    return not channels.is_ecg(column.name) and (is_counter(column) or rises(column))


def find_clock(columns: Sequence[Column], step_range_s: tuple[float, float]) -> Clock | None:
    """The finest clock. A unit that is not stated is the one that puts the step in range."""
    clocks = [
        clock_of(column, step_range_s)
        for column in columns
        if rises(column) and not is_rr(column.name) and not channels.is_ecg(column.name)
    ]

    def merit(clock: Clock) -> tuple[bool, float, bool]:
        distinct = len(np.unique(clock.column.known)) / len(clock.column.values)
        return clock.unit_s is not None, round(distinct, 1), not clock.column.is_stamp

    return max(clocks, key=merit, default=None)


def clock_of(column: Column, step_range_s: tuple[float, float]) -> Clock:
    if column.is_stamp:
        return Clock(column, 1.0, cells.wrap_s(column.first_texts[-1]))
    if unit_s := time_unit_s(column.name):
        return Clock(column, unit_s, 2.0**32 if unit_s < 1 else None)
    first, step = float(column.known[0]), usual_step(column)
    unit_s = next((unit for unit in _UNITS_S if cells.from_epoch(first * unit)), 0.0)
    # A board's microsecond counter passes through the same figures as Unix time.
    if 1 / limits.MAX_FS <= step * unit_s < 40:
        return Clock(column, unit_s)
    if cells.from_day_number(first) and 1 / limits.MAX_FS <= step * 86_400 < 4:
        return Clock(column, 86_400.0)
    whole = bool((column.known % 1 == 0).all())
    # Steps of one could be samples, seconds or milliseconds.
    if whole and (
        is_counter(column) or (_INDEX.match(words(column.name)) and not is_time(column.name))
    ):
        # A counter of few bits starts again from zero, and shows where.
        top = float(column.known.max()) + 1
        wraps = (np.diff(column.known) < -top / 2).any() and column.known.min() < 2
        return Clock(column, None, top if wraps else 2.0**16 if top <= 2**16 else 2.0**32)
    low_s, high_s = step_range_s
    unit_s = next((unit for unit in _UNITS_S if low_s <= step * unit <= high_s), 1.0)
    return Clock(column, unit_s, 2.0**32, is_inferred=True)
