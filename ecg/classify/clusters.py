"""The few clusters of a whole recording that a doctor reviews and relabels as wholes.

A cluster never mixes labels, so N and S beats of one QRS shape are apart. Beats whose label is in
doubt keep apart from the sure ones for as long as there is room.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.classify import grouping
from ecg.classify.grouping import Index
from ecg.classify.rr_features import Rows

MAX_CLUSTERS = 12
# While a long recording is read, this many are kept.
_OPEN = 64
# Clusters closer than this are one, even when there is room for both.
_SAME = 0.04
_SURE = 0.85


@dataclass
class _Cluster:
    kind: int
    size: int
    shape: Rows
    belief: Rows
    parts: list[int]


class Clusterer:
    """Takes a recording a stretch at a time, in bounded memory."""

    def __init__(self) -> None:
        self._clusters: list[_Cluster] = []
        self._parts = 0

    def add(self, group: Index, kind: Index, belief: Rows, shapes: Rows) -> Index:
        """Beats with their shape group, kind (never mixed) and class probabilities.

        Gives each beat a part number, which indexes what `numbers` returns in the end.
        """
        second = np.where(belief.max(axis=1) < _SURE, belief.argsort(axis=1)[:, -2] + 1, 0)
        keys = (group * (belief.shape[1] + 1) + second) * (kind.max() + 1) + kind
        _, first, part, sizes = np.unique(keys, True, True, True)
        means = zip(first, sizes, *(grouping.means(x, part) for x in (shapes, belief)), strict=True)
        for number, (beat, size, shape, mean) in enumerate(means, start=self._parts):
            self._clusters.append(_Cluster(int(kind[beat]), int(size), shape, mean, [number]))
        self._parts += len(sizes)
        self._merge(_OPEN)
        return part + self._parts - len(sizes)

    def numbers(self) -> NDArray[np.int16]:
        """Each part's cluster, numbered from the largest."""
        self._merge(MAX_CLUSTERS)
        numbers = np.empty(self._parts, dtype=np.int16)
        for number, cluster in enumerate(sorted(self._clusters, key=lambda c: -c.size)):
            numbers[cluster.parts] = number
        return numbers

    def _merge(self, most: int) -> None:
        """Joins the pairs whose union would misplace the fewest beats, many pairs to a round."""
        while len(clusters := self._clusters) > 1:
            shapes = np.array([c.shape for c in clusters])
            roots = np.sqrt([c.belief for c in clusters])
            kinds, sizes = np.array([(c.kind, c.size) for c in clusters]).T
            apart = np.minimum(grouping.unlikeness(shapes, shapes), 0.5) + 2 - 2 * roots @ roots.T
            apart[(kinds[:, None] != kinds) | np.tri(len(clusters), dtype=bool)] = np.inf
            cost = apart / (1 / sizes[:, None] + 1 / sizes)
            if len(clusters) <= most:
                cost[apart > _SAME] = np.inf
            cheapest = np.argsort(cost, axis=None)[: max((len(clusters) - most), 1)]
            touched: set[int] = set()
            for one, other in zip(*np.unravel_index(cheapest, cost.shape), strict=True):
                if np.isfinite(cost[one, other]) and touched.isdisjoint((one, other)):
                    touched.update((one, other))
                    _absorb(clusters[one], clusters[other])
            if not touched:
                return
            self._clusters = [cluster for cluster in clusters if cluster.size]


def _absorb(one: _Cluster, other: _Cluster) -> None:
    share = other.size / (one.size + other.size)
    one.shape = one.shape + share * (other.shape - one.shape)
    one.belief = one.belief + share * (other.belief - one.belief)
    one.parts += other.parts
    one.size, other.size = one.size + other.size, 0
