"""Ventricular fibrillation and flutter from the waveform."""

import numpy as np

from ecg.results import Episode
from ecg.source import Waveform


def find_vf(waveform: Waveform, lead: int) -> list[Episode]:
    """Stretches of 8 s or more in which one narrow band of 3 to 8 Hz holds the signal's power."""
    size = round(4 * waveform.fs)
    hz = np.fft.rfftfreq(size, 1 / waveform.fs)
    flags = []
    for start in range(0, waveform.n_samples - size + 1, size):
        power = np.abs(np.fft.rfft(waveform.read(lead, start, start + size))) ** 2
        flags.append(power[(hz > 3) & (hz < 8)].sum() > 0.85 * power[hz > 1].sum())
    edges = np.flatnonzero(np.diff(np.array(flags, bool), prepend=False, append=False))
    return [Episode("vf", 4.0 * a, 4.0 * b) for a, b in edges.reshape(-1, 2).tolist() if b - a > 1]
