"""RR intervals and beat times in a text table, checked against the table's own time stamps."""

import re
from dataclasses import replace

import numpy as np

from ecg.errors import InputError, QuestionError
from ecg.readers import cells, intervals, limits, preamble, roles
from ecg.readers.channels import NotARecordingError
from ecg.readers.intervals import Floats
from ecg.readers.layout import Column
from ecg.readers.reading import BEAT_UNITS, listed
from ecg.readers.roles import Clock
from ecg.readers.table import Table
from ecg.readers.timing import Unwrapper
from ecg.source import Source

# Unnamed whole numbers are milliseconds only if that gives a resting heart. A count of samples at
# 250 to 500 Hz would read as a tachycardia.
_RESTING_MS = (600, 1500)
_MOST_BEFORE_A_CLOCK = 32


def read_intervals(table: Table, candidates: list[Column]) -> Source:
    reading = table.reading
    columns = _one_list(table, candidates)
    clock = _clock(table, columns)
    values, time_s = _load(table, columns, clock)
    reading.note(f"from {listed([c.label for c in columns], 'and')}")
    stated = roles.beat_unit(columns[0].name) or roles.beat_unit(columns[0].texts[0])
    stated = stated or preamble.interval_unit(table.layout.preamble)
    rr_s = values * intervals.settle_unit(values, stated, table.stated_fs, time_s, reading)
    if clock and time_s is not None:
        fits = intervals.add_up(rr_s, time_s)
        if fits is False and not reading.choices.unit:
            raise QuestionError(
                f"The intervals add up to {np.nansum(rr_s):,.0f} s, but their time stamps span "
                f"{time_s[-1]:,.0f} s, so they may not be one for each beat. To read them "
                "without the stamps, choose their unit.",
                "unit",
                [stated or intervals.unit_of(values) or "ms"],
            )
        if fits is False:
            time_s = None
            reading.note("the time stamps do not fit them, and were left aside")
        elif fits:
            reading.note(f"they fit the times in {clock.column.label}")
    beats_s, gaps = intervals.to_beats(rr_s, time_s)
    return Source(None, beats_s, gaps, started_at=table.started_at(clock), format="RR intervals")


def _clock(table: Table, columns: list[Column]) -> Clock | None:
    others = [c for c in table.layout.columns if c not in columns][:_MOST_BEFORE_A_CLOCK]
    clock = roles.find_clock(others, roles.BEAT_STEP_S)
    if clock and (clock.unit_s is None or roles.is_beat_time(clock.column.name)):
        # Beside the number of each beat's sample, an interval is as likely to be in samples.
        rate = table.stated_fs or table.reading.choices.fs
        if roles.counts_samples(clock.column.name) and not roles.is_counter(clock.column):
            clock = replace(clock, unit_s=rate and 1 / rate)
    return clock if clock and clock.step * (clock.unit_s or 0) > roles.BEAT_STEP_S[0] else None


def _load(table: Table, columns: list[Column], clock: Clock | None) -> tuple[Floats, Floats | None]:
    spool = table.load([clock.column, *columns] if clock else columns, spread=len(columns))
    limits.check_intervals(spool.n_rows)
    rows = spool.read(0, spool.n_rows).astype(np.float64)
    values = intervals.without_padding(rows[:, -1])
    if not (values > 0).any():
        raise InputError("The file holds no RR intervals.")
    time_s = Unwrapper(clock.unit_s or 1, clock.period)(rows[:, 0])[values != 0] if clock else None
    return values[values != 0], time_s


def _filled(column: Column) -> np.ndarray:
    return intervals.without_padding(column.values) > 0


def _with_followers(table: Table, first: Column) -> list[Column]:
    """A strap reports once a second, so a row may hold a second and a third interval."""
    columns, stem = [first], re.sub(r"\d", "", first.name)
    later = table.layout.columns[first.index + 1 :]
    if stem != first.name:
        siblings = [c for c in table.layout.columns if re.sub(r"\d", "", c.name) == stem]
        later = sorted((c for c in siblings if c.name > first.name), key=lambda c: c.name) + [
            c for c in later if not c.name
        ]
    for column in later:
        fewer = _filled(column).sum() < _filled(columns[-1]).sum() or re.search(r"\d", first.name)
        alike = not column.name or re.sub(r"\d", "", column.name) == stem
        size = intervals.usual(column.known) / (intervals.usual(first.known) or 1)
        after = not (_filled(column) & ~_filled(columns[-1])).any()
        is_empty = not size and all(map(cells.is_missing, filter(None, column.texts[:50])))
        is_padding = not size and len(column.known) > 0
        if not (fewer and alike and after and (0.4 < size < 2.5 or is_empty or is_padding)):
            break
        columns.append(column)
    # Full columns side by side may as well be two versions of one list.
    full = len(columns) > 1 and _filled(columns[-1]).sum() == _filled(first).sum()
    return [first] if full and not _adds_up(table, columns) else columns


def _adds_up(table: Table, columns: list[Column]) -> bool:
    if not (clock := _clock(table, columns)):
        return False
    rows = table.first_values([clock.column, *columns], 5000, spread=len(columns))
    values = intervals.without_padding(rows[:, 1])
    if not (values > 0).any() or not np.isfinite(rows[:, 0]).any():
        return False
    units_s = [
        BEAT_UNITS.get(intervals.unit_of(values) or ""),
        table.stated_fs and 1 / table.stated_fs,
    ]
    time_s = Unwrapper(clock.unit_s or 1, clock.period)(rows[:, 0])[values > 0]
    return any(intervals.add_up(values[values > 0] * unit, time_s) for unit in units_s if unit)


