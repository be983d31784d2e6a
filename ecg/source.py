"""What goes into an analysis: a waveform, beat times, or both."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from ecg.results import Episode

Samples = NDArray[np.float32]
# Called with the fraction done, from 0 to 1.
Progress = Callable[[float], None]


class Waveform(ABC):
    """Evenly sampled leads, read a window at a time because two weeks do not fit in memory.

    Values are millivolts when `calibrated`, else arbitrary units. NaN marks a missing sample.
    """

    def __init__(self, fs: float, leads: Sequence[str], n_samples: int, calibrated: bool) -> None:
        self.fs = fs
        self.leads = tuple(leads)
        self.n_samples = n_samples
        self.calibrated = calibrated

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.fs

    def stretches(self) -> list[tuple[int, int]]:
        """Ranges `start:stop`, in order, outside which every sample of every lead is missing."""
        return [(0, self.n_samples)]

    @abstractmethod
    def read(self, lead: int, start: int, stop: int) -> Samples:
        """Samples `start:stop` of a lead, with 0 <= start <= stop <= n_samples. Do not modify."""


class ArrayWaveform(Waveform):
    """A waveform held in memory, shaped (leads, samples) or (samples,)."""

    def __init__(
        self,
        samples: NDArray[np.number],
        fs: float,
        leads: Sequence[str] = ("ECG",),
        calibrated: bool = True,
    ) -> None:
        self._samples = np.ascontiguousarray(np.atleast_2d(samples), dtype=np.float32)
        super().__init__(fs, leads, self._samples.shape[1], calibrated)

    def read(self, lead: int, start: int, stop: int) -> Samples:
        return self._samples[lead, start:stop]


class OneLead(Waveform):
    """One lead of a waveform, with the others out of sight."""

    def __init__(self, whole: Waveform, lead: int) -> None:
        super().__init__(whole.fs, [whole.leads[lead]], whole.n_samples, whole.calibrated)
        self._whole, self._lead = whole, lead

    def read(self, lead: int, start: int, stop: int) -> Samples:
        return self._whole.read(self._lead, start, stop)

    def stretches(self) -> list[tuple[int, int]]:
        return self._whole.stretches()


@dataclass(frozen=True)
class Person:
    """Whom a file says that it is of. Any part may be missing."""

    name: str = ""
    birth_date: date | None = None
    record_number: str = ""


@dataclass(frozen=True)
class Source:
    """One recording as it came in. Times are seconds from the waveform's first sample."""

    waveform: Waveform | None = None
    # Beats that the device found itself. They count wherever there is no waveform.
    beat_times_s: NDArray[np.float64] | None = None
    # `gap` episodes that the file or device declared.
    gaps: tuple[Episode, ...] = ()
    # True when a beat may have been lost on the way, so a long interval proves no pause.
    lossy: bool = False
    # Naive when the file gives a local time without a zone.
    started_at: datetime | None = None
    format: str = ""
    person: Person | None = None
    # One line that says how the file was read.
    reading: str = ""
