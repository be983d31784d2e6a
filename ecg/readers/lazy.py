"""Waveforms that stay on disk and are decoded a window at a time."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import channels, limits
from ecg.readers.reading import Reading
from ecg.source import Samples, Waveform

# Reads samples `start:stop` of one lead.
LeadReader = Callable[[int, int], Samples]
# Long windows are decoded in steps, which bounds the memory that a file's other channels take.
_STEP_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Piece:
    """A run of samples with no hole in it. A lead that the run lacks has no reader."""

    start: int
    n_samples: int
    readers: Sequence[LeadReader | None]


class LazyWaveform(Waveform):
    """Pieces in time order, with NaN between them."""

    def __init__(
        self, fs: float, leads: Sequence[str], pieces: Sequence[Piece], calibrated: bool
    ) -> None:
        n_samples = max((piece.start + piece.n_samples for piece in pieces), default=0)
        if not n_samples:
            raise InputError("The file holds no samples.")
        limits.check_rate(fs)
        limits.check_duration(n_samples / fs)
        limits.check_leads(len(leads))
        limits.check_samples(n_samples * len(leads))
        super().__init__(fs, channels.distinct(leads), n_samples, calibrated)
        self._pieces = pieces
        self._starts = [piece.start for piece in pieces]

    def read(self, lead: int, start: int, stop: int) -> Samples:
        out = np.full(stop - start, np.nan, dtype=np.float32)
        first = max(bisect_right(self._starts, start) - 1, 0)
        for piece in self._pieces[first : bisect_right(self._starts, stop)]:
            if (reader := piece.readers[lead]) is None:
                continue
            end = min(stop, piece.start + piece.n_samples)
            for low in range(max(start, piece.start), end, _STEP_SAMPLES):
                high = min(low + _STEP_SAMPLES, end)
                out[low - start : high - start] = reader(low - piece.start, high - piece.start)
        return out

    def stretches(self) -> list[tuple[int, int]]:
        return [(piece.start, piece.start + piece.n_samples) for piece in self._pieces]


class Scaled(Waveform):
    """A waveform whose unit became known, in millivolts."""

    def __init__(self, raw: Waveform, millivolts: float) -> None:
        super().__init__(raw.fs, raw.leads, raw.n_samples, calibrated=True)
        self._raw, self._millivolts = raw, np.float32(millivolts)

    def read(self, lead: int, start: int, stop: int) -> Samples:
        return self._raw.read(lead, start, stop) * self._millivolts

    def stretches(self) -> list[tuple[int, int]]:
        return self._raw.stretches()


def from_leads(
    leads: Mapping[str, np.ndarray],
    stated_fs: float | None,
    calibrated: bool,
    reading: Reading,
    pick: bool = True,
) -> LazyWaveform:
    """The ECG among leads that are in memory. One that ends early is missing from there."""
    names = list(leads)
    if pick:
        names = [names[i] for i in channels.pick_ecg(names, reading, keep_unknown=True)]
    limits.check_leads(len(names))
    length = max(len(leads[name]) for name in names)

    def reader(values: np.ndarray) -> LeadReader:
        whole = np.full(length, np.nan, dtype=np.float32)
        whole[: len(values)] = np.where(np.abs(values) < 1e30, values, np.nan)
        return lambda start, stop: whole[start:stop]

    piece = Piece(0, length, [reader(leads[name]) for name in names])
    return LazyWaveform(reading.rate(stated_fs), names, [piece], calibrated)


def read_bytes(path: Path, offset: int, count: int) -> NDArray[np.uint8]:
    """Exactly `count` bytes, padded with zeros where a packed group runs past the file's end."""
    raw = np.fromfile(path, dtype=np.uint8, count=count, offset=offset)
    return raw if len(raw) == count else np.pad(raw, (0, count - len(raw)))


def int24(raw: NDArray[np.uint8]) -> NDArray[np.int32]:
    """Little-endian 24-bit integers."""
    triples = raw.reshape(-1, 3)
    high = triples[:, 2].view(np.int8).astype(np.int32)
    return high << 16 | triples[:, 1].astype(np.int32) << 8 | triples[:, 0]


def to_physical(
    counts: NDArray[np.integer], zero: float, per_count: float, missing: int | None = None
) -> Samples:
    samples = counts.astype(np.float32)
    samples -= np.float32(zero)
    samples *= np.float32(per_count)
    if missing is not None:
        samples[counts == missing] = np.nan
    return samples


def check_scale(name: str, zero: float, per_count: float) -> None:
    if not (abs(zero) < 1e12 and 1e-15 < abs(per_count) < 1e12):
        raise InputError(f"The header gives channel {name[:40]!r} an impossible gain or offset.")
