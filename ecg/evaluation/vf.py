"""Ventricular fibrillation and flutter: caught in vfdb, and imagined where there is none."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ecg.analysis import analyze
from ecg.evaluation import Cell, Log, Table
from ecg.evaluation.datasets import DS2, load, record_names, with_noise
from ecg.evaluation.overlap import Overlap, overlap, percent
from ecg.evaluation.rhythms import first_lead
from ecg.rhythm import find_vf, is_urgent
from ecg.source import ArrayWaveform, Source, Waveform
from ecg.training.folds import blind_to
from ecg.training.vf_wave import NOISE_FOR_TRAINING_S, VF_LABELS, patient_of
from ecg.weights import store

_LONG_S = 4.0


def evaluate(data_dir: Path, log: Log) -> Iterable[Table]:
    log("vf: vfdb")
    yield from _vfdb(data_dir)
    yield _alarms(data_dir)
    log("vf: DS2 and noise")
    records = [load(data_dir, "mitdb", name) for name in DS2]
    rows = [_false("DS2", (record.waveform for record in records))]
    for noise in ("em", "ma"):
        for snr_db in (6, 0, -6):
            mixed = (_unheard(with_noise(data_dir, record, noise, snr_db)) for record in records)
            rows.append(_false(f"DS2 with {noise} noise at {snr_db} dB", mixed))
    alone = (_unheard(load(data_dir, "nstdb", name).waveform) for name in ("em", "ma", "bw"))
    rows.append(_false("Noise alone", alone))
    yield Table(
        "False VF episodes",
        ("Data", "Hours", "First lead", "Second lead"),
        rows,
        "Noise is the second half of each nstdb record, which the model never heard.",
        decimals=1,
    )


def _vfdb(data_dir: Path) -> Iterable[Table]:
    rows: list[list[Cell]] = []
    by_record: list[list[Cell]] = []
    records = [load(data_dir, "vfdb", name) for name in record_names(data_dir, "vfdb")]
    for lead in (0, 1):
        total = long = sure = Overlap()
        for record in records:
            weights = blind_to(store.load("vf-wave"), patient_of("vfdb", record.name))
            found = find_vf(record.waveform, lead, weights)
            reference = [e for e in record.rhythms if e.kind in VF_LABELS]
            vt = [e for e in record.rhythms if e.kind == "VT"]
            score = overlap(reference, found, vt)
            total += score
            long += overlap(reference, found, vt, _LONG_S)
            sure += overlap(reference, find_vf(record.waveform, lead, weights, storms=False), vt)
            by_record.append([record.name, lead + 1, score.reference, score.caught, score.false])
        for name, score in (("All", total), ("4 s or more", long), ("All, no storm rule", sure)):
            caught = [score.reference, score.caught, percent(score.caught, score.reference)]
            rest = [None] * 3 if score is long else [score.false, *score.by_duration]
            rows.append([lead + 1, name, *caught, *rest])
    columns = ("Lead", "Episodes", "Reference", "Caught", "Se %", "False")
    yield Table(
        "VF and flutter in vfdb, cross-validated by patient",
        (*columns, "Duration Se %", "Duration +P %"),
        rows,
        "VF found during labelled VT is neither right nor wrong: much of that VT is a sine wave.",
        decimals=1,
    )
    headings = ("Record", "Lead", "Reference", "Caught", "False")
    yield Table("VF and flutter by record", headings, by_record, per_record=True)


def _alarms(data_dir: Path) -> Table:
    groups = {"VF or flutter": VF_LABELS, "VT": ("VT",), "Asystole": ("ASYS",)}
    totals = dict.fromkeys(groups, Overlap())
    for name in record_names(data_dir, "vfdb"):
        record = load(data_dir, "vfdb", name)
        urgent = list(filter(is_urgent, analyze(Source(first_lead(record.waveform))).episodes))
        for group, kinds in groups.items():
            reference = [e for e in record.rhythms if e.kind in kinds]
            totals[group] += overlap(reference, urgent, least_s=10)
    return Table(
        "Dangerous rhythms of 10 s or more in vfdb, first lead, end to end",
        ("Rhythm", "Reference", "With an urgent episode of any kind"),
        [(group, total.reference, total.caught) for group, total in totals.items()],
        "Not cross-validated: the shipped VF model trained on these records.",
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
