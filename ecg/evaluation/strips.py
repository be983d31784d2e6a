"""Short strips: rhythms on a patch, verdicts on a hand-held lead, and resting ECGs."""

import csv
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from ecg.analysis import Analysis, analyze
from ecg.evaluation import Cell, Log, Table, datasets
from ecg.source import OneLead, Source
from ecg.waves.network import VERDICTS

Said = Mapping[str, Collection[str]]
# Each scored class: the database's codes for it, and ours.
ZIO = {
    "AF or flutter": ({"AFIB", "AFL"}, {"af", "flutter"}),
    "Block": ({"WENCKEBACH", "AVB_TYPE2", "SUDDEN_BRADY"}, {"av_block_2", "av_block_3"}),
    "SVT": ({"SVT"}, {"svt"}),
    "VT": ({"VT"}, {"vt"}),
    "Idioventricular": ({"IVR"}, {"idioventricular"}),
    "Bigeminy": ({"BIGEMINY"}, {"bigeminy"}),
    "Trigeminy": ({"TRIGEMINY"}, {"trigeminy"}),
}
RESTING = {
    "AF or flutter": ({"AFIB", "AFL", "AFLT"}, {"af", "flutter"}),
    "Flutter alone": ({"AFL", "AFLT"}, {"flutter"}),
    "First-degree block": ({"1AVB"}, {"first_degree_av_block"}),
    "Bundle branch block": ({"LBBB", "RBBB", "CLBBB", "CRBBB"}, {"bundle_branch_block"}),
    "Paced": ({"PACE", "10370003"}, {"paced"}),
}


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    log("strips: zio")
    yield zio(data_dir)
    log("strips: cinc2017")
    yield cinc2017(data_dir)
    log("strips: chapman and ptbxl")
    yield resting(data_dir)


def findings(analysis: Analysis) -> set[str]:
    return {e.kind for e in analysis.episodes} | {*(analysis.summary["conduction"] or ())}


def f1(truth: Said, said: Said, true_codes: set[str], said_codes: set[str]) -> float | None:
    true = {name for name in said if true_codes.intersection(truth[name])}
    given = {name for name in said if said_codes.intersection(said[name])}
    return 2 * len(true & given) / (len(true) + len(given)) if true else None


def _codes(data_dir: Path, database: str, column: str = "labels") -> Said:
    return {name: row[column].split() for name, row in datasets.labels(data_dir, database).items()}


def _said(data_dir: Path, database: str, lead: int | None = None) -> Said:
    said = {}
    for name in datasets.record_names(data_dir, database):
        with datasets.blind_to(database, name):
            waveform = datasets.load(data_dir, database, name).waveform
            said[name] = findings(
                analyze(Source(waveform if lead is None else OneLead(waveform, lead)))
            )
    return said


def zio(data_dir: Path) -> Table:
    truth, ours = _codes(data_dir, "zio"), _said(data_dir, "zio")
    readers: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    with (data_dir / "zio" / "readers.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            readers[row["reader"]][row["record"]].add(row["rhythm"])
    own = [f1(truth, ours, *codes) or 0.0 for codes in ZIO.values()]
    theirs = np.array(
        [[f1(truth, r, codes, codes) for codes, _ in ZIO.values()] for r in readers.values()]
    )
    scores = {"Nabz": own, "Cardiologists, mean": theirs.mean(axis=0)}
    scores |= {f"Cardiologist {i}": row for i, row in enumerate(theirs, 1)}
    return Table(
        "Rhythms in zio's 30 s strips, F1 against the committee",
        ["", *ZIO, "Mean"],
        [[name, *map(float, row), float(np.mean(row))] for name, row in scores.items()],
        "No weights train on zio, but it guided the rules.",
    )


def cinc2017(data_dir: Path) -> Table:
    counts = np.zeros((len(VERDICTS), len(VERDICTS)), int)
    for name, (label,) in _codes(data_dir, "cinc2017", "label").items():
        with datasets.blind_to("cinc2017", name):
            summary = analyze(Source(datasets.load(data_dir, "cinc2017", name).waveform)).summary
        counts["NAO~".index(label), VERDICTS.index(summary["rhythm"])] += 1
    scores = 2 * counts.diagonal() / (counts.sum(axis=0) + counts.sum(axis=1))
    return Table(
        "Verdicts on cinc2017, cross-validated",
        ["Reference", *VERDICTS, "F1"],
        [
            [name, *row, float(f)]
            for name, row, f in zip(VERDICTS, counts.tolist(), scores, strict=True)
        ],
        f"Mean F1 of normal, af and other: {scores[:3].mean():.3f}.",
    )


def resting(data_dir: Path) -> Table:
    said = {"chapman, three leads": _said(data_dir, "chapman")}
    said["chapman, lead II"] = _said(data_dir, "chapman", 1)
    said["ptbxl, cross-validated"] = _said(data_dir, "ptbxl")
    rows: list[list[Cell]] = []
    for title, ours in said.items():
        truth = _codes(data_dir, title.split(",")[0])
        rows.append([title, len(ours), *(f1(truth, ours, *codes) for codes in RESTING.values())])
    return Table(
        "Findings in 10 s resting ECGs, F1",
        ["", "ECGs", *RESTING],
        rows,
        "No weights train on chapman.",
    )
