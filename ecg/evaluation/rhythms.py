"""Episodes end to end on DS2, AF across patients, and false urgent alerts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ecg.analysis import analyze
from ecg.evaluation import Cell, Log, Table
from ecg.evaluation.datasets import DS2, Record, load, record_names, with_noise
from ecg.evaluation.overlap import Overlap, overlap
from ecg.results import Beats, Episode
from ecg.rhythm import KINDS, find_episodes, is_urgent
from ecg.rhythm.af import LEAST_AF_S, find_af
from ecg.rhythm.intervals import Intervals
from ecg.source import ArrayWaveform, Source, Waveform
from ecg.training.folds import blind_to
from ecg.weights import store

_DAY_S = 86_400
_URGENT = ("vf", "vt", "pause", "bradycardia", "tachycardia")
_SCORED = ("vt", "couplet", "bigeminy", "trigeminy", "svt", "pause", "bradycardia", "tachycardia")
_NOISES = (("em", 6), ("em", 0))


@dataclass(frozen=True)
class Outcome:
    """One record's episodes: by our rules from the reference beats, and as found."""

    record: Record
    reference: list[Episode]
    found: list[Episode]


def evaluate(data_dir: Path, log: Log) -> Iterable[Table]:
    records = [load(data_dir, "mitdb", name) for name in DS2]
    log("rhythms: DS2")
    clean = [outcome(record, record.waveform) for record in records]
    yield episode_table(clean)
    yield _block_table(clean)
    log("rhythms: AF")
    yield from _af_tables(data_dir, clean)

    rows = [urgent_row("DS2, two leads", clean)]
    log("rhythms: DS2, one lead")
    rows.append(urgent_row("DS2, one lead", [outcome(r, first_lead(r.waveform)) for r in records]))
    healthy = [load(data_dir, "nsrdb", name) for name in record_names(data_dir, "nsrdb")]
    timed = [Outcome(r, [], find_episodes(r.beats, timing_only=True)) for r in healthy]
    rows.append(urgent_row("nsrdb, beat times alone", timed))
    marked = [Outcome(r, [], find_episodes(r.beats, r.noisy, timing_only=True)) for r in healthy]
    rows.append(urgent_row("nsrdb, with its noise marks", marked))
    for noise, snr_db in _NOISES:
        log(f"rhythms: DS2 with {noise} at {snr_db} dB")
        noisy = [
            outcome(
                record,
                first_lead(with_noise(data_dir, record, noise, snr_db, 80.0 * i, unheard=True)),
            )
            for i, record in enumerate(records)
        ]
        rows.append(urgent_row(f"DS2, one lead, {noise} noise at {snr_db} dB", noisy))
    yield Table(
        "Urgent episodes with the default limits",
        ("Data", "Hours", "True", "Caught", *(f"False {kind}" for kind in _URGENT), "False a day"),
        rows,
        "An urgent episode is false unless the reference beats give an urgent one of its kind at "
        "that time. On nsrdb's healthy subjects, every one counts as false.",
        decimals=1,
    )


def outcome(record: Record, waveform: Waveform) -> Outcome:
    reference = find_episodes(record.beats, record.unscored, timing_only=False)
    return Outcome(record, reference, analyze(Source(waveform)).episodes)


def first_lead(waveform: Waveform) -> Waveform:
    """What a one-lead sensor would have recorded."""
    return ArrayWaveform(waveform.read(0, 0, waveform.n_samples), waveform.fs, waveform.leads[:1])


def episode_table(outcomes: Sequence[Outcome]) -> Table:
    def row(name: str, totals: Iterable[Overlap]) -> list[Cell]:
        total = sum(totals, Overlap())
        return [name, total.reference, total.found, *total.by_episode, *total.by_duration]

    rows = [
        row(KINDS[k].name, (overlap(_of(o.reference, k), _of(o.found, k)) for o in outcomes))
        for k in _SCORED
    ]
    labelled = (overlap(_of(o.record.rhythms, "VT"), _of(o.found, "vt")) for o in outcomes)
    rows.insert(1, row("The same, against the rhythm labels", labelled))
    return Table(
        "Episodes, DS2 end to end",
        ("Kind", "Reference", "Found", "Se %", "+P %", "Duration Se %", "Duration +P %"),
        rows,
        "The reference is the same definition applied to the cardiologists' beat labels. "
        "Episodes match when they overlap.",
        decimals=1,
    )


