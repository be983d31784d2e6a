"""Lists of RR intervals, and how to tell one from a column of ECG samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import limits
from ecg.results import Episode

Floats = NDArray[np.float64]
USUAL_RANGE_S = (0.2, 3.0)
# No heart restarts after this long: the device lost the signal.
_LONGEST_INTERVAL_S = 60.0
# Fewer values than this are too short an ECG to hold five beats.
_SHORTEST_ECG = 400
JUDGED_VALUES = 20_000
_NO_DATA = {"reason": "no intervals were recorded"}


def unit_of(values: Floats) -> float | None:
    """Seconds per unit if the values are the size of RR intervals in s, ms or microseconds."""
    low_s, high_s = USUAL_RANGE_S
    usual = np.median(values[values > 0]) if (values > 0).any() else 0
    return next((unit for unit in (1.0, 1e-3, 1e-6) if low_s <= usual * unit <= high_s), None)


def look_like_intervals(values: Floats) -> bool:
    """For a column with no name. ADC counts around 512 or 1,024 are the size of RR intervals."""
    unit_s = unit_of(values)
    if unit_s not in (1.0, 1e-3) or values.min() < 0:
        return False
    rr_ms = values * unit_s * 1000
    if ((rr_ms < 150) | (rr_ms > 6000)).mean() > 0.05:
        return False
    rr_ms = np.minimum(rr_ms, 3000)
    # At a high rate the first values hold too few beats, so a longer, coarser view follows.
    coarse = rr_ms[: min(len(rr_ms), JUDGED_VALUES) // 4 * 4].reshape(-1, 4).mean(axis=1)
    views = [rr_ms[: JUDGED_VALUES // 4], *([coarse] if len(coarse) > 1500 else [])]
    return len(rr_ms) < _SHORTEST_ECG or not any(map(_holds_complexes, views))


def _holds_complexes(values: Floats) -> bool:
    """Whether steep events of one shape recur at even distances, as QRS complexes do."""
    from scipy.signal import find_peaks

    steps = _without_hum(np.diff(values))
    if not steps.any():
        # Not even a pacemaker repeats one value for this long: it is a flat line.
        return len(steps) >= 1000
    # A premature beat is a step down and then up. A sampled wave carries on in one direction.
    smooth = steps[1:] @ steps[:-1] / (steps @ steps)
    centred = values - values.mean()
    ten_bits = values.max() <= 1023 and np.median(values) < 620
    if ten_bits and smooth > 0.1 and centred[1:] @ centred[:-1] > 0.67 * (centred @ centred):
        return bool(np.mean(steps**4) > 4 * np.mean(steps**2) ** 2)
    for scale in (1, 2, 4, 8):
        slope = np.convolve(steps, np.bartlett(2 * scale + 1), "same")
        size = np.abs(slope)
        tallest = np.median([part.max() for part in np.array_split(size, 5)])
        peaks, _ = find_peaks(size, height=0.45 * tallest, distance=25 * scale)
        peaks = peaks[(peaks >= 8 * scale) & (peaks < len(size) - 8 * scale)]
        if len(peaks) < 5:
            continue
        shapes = sliding_window_view(slope, 16 * scale)[peaks - 8 * scale]
        shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        alike = np.median(np.quantile(np.abs(shapes @ shapes.T), 0.7, axis=1))
        spacing = np.diff(peaks) / np.median(np.diff(peaks))
        crest = np.median(size[peaks]) / (np.median(size) + 0.01 * tallest)
        score = crest * alike / (np.median(np.abs(np.diff(spacing))) + 0.1)
        if alike > 0.78 and (score > 22 if smooth > -0.37 else score > 50 and spacing.max() < 1.1):
            return True
    return False


def _without_hum(steps: Floats) -> Floats:
    spectrum = np.fft.rfft(steps)
    power = np.abs(spectrum) ** 2
    peak, width = int(power.argmax()), max(3, len(power) // 100)
    band = slice(max(peak - width, 0), peak + width + 1)
    if power[band].sum() > 0.3 * power.sum():
        spectrum[band] = 0
    return np.fft.irfft(spectrum, len(steps))


def to_beats(values: Floats, time_s: Floats | None) -> tuple[Floats, tuple[Episode, ...]]:
    """Beat times from 0 s, and the gaps that missing values or the time stamps reveal."""
    if (values < 0).any():
        at = int(np.argmax(values < 0))
        raise InputError(f"RR interval {at + 1:,} is negative: {values[at]:g}.")
    if (unit_s := unit_of(values)) is None:
        usual = f"around {np.median(values[values > 0]):g}" if (values > 0).any() else "empty"
        raise InputError(f"The RR column is {usual}, which is no interval in ms or in s.")
    rr_s = values * unit_s
    # Zeros are padding. A last value that was cut short is a fraction of what it should be.
    keep = rr_s != 0
    keep[-1] &= rr_s[-1] >= 0.15
    keep &= np.cumsum(rr_s > 0) > 0
    if not (rr_s[keep] > 0).any():
        raise InputError("The file holds no RR intervals.")
    rr_s = rr_s[keep]
    unknown = ~(rr_s <= _LONGEST_INTERVAL_S)
    rr_s = np.where(np.isnan(rr_s), np.nanmedian(rr_s), rr_s)
    if time_s is not None and len(rr_s) > 2:
        lost_s = _lost_before(rr_s, time_s[keep])
        at_gap = np.flatnonzero(lost_s)
        rr_s, unknown = np.insert(rr_s, at_gap, lost_s[at_gap]), np.insert(unknown, at_gap, True)
    beats_s = np.round(np.cumsum(np.append(0.0, rr_s)), 6)
    limits.check_duration(beats_s[-1])
    edges = np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2)
    gaps = tuple(
        Episode("gap", float(beats_s[a]), float(beats_s[b]), dict(_NO_DATA)) for a, b in edges
    )
    inside_gap = np.append(False, unknown) & np.append(unknown, False)
    return beats_s[~inside_gap], gaps


def _lost_before(rr_s: Floats, time_s: Floats) -> Floats:
    """Time that the stamps show to have passed unrecorded before each interval."""
    if (np.diff(time_s) == 0).mean() > 0.85:
        # Stamps this coarse show nothing.
        return np.zeros(len(rr_s))
    # A stamp may mark the beat that ends its interval, or the one that begins it.
    lags = [time_s - np.cumsum(rr_s), time_s - np.cumsum(rr_s) + rr_s]
    lag_s = min(lags, key=lambda lag: float(np.minimum(np.abs(np.diff(lag)), 1).mean()))
    rises = np.diff(lag_s, prepend=lag_s[0])
    exact = np.quantile(np.abs(rises), 0.8) < 0.02
    threshold_s = 0.25 if exact else max(2.0, 1.5 * float(np.quantile(rises, 0.95)))
    lost_s = np.zeros(len(rr_s))
    for at in np.flatnonzero(rises > threshold_s):
        # Packets that were only late catch up within a few beats.
        lasting_s = lag_s[at : at + 10].min() - lag_s[max(at - 10, 0) : at].min()
        if lasting_s > threshold_s * 0.75:
            lost_s[at] = rises[at] if exact else min(lasting_s, rises[at])
    return lost_s
