"""Ventricular fibrillation in whole files: caught in vfdb, and imagined where there is none."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ecg.evaluation import Cell, Log, Table
from ecg.evaluation.datasets import (
    DS2,
    NOISE_FOR_TRAINING_S,
    VF_LABELS,
    blind_to,
    load,
    record_names,
    with_noise,
)
from ecg.evaluation.overlap import Overlap, overlap
from ecg.rhythm import find_vf
from ecg.source import ArrayWaveform, Waveform

_LONG_S = 4.0


def evaluate(data_dir: Path, log: Log) -> Iterable[Table]:
    log("vf: vfdb")
    yield _vfdb(data_dir)
    log("vf: DS2 and noise")
    records = [load(data_dir, "mitdb", name) for name in DS2]
    rows = [_false("DS2", (record.waveform for record in records))]
    for noise in ("em", "ma"):
        mixed = (with_noise(data_dir, record, noise, 0, unheard=True) for record in records[::2])
        rows.append(_false(f"Half of DS2 with {noise} noise at 0 dB", mixed))
    alone = (_unheard(load(data_dir, "nstdb", name).waveform) for name in ("em", "ma", "bw"))
    rows.append(_false("Noise alone", alone))
    yield Table(
        "False VF episodes",
        ("Data", "Hours", "First lead", "Second lead"),
        rows,
        "Noise is the second half of each nstdb record, which the model never heard.",
        decimals=1,
    )


def _vfdb(data_dir: Path) -> Table:
    rows: list[list[Cell]] = []
    records = [load(data_dir, "vfdb", name) for name in record_names(data_dir, "vfdb")]
    for lead in (0, 1):
        total = Overlap()
        for record in records:
            with blind_to("vfdb", record.name):
                found = find_vf(record.waveform, lead)
            reference = [e for e in record.rhythms if e.kind in VF_LABELS]
            total += overlap(
                reference, found, [e for e in record.rhythms if e.kind == "VT"], _LONG_S
            )
        rows.append([lead + 1, total.reference, total.caught, total.false, *total.by_duration])
    return Table(
        "VF and flutter of 4 s or more in vfdb, cross-validated",
        ("Lead", "Reference", "Caught", "False", "Duration Se %", "Duration +P %"),
        rows,
        "VF found during labelled VT is neither right nor wrong: much of that VT is a sine wave.",
        decimals=1,
    )


def _unheard(waveform: Waveform) -> Waveform:
    start = round(NOISE_FOR_TRAINING_S * waveform.fs)
    leads = np.array([waveform.read(lead, start, waveform.n_samples) for lead in (0, 1)])
    return ArrayWaveform(leads, waveform.fs, waveform.leads)


def _false(name: str, waveforms: Iterable[Waveform]) -> list[Cell]:
    hours, first, second = 0.0, 0, 0
    for waveform in waveforms:
        hours += waveform.duration_s / 3600
        first += len(find_vf(waveform, 0))
        second += len(find_vf(waveform, 1))
    return [name, hours, first, second]
