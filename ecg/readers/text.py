"""Text tables: CSV and TSV, serial logs, RR lists, and the exports of watches and phone apps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ecg.errors import InputError, MissingRateError
from ecg.readers import channels, decoding, intervals, limits, opensignals, preamble, roles, table
from ecg.readers.channels import NotARecordingError
from ecg.readers.layout import Column, Layout, sniff
from ecg.readers.lazy import LazyWaveform, LeadReader, Piece
from ecg.readers.roles import Clock
from ecg.readers.timing import Unwrapper, measure_rate, regrid
from ecg.source import Source

_HEAD_CHARS = 1 << 19
_SAMPLE_STEP_S = (1 / limits.MAX_FS, 1.05 / limits.MIN_FS)
_BEAT_STEP_S = (0.1, 100.0)
_HEART_RATE_LOG = (
    "This is a log of heart rates, which holds no beats: export the ECG or the RR intervals."
)


def read(path: Path, fs: float | None) -> Source:
    head = next(decoding.blocks_of(path, _HEAD_CHARS), "")
    if not head.strip():
        raise NotARecordingError("The file is empty.")
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*\{)", head):
        raise NotARecordingError("The file is XML, HTML or JSON: export the ECG as CSV or EDF.")
    layout = sniff(head.split("\n"))
    if found := opensignals.describe(layout):
        rate = limits.settle_rate(found.fs, fs)
        waveform = _waveform(path, layout, found.leads, found.clock, rate, None)
        return Source(waveform, started_at=found.started_at, format="OpenSignals")
    if preamble.is_apple_watch(layout.preamble) and _is_one_column(layout):
        return _apple_watch(path, layout, fs)

    if len(layout.columns) == 1 and _is_title(layout.columns[0]):
        layout = replace(layout, columns=[replace(layout.columns[0], name="")])

    columns = layout.columns
    if any(map(roles.runs_backwards, columns)):
        raise InputError("The time column runs backwards: sort the rows with the oldest first.")
    signals = [c for c in columns if not roles.is_bookkeeping(c) or channels.is_ecg(c.name)]
    named_ecg = any(channels.is_ecg(column.name) for column in signals)
    if not named_ecg and (rr := next((c for c in columns if roles.is_rr(c.name)), None)):
        return _rr_list(path, layout, rr)
    stated = preamble.stated_rate(layout.preamble) or _rate_column(columns)
    clock = roles.find_clock(columns, _SAMPLE_STEP_S) if len(columns) > 1 else None
    if not named_ecg and (beats := _beats(path, layout, signals, clock, bool(stated or fs))):
        return beats
    return _sampled(path, layout, signals, clock, stated, fs)


def _is_title(column: Column) -> bool:
    """Whether the line above a lone column is a remark, which says nothing about its values."""
    if roles.is_heart_rate(column.name):
        return not len(column.known) or not 20 <= np.median(column.known) <= 250
    name = roles.voltage_unit(column.name)[0]
    wordy = len(name.split()) > 2 or bool(re.search("[:=]", name))
    return name == column.name and wordy and not roles.is_rr(name)


def _is_one_column(layout: Layout) -> bool:
    """A spreadsheet splits unquoted decimal commas, leaving the decimals in a second column."""
    first, *others = layout.columns
    others = [column for column in others if len(column.known)]
    return not others or (len(others) == 1 and not roles.rises(first))


def _apple_watch(path: Path, layout: Layout, fs: float | None) -> Source:
    rate = limits.settle_rate(preamble.stated_rate(layout.preamble), fs)
    scale = preamble.millivolts_per_unit(layout.preamble) or 1e-3
    waveform = _waveform(path, layout, [replace(layout.columns[0], name="I")], None, rate, scale)
    return Source(waveform, started_at=preamble.started_at(layout.preamble), format="Apple Watch")


def _rate_column(columns: Sequence[Column]) -> float | None:
    constants = (c for c in columns if len(c.known) and np.ptp(c.known) == 0)
    return preamble.stated_rate([f"{column.name}: {column.known[0]}" for column in constants])


def _beats(
    path: Path, layout: Layout, signals: list[Column], clock: Clock | None, has_rate: bool
) -> Source | None:
    """Beats if the values are intervals or beat times; a refusal if they are heart rates."""
    columns = layout.columns
    unnamed = [column for column in signals if not channels.is_other(column.name)]
    timed = clock is not None and clock.unit_s is not None
    slow = clock is not None and clock.step * (clock.unit_s or 0) > _BEAT_STEP_S[0]
    rates = any(roles.is_heart_rate(column.name) for column in columns)
    if rates and (slow or not unnamed or not (timed or has_rate)):
        raise NotARecordingError(_HEART_RATE_LOG)
    if len(columns) == 1 and not signals and len(columns[0].known) > 1:
        return _rr_or_beat_times(path, layout, columns[0])
    if clock and not has_rate and (rr := next((c for c in unnamed if _sums_to(c, clock)), None)):
        return _rr_list(path, layout, rr)
    if (has_rate or timed) and not slow:
        return None
    marked = any(roles.is_rr(line[:200]) for line in layout.preamble)
    for column in unnamed:
        # Lead-off marks come only from a serial log.
        if intervals.unit_of(column.known) and "!" not in column.texts and len(unnamed) < 4:
            in_time = slow or marked or roles.time_unit_s(column.name)
            if in_time or _look_like_intervals(path, layout, column):
                return _rr_list(path, layout, column)
    for values in (column.known for column in unnamed[:1]):
        if slow and 25 <= np.median(values) <= 250:
            raise NotARecordingError(_HEART_RATE_LOG)
        if np.quantile(values, 0.02) >= 30 and values.max() <= 230:
            raise MissingRateError(
                "The file does not state its sampling rate, and its values look like a log of "
                "heart rates, which holds no beats."
            )
    return None


def _look_like_intervals(path: Path, layout: Layout, column: Column) -> bool:
    if not intervals.look_like_intervals(column.known):
        return False
    spool = table.load(path, layout, [column], at_least=intervals.JUDGED_VALUES)
    values = spool.read(0, spool.n_rows)[:, 0].astype(np.float64)
    longer = spool.n_rows > len(column.values)
    return not longer or intervals.look_like_intervals(values[np.isfinite(values)])


def _sums_to(column: Column, clock: Clock) -> bool:
    """Whether a clock of no stated unit advances by about this column's value at each row."""
    if clock.column.is_stamp or roles.time_unit_s(clock.column.name):
        return False
    if not intervals.look_like_intervals(column.known):
        return False
    ratio = clock.step / column.known.mean()
    return any(0.85 < ratio / factor < 1.15 for factor in (1e-3, 1, 1e3))


