"""ECG samples in a text table: a row for each instant, or a row for each packet."""

import re
from dataclasses import replace

import numpy as np

from ecg.errors import MissingRateError, QuestionError
from ecg.readers import channels, evidence, intervals, limits, preamble, roles
from ecg.readers.channels import NotARecordingError
from ecg.readers.layout import Column, follows_on
from ecg.readers.lazy import LazyWaveform, LeadReader, Piece
from ecg.readers.reading import SAMPLE_UNITS, listed
from ecg.readers.roles import Clock
from ecg.readers.table import Spool, Table
from ecg.readers.timing import measure_rate, regrid
from ecg.source import Source

# Between complexes, at any rate that a heart can have.
_APART_S = (0.14, 6.0)
# An amplifier's output is not the voltage at the skin, whatever its unit.
_LARGEST_MV = 100.0
# A faster rate, with no complexes to bear it out, is more likely a clock in minutes or in ticks.
_FASTEST_USUAL_S = 1 / 2500


def is_packet(columns: list[Column]) -> bool:
    """Whether the columns are consecutive samples of one lead, rather than a lead each."""
    if len(columns) < 2 or len(columns[-1].known) < 0.9 * len(columns[0].known):
        return False
    if all(channels.is_lead(column.name) for column in columns):
        return False
    if len({re.sub(r"\d+", "", column.name) for column in columns if column.name}) > 1:
        return False
    return follows_on(np.column_stack([column.values for column in columns]))


def read(table: Table, signals: list[Column], is_chosen: bool) -> Source:
    reading, lines = table.reading, table.layout.preamble
    if not signals:
        raise NotARecordingError("The file has no column of ECG samples or RR intervals.")
    leads, spread = _leads(table, signals, is_chosen)
    values = table.first_values(leads, evidence.JUDGED_VALUES, spread)[:, 0]
    per_row = max(leads[0].values_per_cell, 1) * max(spread, 1)
    clock = _clock(table, leads, per_row, values)

    rate = table.stated_fs or reading.choices.fs
    if not (clock and clock.unit_s):
        bare = len(leads) == 1 and not leads[0].name and intervals.unit_of(leads[0].known)
        hint = " (if it lists RR intervals, head their column rr_ms, or choose their unit)"
        rate = reading.rate(table.stated_fs, hint if bare else "")
    named = any(channels.is_ecg(c.name) or roles.voltage_unit(c.name)[1] for c in leads)
    if not (named or is_chosen or reading.choices.unit or reading.choices.fs):
        _check_is_a_wave(table, leads, values)

    if spread:
        reading.note(f"packets of {per_row:.0f} samples from {leads[0].label} on")
    elif len(table.layout.columns) > 1:
        reading.note(f"from {listed([lead.label for lead in leads], 'and')}")
    scale = preamble.millivolts_per_unit(lines) or roles.voltage_unit(leads[0].texts[0])[1]
    if spread or (len(leads) == 1 and not channels.is_ecg(leads[0].name)):
        scale = roles.voltage_unit(leads[0].name)[1] or scale
        leads = [replace(leads[0], name=preamble.lead(lines)), *leads[1:]]
    found = waveform(table, leads, clock, rate, scale, spread)
    if clock and clock.unit_s:
        reading.note(
            f"timed by {clock.column.label}{', ' * bool(clock.unit_name)}{clock.unit_name}"
        )
    kind = "Text table" if len(table.layout.columns) > 1 else "Column of samples"
    return Source(found, started_at=table.started_at(clock), format=kind)


def _leads(table: Table, signals: list[Column], is_chosen: bool) -> tuple[list[Column], int]:
    """The columns to read, and how many of them are spread into one lead."""
    if not is_chosen:
        lists = [c for c in signals if c.is_list and not channels.is_other(c.name)]
        signals = lists or roles.those_that_vary(signals)
        possible = [c for c in signals if not channels.is_other(c.name)]
        # Or there is a packet for each lead: ch1_0, ch1_1, ch2_0, ch2_1.
        stems = [re.sub(r"\d+\W*$", "", column.name) for column in possible]
        own = [c for c, stem in zip(possible, stems, strict=True) if stem == stems[0]]
        if 1 < len(own) <= len(possible) / 2 and is_packet(own):
            return own, len(own)
        # A packet may come after its number, the battery's level and the like.
        for first in range(min(len(possible) - 1, 5) if not lists else 0):
            if is_packet(possible[first:]) and _starts_the_packet(possible[first:]):
                return possible[first:], len(possible) - first
        signals = [signals[i] for i in channels.likely_ecg([column.name for column in signals])]
    if len(signals) > 1 and signals[0].is_list:
        options = [table.reading.options["column"][column.index] for column in signals]
        message = f"More than one column holds packets of samples: choose {listed(options)}."
        raise QuestionError(message, "column", options)
    if len(signals) > 1 and not any(channels.is_ecg(column.name) for column in signals):
        beating = [column for column in signals if evidence.complexes_apart(column.known)]
        if beating and len(beating) < len(signals):
            table.reading.note("the other columns show no QRS complexes")
        signals = beating or signals
    return signals, int(signals[0].is_list)


def _starts_the_packet(columns: list[Column]) -> bool:
    first, second, last = (np.nan_to_num(columns[i].values) for i in (0, 1, -1))
    before_last = np.nan_to_num(columns[-2].values)
    return bool(np.abs(second - first).mean() <= 3 * np.abs(last - before_last).mean())


