"""The filter that levels a trace for showing."""

import numpy as np

from ecg.source import Samples

BASELINE_HZ = 0.5


def without_baseline(samples: Samples, fs: float) -> Samples:
    """The samples less their drift. Missing ones stay missing; a second or less is left alone."""
    known = np.flatnonzero(np.isfinite(samples))
    if len(known) <= fs:
        return samples
    # Here, since importing it takes a second of every web process's start.
    from scipy.signal import butter, sosfiltfilt

    filled = np.interp(np.arange(len(samples)), known, samples[known])
    # Run both ways, so that the ST segment is not shifted.
    high_pass = butter(2, BASELINE_HZ, "highpass", fs=fs, output="sos")
    level = sosfiltfilt(high_pass, filled, padtype="even", padlen=int(fs))
    return np.where(np.isfinite(samples), level, np.nan).astype(np.float32)
