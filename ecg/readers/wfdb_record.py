"""WFDB records: a header, and the signal files or segments beside it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecg.errors import InputError
from ecg.readers import channels, limits, wfdb_header
from ecg.readers.lazy import LazyWaveform, LeadReader, Piece, check_scale, to_physical
from ecg.readers.reading import Reading
from ecg.readers.wfdb_header import Header, Signal
from ecg.readers.wfdb_signal import SignalFile, open_signals
from ecg.source import Samples, Source

# The specification's gain for a signal that states none.
_DEFAULT_GAIN = 200.0
_NULL = "~"


@dataclass(frozen=True)
class _Lead:
    name: str
    per_frame: int
    calibrated: bool
    read: LeadReader


def read(path: Path, reading: Reading) -> Source:
    header = wfdb_header.parse(path)
    parts = _segments(path, header) if header.segments else [(0, *_open(path, header))]
    first_seen: dict[str, _Lead] = {}
    for _, _, leads in parts:
        first_seen = first_seen | {name: leads[name] for name in leads if name not in first_seen}
    if not first_seen:
        raise InputError(f"{path.name} lists no signals.")
    found = list(first_seen.values())
    picked = [found[i] for i in channels.pick_ecg(list(first_seen), reading, keep_unknown=True)]
    if any(lead.calibrated and channels.is_ecg(lead.name) for lead in picked):
        picked = [lead for lead in picked if lead.calibrated or channels.is_ecg(lead.name)]
    per_frame = max(lead.per_frame for lead in picked)
    picked = [lead for lead in picked if lead.per_frame == per_frame]
    names = [lead.name for lead in picked]
    pieces = [
        Piece(
            start * per_frame,
            n_frames * per_frame,
            [
                leads[n].read if n in leads and leads[n].per_frame == per_frame else None
                for n in names
            ],
        )
        for start, n_frames, leads in parts
    ]
    rate = reading.rate(header.frame_rate and header.frame_rate * per_frame)
    waveform = LazyWaveform(rate, names, pieces, all(lead.calibrated for lead in picked))
    return Source(waveform, started_at=header.started_at, format="WFDB")


def beside(path: Path, name: str) -> Path | None:
    """The file of that name in the same folder, in any letter case, and never one elsewhere."""
    # Some programs write the path that the file had where it was made.
    name = re.split(r"[/\\:]", name)[-1]
    if "\0" in name or name in ("", ".", "..") or len(name.encode()) > 255:
        raise InputError(f"{path.name} names a file that cannot exist: {name[:60]!r}.")
    if (exact := path.parent / name).is_file():
        return exact
    alike = (p for p in path.parent.iterdir() if p.name.casefold() == name.casefold())
    return next((p for p in alike if p.is_file()), None)


def _required(path: Path, name: str) -> Path:
    if (found := beside(path, name)) is None:
        if re.search(r"[/\\:]", name):
            raise InputError(
                f"{path.name} names a file outside its own folder, {name[-60:]!r}: supply both."
            )
        raise InputError(f"{path.name} needs the file {name}, which is missing: supply both.")
    limits.check_size(found.stat().st_size, found.name)
    return found


def _segments(path: Path, header: Header) -> list[tuple[int, int, dict[str, _Lead]]]:
    parts, start = [], 0
    for name, n_frames in header.segments:
        # A segment of no length only describes the layout.
        if n_frames and name != _NULL:
            segment_path = _required(path, f"{name}.hea")
            segment = wfdb_header.parse(segment_path)
            if segment.segments or segment.frame_rate != header.frame_rate:
                raise InputError(f"{segment_path.name} is not a valid segment of {path.name}.")
            available, leads = _open(segment_path, segment)
            if available < n_frames:
                raise InputError(f"Segment {name} is truncated: {path.name} lists it as longer.")
            parts.append((start, n_frames, leads))
        start += n_frames
    return parts


def _open(path: Path, header: Header) -> tuple[int, dict[str, _Lead]]:
    """The length in frames and the leads of a single-segment record."""
    stored = [signal for signal in header.signals if signal.format and signal.file_name != _NULL]
    groups: dict[str, list[int]] = {}
    for index, signal in enumerate(stored):
        groups.setdefault(signal.file_name, []).append(index)
    names = channels.distinct([signal.name for signal in stored])
    leads, lengths = {}, []
    for file_name, members in groups.items():
        # A file of other signals, such as pressures, need not be there.
        if len(groups) > 1 and all(channels.is_other(names[i]) for i in members):
            continue
        file = open_signals(_required(path, file_name), [stored[i] for i in members])
        if file.n_frames < header.n_frames:
            raise InputError(
                f"{file_name} is truncated: it holds {file.n_frames:,} of the "
                f"{header.n_frames:,} samples that {path.name} announces."
            )
        lengths.append(file.n_frames)
        for column, i in enumerate(members):
            leads[i] = _lead(names[i], file, column, stored[i])
    return header.n_frames or min(lengths, default=0), {names[i]: leads[i] for i in sorted(leads)}


def _lead(name: str, file: SignalFile, column: int, signal: Signal) -> _Lead:
    millivolts = channels.millivolts_per(signal.unit)
    per_count = (millivolts or 1.0) / (signal.gain or _DEFAULT_GAIN)
    check_scale(name, signal.baseline, per_count)

    def read_lead(start: int, stop: int) -> Samples:
        frame, skip = divmod(start, signal.per_frame)
        first = frame + signal.skew
        last = min(-(-stop // signal.per_frame) + signal.skew, file.n_frames)
        counts = file.counts(column, first, last) if first < last else np.empty(0, np.int16)
        counts = counts[skip : skip + stop - start]
        samples = to_physical(counts, signal.baseline, per_count, file.missing)
        # Skew moves a signal's last samples beyond the end of the file.
        short = stop - start - len(samples)
        return np.pad(samples, (0, short), constant_values=np.nan) if short else samples

    return _Lead(name, signal.per_frame, bool(signal.gain and millivolts), read_lead)
