"""EDF, EDF+ and BDF.

Read here because `edfio` loads BDF files whole and joins the parts of an EDF+D file end to end.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ecg.errors import InputError
from ecg.readers import channels, limits, people
from ecg.readers.lazy import (
    LazyWaveform,
    LeadReader,
    Piece,
    check_scale,
    int24,
    read_bytes,
    to_physical,
)
from ecg.readers.reading import Reading
from ecg.source import Person, Samples, Source

_BDF_MARK = b"\xffBIOSEMI"
_BLOCK = 256
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "samples per record": 8,
}
_ONSET = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)[\x14\x15]")
# What Nabz's own exports write over samples that are missing.
MISSING_NOTE = "Missing samples are the digital minimum"


@dataclass(frozen=True)
class _Records:
    """Where the data records lie in the file."""

    path: Path
    offset: int
    count: int
    duration_s: float
    sample_bytes: int
    # Samples of each signal in one record.
    samples: list[int]

    @property
    def size(self) -> int:
        return sum(self.samples) * self.sample_bytes

    def span(self, signal: int) -> slice:
        before = sum(self.samples[:signal])
        return slice(
            before * self.sample_bytes, (before + self.samples[signal]) * self.sample_bytes
        )


def looks_like_edf(head: bytes) -> bool:
    return head.startswith(_BDF_MARK) or (head.startswith(b"0       ") and b"\n" not in head[:80])


def read(path: Path, reading: Reading) -> Source:
    head, signals = _header(path)
    records = _records(path, head, signals)
    labels = [signal["label"] for signal in signals]
    picked = [i for i in channels.pick_ecg(labels, reading) if records.samples[i]]
    if not picked or records.duration_s <= 0:
        raise InputError("The file holds no samples.")
    per_record = max(records.samples[i] for i in picked)
    picked = [i for i in picked if records.samples[i] == per_record]
    rate = round(per_record / records.duration_s, 9)
    limits.check_rate(rate)
    limits.check_duration(records.count * records.duration_s)

    variant = head[192:197].decode("latin-1")
    notes = next((i for i, label in enumerate(labels) if label[1:] == "DF Annotations"), None)
    onsets_s = _onsets(records, notes, every=variant.endswith("+D"))
    pieces = [
        Piece(start, n * per_record, [_reader(records, i, signals[i], first) for i in picked])
        for first, n, start in _runs(onsets_s, records, rate)
    ]
    calibrated = all(channels.millivolts_per(signals[i]["unit"]) for i in picked)
    waveform = LazyWaveform(rate, [labels[i] for i in picked], pieces, calibrated)
    name = "BDF" if records.sample_bytes == 3 else "EDF"
    return Source(
        waveform,
        started_at=_start(head, onsets_s[0]),
        format=name + variant[3:] if re.fullmatch(r".DF\+[CD]", variant) else name,
        person=_person(head[8:88].decode("latin-1")),
    )


def _person(field: str) -> Person | None:
    """EDF+ gives a code, the sex, the birth date and the name. Plain EDF's text may be anything."""
    if not (found := re.match(r"(\S+) [MFX] (X|\d\d-\w{3}-\d{4}) (\S+)", field)):
        return None
    return people.person(found[3].replace("_", " "), found[2], found[1])


def _number(text: str | bytes, field: str) -> float:
    text = text.decode("latin-1") if isinstance(text, bytes) else text
    plain = text.strip(" \0").replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?0?\d{1,2})?", plain):
        raise InputError(f"The EDF header is damaged: its {field} is {text.strip()!r}.")
    return float(plain)


def _header(path: Path) -> tuple[bytes, list[dict[str, str]]]:
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        count = int(_number(head[252:], "number of signals")) if len(head) == _BLOCK else 1
        if count < 1:
            raise InputError("The EDF header lists no signals.")
        limits.check_channels(count)
        table = file.read(count * _BLOCK)
    if len(table) < count * _BLOCK:
        raise InputError("The file is truncated: it ends inside its EDF header.")
    signals: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for field, width in SIGNAL_FIELDS.items():
        for signal in signals:
            raw = table[at : at + width].replace("µ".encode(), b"u").replace("μ".encode(), b"u")
            signal[field] = raw.decode("latin-1").strip(" \0")
            at += width
    return head, signals


