"""Samples, beats and episodes as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ecg.results import Beats, Episode
from ecg.source import Waveform
from ecg.writers.counts import windows

_ROWS_AT_ONCE = 1 << 15


def samples(waveform: Waveform) -> Iterator[bytes]:
    """A time column and one column per lead. A missing sample is an empty cell."""
    unit = " (mV)" if waveform.calibrated else ""
    yield _rows([["time_s", *(as_text(lead + unit) for lead in waveform.leads)]])
    line = "%.6f" + ",%.7g" * len(waveform.leads) + "\r\n"
    for start, stop in windows(waveform.n_samples, _ROWS_AT_ONCE):
        leads = [waveform.read(lead, start, stop) for lead in range(len(waveform.leads))]
        table = np.column_stack([np.arange(start, stop) / waveform.fs, *leads])
        yield (line * len(table) % tuple(table.ravel().tolist())).replace("nan", "").encode()


def beats(found: Beats) -> Iterator[bytes]:
    yield _rows([["time_s", "label"]])
    for start, stop in windows(len(found), _ROWS_AT_ONCE):
        part = found[start:stop]
        yield _rows(zip((f"{t:.4f}" for t in part.time_s), part.label, strict=True))


def episodes(found: Sequence[Episode]) -> Iterator[bytes]:
    yield _rows([["kind", "start_s", "end_s"]])
    yield _rows((e.kind, f"{e.start_s:.3f}", f"{e.end_s:.3f}") for e in found)


def as_text(cell: str) -> str:
    """Keeps a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _rows(rows: Iterable[Iterable[str]]) -> bytes:
    out = io.StringIO()
    csv.writer(out).writerows(rows)
    return out.getvalue().encode()
