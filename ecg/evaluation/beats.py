"""The default beat classifiers: on DS2, cross-validated by patient, and on healthy hearts."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg import classify
from ecg.analysis import analyze
from ecg.classify import default
from ecg.classify.intervals import label_around_noise
from ecg.detect import detect
from ecg.evaluation import Cell, Log, Table, beat_tables, confusion, datasets
from ecg.evaluation.confusion import Confusion
from ecg.evaluation.matching import match
from ecg.interpret import interpret
from ecg.results import UNUSABLE, Beats
from ecg.rhythm.af import find_af, without_early_beats
from ecg.rhythm.intervals import Intervals
from ecg.source import ArrayWaveform, Samples, Source
from ecg.spans import inside
from ecg.weights import store
from ecg.weights.store import Weights

Runs = defaultdict[str, dict[str, Confusion]]


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    yield from _ds2(data_dir, log)
    yield from _cross_validation(data_dir, log)
    yield _timing_false_alarms(data_dir, log)


def held_out(copy: str) -> Weights:
    """One of the copies that `ecg.training.beats_held_out` made."""
    return store.load_copy("beats-held-out", copy)


class _Analysed:
    """A record after the whole analysis, whose detections can be labelled in other ways."""

    def __init__(self, record: datasets.Record) -> None:
        self.record, self.waveform = record, record.waveform
        analysis = analyze(Source(self.waveform))
        self.beats, self.lead = analysis.beats, self.waveform.leads.index(str(analysis.lead))
        self.spans = [span for span in analysis.episodes if span.kind in UNUSABLE]

    @cached_property
    def samples(self) -> Samples:
        return self.waveform.read(self.lead, 0, self.waveform.n_samples)

    def score(self, beats: Beats) -> Confusion:
        return confusion.compare(self.record.beats, beats, self.record.unscored)

    def with_weights(self, weights: Weights) -> Beats:
        label = partial(
            default.by_waveform,
            waveform=self.waveform,
            lead=self.lead,
            progress=lambda _: None,
            weights=weights,
        )
        return label_around_noise(self.beats.time_s, self.spans, label)

    def one_lead(self) -> Beats:
        return analyze(Source(ArrayWaveform(self.samples, self.waveform.fs))).beats


def _ds2(data_dir: Path, log: Log) -> Iterator[Table]:
    runs: Runs = defaultdict(dict)
    timing: Runs = defaultdict(dict)
    marks = np.zeros(5, dtype=int)
    for name in datasets.DS2:
        log(f"beats: mitdb {name}")
        done = _Analysed(datasets.load(data_dir, "mitdb", name))
        found_s, reference_s = done.beats.time_s, done.record.beats.time_s
        runs["Final"][name] = done.score(done.beats)
        if name != "232":
            runs["Final, without record 232"][name] = runs["Final"][name]
        runs["Final, one lead"][name] = done.score(done.one_lead())
        runs["Final, trained on DS1 alone"][name] = done.score(done.with_weights(held_out("ds1")))
        on_reference = classify.classify(reference_s, waveform=done.waveform, lead=done.lead)
        runs["Final, on reference positions"][name] = done.score(on_reference)
        timing["Final"][name] = done.score(analyze(Source(beat_times_s=found_s)).beats)
        if name != "232":
            timing["Final, without record 232"][name] = timing["Final"][name]
        timing["Final, on reference positions"][name] = done.score(
            analyze(Source(beat_times_s=reference_s)).beats
        )
        timing["Live"][name] = done.score(classify.classify_timing_live(found_s, 0))
        marks += _marks(done.record.beats, done.beats)
    note = "End to end, on our own detections, unless it says otherwise. Percent, but for jk."
    for title, group in (("Waveform default on DS2", runs), ("Timing default on DS2", timing)):
        yield beat_tables.summary(title, group, note)
        yield beat_tables.matrix_table(title, group["Final"])
        yield beat_tables.record_table(title, group["Final"])
    block, block_wide, other, other_wide, paced = marks.tolist()
    yield Table(
        "Conduction marks on DS2, which has no pacemaker",
        ["Reference", "Beats", "Marked wide"],
        [["Bundle branch block", block, block_wide], ["Other N beats", other, other_wide]],
        f"{paced} beats were marked paced.",
    )


def _marks(reference: Beats, ours: Beats) -> list[int]:
    pairs = match(reference.time_s, ours.time_s)
    truth, wide = reference[pairs.reference], ours.wide[pairs.detected]
    other = (truth.label == "N") & ~truth.wide
    return [int(x.sum()) for x in (truth.wide, truth.wide & wide, other, other & wide, ours.paced)]


def _cross_validation(data_dir: Path, log: Log) -> Iterator[Table]:
    runs: Runs = defaultdict(dict)
    sets = (
        ("svdb", "svdb", datasets.record_names(data_dir, "svdb")),
        ("DS1", "mitdb", datasets.DS1),
    )
    for title, database, names in sets:
        for name in names:
            log(f"beats: {database} {name}, held out")
            record = datasets.load(data_dir, database, name)
            shaped = _blind(database, record)
            scored = confusion.compare(record.beats, shaped, record.unscored)
            runs[f"{title}, waveform"][name] = scored
            by_timing = partial(default.by_timing, weights=fold_without(name, "timing"))
            timed = label_around_noise(shaped.time_s, (), by_timing)
            af = find_af(timed, Intervals.of(timed, ()), True)
            timed = without_early_beats(timed, af)
            runs[f"{title}, timing"][name] = confusion.compare(record.beats, timed, record.unscored)
    note = "End to end. Three folds: each record is labelled by a classifier that never saw it."
    yield beat_tables.summary("Cross-validation by patient", runs, note)
    yield beat_tables.matrix_table("Waveform default on svdb", runs["svdb, waveform"])
    held = runs["DS1, waveform"] | runs["svdb, waveform"]
    yield beat_tables.record_table("Waveform default, held out", held)


def _blind(database: str, record: datasets.Record) -> Beats:
    """The whole analysis, by the folds that never saw it. Every wave network has seen DS1."""
    waveform, found = record.waveform, detect(record.waveform)
    weights = fold_without(record.name, "waveform")
    label = partial(
        default.by_waveform,
        waveform=waveform,
        lead=found.lead,
        progress=lambda _: None,
        weights=weights,
    )
    beats = label_around_noise(found.time_s, found.unusable, label)
    with datasets.blind_to(database, record.name):
        return interpret(waveform, found.lead, beats, found.unusable, found.borrowed).beats


def fold_without(patient: str, kind: str) -> Weights:
    """The `waveform` or `timing` copy that did not learn from this record."""
    folds = (held_out(f"{kind}{fold}") for fold in range(3))
    return next(weights for weights in folds if patient not in weights["patients"])


def _during(record: datasets.Record, rhythm: str, beats: Beats) -> NDArray[np.bool_]:
    return inside(beats.time_s, [span for span in record.rhythms if span.kind == rhythm])


def _timing_false_alarms(data_dir: Path, log: Log) -> Table:
    """Neither database is used in training."""
    counts = np.zeros((2, 2, 3), dtype=int)
    for row, (database, annotator) in enumerate((("nsrdb", "atr"), ("afdb", "qrs"))):
        for name in datasets.record_names(data_dir, database):
            log(f"beats: {database} {name}")
            beats = datasets.load(data_dir, database, name, annotator).beats
            scored = beats.label == "N"
            if database == "afdb":
                scored = _during(datasets.load(data_dir, database, name), "AFIB", beats)
            final = analyze(Source(beat_times_s=beats.time_s)).beats
            for column, ours in enumerate((final, classify.classify_timing_live(beats.time_s, 0))):
                given = ours.label[scored]
                counts[row, column] += [len(given), np.sum(given == "S"), np.sum(given == "V")]
    rows: list[list[Cell]] = [
        [title, when, beats, 100 * s / beats, 100 * v / beats]
        for title, pair in zip(("nsrdb, normal", "afdb, in AF"), counts.tolist(), strict=True)
        for when, (beats, s, v) in zip(("Final", "Live"), pair, strict=True)
    ]
    note = "On reference positions. afdb has no beat classes, so some of its V may be real."
    columns = ["Beats", "Labels", "Count", "Called S %", "Called V %"]
    return Table("Timing default: false ectopy", columns, rows, note)