def _records(path: Path, head: bytes, signals: list[dict[str, str]]) -> _Records:
    samples = [int(_number(s["samples per record"], "samples per record")) for s in signals]
    if min(samples) < 0 or not sum(samples):
        raise InputError("The EDF header is damaged: its data records have no size.")
    offset = _BLOCK * (len(signals) + 1)
    sample_bytes = 3 if head.startswith(_BDF_MARK) else 2
    present = (path.stat().st_size - offset) // (sum(samples) * sample_bytes)
    # A recorder that was not stopped cleanly leaves the count at -1 or 0.
    announced = int(_number(head[236:244], "number of records"))
    if present < announced:
        raise InputError(
            f"The file is truncated: it holds {present:,} of the {announced:,} data records "
            "that its header announces."
        )
    if not present:
        raise InputError("The file holds no samples.")
    duration_s = _number(head[244:252], "record duration")
    count = announced if announced > 0 else present
    return _Records(path, offset, count, duration_s, sample_bytes, samples)


def _onsets(records: _Records, notes: int | None, every: bool) -> list[float]:
    """When the first record starts or, in a discontinuous file, each of them."""
    if notes is None:
        if every:
            raise InputError("The EDF+D file has no annotation channel to time its records.")
        return [0.0]
    span, size, onsets = records.span(notes), records.size, []
    with records.path.open("rb") as file:
        for record in range(records.count if every else 1):
            file.seek(records.offset + record * size + span.start)
            match = _ONSET.match(file.read(min(span.stop - span.start, 64)))
            if not match and every:
                raise InputError(f"The EDF+D file is damaged: record {record + 1} has no time.")
            onsets.append(float(match[1]) if match else 0.0)
    return onsets


def _runs(onsets_s: list[float], records: _Records, fs: float) -> list[tuple[int, int, int]]:
    """First record, number of records and first sample of each unbroken run."""
    per_record = round(records.duration_s * fs)
    # Recorders round their time stamps, so a smaller difference is no gap.
    slack = max(1.5, 0.01 * fs)
    firsts, starts = [0], [0]
    for record, onset_s in enumerate(onsets_s[1:], 1):
        sample = (onset_s - onsets_s[0]) * fs
        if sample - (starts[-1] + (record - firsts[-1]) * per_record) > slack:
            firsts.append(record)
            starts.append(round(sample))
        elif onset_s - onsets_s[record - 1] < records.duration_s / 2:
            raise InputError(f"The EDF+D file is damaged: record {record + 1} is out of order.")
    ends = [*firsts[1:], records.count]
    return [(a, b - a, start) for a, b, start in zip(firsts, ends, starts, strict=True)]


def _reader(records: _Records, index: int, signal: dict[str, str], first: int) -> LeadReader:
    low, high, digital_low, digital_high = (
        _number(signal[f"{kind} {end}"], f"{kind} {end}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or digital_low == digital_high:
        raise InputError(f"The EDF header gives channel {signal['label']!r} a range of zero.")
    per_count = (high - low) / (digital_high - digital_low)
    zero = digital_low - low / per_count
    per_count *= channels.millivolts_per(signal["unit"]) or 1.0
    check_scale(signal["label"], zero, per_count)
    missing = int(digital_low) if signal["transducer"] == MISSING_NOTE else None
    per_record, size, span = records.samples[index], records.size, records.span(index)
    step = max(1, (1 << 24) // size)

    def read_lead(start: int, stop: int) -> Samples:
        record, skip = divmod(start, per_record)
        end = -(-stop // per_record)
        parts = []
        for at in range(record, end, step):
            offset = records.offset + (first + at) * size
            if step == 1:
                parts.append(read_bytes(records.path, offset + span.start, span.stop - span.start))
            else:
                block = read_bytes(records.path, offset, min(step, end - at) * size)
                parts.append(block.reshape(-1, size)[:, span].ravel())
        raw = np.concatenate(parts)
        counts = int24(raw) if records.sample_bytes == 3 else raw.view("<i2")
        return to_physical(counts[skip : skip + stop - start], zero, per_count, missing)

    return read_lead


def _start(head: bytes, onset_s: float) -> datetime | None:
    stamp = re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", head[168:184])
    # Anonymised files say so, or give the format's first day.
    if not stamp or head[88:].startswith(b"Startdate X") or head[168:176] == b"01.01.85":
        return None
    day, month, year, hour, minute, second = map(int, stamp.groups())
    year += 1900 if year >= 85 else 2000
    try:
        start = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
        return start + timedelta(seconds=onset_s)
    except (ValueError, OverflowError):
        return None
