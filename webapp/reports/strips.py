"""Cutting the report's strips."""

import math
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from ecg.baseline import without_baseline
from ecg.results import UNUSABLE
from ecg.source import Samples, Waveform
from models.source import open_source
from webapp.reports.period import Part, Period
from webapp.reports.picks import STRIP_S, TACHOGRAM_S, Pick, locate

MOST_FS = 500
_FILTER_MARGIN_S = 3.0

Waveforms = dict[uuid.UUID, Waveform]


@contextmanager
def open_waveforms(session: Session, period: Period) -> Iterator[Waveforms]:
    with ExitStack() as stack:
        sources = {
            recording.id: stack.enter_context(open_source(session, recording))
            for recording in period.recordings
            if not recording.timing_only
        }
        yield {id_: source.waveform for id_, source in sources.items() if source.waveform}


def strips(period: Period, waveforms: Waveforms, picks: Sequence[Pick]) -> list[dict[str, Any]]:
    """A pick whose moment is no longer in the period gives none."""
    labels = period.labels()
    return [
        _strip(period, labels, part, waveforms.get(part.recording.id), pick)
        for pick in picks
        if (part := locate(period, pick))
    ]


def levelled(waveform: Waveform, lead: int, start_s: float, end_s: float) -> Samples:
    """Without baseline drift. Missing samples stay missing."""
    edges_s = np.array([start_s - _FILTER_MARGIN_S, start_s, end_s, end_s + _FILTER_MARGIN_S])
    outer, start, stop, beyond = (
        np.clip(np.rint(edges_s * waveform.fs), 0, waveform.n_samples).astype(int).tolist()
    )
    level = without_baseline(waveform.read(lead, outer, beyond), waveform.fs)
    return level[start - outer : stop - outer]


def plain(samples: Samples, fs: float) -> list[float | None]:
    """Ready for JSON, at `drawn_fs(fs)`."""
    values = np.round(samples[:: math.ceil(fs / MOST_FS)].astype(np.float64), 3).tolist()
    return [value if math.isfinite(value) else None for value in values]


def drawn_fs(fs: float) -> float:
    return fs / math.ceil(fs / MOST_FS)


def _strip(
    period: Period, labels: np.ndarray, part: Part, waveform: Waveform | None, pick: Pick
) -> dict[str, Any]:
    def start_of(length_s: float) -> float:
        return max(
            min(pick.at_s + part.shift_s - length_s / 2, part.end_s - length_s), part.start_s
        )

    if waveform is not None:
        own_s = start_of(STRIP_S) - part.shift_s
        names = [name for name in pick.leads if name in waveform.leads]
        cut = {
            name: levelled(waveform, waveform.leads.index(name), own_s, own_s + STRIP_S)
            for name in names or [part.recording.lead or waveform.leads[0]]
        }
        leads = [
            {"lead": name, "samples": plain(samples, waveform.fs)}
            for name, samples in cut.items()
            if np.isfinite(samples).any()
        ]
        if leads:
            return _frame(period, labels, part, pick, start_of(STRIP_S), STRIP_S) | {
                "fs": drawn_fs(waveform.fs),
                "calibrated": waveform.calibrated,
                "all_leads": list(waveform.leads),
                **leads[0],
                "more": leads[1:],
            }
    return _frame(period, labels, part, pick, start_of(TACHOGRAM_S), TACHOGRAM_S)


def _frame(
    period: Period, labels: np.ndarray, part: Part, pick: Pick, start_s: float, length_s: float
) -> dict[str, Any]:
    end_s = min(start_s + length_s, part.end_s)
    inside = slice(*np.searchsorted(period.beats.time_s, [start_s, end_s]))
    beats = period.beats[inside]
    rr_ms: list[int | None] = [None, *np.rint(1000 * np.diff(beats.time_s)).astype(int).tolist()]
    for span in period.episodes:
        if span.kind in (*UNUSABLE, "vf") and span.start_s < end_s and span.end_s > start_s:
            across = (beats.time_s[1:] > span.start_s) & (beats.time_s[:-1] < span.end_s)
            for i in np.flatnonzero(across):
                rr_ms[i + 1] = None
    return {
        "title": pick.title,
        "time": period.clock(start_s),
        "recording_id": str(part.recording.id),
        "at_s": pick.at_s,
        "length_s": length_s,
        "beats_s": np.round(beats.time_s - start_s, 3).tolist(),
        "labels": "".join(labels[inside]),
        "rr_ms": rr_ms[: len(beats)],
    }