def _rr_or_beat_times(path: Path, layout: Layout, column: Column) -> Source | None:
    """One column that only rises: the times of beats, or a very short list of intervals."""
    unit_s = 1.0 if column.is_stamp else roles.time_unit_s(column.name) or 1.0
    low_s, high_s = intervals.USUAL_RANGE_S
    if roles.is_counter(column) or not low_s <= roles.usual_step(column) * unit_s <= high_s:
        short = not column.is_stamp and intervals.look_like_intervals(column.known)
        return _rr_list(path, layout, column) if short else None
    clock = Clock(column, unit_s, 86_400 if column.is_stamp else None)
    values = table.load(path, layout, [column])
    time_s = Unwrapper(unit_s, clock.period)(values.read(0, values.n_rows)[:, 0].astype(float))
    beats_s, gaps = intervals.to_beats(np.diff(time_s), None)
    return Source(None, beats_s, gaps, started_at=clock.started_at, format="Beat times")


def _rr_list(path: Path, layout: Layout, column: Column) -> Source:
    clock = roles.find_clock([c for c in layout.columns if c is not column], _BEAT_STEP_S)
    if clock and not (clock.unit_s and clock.step * clock.unit_s > _BEAT_STEP_S[0]):
        clock = None
    spool = table.load(path, layout, [clock.column, column] if clock else [column], several=True)
    if spool.n_rows > limits.MAX_BEATS:
        raise InputError(f"The file has more than the limit of {limits.MAX_BEATS:,} intervals.")
    rows = spool.read(0, spool.n_rows).astype(np.float64)
    if not len(rows):
        raise InputError("The file holds no RR intervals.")
    time_s = Unwrapper(clock.unit_s or 1, clock.period)(rows[:, 0]) if clock else None
    beats_s, gaps = intervals.to_beats(rows[:, -1], time_s)
    started_at = _started_at(layout, clock)
    return Source(
        None, beats_s, gaps, started_at=started_at, format=_format(layout, "RR intervals")
    )


