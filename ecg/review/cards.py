"""Sorting a recording's beats into cards that one decision can settle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.classify import shapes
from ecg.results import NO_CLUSTER, Beats, Episode
from ecg.review.edits import NO_BEAT, Times, choices_of, nearest
from ecg.rhythm.intervals import touches, typical_rr_s, union
from ecg.source import Samples, Waveform

# A beat is early when its interval is under this share of the usual one around it.
EARLY = 0.87
# How many of a card's beats are drawn over one another.
OVERLAID = 24
TIMINGS = ("", "early", "in AF")


@dataclass(frozen=True)
class Card:
    """Beats with one label from the model and one now, of one cluster or else of one timing."""

    cluster: int
    automatic: str
    label: str
    timing: str
    time_s: Times
    # The model's mean probability for its own label.
    confidence: float

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def key(self) -> str:
        return f"{self.cluster}{self.automatic}{TIMINGS.index(self.timing)}{self.label}"

    @property
    def has_one_shape(self) -> bool:
        return self.cluster != NO_CLUSTER

    @property
    def doubt(self) -> float:
        """How many of the card's labels the model itself expects to be wrong."""
        return len(self) * (1 - self.confidence)


def early(time_s: Times) -> NDArray[np.bool_]:
    rr_s = np.diff(time_s)
    return np.concatenate([[False], rr_s < EARLY * typical_rr_s(rr_s)])[: len(time_s)]


def make_cards(automatic: Beats, corrected: Beats, episodes: Sequence[Episode]) -> list[Card]:
    """Every automatic beat outside marked noise, on cards with the most doubtful first.

    A card keeps its place when it is relabelled, since the order follows the model's own doubt.
    """
    time_s, given = automatic.time_s, choices_of(automatic)
    index, found = nearest(corrected.time_s, time_s)
    label = np.full(len(time_s), NO_BEAT)
    label[found] = choices_of(corrected)[index[found]]
    timing = np.where(touches(time_s, time_s, union(episodes, ("af",))), 2, early(time_s))
    # The classifier's clusters already part early beats from the rest.
    timing[(automatic.cluster != NO_CLUSTER) | ~np.isin(given, ("N", "S"))] = 0
    noise = union((e for e in episodes if e.evidence.get("marked")), ("noise",))
    listed = np.flatnonzero(found | ~touches(time_s, time_s, noise))

    keys = automatic.cluster.astype(np.int64)
    for part in (given.view(np.uint32), timing, label.view(np.uint32)):
        keys = keys * 128 + part
    order = listed[np.argsort(keys[listed], kind="stable")]
    cards = [
        Card(
            int(automatic.cluster[members[0]]),
            str(given[members[0]]),
            str(label[members[0]]),
            TIMINGS[timing[members[0]]],
            time_s[members],
            float(automatic.confidence[members].mean(dtype=np.float64)),
        )
        for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        if len(members)
    ]
    return sorted(cards, key=lambda card: (-card.doubt, -len(card)))


def spread(time_s: Times, count: int) -> Times:
    """Up to `count` of the times, evenly from first to last."""
    count = min(count, len(time_s))
    return time_s[((np.arange(count) + 0.5) * len(time_s) / max(count, 1)).astype(int)]


def curves(waveform: Waveform, lead: int, time_s: Times) -> Samples:
    """A row for each beat, centred on its QRS, with its own height and a baseline of 0."""
    rows = []
    for at_s in time_s:
        signal, within_s = shapes.read_around(waveform, lead, np.array([at_s]))
        rows.append(shapes.centred(shapes.bridged(signal), waveform.fs, within_s)[0])
    return np.array(rows) - np.median(rows, axis=1, keepdims=True)


def intervals_around_s(beats_s: Times, time_s: Times, reach: int) -> Times:
    """For each time, the interval that ends at its beat and `reach` on each side. 0 is unknown."""
    rr_s = np.pad(np.diff(beats_s), reach + 1)
    return rr_s[nearest(beats_s, time_s)[0][:, None] + np.arange(2 * reach + 1)]


def central(rows: NDArray[np.floating], beats_s: Times, time_s: Times) -> int:
    """Which of these beats is the most typical, by its row of `curves` and then by its timing."""
    steps = np.diff(np.log(np.maximum(intervals_around_s(beats_s, time_s, 1), 0.1)))
    return int((_oddness(rows) + 0.5 * _oddness(steps)).argmin())


def _oddness(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    apart = np.abs(rows - np.median(rows, axis=0)).sum(axis=1)
    return apart / (np.median(apart) or 1)
