"""Strips: recordings, or parts of one, that may be shorter than an urgent rule's duration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecg.results import Episode
from ecg.rhythm.intervals import Floats, covered_s, union

# The firmware's strips last 10 s, of which a live detector has yet to settle the last two or so.
SHORTEST_S, LONGEST_S = 7.0, 130.0
_MOST_UNREADABLE = 0.25


class Strip(NamedTuple):
    start_s: float
    end_s: float


def find_strips(
    time_s: Floats, spans: Sequence[Episode], start_s: float | None, end_s: float | None
) -> list[Strip]:
    """The readable strips between a device's sleeps, or a whole short recording.

    `start_s` is where the recording begins, if it has ended. Until then its first seconds may yet
    turn out to be the beginning of a long one.
    """
    sleeps = [span for span in spans if span.evidence.get("reason") == "not_measuring"]
    if not sleeps and start_s is None:
        return []
    last_s = max([end_s or 0, *time_s[-1:].tolist()])
    asleep = union(sleeps, ("gap",))
    edges_s = np.concatenate([[start_s or 0], asleep.ravel(), [last_s]]).reshape(-1, 2)
    unreadable = union(spans, ("noise", "gap", "vf"))
    return [
        Strip(*edges.tolist())
        # With no sleep before it, a live window's first part has no known beginning.
        for edges in edges_s[0 if start_s is not None or _is_first(asleep) else 1 :]
        if SHORTEST_S <= (length_s := edges[1] - edges[0]) <= LONGEST_S
        and covered_s(edges, unreadable)[0] <= _MOST_UNREADABLE * length_s
    ]


def _is_first(asleep: Floats) -> bool:
    return bool(len(asleep)) and asleep[0, 0] <= LONGEST_S
