"""Dangerous rhythms, live and on one lead: how many are caught, how soon, and how falsely."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg.analysis import Analysis
from ecg.annotated import Record
from ecg.evaluation import Cell, Log, Table, confusion, datasets
from ecg.evaluation.overlap import overlap
from ecg.live_replay import analyze_live
from ecg.results import Episode
from ecg.rhythm import find_episodes, is_urgent
from ecg.source import ArrayWaveform, Source, Waveform

LETHAL = ("vf", "vt")
_IN_TIME_S, _LEAD_IN_S = 10.0, 60.0
_ALARM_S, _ALARM_WINDOW_S = 240.0, 16.0
_ALARMS = {
    "Asystole": ("pause",),
    "Ventricular_Tachycardia": LETHAL,
    "Ventricular_Flutter_Fib": LETHAL,
}
_URGENT = (*LETHAL, "pause", "av_block_2", "av_block_3", "bradycardia", "tachycardia")


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    for table in (vfdb, cinc2015, cinc2017, ds2):
        log(f"live: {table.__name__}")
        yield table(data_dir)


def played(waveform: Waveform, start_s: float = 0, end_s: float = np.inf) -> Analysis:
    """The live analysis of a part of the first lead. Its times count from `start_s`."""
    stop = round(min(end_s, waveform.duration_s) * waveform.fs)
    samples = waveform.read(0, round(start_s * waveform.fs), stop)
    return analyze_live(Source(ArrayWaveform(samples, waveform.fs)))


def urgent(analysis: Analysis, kinds: Iterable[str], start_s: float, end_s: float) -> list[Episode]:
    found = (e for e in analysis.episodes if e.end_s > start_s and e.start_s < end_s)
    return [episode for episode in found if episode.kind in kinds and is_urgent(episode)]


def _each_blind(data_dir: Path, database: str, names: Iterable[str]) -> Iterator[Record]:
    """While a record is in hand, the wave network is the one that never saw its patient."""
    for name in names:
        with datasets.blind_to(database, name):
            yield datasets.load(data_dir, database, name)


def onsets(record: Record) -> Iterator[tuple[Episode, float, bool, bool]]:
    """Each long VT or VF, the delay of its alert, and whether it holds a pause or a run of N."""
    for span in record.rhythms:
        if span.kind in (*datasets.VF_LABELS, "VT") and span.duration_s >= _IN_TIME_S:
            from_s = max(round(span.start_s - _LEAD_IN_S), 0)
            analysis = played(record.waveform, from_s, span.end_s + 2)
            start_s, end_s = span.start_s - from_s, span.end_s - from_s
            alerts = urgent(analysis, LETHAL, start_s, end_s)
            delay_s = min(
                (max(e.evidence["raised_s"], e.start_s) - start_s for e in alerts), default=np.inf
            )
            # The reference's edges are good to about a second.
            middles_s = [(e.start_s + e.end_s) / 2 for e in analysis.episodes if e.kind == "pause"]
            beats = analysis.beats
            labels = "".join(beats.label[(beats.time_s > start_s + 1) & (beats.time_s < end_s - 1)])
            yield (
                span,
                max(delay_s, 0),
                any(start_s < s < end_s for s in middles_s),
                "NNN" in labels,
            )


def vfdb(data_dir: Path) -> Table:
    records = _each_blind(data_dir, "vfdb", datasets.record_names(data_dir, "vfdb"))
    found = np.array([row[1:] for record in records for row in onsets(record)]).reshape(-1, 3)
    delays_s, (paused, normal) = found[:, 0], found[:, 1:].sum(axis=0).astype(int).tolist()
    caught = [int((delays_s <= _IN_TIME_S).sum()), int(np.isfinite(delays_s).sum())]
    columns = ["Within 10 s", "At any delay", "Median delay s", "With a pause", "With 3 N in a row"]
    return Table(
        "Live: vfdb's VF, flutter and VT of 10 s or more, cross-validated",
        ["Episodes", *columns],
        [[len(found), *caught, float(np.median(delays_s)), paused, normal]],
        decimals=1,
    )


def alarm_raised(record: Record, alarm: str) -> bool:
    analysis = played(record.waveform, _ALARM_S - _LEAD_IN_S, _ALARM_S + _IN_TIME_S)
    at_s = _LEAD_IN_S
    return bool(urgent(analysis, _ALARMS[alarm], at_s - _ALARM_WINDOW_S, at_s))


def cinc2015(data_dir: Path) -> Table:
    labels = datasets.labels(data_dir, "cinc2015")
    names = [name for name, row in labels.items() if row["alarm"] in _ALARMS]
    counts = {alarm: np.zeros((2, 2), int) for alarm in (*_ALARMS, "All")}
    for record in _each_blind(data_dir, "cinc2015", names):
        alarm = labels[record.name]["alarm"]
        cell = int(labels[record.name]["true"]), int(alarm_raised(record, alarm))
        counts[alarm][cell] += 1
        counts["All"][cell] += 1
    rows: list[list[Cell]] = []
    for alarm, table in counts.items():
        (quiet, false), (missed, caught) = table.tolist()
        rows.append(
            [
                alarm.replace("_", " "),
                f"{caught} of {caught + missed}",
                f"{quiet} of {quiet + false}",
            ]
        )
    note = "Raised means an urgent episode of the alarm's kind in the 16 s before the alarm."
    title = "Live: cinc2015's alarms, cross-validated"
    return Table(title, ["Alarm", "True, caught", "False, not raised"], rows, note)


def cinc2017(data_dir: Path) -> Table:
    labels = datasets.labels(data_dir, "cinc2017")
    names = [name for name, row in labels.items() if row["label"] in "N~"]
    found = [played(record.waveform) for record in _each_blind(data_dir, "cinc2017", names)]
    counts = [sum(bool(urgent(a, [kind], 0, np.inf)) for a in found) for kind in _URGENT]
    title = "Live: normal and noisy strips of cinc2017 with an urgent episode, cross-validated"
    return Table(title, ["Strips", *_URGENT], [[len(names), *counts]])


def ds2(data_dir: Path, names: Sequence[str] = datasets.DS2) -> Table:
    records = [datasets.load(data_dir, "mitdb", name) for name in names]
    rows: list[list[Cell]] = []
    for title, snr_db in (("As recorded", None), ("With unheard em noise at 6 dB", 6)):
        false: Counter[str] = Counter()
        true = caught = 0
        matrix = np.zeros((6, 6), np.int64)
        for record in records:
            waveform = record.waveform
            if snr_db is not None:
                waveform = datasets.with_noise(data_dir, record, "em", snr_db, unheard=True)
            reference = list(
                filter(is_urgent, find_episodes(record.beats, record.unscored, timing_only=False))
            )
            block = [span for span in record.rhythms if span.kind == "BII"]
            analysis = played(waveform)
            found = list(filter(is_urgent, analysis.episodes))
            matrix += confusion.compare(record.beats, analysis.beats, record.unscored)
            for kind in _URGENT:
                wanted = [e for e in reference if e.kind == kind]
                score = overlap(
                    wanted, [e for e in found if e.kind == kind], block if "block" in kind else []
                )
                false[kind] += score.false
                true, caught = true + score.reference, caught + score.caught
        days = sum(record.duration_s for record in records) / 86_400
        rows.append(
            [
                title,
                true,
                caught,
                *(false[kind] for kind in _URGENT),
                false.total() / days,
                f"{confusion.jk(matrix):.3f}",
            ]
        )
    return Table(
        "Live: urgent episodes in DS2",
        [
            "Signal",
            "True",
            "Caught",
            *(f"False {kind}" for kind in _URGENT),
            "False a day",
            "Beats, jk",
        ],
        rows,
        "True episodes are those that the same rules give on the cardiologists' beats.",
        decimals=1,
    )
