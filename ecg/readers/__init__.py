"""Readers of ECG and RR files. The format is chosen by content."""

from pathlib import Path

import numpy as np

from ecg.errors import InputError
from ecg.readers import wfdb_record
from ecg.readers.decoding import lines_of
from ecg.source import Source


def read(path: Path, fs: float | None = None) -> Source:
    if not path.is_file():
        raise InputError(f"{path.name} does not exist.")
    if path.suffix == ".hea":
        return wfdb_record.read(path, fs)
    head, *rows = lines_of(path)
    if head.strip() != "rr_ms":
        raise InputError("The file is in no format that can be read.")
    rr_ms = [float(row) for row in rows if row.strip()]
    return Source(beat_times_s=np.cumsum([0.0, *rr_ms]) / 1000, format="RR intervals")
