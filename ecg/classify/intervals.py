"""RR intervals that respect noise and gaps, and stretches of beats that fit in memory."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ecg.results import Beats, Episode

# A patient's normal beat is learned afresh in each stretch of at most this size.
_STRETCH_BEATS, _STRETCH_S = 3600, 3600.0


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


def label_around_noise(
    time_s: NDArray[np.float64],
    unusable: Sequence[Episode],
    label: Callable[[NDArray[np.float64], NDArray[np.float64]], Beats],
) -> Beats:
    """Calls `label` with the times and intervals of the beats outside noise. The rest are Q."""
    noisy = in_noise(time_s, unusable)
    clear_s = time_s[~noisy]
    return Beats.join(
        label(clear_s, intervals_s(clear_s, unusable)), Beats.of(time_s[noisy], "Q", 0)
    )


def stretches(time_s: NDArray[np.float64], start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Halves the beats until each part is small enough: by time where they are spread thin."""
    if stop - start > _STRETCH_BEATS:
        middle = (start + stop) // 2
    elif stop > start and time_s[stop - 1] - time_s[start] > _STRETCH_S:
        middle = int(np.searchsorted(time_s, (time_s[start] + time_s[stop - 1]) / 2))
    else:
        yield from [(start, stop)] if stop > start else []
        return
    yield from stretches(time_s, start, middle)
    yield from stretches(time_s, middle, stop)
