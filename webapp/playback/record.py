"""Opens a file for playing, with the R peaks that a device would report."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb

from ecg.errors import InputError
from ecg.source import Source

_BEAT_SYMBOLS = list("NLRejAaJSVEF/fQ")


def load(path: Path, need_waveform: bool) -> tuple[Source, int]:
    """The source and the lead to send. A WFDB record's reference beats are used if it has any."""
    header = path if path.suffix == ".hea" else path.with_name(path.name + ".hea")
    if header.is_file():
        path = header
    elif not path.is_file():
        raise InputError(f"There is no file or WFDB record {path}.")
    if path.suffix == ".hea" and path.with_suffix(".atr").is_file():
        notes = wfdb.rdann(str(path.with_suffix("")), "atr")
        beats = notes.sample[np.isin(notes.symbol, _BEAT_SYMBOLS)] / notes.fs
        return replace(Source(), beat_times_s=beats), 0
    raise InputError(f"{path} has no reference beats.")
