"""Kardia's `.atc`: a mark and a version, then blocks of a name, a length, data and a sum."""

import struct
from pathlib import Path

import numpy as np

from ecg.errors import InputError
from ecg.readers import cells, limits
from ecg.readers.lazy import from_leads
from ecg.readers.reading import Reading
from ecg.source import Source

MARK = b"ALIVE\0\0\0"
_LEADS = {b"ecg ": "I", b"ecg2": "II", b"ecg3": "III"}
_LEADS |= {b"ecg4": "aVR", b"ecg5": "aVL", b"ecg6": "aVF"}


def read(path: Path, reading: Reading) -> Source:
    blocks = _blocks(limits.whole_file(path))
    if len(blocks.get(b"fmt ", b"")) < 5:
        raise InputError("The Kardia file is damaged: it does not say how its samples are stored.")
    storage, fs, nanovolts = struct.unpack_from("<BHH", blocks[b"fmt "])
    if storage != 1:
        raise InputError(f"The Kardia file stores its samples in an unknown way ({storage}).")
    leads = {
        lead: np.frombuffer(data, "<i2", len(data) // 2) * (nanovolts / 1e6 or 1.0)
        for name, lead in _LEADS.items()
        if (data := blocks.get(name))
    }
    recorded = blocks.get(b"info", b"")[:32].partition(b"\0")[0].decode("latin-1")
    waveform = from_leads(leads, fs, bool(nanovolts), reading)
    return Source(waveform, started_at=cells.moment(recorded), format="Kardia")


def _blocks(raw: bytes) -> dict[bytes, bytes]:
    blocks, at = {}, len(MARK) + 4
    while len(raw) - at >= 8:
        name, size = struct.unpack_from("<4sI", raw, at)
        end = at + 8 + size
        if end + 4 > len(raw):
            raise InputError("The Kardia file is truncated: it ends inside a block.")
        if name in (b"fmt ", *_LEADS):
            total = int(np.frombuffer(raw, np.uint8, end - at, at).sum(dtype=np.uint64))
            if total % 2**32 != int.from_bytes(raw[end : end + 4], "little"):
                raise InputError("The Kardia file is damaged: a block does not match its sum.")
        blocks[name], at = raw[at + 8 : end], end + 4
    return blocks
