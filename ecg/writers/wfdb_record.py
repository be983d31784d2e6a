"""A WFDB record: signals in format 16, a header, and beats and rhythms as annotations."""

import heapq
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from ecg.results import UNUSABLE, Episode
from ecg.source import Waveform
from ecg.writers import Export
from ecg.writers.archive import Member
from ecg.writers.counts import Scale, ascii_name, scale_of, windows

# Beat times without a waveform are written in milliseconds.
_BEATS_ONLY_FS = 1000.0
_BEAT_CODES = {"N": 1, "V": 5, "F": 6, "S": 9, "Q": 13}
_QUALITY, _COMMENT, _RHYTHM, _SKIP, _SUBTYPE, _TEXT = 14, 22, 28, 59, 61, 63
_UNREADABLE = 0xFF
# Where episodes overlap, the earlier kind here names the rhythm.
_RHYTHMS = {
    "vf": "(VF",
    "vt": "(VT",
    "svt": "(SVTA",
    "af": "(AFIB",
    "bigeminy": "(B",
    "trigeminy": "(T",
}
# Time in seconds, code, subtype and text.
_Annotation = tuple[float, int, int, str]


def files(export: Export, name: str) -> Iterator[Member]:
    """`name.dat`, `.hea` and `.atr`. Use up each in turn: the header holds the signals' sums."""
    waveform = export.waveform
    fs = waveform.fs if waveform else _BEATS_ONLY_FS
    signal_lines: list[str] = []
    if waveform:
        yield f"{name}.dat", _signals(waveform, f"{name}.dat", signal_lines)
    length = waveform.n_samples if waveform else round(export.duration_s * fs) + 1
    record = f"{name} {len(signal_lines)} {fs:.12g} {length}"
    if export.started_at:
        record += export.started_at.strftime(" %H:%M:%S.%f %d/%m/%Y").replace(".000000", "")
    yield f"{name}.hea", ["\n".join([record, *signal_lines, ""]).encode()]
    yield f"{name}.atr", _annotations(export, fs)


def _signals(waveform: Waveform, file_name: str, header_lines: list[str]) -> Iterator[bytes]:
    scales = [scale_of(waveform, lead) for lead in range(len(waveform.leads))]
    firsts, sums = np.zeros((2, len(scales)), np.int64)
    for start, stop in windows(waveform.n_samples):
        frames = np.column_stack(
            [scale.counts(waveform.read(lead, start, stop)) for lead, scale in enumerate(scales)]
        )
        firsts = firsts if start else frames[0]
        sums += frames.sum(axis=0)
        yield frames.astype("<i2").tobytes()
    unit = "mV" if waveform.calibrated else "NU"
    header_lines += [
        f"{file_name} 16 {_gain(scale)}/{unit} 16 0 {first} {checksum} 0 {ascii_name(lead)}"
        for scale, first, checksum, lead in zip(
            scales, firsts, sums.astype(np.int16), waveform.leads, strict=True
        )
    ]


def _gain(scale: Scale) -> str:
    return f"{scale.gain:g}({round(-scale.centre * scale.gain)})"


def _annotations(export: Export, fs: float) -> Iterator[bytes]:
    beats = export.beats
    marks = (
        (t, _BEAT_CODES[label], 0, "") for t, label in zip(beats.time_s, beats.label, strict=True)
    )
    out, previous = bytearray(), 0
    for time_s, code, subtype, text in heapq.merge(_findings(export.episodes), marks):
        step = max(round(time_s * fs) - previous, 0)
        previous += step
        while step > 1023:
            skip = min(step, 2**31 - 1)
            out += struct.pack("<3H", _SKIP << 10, skip >> 16, skip & 0xFFFF)
            step -= skip
        out += struct.pack("<H", code << 10 | step)
        if subtype:
            out += struct.pack("<H", _SUBTYPE << 10 | subtype)
        if text:
            out += struct.pack("<H", _TEXT << 10 | len(text)) + text.encode() + bytes(len(text) % 2)
        if len(out) > 1 << 16:
            yield bytes(out)
            out.clear()
    yield bytes(out) + bytes(2)


def _findings(episodes: Sequence[Episode]) -> list[_Annotation]:
    """Changes of rhythm and of signal quality. Kinds that WFDB has no name for are comments."""
    found: list[_Annotation] = [
        (e.start_s, _COMMENT, 0, f"{e.kind} {e.duration_s:.1f} s")
        for e in episodes
        if e.kind not in _RHYTHMS and e.kind not in UNUSABLE
    ]
    changes: dict[float, list[tuple[str, int]]] = {}
    for episode in episodes:
        changes.setdefault(episode.start_s, []).append((episode.kind, 1))
        changes.setdefault(episode.end_s, []).append((episode.kind, -1))
    active: dict[str, int] = {}
    rhythm, unreadable = "(N", False
    for time_s in sorted(changes):
        for kind, change in changes[time_s]:
            active[kind] = active.get(kind, 0) + change
        now = next((text for kind, text in _RHYTHMS.items() if active.get(kind)), "(N")
        if now != rhythm:
            rhythm = now
            found.append((time_s, _RHYTHM, 0, rhythm))
        if unreadable != any(active.get(kind) for kind in UNUSABLE):
            unreadable = not unreadable
            found.append((time_s, _QUALITY, _UNREADABLE * unreadable, ""))
    return sorted(found)
