"""SCP-ECG (EN 1064): numbered sections, found through the pointers in section 0."""

import re
import struct
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import channels, limits, people
from ecg.readers.lazy import from_leads
from ecg.readers.reading import Reading
from ecg.source import Person, Source

Counts = NDArray[np.int64]
# By prefix, as a string of bits: the bits that follow it, its value, and the table to switch to.
Table = dict[str, tuple[int, int, int | None]]

_PERSON, _HUFFMAN, _LEADS, _BEATS, _REFERENCE, _RHYTHM = range(1, 7)
_HEADER_BYTES = 16
_DEFAULT_TABLE = 19999
_NAMES = dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"), 1))
_NAMES |= dict(enumerate(("V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z"), 10))
_NAMES |= dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9"), 61))


def looks_like_scp(head: bytes) -> bool:
    """Early versions have no mark, but all begin with section 0, which points to itself."""
    own_pointer = head[8:10] == head[22:24] == b"\0\0" and head[10:14] == head[24:28]
    return head[16:22] == b"SCPECG" or (own_pointer and head[28:32] in (b"\7\0\0\0", b"\6\0\0\0"))


def read(path: Path, reading: Reading) -> Source:
    raw = limits.whole_file(path)
    try:
        # The standard counts bytes from 1. Heal Force counts from 0, among other departures.
        heal_force = raw[28:29] == b"\6"
        sections = _sections(raw, 0 if heal_force else 1)
        tags = _tags(sections.get(_PERSON, b""))
        leads, fs, calibrated = (_heal_force if heal_force else _standard)(sections)
    except InputError:
        raise
    except (struct.error, LookupError, ValueError) as error:
        raise InputError("The SCP-ECG file is truncated or damaged.") from error
    return Source(
        from_leads(leads, fs, calibrated, reading),
        started_at=_start(tags, ">" if heal_force else "<"),
        format="SCP-ECG (Heal Force)" if heal_force else "SCP-ECG",
        person=_person(tags),
    )


def _sections(raw: bytes, first_byte: int) -> dict[int, bytes]:
    (size,) = struct.unpack_from("<I", raw, 10)
    sections = {}
    for at in range(6 + _HEADER_BYTES, 6 + min(size, 1000) - 9, 10):
        number, length, index = struct.unpack_from("<HII", raw, at)
        if length and _PERSON <= number <= _RHYTHM:
            start = index - first_byte
            if not 0 <= start <= len(raw) - length:
                raise InputError(f"The SCP-ECG file is truncated: it ends before section {number}.")
            sections[number] = raw[start + _HEADER_BYTES : start + length]
    if _RHYTHM not in sections:
        raise channels.NotARecordingError("The SCP-ECG file holds no rhythm strip.")
    return sections


def _tags(section: bytes) -> dict[int, bytes]:
    tags: dict[int, bytes] = {}
    at = 0
    while at + 3 <= len(section) and section[at] != 255:
        tag, length = struct.unpack_from("<BH", section, at)
        tags.setdefault(tag, section[at + 3 : at + 3 + length])
        at += 3 + length
    return tags


def _start(tags: dict[int, bytes], order: str) -> datetime | None:
    with suppress(KeyError, struct.error, ValueError):
        return datetime(*struct.unpack(f"{order}H5B", tags[25] + tags[26]))  # noqa: DTZ001
    return None


def _person(tags: dict[int, bytes]) -> Person | None:
    last, first, number = (tags.get(t, b"").partition(b"\0")[0].decode("latin-1") for t in range(3))
    born = None
    with suppress(KeyError, struct.error, ValueError):
        born = date(*struct.unpack("<HBB", tags[10]))
    return people.person(f"{first} {last}", born, number)


def _standard(sections: dict[int, bytes]) -> tuple[dict[str, np.ndarray], float, bool]:
    count, flags = struct.unpack_from("<BB", sections[_LEADS])
    limits.check_leads(count)
    described = [struct.unpack_from("<IIB", sections[_LEADS], 2 + 9 * i) for i in range(count)]
    nanovolts, step_us, _, bimodal = struct.unpack_from("<HHBB", sections[_RHYTHM])
    if bimodal:
        raise InputError(
            "The SCP-ECG file uses bimodal compression, which drops samples: export it without."
        )
    tables = _tables(sections[_HUFFMAN]) if _HUFFMAN in sections else None
    lengths = [last - first + 1 for first, last, _ in described]
    leads = [c * (nanovolts / 1e6 or 1.0) for c in _decode(sections[_RHYTHM], lengths, tables)]
    # Leads that were recorded one after another begin later.
    offsets = [max(first - 1, 0) for first, _, _ in described]
    if max(offsets, default=0) > sum(lengths):
        raise InputError("The SCP-ECG file is damaged: a lead begins after the others end.")
    leads = [np.append(np.full(n, np.nan), lead) for n, lead in zip(offsets, leads, strict=True)]
    if flags & 1:
        _add_reference_beat(leads, sections, tables, step_us)
    names = channels.distinct([_NAMES.get(code, "") for _, _, code in described])
    return dict(zip(names, leads, strict=True)), step_us and 1e6 / step_us, bool(nanovolts)


