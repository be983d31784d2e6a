"""Text tables: which columns to read, and as what. Where two readings remain, it asks."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecg.errors import InputError, MissingRateError, QuestionError
from ecg.readers import (
    channels,
    evidence,
    intervals,
    opensignals,
    preamble,
    roles,
    text_beats,
    text_samples,
)
from ecg.readers.channels import NotARecordingError
from ecg.readers.layout import Column, sniff
from ecg.readers.reading import BEAT_UNITS, SAMPLE_UNITS, Reading
from ecg.readers.table import Table
from ecg.source import Source

_HEART_RATE_LOG = (
    "This is a log of heart rates, which holds no beats: export the ECG or the RR intervals."
)
_MOST_INTERVALS_A_ROW = 3
_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 12


def read(path: Path, head: str, reading: Reading) -> Source:
    """`head` is the start of the file's text."""
    layout = sniff(head.split("\n"))
    if len(layout.columns) == 1 and _is_title(layout.columns[0]):
        layout = replace(layout, columns=[replace(layout.columns[0], name="")])
    shown = layout.columns[:_COLUMNS_SHOWN]
    rows = zip(*([column.name, *column.texts[:_ROWS_SHOWN]] for column in shown), strict=True)
    reading.first_rows = [[cell[:40].replace("~", " ") for cell in row] for row in rows]
    table = Table(path, layout, reading)

    if found := opensignals.describe(layout, reading):
        waveform = text_samples.waveform(table, found.leads, found.clock, reading.rate(found.fs))
        return Source(waveform, started_at=found.started_at, format="OpenSignals")
    if preamble.is_apple_watch(layout.preamble) and _is_one_column(layout.columns):
        rate = reading.rate(preamble.stated_rate(layout.preamble))
        scale = preamble.millivolts_per_unit(layout.preamble) or 1e-3
        lead, reading.first_rows = replace(layout.columns[0], name="I"), []
        waveform = text_samples.waveform(table, [lead], None, rate, scale)
        start = preamble.started_at(layout.preamble)
        source = Source(waveform, started_at=start, format="Apple Watch")
    else:
        source = _read_table(table)
    if layout.columns[0].name.casefold().startswith("phone "):
        source = replace(source, format="Polar Sensor Logger")
    return replace(source, person=preamble.person(layout.preamble))


def _is_title(column: Column) -> bool:
    """Whether the line above a lone column is a remark, which says nothing about its values."""
    if roles.is_heart_rate(column.name):
        return not len(column.known) or not 20 <= np.median(column.known) <= 250
    name = roles.voltage_unit(column.name)[0]
    wordy = len(name.split()) > 2 or bool(re.search("[:=]", name))
    return name == column.name and wordy and not (roles.is_rr(name) or roles.is_beat_time(name))


def _is_one_column(columns: list[Column]) -> bool:
    """A spreadsheet splits unquoted decimal commas, leaving the decimals in a second column."""
    first, *others = columns
    others = [column for column in others if len(column.known)]
    return not others or (len(others) == 1 and not roles.rises(first))


def _read_table(table: Table) -> Source:
    columns, reading = table.layout.columns, table.reading
    index, unit = reading.chosen("column", [c.name for c in columns]), reading.choices.unit
    if any(map(roles.runs_backwards, columns)):
        raise InputError("The time column runs backwards: sort the rows with the oldest first.")
    signals = [c for c in columns if not roles.is_bookkeeping(c) or channels.is_ecg(c.name)]
    candidates = columns
    if index is not None:
        if not len(columns[index].known):
            message = f"{columns[index].label.capitalize()} holds no numbers: choose another."
            raise QuestionError(message, "column", reading.options["column"])
        candidates = [columns[index]]
        signals = [c for c in signals if c is columns[index]]
    named_ecg = any(channels.is_ecg(column.name) for column in signals)
    if unit in SAMPLE_UNITS or (named_ecg and unit not in BEAT_UNITS):
        return text_samples.read(table, signals, index is not None)
    if named := [c for c in candidates if roles.is_rr(c.name) and len(c.known)]:
        return text_beats.read_intervals(table, named)
    if unit in BEAT_UNITS and (sized := [c for c in signals if intervals.usual(c.known)]):
        others = [c for c in sized if not channels.is_other(c.name)] or sized
        likely = [c for c in others if intervals.unit_of(c.known)] or others
        return text_beats.read_intervals(table, likely)
    return _beats(table, candidates, signals) or text_samples.read(
        table, signals, index is not None
    )


