"""Opens a file for playing, with the R peaks that a device would report."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.annotated import Record
from ecg.detect import detect
from ecg.detect.leads import ranked_leads
from ecg.errors import InputError
from ecg.readers import read
from ecg.source import Source


def load(path: Path, need_waveform: bool, fs: float | None = None) -> tuple[Source, int]:
    """The source and the lead to send. A WFDB record's reference beats are used if it has any."""
    if (header := Path(f"{path}.hea")).is_file():
        path = header
    beats_s = _reference_beats(path) if path.suffix == ".hea" and path.is_file() else None
    if beats_s is not None and not (need_waveform and _has_signal(path)):
        return Source(beat_times_s=beats_s), 0
    source = read(path, fs)
    if not source.waveform:
        return source, 0
    if beats_s is not None:
        return replace(source, beat_times_s=beats_s), ranked_leads(source.waveform.leads)[0]
    found = detect(source.waveform)
    return replace(source, beat_times_s=found.time_s), found.lead


def _reference_beats(header: Path) -> NDArray[np.float64] | None:
    # Some databases keep only rhythms in .atr, and their beats in .qrs.
    for annotator in ("atr", "qrs"):
        if (notes := header.with_suffix(f".{annotator}")).is_file():
            try:
                beats = Record(header.with_suffix(""), annotator).beats
            except Exception as error:
                # wfdb has no error type of its own for a damaged file.
                raise InputError(f"{notes.name} or its header is damaged.") from error
            if len(beats):
                return beats.time_s
    return None


def _has_signal(header: Path) -> bool:
    """False for a record of beat times alone, which states no signals or comes without them."""
    lines = header.read_text(errors="replace").splitlines()
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    return "/" in rows[0][0] or any((header.parent / row[0]).is_file() for row in rows[1:])
