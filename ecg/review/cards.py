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
TIMINGS = ("on time", "early", "in AF")


@dataclass(frozen=True)
class Card:
    """Beats with one shape, one label from the model, one label now and one kind of timing."""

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
        """Roughly how many labels a look at this card can be expected to put right."""
        return len(self) * (1 - self.confidence) ** 2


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
    # Ventricular and paced beats are known by their shape, whenever they come.
    timing[~np.isin(given, ("N", "S"))] = 0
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


def central(rows: Samples) -> int:
    """The index of the row that is nearest to the median row."""
    return int(np.abs(rows - np.median(rows, axis=0)).sum(axis=1).argmin())
