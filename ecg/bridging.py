"""Where the waveform is missing, the beats that the device found itself stand in for ours."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ecg.results import Episode
from ecg.spans import inside, merge_spans, unusable_span

Times = NDArray[np.float64]
# The device's beat and ours are the same one when they are this close.
DEVICE_MATCH_S = 0.2
# A complex cut by the edge of the samples is lost to us, so the device counts this far beyond it.
EDGE_S = 0.5


def within_reach(device_s: Times, bridges: Iterable[Episode]) -> NDArray[np.bool_]:
    """Which of the device's beats lie in a stretch without samples, or at its edge."""
    reach = (unusable_span("missing", b.start_s - EDGE_S, b.end_s + EDGE_S) for b in bridges)
    return inside(device_s, merge_spans(reach))


def stand_ins(device_s: Times, own_s: Times, bridges: Iterable[Episode]) -> Times:
    """The device's beats that count: within reach of a bridge, and not among our sorted own."""
    near = np.searchsorted(own_s, [device_s - DEVICE_MATCH_S, device_s + DEVICE_MATCH_S])
    return device_s[within_reach(device_s, bridges) & (near[0] == near[1])]
