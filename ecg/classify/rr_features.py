"""What the RR intervals say about a beat. Intervals are logarithms, so differences are ratios."""

import numpy as np
from numpy.typing import NDArray

from ecg.compiled import compiled

Floats = NDArray[np.float64]
Rows = NDArray[np.float32]

_SHORT, _LONG, _WHOLE = 8, 32, 300
_LAGS = 12
# Intervals that `past_features` can see, the beat's own included.
MEMORY = _LONG + 4
# Columns of `_summaries`.
_PACE, _LOW, _MEDIAN, _HIGH, _CALM, _JITTER, _RECENT, _SECOND, _THIRD, _SEEN = range(10)
_SIDE = 15
# Columns of `past_features`: the beat's own interval and the next, over the recent pace.
OWN, NEXT = 0, 1
_PAST = 8 + _SIDE + _LAGS


@compiled()
def log_intervals(rr_s: Floats) -> Floats:
    """Logarithms, limited to what a heart can do. NaN stays NaN."""
    logs = np.empty(len(rr_s))
    for i in range(len(rr_s)):
        logs[i] = np.nan if np.isnan(rr_s[i]) else np.log(min(max(rr_s[i], 0.15), 4.0))
    return logs


def past_features(logs: Floats) -> Rows:
    """A row per beat, from the intervals up to and including the one after it."""
    return latest_features(logs, 0)


@compiled()
def latest_features(logs: Floats, first: int) -> Rows:
    """`past_features(logs)[first:]`, without the cost of the rows before."""
    rows = np.zeros((len(logs) - first, _PAST), dtype=np.float32)
    known = logs[~np.isnan(logs)]
    summaries = _summaries(known)
    seen = np.count_nonzero(~np.isnan(logs[:first]))
    for i in range(first, len(logs)):
        own, after = logs[i], logs[i + 1] if i + 1 < len(logs) else np.nan
        has_own, has_after = not np.isnan(own), not np.isnan(after)
        if seen or has_own or has_after:
            pace = summaries[seen - 1, _PACE] if seen else own if has_own else after
            own, after = own if has_own else pace, after if has_after else pace
            step = own - known[seen - 1] if seen else 0.0
            row = rows[i - first]
            row[OWN], row[NEXT] = _soft(own - pace), _soft(after - pace)
            row[2], row[3], row[4] = has_own, has_after, own
            row[5], row[6] = _soft(step), _soft(after - own)
            if seen:
                row[7] = np.arcsinh(step / (summaries[seen - 1, _JITTER] + 0.01))
                _against(summaries[seen - 1], own, after, row[8:])
            for lag in range(min(_LAGS, int(seen))):
                row[8 + _SIDE + lag] = _soft(known[seen - 1 - lag] - pace)
        seen += has_own
    return rows


def whole_features(logs: Floats) -> Rows:
    """`past_features` without its single past intervals, and the same view of the future."""
    return np.hstack([past_features(logs)[:, : 8 + _SIDE + 2], _future_features(logs)])


