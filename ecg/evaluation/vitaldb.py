"""The VitalDB Arrhythmia Database: beat times of patients in surgery, with no signal."""

import csv
import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.results import Beats

_LONGEST_RR_S = 4.0
_LEAST_BEATS = 10


@dataclass(frozen=True)
class Case:
    name: str
    # Unbroken runs of beats, and which beats of each are in AF or flutter.
    runs: list[Beats]
    in_af: list[NDArray[np.bool_]]


def cases(data_dir: Path) -> Iterator[Case]:
    """Split at bad signal and at gaps. Conducted beats in AF are N, as in MIT-BIH."""
    paths = sorted((data_dir / "vitaldb").glob("*.csv.gz"))
    if not paths:
        raise InputError(f"No cases in {data_dir / 'vitaldb'}")
    for path in paths:
        with gzip.open(path, "rt", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["beat"] or row["bad_signal"] == "1"]
        rows.sort(key=lambda row: float(row["time_s"]))
        time_s = np.array([float(row["time_s"]) for row in rows])
        bad = np.array([row["bad_signal"] == "1" for row in rows])
        in_af = np.array([row["rhythm"] == "AFIB/AFL" for row in rows])
        label = np.array([row["beat"] if row["beat"] in ("N", "S", "V") else "Q" for row in rows])
        label[in_af & (label == "S")] = "N"
        breaks = np.flatnonzero(bad[1:] | bad[:-1] | (np.diff(time_s) > _LONGEST_RR_S)) + 1
        runs = [run for run in np.split(np.arange(len(rows)), breaks) if len(run) >= _LEAST_BEATS]
        name = f"vitaldb/{path.name.split('.')[0]}"
        yield Case(name, [Beats.of(time_s[r], label[r]) for r in runs], [in_af[r] for r in runs])
