"""Marks of how a beat was conducted: a wide QRS, and a pacemaker's spike before it."""

import numpy as np
from numpy.typing import NDArray

from ecg.classify.rr_features import Floats, Rows
from ecg.classify.shapes import CENTRE, RATE_HZ
from ecg.compiled import compiled
from ecg.source import Samples

_WIDE_S = 0.12
# A slope belongs to the QRS from this share of the steepest. A peak may lie flat for two samples.
_STEEP, _FLAT = 0.08, 2


def is_wide(windows: Rows) -> NDArray[np.bool_]:
    """For mean beats: whether the QRS lasts 120 ms or more."""
    return _qrs_width_s(np.ascontiguousarray(windows)) >= _WIDE_S


@compiled()
def _qrs_width_s(windows: Rows) -> Floats:
    widths = np.zeros(len(windows))
    for i in range(len(windows)):
        slope = np.abs(windows[i, 1:] - windows[i, :-1])
        peak = CENTRE - 8 + slope[CENTRE - 8 : CENTRE + 8].argmax()
        steep = _STEEP * slope[peak] + 1e-30
        for step in (-1, 1):
            last, at = peak, peak + step
            while abs(at - last) <= _FLAT + 1 and abs(at - CENTRE) < 20:
                if slope[at] > steep:
                    last = at
                at += step
            beyond = (slope[last] - steep) / (abs(slope[last] - slope[last + step]) + 1e-30)
            widths[i] += (abs(last - peak) + min(max(beyond, 0), 1)) / RATE_HZ
    return widths


def has_spike(signal: Samples, fs: float, centre_s: Floats) -> NDArray[np.bool_]:
    """Per beat: a wide complex that starts, out of a quiet baseline, with its one sharp corner.

    A conducted or ectopic QRS is sharpest somewhere inside. One beat alone can fool this test.
    """

    def samples(start_s: float, end_s: float) -> NDArray[np.intp]:
        return np.arange(round(start_s * fs), round(end_s * fs) + 1)

    at = np.round(centre_s * fs).astype(np.intp)[:, None] + samples(-0.24, 0.28)
    beats = signal.take(at, mode="clip")
    lag, bend = max(round(0.006 * fs), 1), np.zeros_like(beats)
    bend[:, lag:-lag] = np.abs(2 * beats[:, lag:-lag] - beats[:, : -2 * lag] - beats[:, 2 * lag :])
    searched, rows = samples(0.09, 0.28), np.arange(len(beats))[:, None]
    corner = searched[bend[:, searched].argmax(axis=1), None]

    def swing(start_s: float, end_s: float) -> Samples:
        return np.ptp(beats[rows, corner + samples(start_s, end_s)], axis=1)

    height, sharpest = swing(-0.02, 0.2), bend[rows, corner][:, 0]
    return (
        (sharpest > 0.15 * height)
        & (sharpest > 3.2 * bend[rows, corner + samples(0.03, 0.16)].max(axis=1))
        & (swing(-0.06, -0.018) < 0.08 * height)
        & (swing(0.07, 0.15) > 0.22 * height)
    )


def is_paced(spiky: Floats, count: NDArray[np.number], lateness: Floats) -> NDArray[np.bool_]:
    """For groups of one shape: most of several beats have a spike, and they do not come early."""
    return (spiky > 0.5) & (count > 3.5) & (lateness > -0.08)