def _block_table(outcomes: Sequence[Outcome]) -> Table:
    """Record 231 holds all of DS2's second-degree block."""
    scores = {
        o.record.name: overlap(
            _of(o.record.rhythms, "BII"), _of(o.found, "av_block_2") + _of(o.found, "av_block_3")
        )
        for o in outcomes
    }
    own = scores.pop("231")
    false = {name: score.false for name, score in scores.items() if score.false}
    return Table(
        "Heart block, DS2 end to end",
        ("Record 231, duration Se %", "Its +P %", "False episodes in the others", "By record"),
        [[*own.by_duration, sum(false.values()), ", ".join(f"{k}: {n}" for k, n in false.items())]],
        decimals=1,
    )


def urgent_row(name: str, outcomes: Sequence[Outcome]) -> list[Cell]:
    false: Counter[str] = Counter()
    total = Overlap()
    for o in outcomes:
        reference, found = list(filter(is_urgent, o.reference)), list(filter(is_urgent, o.found))
        for kind in _URGENT:
            score = overlap(_of(reference, kind), _of(found, kind))
            false[kind] += score.false
            total += score
    seen_s = sum(_seen_s(o.record.beats) for o in outcomes)
    counts = [false[kind] for kind in _URGENT]
    per_day = total.false * _DAY_S / seen_s
    return [name, seen_s / 3600, total.reference, total.caught, *counts, per_day]


def _af_tables(data_dir: Path, ds2: Sequence[Outcome]) -> Iterable[Table]:
    rows: list[list[Cell]] = []
    by_record: list[list[Cell]] = []

    def add(name: str, results: Sequence[tuple[Record, Beats, list[Episode]]]) -> None:
        total = strict = Overlap()
        for record, beats, found in results:
            # afdb's beat times stop some minutes before its rhythm labels do.
            last_s = float(beats.time_s[-1])
            labels = [
                replace(e, end_s=min(e.end_s, last_s)) for e in record.rhythms if e.start_s < last_s
            ]
            score = overlap(_of(labels, "AFIB"), found, _of(labels, "AFL"), LEAST_AF_S)
            total += score
            strict += overlap(_of(labels, "AFIB"), found)
            if score.reference_s or score.found:
                by_record.append([name, record.name, score.reference_s, *score.by_duration])
        days = sum(_seen_s(beats) for _, beats, _ in results) / _DAY_S
        figures = [*total.by_duration, strict.by_duration[1], *total.by_episode]
        rows.append([name, *figures, total.false / days])

    def by_timing(database: str, name: str) -> tuple[Record, Beats, list[Episode]]:
        record = load(data_dir, database, name)
        beats = (load(data_dir, database, name, "qrs") if database == "afdb" else record).beats
        weights = blind_to(store.load("af-rr"), f"{database}/{name}")
        return record, beats, find_af(beats, Intervals.of(beats, ()), True, weights)

    for database in ("afdb", "nsrdb"):
        names = record_names(data_dir, database)
        add(f"{database}, cross-validated", [by_timing(database, name) for name in names])
    add("DS2, end to end", [(o.record, o.record.beats, _of(o.found, "af")) for o in ds2])
    add("DS2, reference beat times only", [by_timing("mitdb", name) for name in DS2])
    by_duration = ("Se %", "+P %", "+P %, flutter false")
    yield Table(
        "Atrial fibrillation",
        ("Data", *by_duration, "Episode Se %", "Episode +P %", "False a day"),
        rows,
        "The first three figures are by duration. Time in atrial flutter is left out, except in "
        "the third. Episode Se counts reference episodes of 30 s or more.",
        decimals=1,
    )
    columns = ("Data", "Record", "AF s", "Se %", "+P %")
    yield Table("Atrial fibrillation by record", columns, by_record, decimals=1, per_record=True)


def _of(episodes: Iterable[Episode], kind: str) -> list[Episode]:
    return [episode for episode in episodes if episode.kind == kind]


def _seen_s(beats: Beats) -> float:
    return float(beats.time_s[-1] - beats.time_s[0])
