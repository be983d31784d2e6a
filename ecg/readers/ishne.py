"""The ISHNE Holter format: a 522-byte header, free text, then interleaved 16-bit samples."""

import struct
from datetime import datetime
from pathlib import Path

from ecg.errors import InputError
from ecg.readers import channels, people
from ecg.readers.lazy import LazyWaveform, LeadReader, Piece, read_bytes, to_physical
from ecg.readers.reading import Reading
from ecg.source import Person, Samples, Source

MARK = b"ISHNE1.0"
_HEADER_BYTES = 522
_LEAD_FAULT = -32768
_LEADS = dict(
    enumerate(
        ("X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF")
        + ("V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI"),
        start=2,
    )
)


def read(path: Path, reading: Reading) -> Source:
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if len(head) < _HEADER_BYTES:
        raise InputError("The file is truncated: it ends inside its ISHNE header.")
    text_bytes, announced, _, offset = struct.unpack_from("<4I", head, 10)
    (n_leads,) = struct.unpack_from("<h", head, 156)
    (stated_fs,) = struct.unpack_from("<h", head, 272)
    offset = offset or _HEADER_BYTES + text_bytes
    if not 1 <= n_leads <= 12 or offset < _HEADER_BYTES:
        raise InputError("The ISHNE header is damaged: its lead count or data offset is not valid.")
    codes = struct.unpack_from(f"<{n_leads}h", head, 158)
    nanovolts = struct.unpack_from(f"<{n_leads}h", head, 206)

    values = max(path.stat().st_size - offset, 0) // 2
    n_samples = values // n_leads
    # Makers differ on whether the header counts the samples of one lead or of all.
    if n_samples < announced != values:
        raise InputError(
            f"The file is truncated: it holds {n_samples:,} of the {announced:,} samples "
            "that its header announces."
        )
    if announced and announced != values and n_samples < 1.01 * announced:
        n_samples = announced
    calibrated = min(nanovolts) > 0

    def reader(lead: int) -> LeadReader:
        def read_lead(start: int, stop: int) -> Samples:
            raw = read_bytes(path, offset + start * n_leads * 2, (stop - start) * n_leads * 2)
            per_count = nanovolts[lead] / 1e6 if calibrated else 1.0
            return to_physical(raw.view("<i2")[lead::n_leads], 0, per_count, _LEAD_FAULT)

        return read_lead

    names = channels.distinct([_LEADS.get(code, "") for code in codes])
    picked = channels.pick_ecg(names, reading, keep_unknown=True)
    waveform = LazyWaveform(
        reading.rate(max(stated_fs, 0)),
        [names[lead] for lead in picked],
        [Piece(0, n_samples, [reader(lead) for lead in picked])],
        calibrated,
    )
    return Source(waveform, started_at=_start(head), format="ISHNE", person=_person(head))


def _person(head: bytes) -> Person | None:
    *texts, day, month, year = struct.unpack_from("<40s40s20s4x3h", head, 28)
    first, last, number = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
    return people.person(f"{first} {last}", f"{year}-{month}-{day}", number)


def _start(head: bytes) -> datetime | None:
    day, month, year = struct.unpack_from("<3h", head, 138)
    hour, minute, second = struct.unpack_from("<3h", head, 150)
    try:
        start = datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
    except ValueError:
        return None
    return start if year > 1900 else None
