"""PR, QRS and QT, the median beat that they rest on, and wave marks for the viewer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecg.results import Beats
from ecg.source import Samples, Waveform
from ecg.waves import network
from ecg.waves.frontend import RATE_HZ, prepare, scaled
from ecg.waves.marks import AFTER, BEFORE, P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET, Floats, runs
from ecg.waves.reading import WINDOW_S, Reading, read_between

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
LONG_PR_MS, WIDE_QRS_MS, LONG_QTC_MS = 200, 120, 480
# The longest ECG that is measured as a whole, and gets a verdict.
STRIP_S = 120.0
_MARKS = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")
_LEAST_BEATS = 3
# An interval is given only if half the beats have it, and half of those agree this well.
_AGREE_MS = np.array([25.0, 25.0, 35.0])
_NO_STEADY_PR = ("af", "flutter", "av_block_3")


class Wave(NamedTuple):
    kind: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class MedianBeat:
    samples: Samples
    fs: float
    # The time of the first sample. The beat's peak is at 0 ms, for `marks` too.
    first_ms: float
    marks: dict[str, float | None]
    beats: int
    rr_s: float
    start_s: float


def wave_marks(waveform: Waveform, lead: int, start_s: float, end_s: float) -> list[Wave]:
    """The P waves, QRS complexes and T waves of a window, but for those in noise or VF."""
    first = max(round((start_s - 2) * waveform.fs), 0)
    stop = min(round((end_s + 2) * waveform.fs), waveform.n_samples)
    if stop - first < waveform.fs:
        return []
    samples = waveform.read(lead, first, stop)
    scores = network.run(network.weights(), scaled(prepare(samples, waveform.fs))[None])
    hidden = scores.findings[0][:, np.isin(network.FINDINGS, ("noise", "vf"))].max(axis=1) > 0
    waves = []
    for kind, belief in zip(("p", "qrs", "t"), network.probability(scores.waves[0].T), strict=True):
        for run in runs(belief):
            share = run.mean() / len(belief)
            wave = Wave(kind, *(first / waveform.fs + run / RATE_HZ).tolist())
            seen = np.isfinite(samples.take(int(run.mean() / RATE_HZ * waveform.fs), mode="clip"))
            shown = wave.end_s > start_s and wave.start_s < end_s
            if seen and shown and not hidden[int(share * len(hidden))]:
                waves.append(wave)
    return sorted(waves, key=lambda wave: wave.start_s)


def intervals_of(marks: Mapping[str, float | None], rr_s: float | None) -> dict[str, int | None]:
    """The intervals between marks in ms. QTc is Fridericia's."""

    def between(first: str, last: str) -> float:
        start, end = marks.get(first), marks.get(last)
        return np.nan if start is None or end is None else end - start

    pr, qrs = between("p_onset", "qrs_onset"), between("qrs_onset", "qrs_offset")
    qt = between("qrs_onset", "t_offset")
    return rounded([pr, qrs, qt, qt / rr_s ** (1 / 3) if rr_s else np.nan])


def conduction_of(intervals: Mapping[str, int | None] | None, paced: bool = False) -> list[str]:
    """The findings that follow from intervals alone."""
    pr_ms, qrs_ms, _, qtc_ms = ((intervals or {}).get(name) or 0 for name in INTERVALS)
    found = {
        "first_degree_av_block": pr_ms > LONG_PR_MS,
        "bundle_branch_block": qrs_ms >= WIDE_QRS_MS and not paced,
        # A wide QRS lengthens the QT by its own excess, which is no slow recovery.
        "long_qt": qtc_ms - max(qrs_ms - WIDE_QRS_MS, 0) > LONG_QTC_MS and not paced,
        "paced": paced,
    }
    return [code for code, present in found.items() if present]


def rounded(values_ms: Any) -> dict[str, int | None]:
    pairs = zip(INTERVALS, values_ms, strict=True)
    return {name: round(float(value)) if np.isfinite(value) else None for name, value in pairs}


def measure(reading: Reading, beats: Beats) -> Floats:
    """The INTERVALS of a reading, as medians over its clear conducted beats. NaN for unknown."""
    rows, rr_s = _conducted(reading, beats)
    if len(rows) < _LEAST_BEATS:
        return np.full(len(INTERVALS), np.nan)
    marks_ms = 1000 * rows["marks_s"]
    each_ms = marks_ms[:, [QRS_ONSET, QRS_OFFSET, T_OFFSET]]
    each_ms = each_ms - marks_ms[:, [P_ONSET, QRS_ONSET, QRS_ONSET]]
    values = np.full(len(INTERVALS), np.nan)
    for i, column in enumerate(each_ms.T):
        known = column[np.isfinite(column)]
        if len(known) >= max(len(column) / 2, _LEAST_BEATS):
            middle = _median(known)
            values[i] = middle if _median(np.abs(known - middle)) < _AGREE_MS[i] else np.nan
    if max(reading.track(finding).mean() for finding in _NO_STEADY_PR) > 0.5:
        values[0] = np.nan
    values[3] = values[2] / rr_s ** (1 / 3)
    return values


