"""WFDB annotation files in the MIT format, such as `.atr`.

Read here because the `wfdb` package would bring Matplotlib and pandas into every installation.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError

# The symbol of each code, from 0.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE, _SKIP, _SUBTYPE, _TEXT = 22, 59, 61, 63


@dataclass(frozen=True)
class Annotations:
    """Parallel sequences with one entry per annotation."""

    sample: NDArray[np.int64]
    symbol: list[str]
    subtype: NDArray[np.int8]
    aux_note: list[str]
    # The rate that `sample` counts in, if it is not the record's.
    fs: float | None


def read(path: Path) -> Annotations:
    raw = path.read_bytes()
    words = np.frombuffer(raw, "<u2", len(raw) // 2).tolist()
    samples: list[int] = []
    codes: list[int] = []
    subtypes: list[int] = []
    notes: list[str] = []
    at = now = 0
    try:
        while word := words[at]:
            code, value = divmod(word, 1024)
            at += 1
            if code < _SKIP:
                now += value
                samples.append(now)
                codes.append(code)
                subtypes.append(0)
                notes.append("")
            elif code == _SKIP:
                now += ((words[at] << 16 | words[at + 1]) ^ 2**31) - 2**31
                at += 2
            elif code == _SUBTYPE:
                subtypes[-1] = value & 255
            elif code == _TEXT:
                notes[-1] = raw[2 * at : 2 * at + (value & 255)].decode("latin-1")
                at += ((value & 255) + 1) // 2
    except IndexError:
        raise InputError(f"{path.name} is truncated, or is no WFDB annotation file.") from None

    # Notes at sample 0 describe the file, and code 0 only moves the clock.
    about = [i for i, code in enumerate(codes) if code == _NOTE and not samples[i]]
    rate = re.search(r"## time resolution: (\d+\.?\d*)", "\n".join(notes[i] for i in about))
    kept = np.setdiff1d(np.flatnonzero(codes), about).astype(int).tolist()
    return Annotations(
        np.array(samples, dtype=np.int64)[kept],
        [_SYMBOLS[codes[i] : codes[i] + 1] for i in kept],
        np.array(subtypes, dtype=np.uint8).view(np.int8)[kept],
        [notes[i] for i in kept],
        float(rate[1]) if rate else None,
    )
