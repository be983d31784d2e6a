"""Episodes against reference episodes, by duration and by overlap (ANSI/AAMI EC57)."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ecg.results import Episode
from ecg.rhythm.intervals import Floats, covered_s, touches, union


@dataclass(frozen=True)
class Overlap:
    """Totals that add up over records."""

    reference: int = 0
    caught: int = 0
    found: int = 0
    false: int = 0
    reference_s: float = 0.0
    found_s: float = 0.0
    shared_s: float = 0.0

    def __add__(self, other: "Overlap") -> "Overlap":
        return Overlap(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def by_duration(self) -> tuple[float | None, float | None]:
        """Se and +P in percent."""
        return percent(self.shared_s, self.reference_s), percent(self.shared_s, self.found_s)

    @property
    def by_episode(self) -> tuple[float | None, float | None]:
        """Se and +P in percent."""
        return percent(self.caught, self.reference), percent(self.found - self.false, self.found)


def overlap(
    reference: Sequence[Episode],
    found: Sequence[Episode],
    excused: Sequence[Episode] = (),
    least_s: float = 0.0,
) -> Overlap:
    """What is found during `excused` is neither right nor wrong.

    Reference episodes under `least_s` count by duration, but are not counted as episodes.
    """
    long = [episode for episode in reference if episode.duration_s >= least_s]
    truth, ours, allowed = _cover(reference), _cover(found), _cover([*reference, *excused])
    right, tolerated = _touching(found, truth), _touching(found, allowed)
    shared_s = _shared_s(ours, truth)
    return Overlap(
        reference=len(long),
        caught=_touching(long, ours),
        found=len(found) - (tolerated - right),
        false=len(found) - tolerated,
        reference_s=float(np.diff(truth).sum()),
        found_s=float(np.diff(ours).sum()) - _shared_s(ours, allowed) + shared_s,
        shared_s=shared_s,
    )


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _cover(episodes: Sequence[Episode]) -> Floats:
    return union(episodes, {episode.kind for episode in episodes})


def _touching(episodes: Sequence[Episode], cover: Floats) -> int:
    starts_s, ends_s = np.array([(e.start_s, e.end_s) for e in episodes]).reshape(-1, 2).T
    return int(touches(starts_s, ends_s, cover).sum())


def _shared_s(one: Floats, other: Floats) -> float:
    return float(covered_s(one.ravel(), other)[::2].sum()) if len(one) else 0.0
