"""Continuous EDF+, with beats and episodes as annotations.

Written here because `edfio` needs the whole recording in memory.
"""

import heapq
import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby

import numpy as np

from ecg.readers.edf import MISSING_NOTE, SIGNAL_FIELDS
from ecg.source import Waveform
from ecg.writers import Export
from ecg.writers.counts import LARGEST, MISSING, Scale, ascii_name, scale_of, windows

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_RECORDS_AT_ONCE = 512
_STAMP_BYTES = 24


def write(export: Export) -> Iterator[bytes]:
    """The last data record is filled up with missing samples."""
    waveform = export.waveform
    per_record, duration_s = _record_size(waveform.fs) if waveform else (0, Decimal(1))
    count = -(-waveform.n_samples // per_record) if waveform else math.floor(export.duration_s) + 1
    scales = [scale_of(waveform, i) for i in range(len(waveform.leads))] if waveform else []
    longest = max((len(text) for _, text in _notes(export, duration_s, count)), default=0)
    note_bytes = (_STAMP_BYTES + longest + 1) // 2 * 2
    yield _header(export, scales, per_record, duration_s, count, note_bytes)

    notes = _notes(export, duration_s, count)
    pending = next(notes, None)
    for first, last in windows(count, _RECORDS_AT_ONCE):
        out = bytearray()
        samples = _counts(waveform, scales, first, last, per_record) if waveform else None
        for record in range(first, last):
            text = f"+{record * duration_s:f}\x14\x14\0".encode()
            if pending and pending[0] == record:
                text += pending[1]
                pending = next(notes, None)
            out += b"" if samples is None else samples[record - first].tobytes()
            out += text.ljust(note_bytes, b"\0")
        yield bytes(out)


def _record_size(fs: float) -> tuple[int, Decimal]:
    """Samples per record and its duration, in eight characters, that come closest to the rate."""
    sizes = range(math.ceil(fs), math.ceil(2 * fs))
    samples = min(sizes, key=lambda n: round(abs(round(n / fs, 6) - n / fs), 12))
    return samples, Decimal(f"{samples / fs:.6f}").normalize()


def _counts(
    waveform: Waveform, scales: list[Scale], first: int, last: int, per_record: int
) -> np.ndarray:
    """Shaped (records, leads, samples)."""
    start, stop = first * per_record, min(last * per_record, waveform.n_samples)
    counts = np.full((len(scales), (last - first) * per_record), MISSING, "<i2")
    for lead, scale in enumerate(scales):
        counts[lead, : stop - start] = scale.counts(waveform.read(lead, start, stop))
    return counts.reshape(len(scales), -1, per_record).swapaxes(0, 1)


def _notes(export: Export, duration_s: Decimal, count: int) -> Iterator[tuple[int, bytes]]:
    """The annotations of each record that has any."""
    beats = export.beats
    marks = ((t, f"\x14{label}") for t, label in zip(beats.time_s, beats.label, strict=True))
    spans = sorted((e.start_s, f"\x15{e.duration_s:.4f}\x14{e.kind}") for e in export.episodes)
    seconds = float(duration_s)
    merged = heapq.merge(marks, spans)
    for record, group in groupby(merged, lambda n: min(max(int(n[0] / seconds), 0), count - 1)):
        yield record, "".join(f"{time_s:+.4f}{text}\x14\0" for time_s, text in group).encode()


def _header(
    export: Export,
    scales: list[Scale],
    per_record: int,
    duration_s: Decimal,
    count: int,
    note_bytes: int,
) -> bytes:
    signals: list[tuple[object, ...]] = []
    if waveform := export.waveform:
        unit = "mV" if waveform.calibrated else ""
        for lead, scale in zip(map(ascii_name, waveform.leads), scales, strict=True):
            label = lead if lead.upper().startswith("ECG") else f"ECG {lead}"
            low, high = (_eight(scale.centre + end / scale.gain) for end in (MISSING, LARGEST))
            signals.append((label, MISSING_NOTE, unit, low, high, MISSING, LARGEST, "", per_record))
    signals.append(("EDF Annotations", "", "", -1, 1, MISSING, LARGEST, "", note_bytes // 2))

    start = export.started_at
    if start and 1985 <= start.year <= 2084:
        day, clock = (
            f"{start:%d}-{_MONTHS[start.month - 1]}-{start:%Y}",
            f"{start:%d.%m.%y%H.%M.%S}",
        )
    else:
        day, clock = "X", "01.01.8500.00.00"
    fields = [
        (0, 8),
        ("X X X X", 80),
        (f"Startdate {day} X X Nabz", 80),
        (clock, 16),
        (256 * (len(signals) + 1), 8),
        ("EDF+C", 44),
        (count, 8),
        (f"{duration_s:f}", 8),
        (len(signals), 4),
        *((s[i], width) for i, width in enumerate(SIGNAL_FIELDS.values()) for s in signals),
        ("", 32 * len(signals)),
    ]
    return "".join(str(value)[:width].ljust(width) for value, width in fields).encode()


def _eight(value: float) -> str:
    return next(text for digits in range(8, 0, -1) if len(text := f"{value:.{digits}g}") <= 8)
