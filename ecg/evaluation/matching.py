"""Beat-by-beat comparison with reference labels, after ANSI/AAMI EC57."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.results import Episode

WINDOW_S = 0.15


@dataclass(frozen=True)
class Counts:
    """Hits, misses and false detections. They add up to gross totals."""

    hits: int = 0
    missed: int = 0
    false: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.hits + other.hits, self.missed + other.missed, self.false + other.false)

    @property
    def sensitivity(self) -> float:
        """Se, in percent."""
        return 100 * self.hits / max(self.hits + self.missed, 1)

    @property
    def predictivity(self) -> float:
        """+P, in percent."""
        return 100 * self.hits / max(self.hits + self.false, 1)


@dataclass(frozen=True)
class Match:
    """Indices into the compared arrays. `reference[i]` pairs with `detected[i]`."""

    reference: NDArray[np.intp]
    detected: NDArray[np.intp]
    missed: NDArray[np.intp]
    false: NDArray[np.intp]

    @property
    def counts(self) -> Counts:
        return Counts(len(self.reference), len(self.missed), len(self.false))


def match(
    reference_s: NDArray[np.float64],
    detected_s: NDArray[np.float64],
    unscored: Sequence[Episode] = (),
) -> Match:
    """Pairs two sorted lists of times one to one, closest first, within 150 ms.

    Reference beats and unpaired detections inside an `unscored` span are left out.
    """
    reach_s = WINDOW_S + 1e-9
    first = np.searchsorted(detected_s, reference_s - reach_s)
    n_near = np.searchsorted(detected_s, reference_s + reach_s) - first
    scored = _outside(reference_s, unscored)
    n_near[~scored] = 0
    refs = np.repeat(np.arange(len(reference_s)), n_near)
    dets = np.arange(len(refs)) + np.repeat(first - (np.cumsum(n_near) - n_near), n_near)
    order = np.argsort(np.abs(reference_s[refs] - detected_s[dets]), kind="stable")

    partner = np.full(len(reference_s), -1, dtype=np.intp)
    taken = np.zeros(len(detected_s), dtype=bool)
    for ref, det in zip(refs[order].tolist(), dets[order].tolist(), strict=True):
        if partner[ref] < 0 and not taken[det]:
            partner[ref], taken[det] = det, True
    paired = partner >= 0
    return Match(
        np.flatnonzero(paired),
        partner[paired],
        np.flatnonzero(~paired & scored),
        np.flatnonzero(~taken & _outside(detected_s, unscored)),
    )


def _outside(time_s: NDArray[np.float64], spans: Sequence[Episode]) -> NDArray[np.bool_]:
    keep = np.ones(len(time_s), dtype=bool)
    for span in spans:
        keep &= (time_s < span.start_s) | (time_s > span.end_s)
    return keep
