"""PhysioNet's databases: their records, the split of mitdb, and added noise."""

import csv
import zlib
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ecg.annotated import Record
from ecg.errors import InputError
from ecg.source import ArrayWaveform, Waveform
from ecg.waves import network

# The inter-patient split of de Chazal et al. (2004). It leaves out the four paced records.
DS1 = tuple(map(str, (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
                      124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)))  # fmt: skip
DS2 = tuple(map(str, (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
                      212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)))  # fmt: skip


VF_LABELS = ("VF", "VFIB", "VFL")
# Training hears only this much of each 30-minute noise record, so that the rest can test.
NOISE_FOR_TRAINING_S = 900


WAVE_FOLDS = 3


def fold_of(database: str, name: str) -> int | None:
    """Which cross-validation copy of the wave network never saw this record's patient.

    None for `mitdb`'s patients and for the databases on which nothing trains.
    """
    # qtdb repeats patients of mitdb and svdb, and vfdb's 418 and 419 are plainly one heart.
    patient = name.removeprefix("sel") if database == "qtdb" else name
    patient = "418" if (database, name) == ("vfdb", "419") else patient
    is_mitdb = database == "qtdb" and len(patient) == 3 and patient[0] in "12"
    if is_mitdb or database in ("mitdb", "zio", "chapman"):
        return None
    lot = zlib.crc32(patient.encode())
    # The large databases have one fold of a fifth, and two of two fifths.
    return (lot % 5 + 1) // 2 if database in ("cinc2017", "ptbxl") else lot % WAVE_FOLDS


def blind_to(database: str, name: str) -> AbstractContextManager[None]:
    """Within it, the wave network and the verdict are those of the record's fold, if it has one."""
    return network.held_out(fold_of(database, name))


def labels(data_dir: Path, database: str) -> dict[str, dict[str, str]]:
    """The rows of a database's `labels.csv`, by record."""
    if not (path := data_dir / database / "labels.csv").is_file():
        raise InputError(f"No labels.csv in {path.parent}")
    with path.open(newline="") as file:
        return {row["record"]: row for row in csv.DictReader(file)}


def record_names(data_dir: Path, database: str) -> list[str]:
    """The records of a database, sorted."""
    names = sorted(header.stem for header in (data_dir / database).glob("*.hea"))
    if not names:
        raise InputError(f"No WFDB records in {data_dir / database}")
    return names


def load(data_dir: Path, database: str, name: str, annotator: str = "atr") -> Record:
    if not (data_dir / database / f"{name}.hea").is_file():
        raise InputError(f"No record {name} in {data_dir / database}")
    return Record(data_dir / database / name, annotator)


def with_noise(
    data_dir: Path,
    record: Record,
    noise: str,
    snr_db: float,
    offset_s: float = 0.0,
    *,
    unheard: bool = False,
) -> Waveform:
    """The record with `nstdb` noise (`em`, `ma` or `bw`) over the whole of every lead.

    A lead's signal power is (median QRS peak-to-peak)^2 / 8 and the noise's power is its variance.
    Each lead gets its own noise channel, starting `offset_s` into it. With `unheard`, only the
    half of the noise that no model trains on is used, played forward and back.
    """
    clean, source = record.waveform, load(data_dir, "nstdb", noise).waveform
    half = round(0.05 * clean.fs)
    centres = np.round(record.beats.time_s * clean.fs).astype(int)
    windows = np.clip(centres[:, None] + np.arange(-half, half + 1), 0, clean.n_samples - 1)
    at = (np.arange(clean.n_samples) / clean.fs + offset_s) * source.fs % source.n_samples
    if unheard:
        heard = NOISE_FOR_TRAINING_S * source.fs + 1000
        at = heard + np.abs(at - source.n_samples / 2) * (1 - heard / source.n_samples) * 2
    mixed = []
    for lead in range(len(clean.leads)):
        signal = clean.read(lead, 0, clean.n_samples)
        channel = source.read(lead % len(source.leads), 0, source.n_samples)
        added = np.interp(at, np.arange(source.n_samples), channel)
        power = np.nanmedian(np.ptp(signal[windows], axis=1)) ** 2 / 8
        gain = np.sqrt(power / 10 ** (snr_db / 10) / added.var())
        mixed.append(signal + gain * (added - added.mean()))
    return ArrayWaveform(np.array(mixed), clean.fs, clean.leads)