def _add_reference_beat(
    leads: list[np.ndarray], sections: dict[int, bytes], tables: list[Table] | None, step_us: int
) -> None:
    """The rhythm is stored as what is left of each beat once a typical one is taken away."""
    length_ms, fiducial, count = struct.unpack_from("<3H", sections[_BEATS])
    nanovolts, its_step_us = struct.unpack_from("<HH", sections[_REFERENCE])
    if its_step_us != step_us or not step_us:
        raise InputError("The SCP-ECG file's reference beat has another rate than its rhythm.")
    beats = _decode(sections[_REFERENCE], [length_ms * 1000 // step_us] * len(leads), tables)
    for at in range(6, 6 + 14 * count, 14):
        kind, first, centre, last = struct.unpack_from("<H3I", sections[_BEATS], at)
        if kind == 0 and 0 < first <= last:
            skip = fiducial - (centre - first) - 1
            for lead, beat in zip(leads, beats, strict=True):
                part = beat[max(skip, 0) : skip + last - first + 1] * (nanovolts / 1e6)
                target = lead[first - 1 + max(-skip, 0) :][: len(part)]
                target += part[: len(target)]


def _decode(section: bytes, lengths: list[int], tables: list[Table] | None) -> list[Counts]:
    differences, leads = section[4], []
    at = 6 + 2 * len(lengths)
    for size, length in zip(
        struct.unpack_from(f"<{len(lengths)}H", section, 6), lengths, strict=True
    ):
        data, at = section[at : at + size], at + size
        values = _unpack(data, length, tables) if tables else np.frombuffer(data, "<i2", size // 2)
        # Some carts announce one sample more than they store.
        if not 0 < length <= len(values) + 1 or differences > 2:
            raise InputError("The SCP-ECG file is damaged: a lead is shorter than it announces.")
        counts = np.array(values[:length], dtype=np.int64)
        if differences == 2 and len(counts) > 1:
            counts[1] -= counts[0]
            counts[1:] = np.cumsum(counts[1:])
        leads.append(np.cumsum(counts) if differences else counts)
    return leads


def _tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == _DEFAULT_TABLE:
        table: Table = {"0": (0, 0, None), "1" * 9 + "0": (8, 0, None), "1" * 10: (16, 0, None)}
        for size in range(1, 9):
            table |= {"1" * size + "00": (0, size, None), "1" * size + "01": (0, -size, None)}
        return [table]
    tables, at = [], 2
    for _ in range(count):
        (codes,), at, table = struct.unpack_from("<H", section, at), at + 2, {}
        for _ in range(codes):
            prefix_bits, bits, is_value, value, code = struct.unpack_from("<3BhI", section, at)
            if not 0 < prefix_bits <= bits <= prefix_bits + 32 <= 64:
                raise InputError("The SCP-ECG file is damaged: its Huffman table is not valid.")
            # The first bit of a prefix is stored lowest.
            prefix = f"{code:032b}"[::-1][:prefix_bits]
            table[prefix], at = (bits - prefix_bits, value, None if is_value else value - 1), at + 9
        tables.append(table)
    return tables


def _unpack(data: bytes, length: int, tables: list[Table]) -> list[int]:
    bits = "".join(f"{byte:08b}" for byte in data)
    patterns = [re.compile("|".join(table) or "x") for table in tables]
    values: list[int] = []
    at = current = 0
    while len(values) < length and (found := patterns[current].match(bits, at)):
        more, value, switch = tables[current][found[0]]
        at = found.end() + more
        if switch is not None:
            current = switch
        elif at <= len(bits):
            own = bits[found.end() : at]
            values.append(int(own, 2) - (int(own[0]) << more) if more else value)
    return values


def _heal_force(sections: dict[int, bytes]) -> tuple[dict[str, np.ndarray], float, bool]:
    """Three interleaved leads of ten bits. Each three words hold a fourth sample between them."""
    nanovolts, fs, _, _, size = struct.unpack_from("<HHBBH", sections[_RHYTHM])
    if sections[_LEADS][0] != 3:
        raise InputError(
            "The file departs from SCP-ECG, and only Heal Force's three-lead variant is known."
        )
    words = np.frombuffer(sections[_RHYTHM], "<u2", size // 18 * 9, 8).reshape(-1, 3)
    fourth = (words >> 10 & 15) @ np.array([256, 16, 1])
    counts = (np.column_stack([words, fourth]) & 1023).reshape(-1, 3) - 512
    leads = {f"ECG{i}": lead * (nanovolts / 1e6 or 1.0) for i, lead in enumerate(counts.T, 1)}
    return leads, fs, bool(nanovolts)