def typical(rows: Sequence[Floats]) -> Floats:
    """The median of each column, where a third or more of the measured rows have it."""
    table = np.array([row for row in rows if np.isfinite(row).any()]).reshape(-1, len(INTERVALS))
    columns = (column[np.isfinite(column)] for column in table.T)
    return np.array([_median(c) if len(c) >= max(len(table) / 3, 1) else np.nan for c in columns])


def median_beat(
    waveform: Waveform, lead: int, beats: Beats, start_s: float | None = None
) -> MedianBeat | None:
    """Of a whole strip; of a longer ECG, from `start_s` or else where it is most typical."""
    if start_s is None and waveform.duration_s <= STRIP_S:
        readings = [read_between(waveform, lead, 0, waveform.duration_s)]
    else:
        normal_s = beats.time_s[beats.label == "N"]
        starts_s = normal_s[:: len(normal_s) // 9 + 1] if start_s is None else [start_s]
        last_s = max(waveform.duration_s - WINDOW_S, 0)
        readings = [
            read_between(waveform, lead, s, min(s + WINDOW_S, waveform.duration_s))
            for s in np.clip(starts_s, 0, last_s).tolist()
        ]
    measured = np.array([measure(reading, beats) for reading in readings]).reshape(-1, 4)
    if not np.isfinite(measured).any():
        return None
    apart = np.nan_to_num(np.abs(measured - typical(list(measured))), nan=1000).sum(axis=1)
    reading, (pr_ms, qrs_ms, qt_ms, _) = readings[apart.argmin()], measured[apart.argmin()]
    rows, rr_s = _conducted(reading, beats)
    first = round(reading.start_s * waveform.fs)
    stop = min(round(reading.end_s * waveform.fs), waveform.n_samples)
    offsets = np.arange(round(-BEFORE / RATE_HZ * waveform.fs), AFTER / RATE_HZ * waveform.fs)
    at = np.round(rows["time_s"] * waveform.fs - first)[:, None] + offsets
    each = np.nan_to_num(waveform.read(lead, first, stop).take(at.astype(int), mode="clip"))
    samples = np.median(each - np.median(each, axis=1, keepdims=True), axis=0)
    # Each mark is set from the QRS onset, so that the marks give the intervals that were measured.
    own_ms = 1000 * (rows["marks_s"] - rows["time_s"][:, None])
    onset, p_ms = _median(own_ms[:, QRS_ONSET]), own_ms[:, 1] - own_ms[:, 0]
    p_length = _median(p_ms[np.isfinite(p_ms)]) if np.isfinite(pr_ms) else np.nan
    marks_ms = onset + np.array([-pr_ms, p_length - pr_ms, 0, qrs_ms, qt_ms])
    pairs = zip(_MARKS, marks_ms.tolist(), strict=True)
    marks = {name: round(value, 1) if np.isfinite(value) else None for name, value in pairs}
    first_ms = float(1000 * offsets[0] / waveform.fs)
    return MedianBeat(samples, waveform.fs, first_ms, marks, len(rows), rr_s, reading.start_s)


def _conducted(reading: Reading, beats: Beats) -> tuple[Any, float]:
    """The reading's rows of clear beats that are labelled N, and the mean interval around them."""
    near = beats[slice(*np.searchsorted(beats.time_s, (reading.start_s, reading.end_s)))]
    rows = reading.beats[np.isfinite(reading.beats["marks_s"][:, QRS_ONSET])]
    normal_s = near.time_s[near.label == "N"]
    first, last = np.searchsorted(normal_s, [rows["time_s"] - 0.1, rows["time_s"] + 0.1])
    rows = rows[
        (last > first) & (rows["belief"] > 0.6) & (reading.at("noise", rows["time_s"]) < 0.3)
    ]
    rr_s = np.diff(near.time_s)
    if not len(rr_s):
        return rows[:0], np.nan
    # The mean suits AF and bigeminy, but must not take in a gap.
    return rows, float(rr_s[rr_s < 2.2 * _median(rr_s)].mean())


def _median(values: Any) -> float:
    """As `np.median`, at a tenth of its cost on a few values."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
