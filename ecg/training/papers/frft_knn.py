"""Gathers the labelled beats that Ghodduosi's classifiers learn from, which is all k-NN needs."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.classify.papers import frft
from ecg.classify.rr_features import Floats
from ecg.evaluation import datasets
from ecg.training import Log
from ecg.weights.store import Weights

# The thesis's records for each of frft.CLASSES, under the database's symbol for it.
RECORDS = {
    "N": ("115", "108", "234", "113"),
    "R": ("118", "124", "212", "231"),
    "L": ("109", "111", "207", "214"),
    "/": ("102", "104", "107", "217"),
    "V": ("106", "119", "200", "203"),
}
_PER_RECORD = 100


def gather(
    data_dir: Path, seed: int, without: Collection[str] = ()
) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """100 beats of each record: features, classes, and the record's place within its class."""
    random, rows, origins = np.random.default_rng(seed), [], []
    for kind, (symbol, names) in enumerate(RECORDS.items()):
        for place, name in enumerate(names):
            if name not in without:
                record = datasets.load(data_dir, "mitdb", name)
                leads = record.waveform.leads
                time_s = random.choice(
                    record.beats.time_s[record.symbols == symbol], _PER_RECORD, False
                )
                lead = leads.index("MLII" if "MLII" in leads else "V2")
                rows.append(frft.features(record.waveform, lead, np.sort(time_s)))
                origins += [(kind, place)] * _PER_RECORD
    classes, places = np.array(origins).T
    return np.vstack(rows), classes, places


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    """Leaves out the thesis's seven DS2 records, so that DS2 can score the model."""
    rows, classes, _ = gather(data_dir, seed, without=datasets.DS2)
    log(f"{len(rows):,} beats")
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    return {"mean": mean, "spread": spread, "points": (rows - mean) / spread, "classes": classes}