def _beats(table: Table, columns: list[Column], signals: list[Column]) -> Source | None:
    """Beats if unnamed values are intervals or beat times; a refusal if they are heart rates."""
    given_fs, lines = table.reading.choices.fs, table.layout.preamble
    has_rate = bool(table.stated_fs or given_fs)
    others = [c for c in table.layout.columns if c not in signals]
    clock = roles.find_clock(others, roles.SAMPLE_STEP_S) if signals else None
    unnamed = [c for c in signals if not channels.is_other(c.name) or len(columns) == 1]
    unnamed = roles.those_that_vary([column for column in unnamed if len(column.known)])
    packets = any(
        c.values_per_cell > _MOST_INTERVALS_A_ROW for c in unnamed
    ) or text_samples.is_packet(unnamed)
    timed = clock is not None and clock.unit_s is not None
    slow = clock is not None and clock.step * (clock.unit_s or 0) > roles.BEAT_STEP_S[0]

    times = [c for c in columns if roles.rises(c) and not roles.is_counter(c)]
    if marked_times := [c for c in times if roles.is_beat_time(c.name)]:
        return text_beats.read_beat_times(table, marked_times[0])
    if any(roles.is_heart_rate(c.name) for c in columns):
        unnamed = [c for c in unnamed if not roles.is_heart_rate(c.name)]
        if not unnamed or not (timed or has_rate) or (slow and not packets):
            raise NotARecordingError(_HEART_RATE_LOG)
    if not signals and len(columns) == 1 and text_beats.is_short_list(columns[0]):
        return text_beats.read_intervals(table, columns)
    if not signals and times and len(times[0].known) > 1:
        return text_beats.read_beat_times(table, times[0])

    # Lead-off marks come only from a serial log.
    sized = [c for c in unnamed if intervals.unit_of(c.known) and "!" not in c.texts]
    sized = [c for c in sized if not roles.voltage_unit(c.name)[1]]
    if not packets and (adding_up := text_beats.those_that_add_up(table, sized)):
        return text_beats.read_intervals(table, adding_up)
    if packets or (timed and not slow):
        return None
    marked = any(roles.is_rr(line[:200]) for line in lines)
    for column in sized if len(unnamed) < 4 else ():
        if (slow and not has_rate) or marked or roles.beat_unit(column.name) in ("ms", "s"):
            return text_beats.read_intervals(table, [column])
        if given_fs or not _look_like_intervals(table, column):
            continue
        if has_rate and not preamble.millivolts_per_unit(lines):
            raise QuestionError(
                "The file states a sampling rate, but its values look like RR intervals and show "
                "no QRS complexes: choose their unit.",
                "unit",
                ["samples", "ms", "counts"],
            )
        if not has_rate and len(unnamed) == 1 and not intervals.could_be_counts(column.known):
            table.reading.note("the values show no QRS complexes")
            return text_beats.read_intervals(table, [column])
    for values in (column.known for column in unnamed[:1]):
        if slow and 25 <= np.median(values) <= 250:
            raise NotARecordingError(_HEART_RATE_LOG)
        if not has_rate and np.quantile(values, 0.02) >= 30 and values.max() <= 230:
            raise MissingRateError(
                "The file does not state its sampling rate, and its values look like a log of "
                "heart rates, which holds no beats."
            )
    return None


def _look_like_intervals(table: Table, column: Column) -> bool:
    if not intervals.look_like_intervals(column.known):
        return False
    values = table.first_values([column], evidence.JUDGED_VALUES)[:, 0]
    longer = len(values) > len(column.values)
    return not longer or intervals.look_like_intervals(values[np.isfinite(values)])
