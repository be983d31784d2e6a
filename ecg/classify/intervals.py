"""RR intervals that respect noise and gaps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecg.results import Episode


def intervals_s(time_s: NDArray[np.float64], unusable: Sequence[Episode]) -> NDArray[np.float64]:
    """The interval that ends at each beat: NaN for the first, and where it meets such a span."""
    rr_s = np.full(len(time_s), np.nan)
    rr_s[1:] = time_s[1:] - time_s[:-1]
    for span in unusable:
        first = np.searchsorted(time_s, span.start_s, side="right")
        last = np.searchsorted(time_s, span.end_s, side="left")
        rr_s[first : last + 1] = np.nan
    return rr_s


def in_noise(time_s: NDArray[np.float64], unusable: Sequence[Episode]) -> NDArray[np.bool_]:
    """Which beats lie in a noise span. One in a gap came from the device, and stands."""
    inside = np.zeros(len(time_s), dtype=bool)
    for span in unusable:
        if span.kind == "noise":
            first, stop = np.searchsorted(time_s, (span.start_s, span.end_s))
            inside[first:stop] = True
    return inside
