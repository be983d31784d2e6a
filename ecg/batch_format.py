"""The batch protocol's wire format, specified in docs/protocol.md.

Devices in the field are never updated, so version 1 must decode for ever.
"""

import struct
import zlib
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError

VERSION = 1
COUNTER_RANGE = 2**32
MAX_BYTES = 65_536
MIN_FS, MAX_FS = 100, 2000
MAX_SAMPLES = 20_000
MAX_SPAN_S = 86_400
MAX_PEAKS = 4096
MAX_FIRMWARE_CHARS = 32

_MAGIC = b"NZ"
_HEADER = struct.Struct("<2sBBIIIIIHH")
_SECTION = struct.Struct("<BH")
_CRC = struct.Struct("<I")
_BATTERY_FIELDS = struct.Struct("<HB")
_PEAKS, _SAMPLES, _BATTERY, _FIRMWARE = 1, 2, 3, 4
# A decoder skips an unknown section from here up, so later firmware can add facts.
_FIRST_OPTIONAL = 128
_UNKNOWN_PERCENT = 255
_MAX_VARINT_BYTES = 5


class State(IntEnum):
    """What the device knows about the whole of a batch's span."""

    MEASURED = 0
    SAMPLES_DROPPED = 1
    LEAD_OFF = 2
    ALL_DROPPED = 3
    NOT_MEASURING = 4

    @property
    def has_every_peak(self) -> bool:
        return self in (State.MEASURED, State.SAMPLES_DROPPED)


@dataclass(frozen=True, eq=False)
class Batch:
    """A device's complete account of `span` samples, from counter value `first` on."""

    boot: int
    sequence: int
    first: int
    span: int
    # The counter when the request left. It may differ between resends.
    sent_at: int
    fs: int
    state: State = State.MEASURED
    # R peaks, as increasing offsets from `first`.
    peaks: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    samples: NDArray[np.int16] | None = None
    # 0 when the gain is not known.
    units_per_mv: int = 0
    battery_mv: int | None = None
    battery_percent: int | None = None
    firmware: str | None = None


def encode(batch: Batch) -> bytes:
    """The request body for a batch."""
    sections = {}
    if len(batch.peaks):
        sections[_PEAKS] = _pack_varints(np.diff(batch.peaks, prepend=0))
    if batch.samples is not None:
        steps: NDArray[np.int64] = np.diff(batch.samples, prepend=np.int64(0))
        sections[_SAMPLES] = _pack_varints((steps << 1) ^ (steps >> 63))
    if batch.battery_mv is not None or batch.battery_percent is not None:
        percent = _UNKNOWN_PERCENT if batch.battery_percent is None else batch.battery_percent
        sections[_BATTERY] = _BATTERY_FIELDS.pack(batch.battery_mv or 0, percent)
    if batch.firmware:
        sections[_FIRMWARE] = batch.firmware.encode("ascii")
    body = _HEADER.pack(
        _MAGIC,
        VERSION,
        batch.state,
        batch.boot,
        batch.sequence,
        batch.first,
        batch.span,
        batch.sent_at,
        batch.fs,
        batch.units_per_mv,
    )
    for kind, content in sections.items():
        body += _SECTION.pack(kind, len(content)) + content
    return body + _CRC.pack(zlib.crc32(body))


def decode(body: bytes) -> Batch:
    """The batch in a request body. Raises InputError, naming the fault, for anything else."""
    _check_envelope(body)
    _, _, code, boot, sequence, first, span, sent_at, fs, units_per_mv = _HEADER.unpack_from(body)
    if code > max(State):
        raise InputError(f"Unknown batch state {code}.")
    state = State(code)
    if not MIN_FS <= fs <= MAX_FS:
        raise InputError(f"The sampling rate must be {MIN_FS} to {MAX_FS} Hz, not {fs}.")
    if not 1 <= span <= MAX_SPAN_S * fs:
        raise InputError(f"A batch must span from one sample to one day, not {span} samples.")
    if not span <= (sent_at - first) % COUNTER_RANGE < COUNTER_RANGE // 2:
        raise InputError("The batch ends after the counter value at which it was sent.")
    sections = _split_sections(body[_HEADER.size : -_CRC.size])
    if sections.get(_PEAKS) and not state.has_every_peak:
        raise InputError(f"A batch in state {code} cannot have peaks.")
    if _SAMPLES in sections and state is not State.MEASURED:
        raise InputError(f"A batch in state {code} cannot have samples.")
    battery_mv, battery_percent = _read_battery(sections.get(_BATTERY))
    return Batch(
        boot,
        sequence,
        first,
        span,
        sent_at,
        fs,
        state,
        _read_peaks(sections.get(_PEAKS, b""), span),
        _read_samples(sections[_SAMPLES], span) if _SAMPLES in sections else None,
        units_per_mv,
        battery_mv,
        battery_percent,
        _read_firmware(sections.get(_FIRMWARE)),
    )