def _lists(table: Table, candidates: list[Column]) -> list[list[Column]]:
    lists: list[list[Column]] = []
    for column in sorted(candidates, key=lambda c: re.findall(r"\d+", c.name)):
        if not any(column in found for found in lists):
            lists.append(_with_followers(table, column))
    return sorted(lists, key=lambda found: found[0].index)


def those_that_add_up(table: Table, candidates: list[Column]) -> list[Column]:
    """The unnamed columns whose values fill the time between the rows' stamps."""
    if len(candidates) > 8:
        return []
    steady = [
        c
        for c in candidates
        if c.is_list or intervals.unit_of(c.known) == "us" or intervals.look_like_intervals(c.known)
    ]
    return [found[0] for found in _lists(table, steady) if _adds_up(table, found)]


def _one_list(table: Table, candidates: list[Column]) -> list[Column]:
    lists = _lists(table, candidates[:16])
    # Beside its intervals, a file may have their quality, their count or their mean.
    for holds in (
        lambda found: intervals.unit_of(found[0].known) or roles.beat_unit(found[0].name),
        lambda found: not re.search("mean|av(era)?g|std|diff", roles.words(found[0].name)),
        lambda found: _adds_up(table, found),
    ):
        lists = (len(lists) > 1 and list(filter(holds, lists))) or lists
    if not all(_agree(lists[0][0], other[0]) for other in lists[1:]):
        options = [table.reading.options["column"][found[0].index] for found in lists]
        message = f"More than one column could hold the intervals: choose {listed(options)}."
        raise QuestionError(message, "column", options)
    return lists[0]


def _agree(first: Column, second: Column) -> bool:
    """Whether two columns are one list in two units."""
    both = _filled(first) & _filled(second)
    ratios = first.values[both] / second.values[both]
    return bool(both.any() and np.ptp(ratios) < 0.02 * np.median(ratios))


def is_short_list(column: Column) -> bool:
    """A few intervals may happen to rise, as beat times do."""
    if column.is_stamp or roles.is_time(column.name) or len(column.known) < 2:
        return False
    slowly = roles.usual_step(column) < 0.1 * column.known[0]
    return slowly and len(column.known) < 100 and intervals.look_like_intervals(column.known)


def read_beat_times(table: Table, column: Column) -> Source:
    steps = np.diff(column.known)
    unit_s = _unit_of_times(table, column)
    low_s, high_s = intervals.USUAL_RANGE_S
    # The stamps of packets are as far apart as beats, but far more even.
    by_the_clock = (
        len(steps) > 2 and np.quantile(np.abs(np.diff(steps)), 0.8) < 0.003 * steps.mean()
    )
    is_told = roles.is_beat_time(column.name) or table.reading.choices.unit
    if (by_the_clock and not is_told) or not low_s <= roles.usual_step(column) * unit_s <= high_s:
        raise NotARecordingError("The file has no column of ECG samples or RR intervals.")
    clock = Clock(column, unit_s, 86_400 if column.is_stamp else None)
    spool = table.load([column])
    times = spool.read(0, spool.n_rows)[:, 0].astype(np.float64)
    # Not interpolated: a time that cannot be read is a gap.
    time_s = np.where(np.isnan(times), np.nan, Unwrapper(unit_s, clock.period)(times))
    rr_s = np.diff(time_s)
    if (
        len(rr_s) > 2
        and (np.abs(rr_s[np.isfinite(rr_s)] - np.round(rr_s[np.isfinite(rr_s)])) < 1e-3).all()
    ):
        raise InputError("The times are whole seconds, which is too coarse for beats.")
    beats_s, gaps = intervals.to_beats(rr_s, None)
    return Source(None, beats_s, gaps, started_at=table.started_at(clock), format="Beat times")


def _unit_of_times(table: Table, column: Column) -> float:
    reading, step = table.reading, roles.usual_step(column)
    chosen = reading.choices.unit if reading.choices.unit in BEAT_UNITS else None
    if column.is_stamp:
        reading.note(f"times from {column.label}")
        return 1.0
    clock = roles.clock_of(column, intervals.USUAL_RANGE_S)
    rate = table.stated_fs or reading.choices.fs
    whole = not (column.known % 1).any() and not roles.is_time(column.name)
    unit = chosen or roles.beat_unit(column.name)
    if not unit and whole and (roles.counts_samples(column.name) or rate and not clock.started_at):
        unit = "samples"
    if unit:
        reading.note(f"times from {column.label}, in {unit}")
        return intervals.seconds_per(unit, table.stated_fs, reading)
    resting = _RESTING_MS[0] <= step <= _RESTING_MS[1] and not roles.is_beat_time(column.name)
    if whole and not clock.started_at and not resting and 30 < step < 5000:
        message = f"Beat times {step:.0f} apart could be in ms or in samples: choose their unit."
        raise QuestionError(message, "unit", ["ms", "samples"])
    reading.note(f"times from {column.label}, {clock.unit_name}")
    return clock.unit_s or 1.0
