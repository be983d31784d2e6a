"""What a short review would add, with the reference labels standing in for the doctor."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ecg.analysis import Analysis, analyze
from ecg.evaluation import Cell, Log, Table, confusion
from ecg.evaluation.confusion import Confusion, S, V
from ecg.evaluation.datasets import DS2, Record, load
from ecg.evaluation.matching import match
from ecg.results import Beats
from ecg.review.cards import OVERLAID, Card, central, curves, make_cards, spread
from ecg.review.edits import NO_BEAT, Edit, choices_of, correct_beats
from ecg.review.lessons import learn, teach
from ecg.source import Source

MOST_CARDS = 12
_STEPS = (0, 3, 6, MOST_CARDS)
_REVIEWED_S = 300.0
_COLUMNS = ("jk", "95% interval", "S Se", "S +P", "V Se", "V +P")


def decisions(record: Record, analysis: Analysis, cards: Sequence[Card]) -> list[Edit]:
    """For each of the first cards, the reference label of the beat that the page opens it at."""
    lead = record.waveform.leads.index(analysis.lead or "")
    pairs = match(record.beats.time_s, analysis.beats.time_s)
    truth = np.full(len(analysis.beats), NO_BEAT)
    truth[pairs.detected] = choices_of(record.beats)[pairs.reference]
    edits = []
    for card in cards[:MOST_CARDS]:
        shown_s = spread(card.time_s, OVERLAID)
        rows = curves(record.waveform, lead, shown_s)
        at_s = shown_s[central(rows, analysis.beats.time_s, shown_s)]
        label = str(truth[np.searchsorted(analysis.beats.time_s, at_s)])
        edits.append(Edit("relabel", label, card.time_s[0], card.time_s[-1], card.time_s))
    return edits


def reviewed(record: Record, analysis: Analysis) -> list[Confusion]:
    """The record's confusion after each of _STEPS cards."""
    beats = analysis.beats
    edits = decisions(record, analysis, make_cards(beats, beats, analysis.episodes))
    return [
        confusion.compare(record.beats, correct_beats(beats, edits[:count]), record.unscored)
        for count in _STEPS
    ]


def carried_over(record: Record, analysis: Analysis) -> list[Confusion]:
    """The rest of the record before and after the lessons of a review of its first minutes."""
    lead = record.waveform.leads.index(analysis.lead or "")
    is_later = analysis.beats.time_s > _REVIEWED_S
    first = analysis.beats[~is_later]
    cards = make_cards(first, first, analysis.episodes)
    edits = decisions(record, analysis, cards)
    lessons = []
    for done, (card, edit) in enumerate(zip(cards, edits, strict=False)):
        # As on the page, each decision sees the labels that the earlier ones left.
        now = make_cards(first, correct_beats(first, edits[:done]), analysis.episodes)
        same = next(other for other in now if other.key == card.key)
        if card.has_one_shape and (lesson := learn(record.waveform, lead, same, edit.subject, now)):
            lessons.append((lesson, is_later))

    def rest(beats: Beats) -> Beats:
        return beats[beats.time_s > _REVIEWED_S]

    return [
        confusion.compare(rest(record.beats), rest(beats), record.unscored)
        for beats in (analysis.beats, teach(analysis.beats, record.waveform, lessons))
    ]


def figures(matrices: Sequence[Confusion]) -> list[Cell]:
    total = np.sum(matrices, axis=0)
    low, high = confusion.jk_interval(matrices)
    measures = confusion.sensitivity, confusion.predictivity
    shares = [100 * measure(total, label) for label in (S, V) for measure in measures]
    return [f"{confusion.jk(total):.3f}", f"{low:.2f} to {high:.2f}", *shares]


def evaluate(data_dir: Path, log: Log) -> Iterable[Table]:
    steps, carried = [], []
    for name in DS2:
        log(f"Reviewing {name}")
        record = load(data_dir, "mitdb", name)
        analysis = analyze(Source(record.waveform))
        steps.append(reviewed(record, analysis))
        carried.append(carried_over(record, analysis))
    yield Table(
        "Simulated review: DS2, end to end",
        ("Cards reviewed per record", *_COLUMNS),
        [
            [f"At most {count}" if count else "None (automatic)", *figures(matrices)]
            for count, matrices in zip(_STEPS, zip(*steps, strict=True), strict=True)
        ],
        "Simulated, not automatic, and no doctor took part: each card, in the page's order, takes "
        "the reference label of its central beat.",
        decimals=1,
    )
    yield Table(
        "Simulated carry-over by shape: DS2 after its first five minutes",
        ("Labels", *_COLUMNS),
        [
            [name, *figures(matrices)]
            for name, matrices in zip(
                ("Automatic", "With the lessons"), zip(*carried, strict=True), strict=True
            )
        ],
        "Only the first five minutes are reviewed, as above, and only the rest is scored.",
        decimals=1,
    )
    yield Table(
        "Simulated review by record: wrong, missed and false beats",
        ("Record", "Automatic", f"After {MOST_CARDS} cards"),
        [
            [name, *(int(m.sum() - np.trace(m)) for m in (matrices[0], matrices[-1]))]
            for name, matrices in zip(DS2, steps, strict=True)
        ],
        per_record=True,
    )
