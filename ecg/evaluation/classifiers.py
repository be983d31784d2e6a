"""The published classifiers, beside their papers' own figures."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ecg.classify import classify
from ecg.classify.rr_features import Floats
from ecg.evaluation import Cell, Log, Table, beat_tables, confusion, datasets

# As printed in Tajik (2019), and worked out from the matrices in Shafaatfar et al. (2022).
_PAPERS: dict[str, list[Cell]] = {
    "rr-svm": [76.6, 47.2, 26.5, 78.5, 47.7, 92.0, "0.428", None],
    "cnn": [None, 80.1, 28.2, 75.7, 51.2, None, "0.54", None],
    "cnn-map": [None, 88.6, 47.2, 89.3, 88.4, None, "0.77", None],
}


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    runs: dict[str, dict[str, confusion.Confusion]] = {
        classifier: {} for classifier in (*_PAPERS, "frft-svm", "frft-knn")
    }
    for name in datasets.DS2:
        log(f"classifiers: mitdb {name}")
        record = datasets.load(data_dir, "mitdb", name)
        waveform, time_s = record.waveform, record.beats.time_s
        for classifier, matrices in runs.items():
            lead = waveform.leads.index("MLII")
            ours = classify(time_s, waveform=waveform, lead=lead, classifier=classifier)
            matrices[name] = confusion.compare(record.beats, ours)
    table = beat_tables.summary("Published classifiers on DS2", runs)
    rows = []
    for classifier, row in zip(runs, table.rows, strict=True):
        rows += [row, ["its paper", *_PAPERS[classifier]]] if classifier in _PAPERS else [row]
    note = "On reference positions, as in the papers. Percent, but for jk."
    yield Table(table.title, table.columns, rows, note, decimals=1)
    for classifier in _PAPERS:
        yield beat_tables.matrix_table(f"{classifier} on DS2", runs[classifier])
        yield beat_tables.record_table(f"{classifier} on DS2", runs[classifier])
    log("classifiers: the protocol of Ghodduosi's thesis")
    yield _thesis_protocol(data_dir)


def _thesis_protocol(data_dir: Path) -> Table:
    """Every two and every three of its five classes, on its twenty records."""
    # Loaded here, because listing the sections imports this module.
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.svm import SVC

    from ecg.classify.papers import frft
    from ecg.training.papers.frft_knn import gather

    features, classes, patients = gather(data_dir, seed=0)
    shuffled = np.random.default_rng(0).permutation(patients)
    models = (
        ("SVM, quadratic", SVC(kernel=frft.quadratic), features, "99.0 to 99.2"),
        ("SVM, cubic", SVC(kernel="poly", coef0=1), features, None),
        ("SVM, RBF", SVC(), features, None),
        ("k-NN", KNeighborsClassifier(frft.NEIGHBOURS), features, "99.65 to 99.75"),
        ("k-NN, the peak alone", KNeighborsClassifier(frft.NEIGHBOURS), features[:, :1], None),
    )
    rows: list[list[Cell]] = []
    for name, model, used, paper in models:
        cells = (
            _accuracy(model, used, classes, folds, size)
            for folds in (shuffled, patients)
            for size in (2, 3)
        )
        rows.append([name, paper, *cells])
    columns = ["", "Thesis", "Mixed, 2", "Mixed, 3", "By patient, 2", "By patient, 3"]
    note = (
        "Mean accuracy in percent over every set of 2 or 3 classes, holding out each quarter in "
        "turn. Mixed is the thesis's protocol: a random quarter, with the same patients on both "
        "sides. By patient holds out one record of each class."
    )
    return Table("Fractional Fourier classifiers", columns, rows, note, decimals=1)


def _accuracy(model: Any, rows: Floats, classes: Any, folds: Any, size: int) -> float:
    right = []
    for chosen in combinations(np.unique(classes), size):
        for fold in np.unique(folds):
            fitted = np.isin(classes, chosen) & (folds != fold)
            held = np.isin(classes, chosen) & (folds == fold)
            scaled = (rows - rows[fitted].mean(axis=0)) / rows[fitted].std(axis=0)
            right.append(
                model.fit(scaled[fitted], classes[fitted]).score(scaled[held], classes[held])
            )
    return 100 * float(np.mean(right))
