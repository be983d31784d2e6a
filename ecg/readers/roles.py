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
    r"|^[\W_]*(t|ts|m?s|m?secs?|seconds?)([^a-z]|$)"
)
_INDEX = re.compile(r"^[\W_]*(sample|index|idx|n|no|nr|i|point|row|count|seq|nseq|id|unnamed)s?\b")
_TIME_UNITS = (
    (r"ns|nanos\w*", 1e-9),
    (r"[uμ]s|micros\w*", 1e-6),
    (r"ms|msecs?|milli\w*|میلی", 1e-3),
    (r"s|secs?|seconds?|ثانیه", 1.0),
    (r"min|minutes?", 60.0),
)
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


@dataclass(frozen=True)
class Clock:
    """A column that tells when each row was taken."""

    column: Column
    # Seconds per unit. None for a count of samples, which needs a rate from elsewhere.
    unit_s: float | None
    # The value at which the column starts again from zero, if it is known to.
    period: float | None = None

    @property
    def step(self) -> float:
        """The usual distance between rows, in the column's unit."""
        return usual_step(self.column)

    @property
    def started_at(self) -> datetime | None:
        if self.column.is_stamp:
            return next(filter(None, map(cells.moment, self.column.texts[:3])), None)
        return cells.from_epoch(float(self.column.known[0]) * (self.unit_s or 0))


def words(name: str) -> str:
    """The name in lower case, with camelCase and snake_case taken apart."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", name).casefold()


def is_rr(name: str) -> bool:
    return bool(_RR.search(words(name))) and not re.search("breath|resp|rpm|/min", words(name))


def is_heart_rate(name: str) -> bool:
    return bool(_HEART_RATE.search(words(name))) and not is_rr(name)


def time_unit_s(name: str) -> float | None:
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
    values = column.known
    for span in (max(1, len(values) // 40), max(1, len(values) // 4), len(values) - 1):
        if 0 < span < len(values) and (step := np.median(values[span:] - values[:-span])) > 0:
            return float(step / span)
    return 0.0


def rises(column: Column) -> bool:
    steps = np.diff(column.known)
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    if column.is_stamp or is_time(column.name):
        return bool(forward > 2 * back)
    return bool(forward >= max(min(5, len(steps)), 1) and back <= 0.02 * forward)


def runs_backwards(column: Column) -> bool:
    steps = np.diff(column.known)
    is_clock = column.is_stamp or is_time(column.name)
    return is_clock and bool((steps < 0).sum() > max(10 * (steps > 0).sum(), 3))


def is_time(name: str) -> bool:
    return bool(_TIME.search(words(name))) and not is_rr(name) and not channels.is_ecg(name)


def is_counter(column: Column) -> bool:
    steps = np.diff(column.known)
    return len(steps) > 1 and bool((steps == 1).mean() > 0.8)


def is_bookkeeping(column: Column) -> bool:
    """Times, counters and text: anything that cannot be the signal."""
    if column.is_stamp or is_time(column.name) or not len(column.known):
        return True
    return not channels.is_ecg(column.name) and (is_counter(column) or rises(column))


def find_clock(columns: Sequence[Column], step_range_s: tuple[float, float]) -> Clock | None:
    """The finest clock. A unit that is not stated is the one that puts the step in range."""
    clocks = [
        _clock(column, step_range_s)
        for column in columns
        if rises(column) and not is_rr(column.name) and not channels.is_ecg(column.name)
    ]

    def merit(clock: Clock) -> tuple[bool, float, bool]:
        distinct = len(np.unique(clock.column.known)) / len(clock.column.values)
        return clock.unit_s is not None, round(distinct, 1), not clock.column.is_stamp

    return max(clocks, key=merit, default=None)


def _clock(column: Column, step_range_s: tuple[float, float]) -> Clock:
    if column.is_stamp:
        return Clock(column, 1.0, cells.wrap_s(column.texts[len(column.texts) // 2]))
    if unit_s := time_unit_s(column.name):
        return Clock(column, unit_s, 2.0**32 if unit_s < 1 else None)
    first, step = float(column.known[0]), usual_step(column)
    unit_s = next((unit for unit in _UNITS_S if cells.from_epoch(first * unit)), 0.0)
    # A board's microsecond counter passes through the same figures as Unix time.
    if 1 / limits.MAX_FS <= step * unit_s < 40:
        return Clock(column, unit_s)
    whole = bool((column.known % 1 == 0).all())
    # Steps of one could be samples, seconds or milliseconds.
    if whole and (
        is_counter(column) or (_INDEX.match(words(column.name)) and not is_time(column.name))
    ):
        return Clock(column, None)
    low_s, high_s = step_range_s
    return Clock(column, next((u for u in _UNITS_S if low_s <= step * u <= high_s), 1.0), 2.0**32)
