"""Carrying a relabelled shape over to later beats, as far as shape alone supports it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.classify.shapes import SAME_SHAPE, SHAPE_TIME_S, beat_shapes, similarity
from ecg.results import Beats
from ecg.review.cards import Card, early, spread
from ecg.review.edits import PACED, choices_of, copied, set_labels
from ecg.source import Samples, Waveform

# Labels with one origin share a shape. Unclassified and removed beats have none.
_ORIGIN = {"N": "above", "S": "above", "V": "ventricle", "F": "fusion", PACED: "pacemaker"}
_RIVALS, _BEATS_PER_SHAPE = 24, 12
_BLOCK = 20_000


@dataclass(frozen=True)
class Lesson:
    """Beats like `shapes[0]`, and more like it than like any other row, get `label`.

    With no label they keep the model's, which sets aside an earlier lesson about that shape.
    """

    label: str
    lead: str
    shapes: Samples

    @classmethod
    def from_bytes(cls, label: str, lead: str, stored: bytes) -> "Lesson":
        return cls(label, lead, np.frombuffer(stored, "<f4").reshape(-1, len(SHAPE_TIME_S)))

    def to_bytes(self) -> bytes:
        return self.shapes.astype("<f4").tobytes()

    def fits(self, shapes: Samples) -> NDArray[np.bool_]:
        alike = similarity(shapes, self.shapes)
        return (alike[:, 0] >= SAME_SHAPE) & (alike.argmax(axis=1) == 0)


def learn(
    waveform: Waveform, lead: int, card: Card, label: str, cards: Sequence[Card]
) -> Lesson | None:
    """What relabelling one of `cards` teaches. Between N and S it teaches nothing."""
    if _ORIGIN.get(label) == _ORIGIN.get(card.label):
        return None
    rivals = [
        other
        for other in sorted(cards, key=len, reverse=True)
        if other is not card and _ORIGIN.get(other.label) not in (None, _ORIGIN.get(label))
    ][:_RIVALS]
    picked_s = [spread(one.time_s, _BEATS_PER_SHAPE) for one in (card, *rivals)]
    rows = beat_shapes(waveform, lead, np.concatenate(picked_s))
    groups = np.split(rows, np.cumsum([len(time_s) for time_s in picked_s])[:-1])
    shapes = np.array([np.median(group, axis=0) for group in groups])
    is_alike = similarity(shapes[:1], shapes[1:])[0] >= SAME_SHAPE
    lookalikes = sum(len(rival) for rival, alike in zip(rivals, is_alike, strict=True) if alike)
    if label not in _ORIGIN or lookalikes > len(card):
        return Lesson("", waveform.leads[lead], shapes)
    # Outnumbered lookalikes would only take a random share of the later beats.
    return Lesson(label, waveform.leads[lead], shapes[np.append(True, ~is_alike)])


def teach(
    beats: Beats, waveform: Waveform, lessons: Sequence[tuple[Lesson, NDArray[np.bool_]]]
) -> Beats:
    """The beats after these lessons, oldest first, each with a mask of the beats it may label."""
    lessons = [(lesson, mask) for lesson, mask in lessons if lesson.lead in waveform.leads]
    given = choices_of(beats)
    at_stake = np.zeros(len(beats), np.bool_)
    for lesson, mask in lessons:
        if lesson.label:
            at_stake |= mask & ~_same_origin(given, lesson.label)
    index = np.flatnonzero(at_stake)
    if not len(index):
        return beats
    taught = np.full(len(beats), "", "U1")
    seen_early = np.zeros(len(beats), np.bool_)
    for block in np.split(index, range(_BLOCK, len(index), _BLOCK)):
        shapes = {
            lead: beat_shapes(waveform, waveform.leads.index(lead), beats.time_s[block])
            for lead in {lesson.lead for lesson, _ in lessons}
        }
        for lesson, mask in lessons:
            fitting = block[mask[block] & lesson.fits(shapes[lesson.lead])]
            taught[fitting] = "N" if lesson.label == "S" else lesson.label
            seen_early[fitting] |= lesson.label == "S"
    beats = copied(beats)
    for label in ("N", "V", "F", PACED):
        changed = (taught == label) & ~_same_origin(given, label)
        set_labels(beats, np.flatnonzero(changed), label)
        if label == "N":
            # Shape says only that a beat came from above the ventricles; timing says the rest.
            set_labels(beats, np.flatnonzero(changed & seen_early & early(beats.time_s)), "S")
    return beats


def _same_origin(labels: NDArray[np.str_], label: str) -> NDArray[np.bool_]:
    return np.isin(labels, [other for other in _ORIGIN if _ORIGIN[other] == _ORIGIN[label]])
