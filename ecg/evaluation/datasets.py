"""PhysioNet's databases: their records, the split of mitdb, and added noise."""

from pathlib import Path

import numpy as np

from ecg.annotated import Record
from ecg.errors import InputError
from ecg.source import ArrayWaveform, Waveform

# The inter-patient split of de Chazal et al. (2004). It leaves out the four paced records.
DS1 = tuple(map(str, (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
                      124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)))  # fmt: skip
DS2 = tuple(map(str, (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
                      212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)))  # fmt: skip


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
    data_dir: Path, record: Record, noise: str, snr_db: float, offset_s: float = 0.0
) -> Waveform:
    """The record with `nstdb` noise (`em`, `ma` or `bw`) over the whole of every lead.

    A lead's signal power is (median QRS peak-to-peak)^2 / 8 and the noise's power is its variance.
    Each lead gets its own noise channel, starting `offset_s` into it.
    """
    clean, source = record.waveform, load(data_dir, "nstdb", noise).waveform
    half = round(0.05 * clean.fs)
    centres = np.round(record.beats.time_s * clean.fs).astype(int)
    windows = np.clip(centres[:, None] + np.arange(-half, half + 1), 0, clean.n_samples - 1)
    at = (np.arange(clean.n_samples) / clean.fs + offset_s) * source.fs % source.n_samples
    mixed = []
    for lead in range(len(clean.leads)):
        signal = clean.read(lead, 0, clean.n_samples)
        channel = source.read(lead % len(source.leads), 0, source.n_samples)
        added = np.interp(at, np.arange(source.n_samples), channel)
        power = np.nanmedian(np.ptp(signal[windows], axis=1)) ** 2 / 8
        gain = np.sqrt(power / 10 ** (snr_db / 10) / added.var())
        mixed.append(signal + gain * (added - added.mean()))
    return ArrayWaveform(np.array(mixed), clean.fs, clean.leads)
