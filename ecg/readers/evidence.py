"""What a column's own values say that it is, whatever its name says."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]
JUDGED_VALUES = 20_000


def complexes_apart(values: Floats) -> float | None:
    """How many values lie between the steep events that recur in them, as QRS complexes do."""
    values = values[:JUDGED_VALUES][np.isfinite(values[:JUDGED_VALUES])]
    if len(values) < 100 or not np.ptp(values):
        return None
    if wrap := wrap_of(values):
        values = np.where(values >= wrap[1], values - wrap[0], values)
    values = (values - values.mean()) / np.ptp(values)
    first = values[: JUDGED_VALUES // 4]
    found = _shapes_apart(first) or _spikes_apart(first)
    # At a high rate the first values hold too few beats, so a longer, coarser view follows.
    coarse = values[: len(values) // 4 * 4].reshape(-1, 4).mean(axis=1)
    if not found and len(coarse) > 1500 and (found := _shapes_apart(coarse)):
        return 4 * found
    return found


def smoothness(values: Floats) -> float:
    """Near 1 where each value follows from the last, as in any sampled wave; near 0 for noise."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 1.0


def _shapes_apart(values: Floats) -> float | None:
    from scipy.signal import find_peaks

    steps = without_hum(np.diff(values))
    if not steps.any():
        return None
    # A premature beat is a step down and then up. A sampled wave carries on in one direction.
    smooth = steps[1:] @ steps[:-1] / (steps @ steps)
    for scale in (1, 2, 4, 8):
        slope = np.convolve(steps, np.bartlett(2 * scale + 1), "same")
        size = np.abs(slope)
        tallest = np.median([part.max() for part in np.array_split(size, 5)])
        peaks, _ = find_peaks(size, height=0.45 * tallest, distance=25 * scale)
        peaks = peaks[(peaks >= 8 * scale) & (peaks < len(size) - 8 * scale)]
        if len(peaks) < 5 or not tallest:
            continue
        shapes = sliding_window_view(slope, 16 * scale)[peaks - 8 * scale]
        shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        alike = np.median(np.quantile(np.abs(shapes @ shapes.T), 0.7, axis=1))
        apart = float(np.median(np.diff(peaks)))
        spacing = np.diff(peaks) / apart
        crest = np.median(size[peaks]) / (np.median(size) + 0.01 * tallest)
        score = crest * alike / (np.median(np.abs(np.diff(spacing))) + 0.1)
        if alike > 0.78 and (score > 22 if smooth > -0.37 else score > 50 and spacing.max() < 1.1):
            return apart
    return None


def _spikes_apart(values: Floats) -> float | None:
    """At a low rate a complex is one or two values, whose shape changes from beat to beat."""
    from scipy.signal import find_peaks

    size = np.abs(values - np.median(sliding_window_view(np.pad(values, 4, "edge"), 9), axis=1))
    tallest = np.median([part.max() for part in np.array_split(size, min(len(size) // 50, 12))])
    peaks, _ = find_peaks(size, height=0.35 * tallest, distance=12)
    if len(peaks) < 4 or np.median(size[peaks]) < max(4 * np.quantile(size, 0.7), 0.03):
        return None
    # Premature beats come when they like. A heart beats on, even in fibrillation.
    spacing = np.diff(peaks)
    low, apart, high = np.quantile(spacing, [0.15, 0.5, 0.85])
    even = high < (2 if len(peaks) > 15 else 1.4) * low
    return float(apart) if even and apart > 18 and np.ptp(peaks) > 0.6 * len(size) else None


def without_hum(steps: Floats) -> Floats:
    spectrum = np.fft.rfft(steps)
    power = np.abs(spectrum) ** 2
    peak, width = int(power.argmax()), max(3, len(power) // 100)
    band = slice(max(peak - width, 0), peak + width + 1)
    if power[band].sum() > 0.3 * power.sum() and peak > 0.01 * len(steps):
        spectrum[band] = 0
    return np.fft.irfft(spectrum, len(steps))


def wrap_of(values: Floats) -> tuple[float, float] | None:
    """For counts that jump between the ends of their range: the range, and where to cut it.

    Signed counts printed as unsigned do so at each crossing of zero, as do unsigned ones printed
    as signed. A value at or above the cut belongs one range lower.
    """
    values = values[np.isfinite(values)]
    if len(values) < 100 or np.ptp(values) < 200 or (values % 1).any():
        return None
    whole = 2.0 ** np.ceil(np.log2(np.ptp(values) + 1))
    low = -whole / 2 if values.min() < 0 else 0.0
    cut, jumps = low + whole / 2, (np.abs(np.diff(values)) > whole / 2).sum()
    # An amplifier that swings from rail to rail has not wrapped.
    at_rails = ((values <= low) | (values >= low + whole - 1)).mean() > 0.5
    if jumps < 2 or at_rails or not low <= values.min() <= values.max() < low + whole:
        return None
    mended = np.where(values >= cut, values - whole, values)
    centred = abs(np.median(mended) - low) < whole / 4
    return (
        (whole, cut)
        if centred and 20 * (np.abs(np.diff(mended)) > whole / 2).sum() < jumps
        else None
    )


def without_overflow(values: Floats) -> Floats | None:
    """For counts whose tallest peaks pass one end of their range and come back in at the other."""
    if len(values) < 100 or not np.ptp(values) > 200 or (values % 1).any():
        return None
    whole, steps = 2.0 ** np.ceil(np.log2(np.ptp(values) + 1)), np.diff(values)
    over = np.abs(steps) > 0.6 * whole
    at_rails = np.isin(values[1:][over], (values.min(), values.max()))
    if over.sum() < 4 or at_rails.mean() > 0.5 or (np.abs(steps[~over]) > 0.4 * whole).any():
        return None
    turns = np.append(0, np.cumsum(-np.sign(steps) * over))
    return values + whole * turns if np.ptp(turns) <= 2 and (turns != 0).mean() < 0.2 else None