def local_level(logs: Floats, fraction: float) -> Floats:
    """That quantile of the intervals around each beat; 0 when no interval is known."""
    known = ~np.isnan(logs)
    if not known.any():
        return np.zeros(len(logs))
    levels = _quantiles(logs[known], _LONG, np.array([fraction]))[:, 0]
    return levels[np.minimum(np.cumsum(known) + _LONG // 2, len(levels) - 1)]


@compiled()
def _future_features(logs: Floats) -> Rows:
    rows = np.zeros((len(logs), _SIDE + 3), dtype=np.float32)
    known = logs[~np.isnan(logs)]
    summaries = _summaries(known[::-1].copy())
    whole = _quantiles(known, _WHOLE, np.array([0.1, 0.5, 0.9]))
    seen = 0
    for i in range(len(logs)):
        if np.isnan(logs[i]):
            continue
        seen += 1
        ahead = len(known) - seen
        if ahead:
            _against(summaries[ahead - 1], logs[i], known[seen], rows[i])
        for k in range(3):
            centred = min(seen + _WHOLE // 2, len(known) - 1)
            rows[i, _SIDE + k] = _soft(logs[i] - whole[centred, k])
    return rows


@compiled()
def _against(summary: Floats, own: float, after: float, row: Rows) -> None:
    """Fills _SIDE columns that set two intervals against the rhythm on one side of them."""
    pair = np.log((np.exp(own) + np.exp(after)) / 2)
    for k in range(4):
        row[k] = _soft(own - summary[_PACE + k])
    for k in range(5):
        row[4 + k] = np.log(summary[_CALM + k] + 0.01) + 3
    row[9] = summary[_SEEN]
    row[10] = np.arcsinh((own - summary[_PACE]) / (summary[_JITTER] + 0.01))
    # A ventricular beat leaves the sinus node alone, so its two intervals add up to two.
    row[11] = np.arcsinh(25 * (pair - summary[_PACE]))
    row[12] = np.arcsinh(25 * (pair - summary[_MEDIAN]))
    row[13] = np.arcsinh(10 * (pair + np.log(2.0) - summary[_MEDIAN]))
    row[14] = _soft(after - summary[_MEDIAN])


@compiled()
def _soft(ratio: float) -> float:
    """Keeps small ratios apart and stops a pause from swamping them."""
    return np.arcsinh(6 * ratio)


@compiled()
def _summaries(known: Floats) -> Floats:
    """Row k describes the intervals up to k: their level, and how irregular they are."""
    n = len(known)
    pairs, steps = np.empty(n), np.zeros((3, n))
    for k in range(n):
        # The mean of two intervals is steady through bigeminy, where the median flips.
        pairs[k] = np.log((np.exp(known[k]) + np.exp(known[max(k - 1, 0)])) / 2)
        for lag in range(3):
            steps[lag, k] = abs(known[k] - known[max(k - 1 - lag, 0)]) if k else 0.03
    half = np.array([0.5])
    pace, recent = _quantiles(pairs, _SHORT, half), _quantiles(steps[0], _SHORT, half)
    levels = _quantiles(known, _LONG, np.array([0.12, 0.5, 0.88]))
    jitter = _quantiles(steps[0], _LONG, np.array([0.25, 0.5]))
    second, third = _quantiles(steps[1], _LONG, half), _quantiles(steps[2], _LONG, half)
    out = np.empty((n, 10))
    for k in range(n):
        out[k, _PACE], out[k, _RECENT] = pace[k, 0], recent[k, 0]
        out[k, _LOW], out[k, _MEDIAN], out[k, _HIGH] = levels[k, 0], levels[k, 1], levels[k, 2]
        out[k, _CALM], out[k, _JITTER] = jitter[k, 0], jitter[k, 1]
        out[k, _SECOND], out[k, _THIRD] = second[k, 0], third[k, 0]
        out[k, _SEEN] = np.sqrt(min(k + 1, _LONG) / _LONG)
    return out


@compiled()
def _quantiles(values: Floats, window: int, fractions: Floats) -> Floats:
    """Quantiles of the `window` values that end at each one, kept sorted as the window slides."""
    out = np.empty((len(values), len(fractions)))
    ordered = np.empty(window)
    for k in range(len(values)):
        size, hole = min(k + 1, window), min(k, window - 1)
        while k >= window and ordered[hole] != values[k - window]:
            hole -= 1
        while hole > 0 and ordered[hole - 1] > values[k]:
            ordered[hole] = ordered[hole - 1]
            hole -= 1
        while hole < size - 1 and ordered[hole + 1] < values[k]:
            ordered[hole] = ordered[hole + 1]
            hole += 1
        ordered[hole] = values[k]
        for column in range(len(fractions)):
            rank = fractions[column] * (size - 1)
            below, part = int(rank), rank % 1
            out[k, column] = (1 - part) * ordered[below] + part * ordered[min(below + 1, size - 1)]
    return out
