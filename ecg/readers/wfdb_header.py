"""The `.hea` file of a WFDB record.

Parsed here because the `wfdb` package takes a second to import, and opens whatever path a header
names.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ecg.errors import InputError
from ecg.readers import limits
from ecg.readers.decoding import lines_of

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RECORD = re.compile(
    rf"\S+?(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/\S+)?(?:\s+(?P<frames>\d{{1,18}})(?:\s+(?P<start>.*))?)?)?"
)
_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,12}))?")
_GAIN = re.compile(rf"({_NUMBER})(?:\((-?\d{{1,12}})\))?(?:/(\S*))?")
_INTEGER = re.compile(r"[-+]?\d{1,12}")
_MAX_HEADER_BYTES = 1 << 22


@dataclass(frozen=True)
class Signal:
    file_name: str
    format: int
    per_frame: int
    skew: int
    offset: int
    # Counts per unit. Zero means that the signal is uncalibrated.
    gain: float
    baseline: int
    unit: str
    initial: int
    name: str


@dataclass(frozen=True)
class Header:
    frame_rate: float | None
    # Zero when the header leaves the length to the size of the signal file.
    n_frames: int
    started_at: datetime | None
    signals: list[Signal]
    # Name and length of each part of a multi-segment record.
    segments: list[tuple[str, int]]


def looks_like_header(lines: list[str]) -> bool:
    content = _content(lines)
    if len(content) < 2 or not (record := _RECORD.fullmatch(content[0])):
        return False
    fields = content[1].split()
    names_a_file = bool(record["segments"]) or bool(re.search(r"\.[A-Za-z]", fields[0]))
    return names_a_file and len(fields) > 1 and bool(_FORMAT.match(fields[1]))


def parse(path: Path) -> Header:
    if path.stat().st_size > _MAX_HEADER_BYTES:
        raise InputError(f"{path.name} is too large to be a WFDB header.")
    lines = _content(lines_of(path))
    if not lines or not (record := _RECORD.fullmatch(lines[0])):
        raise InputError(f"{path.name} is not a WFDB header: it has no valid record line.")
    limits.check_channels(int(record["signals"]))
    expected = int(record["segments"] or record["signals"])
    body = lines[1 : 1 + expected]
    if len(body) < expected:
        raise InputError(
            f"{path.name} is truncated: it announces {expected} lines and has {len(body)}."
        )
    return Header(
        frame_rate=float(record["fs"] or 0) or None,
        n_frames=int(record["frames"] or 0),
        started_at=_start(record["start"] or ""),
        signals=[] if record["segments"] else [_signal(line, path) for line in body],
        segments=[_segment(line, path) for line in body] if record["segments"] else [],
    )


def _content(lines: list[str]) -> list[str]:
    return [text for line in lines if (text := line.strip()) and not text.startswith("#")]


def _start(text: str) -> datetime | None:
    """A time of day without a date places nothing, so it is dropped."""
    for pattern in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y", "%d-%b-%Y %H:%M:%S"):
        with suppress(ValueError):
            return datetime.strptime(" ".join(text.split()), pattern)  # noqa: DTZ007
    return None


def _bad_line(line: str, path: Path) -> InputError:
    return InputError(f"{path.name} has a line that is not valid in a WFDB header: {line[:60]!r}.")


def _segment(line: str, path: Path) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(\S+)\s+(\d{1,18})", line)):
        raise _bad_line(line, path)
    return match[1], int(match[2])


def _signal(line: str, path: Path) -> Signal:
    file_name, *fields = line.split()
    layout = _FORMAT.fullmatch(fields[0]) if fields else None
    gain = _GAIN.fullmatch(fields[1] if len(fields) > 1 else "0")
    if not layout or not gain:
        raise _bad_line(line, path)
    # Resolution, ADC zero, first value, checksum and block size: each may be the last.
    integers: list[int] = []
    for field in fields[2:7]:
        if not _INTEGER.fullmatch(field):
            break
        integers.append(int(field))
    adc_zero = integers[1] if len(integers) > 1 else 0
    return Signal(
        file_name=file_name,
        format=int(layout[1]),
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        offset=int(layout[4] or 0),
        gain=float(gain[1]),
        baseline=int(gain[2]) if gain[2] else adc_zero,
        unit=gain[3] or "mV",
        initial=integers[2] if len(integers) > 2 else adc_zero,
        name=" ".join(fields[2 + len(integers) :]),
    )
