"""Rows with time stamps, laid on an even grid with their gaps kept.

Stamps may be rounded, jitter, or mark when a packet arrived rather than when a sample was taken.
Rows that they show to be evenly spaced are kept as they are; only the rest are interpolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import limits
from ecg.readers.table import Spool

Floats = NDArray[np.float64]
# A shorter hole is bridged: it cannot hide a QRS complex.
_BRIDGE_S = 0.03
# Nothing tells how long a restarted clock was stopped, so the gap gets this length.
_RESTART_GAP_S = 2.0
_WRONG_BY_S = 5.0
_MIN_RUN_ROWS = 5
# A sequence number of four bits, which can only have moved forward.
SEQUENCE_PERIOD = 16


class Unwrapper:
    """Turns a column of times into seconds from its start that never run backwards."""

    def __init__(self, unit_s: float, period: float | None) -> None:
        self._unit_s, self._period = unit_s, period
        self._last: float | None = None
        self._last_s = 0.0
        self._stamped_first: bool | None = None

    def __call__(self, values: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            raise InputError("The time column is empty over a long stretch of rows.")
        if 1 < len(known) <= len(values) / 2 + 1 < len(values):
            values = self._shared_by_packets(values, known)
        elif len(known) < len(values):
            values = _extend(np.arange(len(values)), known, values[known])
        sequence = self._period == SEQUENCE_PERIOD
        if not sequence and len(values) > 8 and (np.diff(values) < 0).any():
            # A median leaves rising values alone, and removes a garbled one.
            smooth = np.median(sliding_window_view(np.pad(values, 2, "edge"), 5), axis=1)
            # It would also blur midnight, or a restart.
            falls = np.diff(smooth, append=smooth[-1]) * self._unit_s < -_RESTART_GAP_S
            values = np.where(np.convolve(falls, np.ones(7), "same") > 0, values, smooth)
        steps = np.diff(values, prepend=values[0] if self._last is None else self._last)
        if sequence:
            steps %= SEQUENCE_PERIOD
        elif self._period:
            steps[(-self._period < steps) & (steps < -self._period / 2)] += self._period
        steps *= self._unit_s
        # A clock that falls back a little, and not to its beginning, has only been wrong.
        restarted = (steps < -_WRONG_BY_S) | ((steps < -1) & (values * self._unit_s < -steps))
        steps[restarted] = _RESTART_GAP_S
        seconds = _steadied(self._last_s + np.cumsum(steps))
        seconds = np.maximum.accumulate(np.maximum(seconds, self._last_s))
        self._last, self._last_s = float(values[-1]), float(seconds[-1])
        return seconds

    def _shared_by_packets(self, values: Floats, known: NDArray[np.intp]) -> Floats:
        """Where only the first or the last row of each packet has a stamp, all its rows get it."""
        if self._stamped_first is None:
            self._stamped_first = bool(known[0] == 0)
        step = float(np.median(np.diff(values[known])))
        stamps = np.concatenate(
            [[values[known[0]] - step], values[known], [values[known[-1]] + step]]
        )
        rows = np.arange(len(values))
        if self._stamped_first:
            return stamps[np.searchsorted(known, rows, side="right")]
        return stamps[np.searchsorted(known, rows) + 1]


def _steadied(seconds: Floats) -> Floats:
    """Takes out the error of stamps that step back between packets of evenly stamped samples.

    Time cannot run backwards, so such stamps are wrong by that much, and no shorter jump is a gap.
    """
    steps = np.diff(seconds)
    usual_s = float(np.median(steps)) if len(steps) > 100 else 0.0
    back = steps < -2 * usual_s
    if not 0 < usual_s < 1.05 / limits.MIN_FS or not 0 < back.mean() < 0.1:
        return seconds
    from scipy.ndimage import median_filter

    even = (steps > 0) & (steps < 2.5 * usual_s)
    usual_s, error_s = float(steps[even].mean()), -float(steps.min())
    packet = min(np.median(np.diff(np.flatnonzero(~even), prepend=0)) * usual_s, 2.0)
    size = int(max(5 * packet, 5.0) / usual_s) | 1
    rows = np.arange(len(seconds))
    lag_s = median_filter(seconds - rows * usual_s, min(size, len(rows) // 3 | 1), mode="mirror")
    gaps = np.flatnonzero(np.diff(lag_s) > max(1.25 * error_s, _BRIDGE_S)) + 1
    for run in np.split(lag_s, gaps):
        slope, level = np.polyfit(rows[: len(run)], run, 1) if len(run) > 2 else (0.0, run[0])
        drifts = abs(slope) * len(run) > 2 * error_s
        run[:] = level + slope * rows[: len(run)] if drifts else np.median(run)
    return seconds[0] + rows * usual_s + lag_s - lag_s[0]


def _extend(at: NDArray[np.integer], known: NDArray[np.integer], values: Floats) -> Floats:
    """Linear interpolation that carries on at the mean slope beyond both ends."""
    slope = (values[-1] - values[0]) / max(known[-1] - known[0], 1)
    return np.interp(at, known, values) + slope * (at - np.clip(at, known[0], known[-1]))


@dataclass(frozen=True)
class _Run:
    """Rows with no gap between them."""

    time_s: Floats
    samples: NDArray[np.floating]
    # How far apart the stamps move when several rows share one, else zero.
    burst_s: float

    def anchors(self) -> NDArray[np.intp]:
        """The rows whose stamps can be trusted most: the first of each burst."""
        firsts = np.flatnonzero(np.diff(self.time_s) > self.burst_s / 2) + 1
        return firsts if self.burst_s and len(firsts) > 2 else np.arange(len(self.time_s))


def _runs(table: Spool, unit_s: float, period: float | None) -> Iterator[_Run]:
    unwrap = Unwrapper(unit_s, period)
    for block in table.blocks():
        time_s = unwrap(block[:, 0].astype(np.float64))
        edges, burst_s = _gaps(time_s) if len(time_s) >= _MIN_RUN_ROWS else ([], 0.0)
        for start, stop in pairwise([0, *edges, len(time_s)]):
            if stop - start >= _MIN_RUN_ROWS:
                yield _Run(time_s[start:stop], block[start:stop, 1:], burst_s)


def _gaps(time_s: Floats) -> tuple[list[int], float]:
    """The rows that follow a gap, and the distance between bursts. Evens out stalls in place."""
    steps = np.diff(time_s)
    span = min(max(len(steps) // 4, 1), 4096)
    mean_s = float(np.median(time_s[span:] - time_s[:-span])) / span
    usual_s = float(np.median(steps))
    without_gaps = steps[steps <= np.quantile(steps, 0.998)]
    steady = (steps > 0.1 * usual_s).mean() > 0.9 and usual_s > 0.5 * without_gaps.mean()
    if steady:
        threshold_s = max(4.5 * usual_s, _BRIDGE_S + usual_s)
        mean_s = float(steps[steps <= threshold_s].mean())
    else:
        long = steps[steps > 1.5 * mean_s]
        usual_s = float(np.median(long)) if len(long) > 2 else mean_s
        threshold_s = max(1.75 * usual_s, _BRIDGE_S + usual_s)
    # After a late packet the stamps catch up. After a gap they stay late.
    lag_s = time_s - np.arange(len(time_s)) * mean_s
    reach = int(min(max(2.0, 3 * usual_s) / max(mean_s, 1e-5), 8192)) + 1
    edges = []
    for row in map(int, np.flatnonzero(steps > threshold_s) + 1):
        ahead_s = lag_s[row : row + reach]
        if ahead_s.min() - lag_s[max(row - reach, 0) : row].min() > (steps[row - 1] - usual_s) / 2:
            edges.append(row)
        elif steady:
            end = row + int(np.argmax(ahead_s <= max(lag_s[row - 1], ahead_s.min()) + mean_s / 2))
            time_s[row - 1 : end + 1] = np.linspace(time_s[row - 1], time_s[end], end - row + 2)
    return edges, 0.0 if steady else float(usual_s)


def measure_rate(table: Spool, unit_s: float, period: float | None, stated: float | None) -> float:
    """Rows per second, as a round or stated figure if the stamps cannot tell the difference."""
    covariance = variance = 0.0
    longest, slack_s = 0, 0.0
    for run in _runs(table, unit_s, period):
        rows = run.anchors()
        centred, time_s = rows - rows.mean(), run.time_s[rows] - run.time_s[rows].mean()
        covariance += centred @ time_s
        variance += centred @ centred
        if len(run.time_s) > longest:
            longest = len(run.time_s)
            slack_s = float(np.std(time_s - centred * (centred @ time_s) / (centred @ centred)))
    if covariance <= 0:
        raise InputError("The time column does not advance, so it gives no sampling rate.")
    fs = variance / covariance
    limits.check_rate(round(fs))
    for nominal in (stated, round(fs, -1), round(fs), round(fs, 3)):
        if nominal and abs(longest / nominal - longest / fs) <= max(0.5 / fs, 2 * slack_s):
            return float(nominal)
    return float(fs)


def regrid(
    table: Spool, unit_s: float, period: float | None, fs: float, width: int
) -> tuple[Spool, list[tuple[int, int, int]]]:
    """The samples at `fs`, and for each unbroken run its start, its length and its first row."""
    out = Spool(width, np.float32)
    pieces: list[tuple[int, int, int]] = []
    origin, end = None, 0
    for run in _runs(table, unit_s, period):
        at, even = _positions(run, fs)
        origin = at[0] if origin is None else origin
        at = at - origin
        limits.check_duration(at[-1] / fs)
        start = round(at[0])
        joined = bool(pieces) and start - end <= max(_BRIDGE_S, run.burst_s / 2) * fs
        start = end if joined else start
        if even:
            samples = run.samples
        elif at[-1] - at[0] > 8 * len(at):
            raise InputError("The time column shows the sampling rate changing within the file.")
        else:
            grid = np.arange(start, round(at[-1]) + 1)
            samples = np.column_stack([np.interp(grid, at, lead) for lead in run.samples.T])
        if joined:
            pieces[-1] = (pieces[-1][0], pieces[-1][1] + len(samples), pieces[-1][2])
        else:
            pieces.append((start, len(samples), out.n_rows))
        out.append(samples)
        end = start + len(samples)
    return out, pieces


def _positions(run: _Run, fs: float) -> tuple[Floats, bool]:
    """Where each row lies, in samples, and whether that is one sample after the last."""
    rows, anchors = np.arange(len(run.time_s)), run.anchors()
    offsets = run.time_s[anchors] * fs - anchors
    window = max(10.0, 20 * run.burst_s) if run.burst_s else 0.5
    count = int(np.clip(len(rows) / fs / window, 1, len(anchors)))
    edges = np.arange(count) * len(anchors) // count
    sizes = np.diff(edges, append=len(anchors))
    drift = np.add.reduceat(offsets, edges) / sizes
    scatter = np.median(np.abs(np.diff(offsets))) / np.sqrt(sizes.min())
    if np.ptp(drift) <= max(0.75, 8 * scatter, run.burst_s * fs / 2):
        return rows + drift.mean(), True
    if not run.burst_s and np.quantile(np.diff(run.time_s), 0.01) * fs > 0.1:
        return run.time_s * fs, False
    centres = np.add.reduceat(anchors, edges) / sizes
    return np.maximum.accumulate(rows + np.interp(rows, centres, drift)), False
