"""The signal files of a WFDB record, in every storage format of the specification."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers.lazy import int24, read_bytes
from ecg.readers.wfdb_header import Signal

Counts = NDArray[np.signedinteger]
_FLAC_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_DIFFERENCES = 8
_CHECKPOINT_FRAMES = 1 << 16


def _unpack_212(raw: NDArray[np.uint8]) -> Counts:
    # Each sample is moved to the top of 16 bits, so that shifting it back extends its sign.
    words = np.empty(len(raw) // 3 * 2, dtype=np.uint16)
    first_two = np.ndarray(len(raw) // 3, "<u2", raw, strides=(3,))
    words[0::2] = first_two << 4
    words[1::2] = first_two & 0xF000 | raw[2::3].astype(np.uint16) << 4
    return words.view(np.int16) >> 4


def _ten_bits(*columns: NDArray[np.unsignedinteger]) -> Counts:
    return (np.column_stack(columns).astype(np.uint16).ravel() << 6).view(np.int16) >> 6


def _unpack_310(raw: NDArray[np.uint8]) -> Counts:
    first, second = raw.view("<u2").reshape(-1, 2).T
    return _ten_bits(first >> 1, second >> 1, first >> 11 | second >> 11 << 5)


def _unpack_311(raw: NDArray[np.uint8]) -> Counts:
    words = raw.view("<u4")
    return _ten_bits(words, words >> 10, words >> 20)


@dataclass(frozen=True)
class _Packing:
    group_bytes: int
    group_samples: int
    bits: int
    unpack: Callable[[NDArray[np.uint8]], Counts]


_PACKINGS = {
    _DIFFERENCES: _Packing(1, 1, 32, lambda raw: raw.view(np.int8)),
    16: _Packing(2, 1, 16, lambda raw: raw.view("<i2")),
    24: _Packing(3, 1, 24, int24),
    32: _Packing(4, 1, 32, lambda raw: raw.view("<i4")),
    61: _Packing(2, 1, 16, lambda raw: raw.view(">i2")),
    80: _Packing(1, 1, 8, lambda raw: (raw ^ 0x80).view(np.int8)),
    160: _Packing(2, 1, 16, lambda raw: (raw.view("<u2") ^ 0x8000).view(np.int16)),
    212: _Packing(3, 2, 12, _unpack_212),
    310: _Packing(4, 3, 10, _unpack_310),
    311: _Packing(4, 3, 10, _unpack_311),
}


class PackedFile:
    """Signals interleaved frame by frame."""

    def __init__(self, path: Path, signals: list[Signal]) -> None:
        self._path, self._signals = path, signals
        self._packing = packing = _PACKINGS[signals[0].format]
        self._width = sum(signal.per_frame for signal in signals)
        n_bytes = max(path.stat().st_size - signals[0].offset, 0)
        self.n_frames = n_bytes * packing.group_samples // packing.group_bytes // self._width
        # The lowest value marks a missing sample.
        self.missing = -(1 << packing.bits - 1)

    def counts(self, index: int, start: int, stop: int) -> Counts:
        """All samples of one signal in frames `start:stop`."""
        packing = self._packing
        group, skip = divmod(start * self._width, packing.group_samples)
        wanted = (stop - start) * self._width
        n_groups = -(-(skip + wanted) // packing.group_samples)
        offset = self._signals[0].offset + group * packing.group_bytes
        values = packing.unpack(read_bytes(self._path, offset, n_groups * packing.group_bytes))
        column = sum(signal.per_frame for signal in self._signals[:index])
        frames = values[skip : skip + wanted].reshape(-1, self._width)
        return frames[:, column : column + self._signals[index].per_frame].ravel()


class DifferenceFile(PackedFile):
    """Format 8 stores steps, so a window is summed from the checkpoint before it."""

    def __init__(self, path: Path, signals: list[Signal]) -> None:
        super().__init__(path, signals)
        self._levels = [[signal.initial] for signal in signals]

    def counts(self, index: int, start: int, stop: int) -> Counts:
        levels = self._levels[index]
        checkpoint, skip = divmod(start, _CHECKPOINT_FRAMES)
        while len(levels) <= checkpoint:
            end = len(levels) * _CHECKPOINT_FRAMES
            steps = super().counts(index, end - _CHECKPOINT_FRAMES, end)
            levels.append(levels[-1] + int(steps.sum()))
        summed = np.cumsum(super().counts(index, start - skip, stop)) + levels[checkpoint]
        return summed[skip * self._signals[index].per_frame :]


class FlacFile:
    """Formats 508, 516 and 524: one FLAC channel per signal."""

    def __init__(self, path: Path, signals: list[Signal]) -> None:
        import soundfile

        self._path, self._first = path, signals[0]
        with path.open("rb") as file:
            if file.read(4) != b"fLaC":
                raise self._damaged()
        try:
            info = soundfile.info(path)
        except soundfile.SoundFileError as error:
            raise self._damaged() from error
        if info.subtype not in _FLAC_BITS or info.channels != len(signals):
            raise self._damaged()
        self._bits = _FLAC_BITS[info.subtype]
        self.n_frames = max(info.frames - self._first.offset, 0) // self._first.per_frame
        self.missing = -(1 << self._first.format - 501)
        if self.n_frames:
            # The stream's own header survives truncation; its last frame does not.
            self.counts(0, self.n_frames - 1, self.n_frames)

    def _damaged(self) -> InputError:
        return InputError(f"{self._path.name} is truncated or damaged: it does not decode as FLAC.")

    def counts(self, index: int, start: int, stop: int) -> Counts:
        import soundfile

        wanted = (stop - start) * self._first.per_frame
        first = self._first.offset + start * self._first.per_frame
        try:
            block, _ = soundfile.read(self._path, wanted, first, dtype="int32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise self._damaged() from error
        if len(block) < wanted:
            raise self._damaged()
        return block[:, index] >> 32 - self._bits


SignalFile = PackedFile | FlacFile


def open_signals(path: Path, signals: list[Signal]) -> SignalFile:
    """The file that holds `signals`, which are all of its signals in header order."""
    storage = signals[0].format
    if storage in (508, 516, 524):
        if any(signal.per_frame != signals[0].per_frame for signal in signals):
            raise InputError(f"The header gives the FLAC signals of {path.name} unequal rates.")
        return FlacFile(path, signals)
    if storage not in _PACKINGS:
        raise InputError(f"The header names storage format {storage}, which WFDB does not define.")
    if any(signal.format != storage for signal in signals):
        raise InputError(f"The header gives {path.name} more than one storage format.")
    return (DifferenceFile if storage == _DIFFERENCES else PackedFile)(path, signals)
