"""Heart rate variability on normal-to-normal (NN) intervals."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_banded

from ecg.results import Beats, Episode
from ecg.rhythm.intervals import Floats, Intervals, Mask, touches, typical_rr_s, union
from ecg.rhythm.kinds import FROM_WAVES

SEGMENT_S = 300.0
LF_HZ = (0.04, 0.15)
HF_HZ = (0.15, 0.4)
_RESAMPLE_HZ = 4.0
_LEAST_INTERVALS = 10
# Two minutes hold five cycles of the slowest LF wave.
_LEAST_SPECTRUM_S = 120.0
# Interpolating over more than a fifth of a segment would invent its spectrum.
_LEAST_COVER = 0.8
# Outside these shares of its neighbours' median, an interval hides a missed or a false beat.
_PLAUSIBLE = (0.6, 1.6)
_NAMES = ("mean_nn_ms", "sdnn_ms", "sdann_ms", "rmssd_ms", "pnn50_pct", "lf_ms2", "hf_ms2", "lf_hf")
_NOT_SINUS = ("af", "svt", "vt", "pause", "bigeminy", "trigeminy", *FROM_WAVES)


def normal_intervals(beats: Beats, intervals: Intervals, episodes: Sequence[Episode]) -> Mask:
    """The intervals between two unpaced N beats in sinus rhythm."""
    # What a pacemaker leaves of the heart's own rhythm is no sample of it.
    is_mostly_paced = 2 * (beats.paced | (beats.label == "Q")).sum() > len(beats)
    normal = (beats.label == "N") & ~beats.paced & ~is_mostly_paced
    time_s, rr_s = intervals.time_s, intervals.rr_s
    typical_s = typical_rr_s(rr_s)
    return (
        intervals.usable
        & normal[1:]
        & normal[:-1]
        & (rr_s > _PLAUSIBLE[0] * typical_s)
        & (rr_s < _PLAUSIBLE[1] * typical_s)
        & ~touches(time_s[:-1], time_s[1:], union(episodes, _NOT_SINUS))
    )


def measure_hrv(intervals: Intervals, normal: Mask) -> dict[str, float | None]:
    """Time and frequency measures, each None when there is too little data for it."""
    nn_ms, time_s = 1000 * intervals.rr_s[normal], intervals.time_s[1:][normal]
    found: dict[str, float] = {}
    if len(nn_ms) >= _LEAST_INTERVALS:
        found.update(mean_nn_ms=nn_ms.mean(), sdnn_ms=nn_ms.std(ddof=1))
        steps_ms = 1000 * np.diff(intervals.rr_s)[normal[1:] & normal[:-1]]
        if len(steps_ms) >= _LEAST_INTERVALS - 1:
            found["rmssd_ms"] = np.sqrt(np.mean(steps_ms**2))
            # 18 samples at 360 Hz are exactly 50 ms, and rounding must not decide their side.
            found["pnn50_pct"] = 100 * np.mean(np.abs(steps_ms) > 50.001)
        cuts = np.searchsorted(time_s, np.arange(time_s[0], time_s[-1], SEGMENT_S)[1:])
        segments = list(zip(np.split(time_s, cuts), np.split(nn_ms, cuts), strict=True))
        means_ms = [nn.mean() for _, nn in segments if nn.sum() >= 1000 * SEGMENT_S / 2]
        if len(means_ms) >= 3:
            found["sdann_ms"] = float(np.std(means_ms, ddof=1))
        powers = [_band_powers_ms2(t, nn) for t, nn in segments if _has_spectrum(t, nn)]
        if powers:
            found["lf_ms2"], found["hf_ms2"] = np.mean(powers, axis=0)
            if found["hf_ms2"] > 0.01:
                found["lf_hf"] = found["lf_ms2"] / found["hf_ms2"]
    measures = {name: round(float(found[name]), 2) if name in found else None for name in _NAMES}
    return {"nn_intervals": len(nn_ms), **measures}


def _has_spectrum(time_s: Floats, nn_ms: Floats) -> bool:
    span_s = time_s[-1] - time_s[0] if len(time_s) else 0.0
    return bool(span_s >= _LEAST_SPECTRUM_S and nn_ms.sum() / 1000 >= _LEAST_COVER * span_s)


def _band_powers_ms2(time_s: Floats, nn_ms: Floats) -> tuple[float, float]:
    """LF and HF power of one segment, by Welch's method on three half-length windows."""
    even_ms = _resample(time_s, nn_ms)
    window = np.hanning(len(even_ms) // 2)
    halves = np.lib.stride_tricks.sliding_window_view(even_ms, len(window))[:: len(window) // 2]
    spectra = np.abs(np.fft.rfft((halves - halves.mean(1, keepdims=True)) * window)) ** 2
    power = spectra.mean(0) * 2 / (len(window) * np.sum(window**2))
    hz = np.fft.rfftfreq(len(window), 1 / _RESAMPLE_HZ)
    low, high = (float(power[(hz >= a) & (hz < b)].sum()) for a, b in (LF_HZ, HF_HZ))
    return low, high


def _resample(time_s: Floats, nn_ms: Floats) -> Floats:
    """A natural cubic spline at even steps. SciPy's takes longer to import than a day to run."""
    step_s = np.diff(time_s)
    slope = np.diff(nn_ms) / step_s
    bands = np.array([step_s[:-1], 2 * (step_s[:-1] + step_s[1:]), step_s[1:]])
    bend = np.concatenate([[0], solve_banded((1, 1), bands, 6 * np.diff(slope)), [0]])
    grid_s = np.arange(time_s[0], time_s[-1], 1 / _RESAMPLE_HZ)
    i = np.searchsorted(time_s[1:-1], grid_s, "right")
    past_s, width_s = grid_s - time_s[i], step_s[i]
    curve = bend[i] * (2 * width_s - past_s) + bend[i + 1] * (width_s + past_s)
    sag = past_s * (width_s - past_s) * curve / (6 * width_s)
    # A spline swings wide across a hole, so holes get straight lines.
    return nn_ms[i] + slope[i] * past_s - sag * (width_s <= 4)