def _sampled(
    path: Path,
    layout: Layout,
    signals: list[Column],
    clock: Clock | None,
    stated: float | None,
    given: float | None,
) -> Source:
    if not signals:
        raise NotARecordingError("The file has no column of ECG samples or RR intervals.")
    # Constants and on/off flags are no leads, unless there is nothing else.
    varied = [c for c in signals if len(np.unique(c.known)) > 4 or channels.is_ecg(c.name)]
    signals = varied or signals
    leads = [signals[i] for i in channels.pick_ecg([column.name for column in signals])]
    if clock and clock.unit_s and clock.step * clock.unit_s > _SAMPLE_STEP_S[1]:
        if not (stated or given):
            raise InputError(
                f"The time column puts the rows {clock.step * clock.unit_s:.3g} s apart; an ECG "
                f"needs at least {limits.MIN_FS:g} samples a second."
            )
        clock = None
    rate = stated or given
    if not (clock and clock.unit_s):
        bare = len(leads) == 1 and len(leads[0].known) and intervals.unit_of(leads[0].known)
        hint = " (if it lists RR intervals, head their column rr_ms)" if bare else ""
        rate = limits.settle_rate(stated, given, "" if leads[0].name else hint)
    scale = preamble.millivolts_per_unit(layout.preamble)
    if len(leads) == 1 and not channels.is_ecg(leads[0].name):
        unit = roles.voltage_unit(leads[0].name)[1]
        leads, scale = [replace(leads[0], name=preamble.lead(layout.preamble))], unit or scale
    waveform = _waveform(path, layout, leads, clock, rate, scale)
    kind = "Text table" if len(layout.columns) > 1 else "Column of samples"
    return Source(waveform, started_at=_started_at(layout, clock), format=_format(layout, kind))


def _started_at(layout: Layout, clock: Clock | None) -> datetime | None:
    stamps = (Clock(column, 1.0) for column in layout.columns if column.is_stamp)
    moments = (each.started_at for each in (*stamps, clock) if each)
    return next(filter(None, moments), None) or preamble.started_at(layout.preamble)


def _format(layout: Layout, otherwise: str) -> str:
    polar = layout.columns[0].name.casefold().startswith("phone ")
    return "Polar Sensor Logger" if polar else otherwise


def _waveform(
    path: Path,
    layout: Layout,
    leads: list[Column],
    clock: Clock | None,
    fs: float | None,
    default_scale: float | None,
) -> LazyWaveform:
    """`fs` may be None only if the clock has a unit."""
    names, units = zip(*(roles.voltage_unit(lead.name) for lead in leads), strict=True)
    scales = [unit or default_scale for unit in units]
    spool = table.load(path, layout, [clock.column, *leads] if clock else leads)
    spans = [(0, spool.n_rows, 0)]
    if clock and clock.unit_s:
        fs = measure_rate(spool, clock.unit_s, clock.period, fs)
    assert fs
    if clock:
        unit_s = clock.unit_s or 1 / fs / max(round(clock.step), 1)
        spool, spans = regrid(spool, unit_s, clock.period, fs, len(leads))

    def reader(lead: int, first_row: int) -> LeadReader:
        return lambda start, stop: (
            spool.read(first_row + start, first_row + stop)[:, lead] * (scales[lead] or 1.0)
        ).astype(np.float32)

    pieces = [
        Piece(start, length, [reader(lead, first_row) for lead in range(len(leads))])
        for start, length, first_row in spans
    ]
    return LazyWaveform(fs, names, pieces, calibrated=all(scales))
