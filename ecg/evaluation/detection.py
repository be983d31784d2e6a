"""QRS detection: every detector on clean, noisy and short records."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ecg.analysis import analyze
from ecg.detect import DETECTORS, detect
from ecg.detect.leads import ranked_leads
from ecg.evaluation import Cell, Log, Table, datasets
from ecg.evaluation.datasets import DS2, Record
from ecg.evaluation.matching import WINDOW_S, Counts, match
from ecg.results import Episode
from ecg.source import ArrayWaveform, OneLead, Source, Waveform

ONE_LEAD = "default, one lead"
NOISE_RECORDS = ("118", "119")
# Beats in the first 10 s of V2, as Delavar et al. count them.
PTB_COUNTS = {"s0010": 13, "s0016": 13, "s0022": 14, "s0031": 16, "s0068": 11}

_PUBLISHED = {"angle": "Se 99.91", "frft": "Se 98", "v2-crossing": "99.95 / 100 on PTB"}
_ROWS = (DETECTORS[0], ONE_LEAD, *DETECTORS[1:])
# Training hears the first half of each 30-minute noise record.
_HEARD_S = 903.0

Scores = dict[str, dict[str, Counts]]


def score(
    record: Record,
    detector: str = "default",
    waveform: Waveform | None = None,
    lead: str | None = None,
    unscored: Iterable[Episode] = (),
) -> Counts:
    """The detector's counts on a record, or on `waveform` in place of the record's own."""
    waveform = waveform or record.waveform
    if detector == ONE_LEAD:
        detector, lead = "default", lead or waveform.leads[ranked_leads(waveform.leads)[0]]
    found_s = detect(waveform, detector, lead).time_s
    return match(record.beats.time_s, found_s, [*record.unscored, *unscored]).counts


def score_strip(record: Record, detector: str) -> Counts:
    """An LUDB strip, in the annotated lead. Its first and last beats have no labels."""
    first_s, last_s = record.beats.time_s[[0, -1]]
    ends = [Episode("gap", -1, first_s - WINDOW_S), Episode("gap", last_s + WINDOW_S, np.inf)]
    return score(record, detector, lead=record.annotator, unscored=ends)


def ptb_counts(data_dir: Path, detector: str) -> dict[str, int]:
    counts = {}
    for name in datasets.record_names(data_dir, "ptbdb"):
        whole = datasets.load(data_dir, "ptbdb", name).waveform
        samples = whole.read(whole.leads.index("v2"), 0, round(10 * whole.fs))
        counts[name[:5]] = len(detect(ArrayWaveform(samples, whole.fs), detector).time_s)
    return counts


def _scores(records: Iterable[Record], scorer: Callable[[Record, str], Counts]) -> Scores:
    """Counts by record, then by detector."""
    return {record.name: {row: scorer(record, row) for row in _ROWS} for record in records}


def _cell(scores: Scores, row: str, names: Iterable[str]) -> str | None:
    total = sum((scores[name][row] for name in names if name in scores), Counts())
    if total == Counts():
        return None
    return f"{total.sensitivity:.2f} / {total.predictivity:.2f}"


def _whole_analysis(data_dir: Path, names: list[str]) -> Table:
    """With the wave network's second opinion, on the first lead alone."""
    totals = {"mitdb": Counts(), "DS2 with unheard em noise, 0 dB": Counts()}
    for name in names:
        record = datasets.load(data_dir, "mitdb", name)
        waveforms = [record.waveform]
        if name in DS2:
            waveforms.append(datasets.with_noise(data_dir, record, "em", 0, unheard=True))
        for title, waveform in zip(totals, waveforms, strict=False):
            alone = OneLead(waveform, ranked_leads(waveform.leads)[0])
            found_s = analyze(Source(alone)).beats.time_s
            totals[title] += match(record.beats.time_s, found_s, record.unscored).counts
    rows = [(name, total.sensitivity, total.predictivity) for name, total in totals.items()]
    return Table("Beats of the whole analysis, one lead", ["Data", "Se %", "+P %"], rows)


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    def records(database: str, annotator: str = "atr") -> Iterator[Record]:
        log(f"detection: {database}")
        for name in datasets.record_names(data_dir, database):
            yield datasets.load(data_dir, database, name, annotator)

    mitdb = _scores(records("mitdb"), score)
    svdb = _scores(records("svdb"), score)
    ludb = _scores(records("ludb", "v2"), score_strip)
    log("detection: noise")
    noisy: Scores = {}
    for name in mitdb.keys() & NOISE_RECORDS:
        record = datasets.load(data_dir, "mitdb", name)
        mixed = datasets.with_noise(data_dir, record, "em", 6)
        noisy |= _scores([record], partial(score, waveform=mixed))

    columns = {"mitdb": mitdb, "svdb": svdb, "ludb V2": ludb, "em noise, 6 dB": noisy}
    yield Table(
        "QRS detection, Se / +P in percent",
        ["Detector", *columns, "Its paper"],
        [
            [row, *(_cell(s, row, s) for s in columns.values()), _PUBLISHED.get(row)]
            for row in _ROWS
        ],
    )

    unheard: Scores = {}
    for name in mitdb.keys() & DS2:
        record = datasets.load(data_dir, "mitdb", name)
        mixed = datasets.with_noise(data_dir, record, "em", 6)
        heard = [Episode("noise", 0, _HEARD_S)]
        unheard[name] = {row: score(record, row, mixed, unscored=heard) for row in _ROWS[:2]}
    held_out = {
        "mitdb DS2": (mitdb, DS2),
        "svdb, other half": (svdb, list(svdb)[1::2]),
        "ludb V2, other half": (ludb, list(ludb)[1::2]),
        "DS2 with unheard em noise, 6 dB": (unheard, DS2),
    }
    yield Table(
        "The default on patients that it was not trained on",
        ["Detector", *held_out],
        [[row, *(_cell(s, row, names) for s, names in held_out.values())] for row in _ROWS[:2]],
    )

    log("detection: the whole analysis")
    yield _whole_analysis(data_dir, list(mitdb))

    ptb: list[list[Cell]] = [["Delavar et al.", *PTB_COUNTS.values()]]
    for detector in ("v2-crossing", "default"):
        ptb.append([detector, *map(ptb_counts(data_dir, detector).get, PTB_COUNTS)])
    yield Table("Beats in 10 s of V2 from ptbdb", ["Counted by", *PTB_COUNTS], ptb)

    for database, scores in (("mitdb", mitdb), ("svdb", svdb)):
        rows = [
            [name, *(f"{counts.missed} / {counts.false}" for counts in by_row.values())]
            for name, by_row in scores.items()
        ]
        yield Table(
            f"Missed / false beats in {database}", ["Record", *_ROWS], rows, per_record=True
        )