def _check_envelope(body: bytes) -> None:
    if len(body) > MAX_BYTES:
        raise InputError(f"A batch may have at most {MAX_BYTES} bytes.")
    if not body.startswith(_MAGIC):
        raise InputError("The body is not a batch: it must begin with the bytes 'NZ'.")
    if len(body) > len(_MAGIC) and body[2] != VERSION:
        raise InputError(f"This server reads batch version {VERSION}, not {body[2]}.")
    if len(body) < _HEADER.size + _CRC.size:
        raise InputError("The batch is cut short inside its header.")
    if _CRC.pack(zlib.crc32(body[: -_CRC.size])) != body[-_CRC.size :]:
        raise InputError("The batch's checksum does not match its content.")


def _split_sections(data: bytes) -> dict[int, bytes]:
    sections = {}
    at = 0
    while at < len(data):
        if at + _SECTION.size > len(data):
            raise InputError("The batch is cut short inside a section's header.")
        kind, length = _SECTION.unpack_from(data, at)
        at += _SECTION.size + length
        if at > len(data):
            raise InputError(f"Section {kind} runs past the end of the batch.")
        if kind in sections:
            raise InputError(f"Section {kind} appears twice.")
        if kind < _FIRST_OPTIONAL and kind not in (_PEAKS, _SAMPLES, _BATTERY, _FIRMWARE):
            raise InputError(f"This server does not know section {kind}.")
        sections[kind] = data[at - length : at]
    return sections


def _read_peaks(data: bytes, span: int) -> NDArray[np.int64]:
    steps = _unpack_varints(data, "peaks")
    if len(steps) > MAX_PEAKS:
        raise InputError(f"A batch may have at most {MAX_PEAKS} peaks, not {len(steps)}.")
    if not steps[1:].all():
        raise InputError("The batch lists a peak twice.")
    peaks = steps.cumsum()
    if len(peaks) and peaks[-1] >= span:
        raise InputError("A peak lies outside the batch's span.")
    return peaks


def _read_samples(data: bytes, span: int) -> NDArray[np.int16]:
    if span > MAX_SAMPLES:
        raise InputError(f"A batch may have at most {MAX_SAMPLES} samples, not {span}.")
    zigzag = _unpack_varints(data, "samples")
    if len(zigzag) != span:
        raise InputError(f"The batch spans {span} samples but holds {len(zigzag)}.")
    samples = ((zigzag >> 1) ^ -(zigzag & 1)).cumsum()
    if samples.min() < -(2**15) or samples.max() >= 2**15:
        raise InputError("A sample does not fit in 16 bits.")
    return samples.astype(np.int16)


def _read_battery(data: bytes | None) -> tuple[int | None, int | None]:
    if data is None:
        return None, None
    if len(data) != _BATTERY_FIELDS.size:
        raise InputError(f"The battery section must have 3 bytes, not {len(data)}.")
    millivolts, percent = _BATTERY_FIELDS.unpack(data)
    if 100 < percent < _UNKNOWN_PERCENT:
        raise InputError(f"The battery cannot be at {percent}%.")
    return millivolts or None, None if percent == _UNKNOWN_PERCENT else percent


def _read_firmware(data: bytes | None) -> str | None:
    if not data:
        return None
    if len(data) > MAX_FIRMWARE_CHARS or not all(32 <= byte < 127 for byte in data):
        raise InputError(
            f"The firmware name must be at most {MAX_FIRMWARE_CHARS} printable ASCII characters."
        )
    return data.decode("ascii")


def _pack_varints(values: NDArray[np.int64]) -> bytes:
    rest = values[:, None] >> (7 * np.arange(_MAX_VARINT_BYTES))
    used = rest > 0
    used[:, 0] = True
    return (rest & 127 | (rest > 127) << 7)[used].astype(np.uint8).tobytes()


def _unpack_varints(data: bytes, what: str) -> NDArray[np.int64]:
    if not data:
        return np.zeros(0, np.int64)
    if data[-1] > 127:
        raise InputError(f"The {what} section ends inside a number.")
    raw = np.frombuffer(data, np.uint8).astype(np.int64)
    ends = np.flatnonzero(raw < 128) + 1
    starts = np.concatenate(([0], ends[:-1]))
    lengths = ends - starts
    if lengths.max() > _MAX_VARINT_BYTES:
        raise InputError(f"The {what} section holds a number longer than 5 bytes.")
    place = np.arange(len(raw)) - starts.repeat(lengths)
    return np.add.reduceat((raw & 127) << (7 * place), starts)
