"""Samples as the 16-bit integers that WFDB and EDF store."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.source import Waveform

MISSING = -32768
LARGEST = 32767
WINDOW_SAMPLES = 1 << 18
# Round gains keep samples from 1 and 5 microvolt recorders, and whole ADC counts, exact.
_GAINS = [step * 10.0**power for power in range(4, -31, -1) for step in (5, 2, 1)]


@dataclass(frozen=True)
class Scale:
    """count = (value - centre) * gain"""

    gain: float
    centre: int

    def counts(self, samples: NDArray[np.floating]) -> NDArray[np.int16]:
        scaled = np.rint((samples.astype(np.float64) - self.centre) * self.gain)
        return np.nan_to_num(scaled.clip(-LARGEST, LARGEST), nan=MISSING).astype(np.int16)


def windows(n_samples: int, size: int = WINDOW_SAMPLES) -> Iterator[tuple[int, int]]:
    for start in range(0, n_samples, size):
        yield start, min(start + size, n_samples)


def scale_of(waveform: Waveform, lead: int) -> Scale:
    """The finest round scale that holds the whole lead, which is read once to find it."""
    low, high = np.inf, -np.inf
    for start, stop in windows(waveform.n_samples):
        samples = waveform.read(lead, start, stop)
        low = np.fmin(low, np.fmin.reduce(samples))
        high = np.fmax(high, np.fmax.reduce(samples))
    if not np.isfinite([low, high]).all():
        return Scale(1000.0, 0)
    centre = round((low + high) / 2) if low > 0 or high < 0 else 0
    reach = max(high - centre, centre - low)
    fitting = (g for g in _GAINS if reach * g <= LARGEST and abs(centre) * g < 1e6)
    return Scale(next(fitting, _GAINS[-1]), centre)


def ascii_name(name: str) -> str:
    """A lead name for a header that takes one line of ASCII."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return " ".join("".join(filter(str.isprintable, plain)).split()) or "ECG"
