"""Compiles the analysis, or loads it from Numba's cache, before a real beat has to wait for it."""

import numpy as np

from ecg.analysis import analyze
from ecg.classify import classify_timing_live
from ecg.live_analysis import LiveAnalysis
from ecg.source import ArrayWaveform, Source

_FS = 360


def warm_up_timing() -> None:
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.2, 200))
    classify_timing_live(times_s, 190)
    analyze(Source(beat_times_s=times_s, lossy=True))


def warm_up_waveform() -> None:
    phase_s = np.arange(40 * _FS) / _FS % 0.8 - 0.4
    samples = np.exp(-((phase_s / 0.015) ** 2)).astype(np.float32)
    analyze(Source(ArrayWaveform(samples, _FS)))
    live = LiveAnalysis(_FS, 0)
    live.push(samples, np.empty(0))
    LiveAnalysis.from_bytes(live.to_bytes()).flush()


if __name__ == "__main__":
    warm_up_timing()
    warm_up_waveform()
