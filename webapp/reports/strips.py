"""Choosing and cutting the report's strips: the worst events, then typical ones."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from ecg.results import UNUSABLE, Episode
from ecg.rhythm import KINDS, LOST_DATA
from ecg.source import Waveform
from models.source import open_source
from webapp.formatting import duration, number
from webapp.reports.period import Part, Period

# What fits across a page at 25 mm/s.
STRIP_S = 7.0
TACHOGRAM_S = 60.0
MOST_FS = 500


def strips(session: Session, period: Period, felt: list[tuple[str, float]]) -> list[dict[str, Any]]:
    """`felt` are further moments to show, each with its title."""
    cut, waveforms = [], {}
    with ExitStack() as stack:
        for title, at_s in [*_worst(period), *felt, *_typical(period)]:
            part = period.part_at(at_s)
            if not part.recording.timing_only and part.recording.id not in waveforms:
                source = stack.enter_context(open_source(session, part.recording))
                waveforms[part.recording.id] = source.waveform
            cut.append(_strip(period, part, waveforms.get(part.recording.id), title, at_s))
    return cut


def _worst(period: Period) -> Iterator[tuple[str, float]]:
    for kind in KINDS:
        found = [episode for episode in period.episodes if episode.kind == kind]
        if found and kind not in UNUSABLE:
            longest = max(found, key=lambda episode: episode.duration_s)
            yield _of_episode(longest, "longest" if len(found) > 1 else "")
            fastest = max(found, key=lambda episode: episode.evidence.get("mean_hr") or 0)
            if kind in ("vt", "svt") and fastest is not longest:
                yield _of_episode(fastest, "fastest")
    for name, key in (("Lowest", "min_hr"), ("Highest", "max_hr")):
        if (at_s := period.summary[f"{key}_at_s"]) is not None:
            yield f"{name} rate, {number(period.summary[key])} bpm", at_s


def _of_episode(episode: Episode, rank: str) -> tuple[str, float]:
    doubtful = episode.evidence.get("maybe_lost_data")
    name = LOST_DATA.capitalize() if doubtful else KINDS[episode.kind].name
    facts = [name, rank, duration(episode.duration_s)]
    if episode.kind != "pause" and (hr := episode.evidence.get("mean_hr")):
        facts.append(f"{number(hr)} bpm")
    # A short event in the middle of the strip, a long one from just before its onset.
    return ", ".join(filter(None, facts)), episode.start_s + min(
        episode.duration_s, STRIP_S - 2
    ) / 2


def _typical(period: Period) -> Iterator[tuple[str, float]]:
    beats = period.beats
    normal = beats.label == "N"
    for episode in period.episodes:
        normal[slice(*np.searchsorted(beats.time_s, [episode.start_s, episode.end_s]))] = False
    for label, title in (("V", "ventricular"), ("S", "supraventricular")):
        if len(found := np.flatnonzero(beats.label == label)):
            lone = found[np.roll(normal, 1)[found] & np.roll(normal, -1)[found]]
            found = lone if len(lone) else found
            surest = found[np.argmax(beats.confidence[found])]
            yield f"Typical {title} beat", float(beats.time_s[surest])
    if len(beats):
        calm = np.convolve(normal, np.ones(11))[5 : 5 + len(beats)]
        best = np.flatnonzero(calm == calm.max())
        yield "Typical rhythm", float(beats.time_s[best[len(best) // 2]])


def _strip(
    period: Period, part: Part, waveform: Waveform | None, title: str, at_s: float
) -> dict[str, Any]:
    if waveform is not None:
        recording = part.recording
        lead = waveform.leads.index(recording.lead) if recording.lead in waveform.leads else 0
        start_s = max(min(at_s - STRIP_S / 2, part.end_s - STRIP_S), part.start_s)
        first = min(max(round((start_s - part.shift_s) * waveform.fs), 0), waveform.n_samples)
        stop = min(first + round(STRIP_S * waveform.fs), waveform.n_samples)
        step = math.ceil(waveform.fs / MOST_FS)
        samples = waveform.read(lead, first, stop)[::step].astype(np.float64)
        if np.isfinite(samples).any():
            centred = np.round(samples - np.nanmedian(samples), 3).tolist()
            return _frame(period, part, title, at_s, start_s, STRIP_S) | {
                "fs": waveform.fs / step,
                "lead": waveform.leads[lead],
                "calibrated": waveform.calibrated,
                "samples": [value if math.isfinite(value) else None for value in centred],
            }
    start_s = max(min(at_s - TACHOGRAM_S / 2, part.end_s - TACHOGRAM_S), part.start_s)
    return _frame(period, part, title, at_s, start_s, TACHOGRAM_S)


def _frame(
    period: Period, part: Part, title: str, at_s: float, start_s: float, length_s: float
) -> dict[str, Any]:
    end_s = min(start_s + length_s, part.end_s)
    beats = period.beats[slice(*np.searchsorted(period.beats.time_s, [start_s, end_s]))]
    rr_ms: list[int | None] = [None, *np.rint(1000 * np.diff(beats.time_s)).astype(int).tolist()]
    for span in period.episodes:
        if span.kind in (*UNUSABLE, "vf") and span.start_s < end_s and span.end_s > start_s:
            across = (beats.time_s[1:] > span.start_s) & (beats.time_s[:-1] < span.end_s)
            for i in np.flatnonzero(across):
                rr_ms[i + 1] = None
    return {
        "title": title,
        "time": period.clock(start_s),
        "recording_id": str(part.recording.id),
        "at_s": round(at_s - part.shift_s, 3),
        "length_s": length_s,
        "beats_s": np.round(beats.time_s - start_s, 3).tolist(),
        "labels": "".join(beats.label),
        "rr_ms": rr_ms[: len(beats)],
    }