def _clock(table: Table, leads: list[Column], per_row: float, values: np.ndarray) -> Clock | None:
    low_s, high_s = roles.SAMPLE_STEP_S
    others = [column for column in table.layout.columns if column not in leads]
    clock = roles.find_clock(others, (low_s * per_row, high_s * per_row))
    if clock is None or clock.unit_s is None:
        # A count of packets is turned into one of samples.
        return clock and replace(clock, per_row=per_row)
    step_s = clock.step * clock.unit_s / per_row
    given, rate = table.reading.choices.fs, table.stated_fs or table.reading.choices.fs
    if step_s > high_s and not rate:
        raise MissingRateError(
            f"The time column puts the rows {step_s:.3g} s apart; an ECG needs at least "
            f"{limits.MIN_FS:g} samples a second."
        )
    if clock.is_inferred and rate and abs(step_s * rate - 1) > (0.2 if given == rate else 0.5):
        # The rate tells the unit that the column does not.
        return replace(clock, unit_s=None, per_row=per_row)
    if clock.is_inferred and not rate:
        apart = evidence.complexes_apart(values) if step_s >= low_s else None
        fits = _APART_S[0] < apart * step_s < _APART_S[1] if apart else step_s > _FASTEST_USUAL_S
        if not fits:
            raise MissingRateError(
                f"The file does not state its sampling rate, nor the unit of {clock.column.label}."
            )
    return None if step_s > high_s else clock


def _check_is_a_wave(table: Table, leads: list[Column], values: np.ndarray) -> None:
    """Fibrillation and a still heart show no complexes either, but are smooth or level."""
    values = values[np.isfinite(values)]
    # Too few values to hold a complex, and of the size of intervals.
    like_intervals = len(values) < 400 and intervals.unit_of(values) and values.min() > 0
    is_level = len(np.unique(values)) < 12
    if is_level or (evidence.smoothness(values) > 0.6 and not like_intervals):
        return
    if not evidence.wrap_of(values) and not evidence.complexes_apart(values):
        raise QuestionError(
            f"Nothing says that {leads[0].label} is an ECG, and it does not look like one: choose "
            "the column, or its unit.",
            "unit" if len(table.layout.columns) < 3 else "column",
            [] if len(table.layout.columns) < 3 else table.reading.options["column"],
        )


def waveform(
    table: Table,
    leads: list[Column],
    clock: Clock | None,
    fs: float | None,
    default_scale: float | None = None,
    spread: int = 0,
) -> LazyWaveform:
    """`fs` may be None only if the clock has a unit."""
    spool = table.load([clock.column, *leads] if clock else leads, spread)
    leads = leads[:1] if spread else leads
    names, units = zip(*(roles.voltage_unit(lead.name) for lead in leads), strict=True)
    scales = [unit or default_scale for unit in units]
    if (chosen := table.reading.choices.unit) in SAMPLE_UNITS:
        scales = [SAMPLE_UNITS[chosen or ""]] * len(leads)
        table.reading.note(f"the unit is {chosen}, as given")
    spool, span_mv = _unwrapped(spool, len(leads), table), 0.0
    if all(scales) and (scale := scales[0]):
        first = spool.read(0, min(spool.n_rows, evidence.JUDGED_VALUES))[:, -len(leads)]
        if np.isfinite(first).any():
            span_mv = float(np.ptp(np.nanquantile(first, [0.1, 0.9]))) * scale
    if span_mv > _LARGEST_MV:
        table.reading.note("its unit cannot be that of the voltage at the skin")

    spans = [(0, spool.n_rows, 0)]
    if clock and clock.unit_s:
        fs = measure_rate(spool, clock.unit_s, clock.period, fs)
    assert fs
    if clock:
        step = max(round(clock.step), 1) if not (clock.column.known % 1).any() else clock.step
        unit_s = clock.unit_s or clock.per_row / fs / (clock.step if clock.is_inferred else step)
        spool, spans = regrid(spool, unit_s, clock.period, fs, len(leads))

    def reader(lead: int, first_row: int) -> LeadReader:
        return lambda start, stop: (
            spool.read(first_row + start, first_row + stop)[:, lead] * (scales[lead] or 1.0)
        ).astype(np.float32)

    pieces = [
        Piece(start, length, [reader(lead, first_row) for lead in range(len(leads))])
        for start, length, first_row in spans
    ]
    return LazyWaveform(fs, names, pieces, calibrated=all(scales) and span_mv <= _LARGEST_MV)


def _unwrapped(spool: Spool, count: int, table: Table) -> Spool:
    """The last `count` columns are leads."""
    wraps: dict[int, tuple[float, float]] = {}
    overflows = False
    for block in spool.blocks():
        for lead in set(range(-count, 0)) - set(wraps):
            values = block[:, lead].astype(np.float64)
            if wrap := evidence.wrap_of(values):
                wraps[lead] = wrap
            overflows = overflows or evidence.without_overflow(values) is not None
    if not (wraps or overflows):
        return spool
    mended = Spool(spool.width, np.float64)
    for block in (block.astype(np.float64) for block in spool.blocks()):
        for lead in range(-count, 0):
            if lead in wraps:
                block[block[:, lead] >= wraps[lead][1], lead] -= wraps[lead][0]
            elif (joined := evidence.without_overflow(block[:, lead])) is not None:
                block[:, lead] = joined
        mended.append(block)
    table.reading.note("counts that wrap around their range were joined")
    return mended
