"""Beat classes and AF from beat times alone, on vitaldb, cross-validated by patient."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecg.classify import default
from ecg.classify.intervals import intervals_s
from ecg.evaluation import Log, Table, beat_tables, confusion, vitaldb
from ecg.evaluation.beats import fold_without
from ecg.evaluation.overlap import percent
from ecg.rhythm.af import find_af, without_early_beats
from ecg.rhythm.intervals import Intervals, touches, union


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    log("timing: vitaldb")
    matrices, af = {}, np.zeros(4, int)
    for case in vitaldb.cases(data_dir):
        for_beats = fold_without(case.name, "timing")
        matrices[case.name] = np.zeros((6, 6), np.int64)
        for run, in_af in zip(case.runs, case.in_af, strict=True):
            beats = default.by_timing(run.time_s, intervals_s(run.time_s, ()), for_beats)
            found = find_af(beats, Intervals.of(beats, ()), True)
            given = without_early_beats(beats, found).label
            matrices[case.name] += confusion.count(
                confusion.codes(run.label), confusion.codes(given)
            )
            said = touches(run.time_s - 1e-6, run.time_s + 1e-6, union(found, ("af",)))
            af += np.bincount(2 * in_af + said, minlength=4)
    note = "On the reference positions, with each case split at bad signal and at gaps."
    yield beat_tables.summary("Timing default on vitaldb", {"Cross-validated": matrices}, note)
    _, false, missed, caught = af.tolist()
    row = [caught + missed, percent(caught, caught + missed), percent(caught, caught + false)]
    yield Table("AF or flutter in vitaldb, by beat", ["Beats", "Se %", "+P %"], [row], decimals=1)
