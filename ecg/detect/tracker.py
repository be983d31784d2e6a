"""Decides which peaks of the envelope are beats.

A small network judges each peak from its shape, its surroundings and the beats before it. Every
input is a ratio and is taken with the peak pointing up, so gain, offset and polarity cannot matter.
Its own past confidence is no input: with that, one doubtful stretch could keep it doubting.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ecg.compiled import compiled
from ecg.detect.frontend import ENVELOPE_REACH, TICK_HZ, VECTORISED
from ecg.source import Samples
from ecg.weights import store

N_FEATURES, N_FIRST, N_SECOND = 104, 96, 32
# The input that compares a peak with the largest one of the last 2.9 s.
PROMINENCE = 0

# In ticks of 10 ms.
LOOK_AHEAD = 26 + ENVELOPE_REACH
LOOK_BACK = 288 + ENVELOPE_REACH
REFRACTORY = 19
_T_WAVE_END = 45
_RECOVERY = 600
_PEAK_REACH = 7
_R_REACH = 5
_SHAPE = 24
_SHAPE_AT = np.array([*range(-12, 12), *range(-42, -12, 3), 13, 15, 18, 20, 23, 26])
_NEAR_AT = np.array([-31, -25, -19, -13, 8, 13, 17, 21])

_SCALARS = (
    *("count", "beat", "earlier", "rr", "last_rr", "rr_spread", "level", "last_level", "height"),
    *("polarity", "likeness", "clearness", "clutter", "mimicry"),
    *("held_p", "held_logit", "held_at", "held_tick", "held_level", "held_height", "held_sign"),
    *("held_clearness", "tall_at", "tall_rr", "tall_level", "tall_likeness", "tall_spread"),
)
STATE = np.dtype(
    [(name, "<f8") for name in _SCALARS]
    + [(name, "<f4", _SHAPE) for name in ("usual", "other", "previous", "held_shape")]
    + [(name, "<f4", _SHAPE) for name in ("tall", "tall_before")]
)

_compiled = compiled(fastmath=VECTORISED, error_model="numpy")


class Weights(NamedTuple):
    """Each layer's matrix, shaped (inputs + 1, outputs), with the bias as its last row."""

    first: Samples
    second: Samples
    last: Samples


@cache
def shipped_weights() -> Weights:
    layers = store.load("qrs")
    return Weights(*(np.ascontiguousarray(layers[name], np.float32) for name in Weights._fields))


@_compiled
def _share(a: float, b: float) -> float:
    """Compares two magnitudes on a scale from -2 to 2, like a bounded logarithm of their ratio."""
    return 2 * (a - b) / (abs(a) + abs(b) + 1e-30)


@_compiled
def _highest(values: Samples, start: int, n: int) -> Any:
    best = np.float32(0)
    for j in range(n):
        best = max(best, values[uint64(start) + uint64(j)])
    return best


@_compiled
def _mean(values: Samples, start: int, n: int) -> Any:
    total = np.float32(0)
    for j in range(n):
        total += values[uint64(start) + uint64(j)]
    return total / n


@_compiled
def _likeness(a: Samples, b: Samples) -> float:
    ab = aa = bb = np.float32(1e-12)
    for j in range(_SHAPE):
        ab += a[j] * b[j]
        aa += a[j] * a[j]
        bb += b[j] * b[j]
    return ab / np.sqrt(aa * bb) if min(aa, bb) > 1e-9 else 0.0


@_compiled
def _locate(smooth: Samples, i: int, polarity: float) -> tuple[int, float, float]:
    """The main deflection near tick `i`: its tick, the fraction of a tick beyond, and its sign.

    The sign of recent beats is favoured, so that times do not hop between an equal R and S.
    """
    up = down = np.float32(-np.inf)
    up_at = down_at = i
    for j in range(i - _R_REACH, i + _R_REACH + 1):
        if smooth[uint64(j)] > up or j == i - _R_REACH:
            up, up_at = smooth[uint64(j)], j
        if -smooth[uint64(j)] > down or j == i - _R_REACH:
            down, down_at = -smooth[uint64(j)], j
    rise = (up - smooth[up_at - 7]) + (up - smooth[up_at + 7])
    fall = (down + smooth[down_at - 7]) + (down + smooth[down_at + 7])
    upright = rise * (1 + 0.3 * polarity) > fall * (1 - 0.3 * polarity)
    at, sign = (up_at, 1.0) if upright else (down_at, -1.0)
    before, after = sign * (smooth[at] - smooth[at - 1]), sign * (smooth[at] - smooth[at + 1])
    if before < 0 or after < 0 or before + after == 0:
        return at, 0.0, sign
    return at, 0.5 * (before - after) / (before + after), sign


@_compiled
def _describe_shape(
    smooth: Samples, at: int, fraction: float, sign: float, shape: Samples, x: Samples
) -> Any:
    """Writes the wave around a peak to `x[1:41]` and its slopes to `shape`. Returns its height."""
    side = 1 if fraction > 0 else -1
    blend, apex = np.float32(abs(fraction)), smooth[at]
    for k in range(len(_SHAPE_AT)):
        here = smooth[uint64(at + _SHAPE_AT[k])]
        x[1 + k] = here - apex + blend * (smooth[uint64(at + _SHAPE_AT[k] + side)] - here)
    low = high = np.float32(0)
    for k in range(5, 22):
        low, high = min(low, x[k]), max(high, x[k])
    height = high - low + np.float32(1e-25)
    scale, base = np.float32(1) / height, np.float32(_mean(x, 1, _SHAPE))
    shape[0] = shape[_SHAPE - 1] = 0
    for k in range(1, _SHAPE - 1):
        shape[k] = (x[k + 2] - x[k]) * scale * np.float32(1 - abs(k - 12) / 16)
    scale *= np.float32(2 * sign)
    for k in range(1, 41):
        x[k] = min(max((x[k] - base) * scale, np.float32(-4)), np.float32(4))
    return height


@_compiled
def _describe_surroundings(
    s: Any, env: Samples, activity: Samples, i: int, height: float, x: Samples
) -> None:
    own = env[i]
    for k in range(len(_NEAR_AT)):
        x[41 + k] = _share(own, _highest(env, i + _NEAR_AT[k], 6))
    largest, smallest = 0.0, 1e30
    for k in range(8):
        peak = _highest(env, i - 64 - 32 * k, 32)
        x[49 + k] = _share(own, peak)
        largest, smallest = max(largest, peak), min(smallest, peak)
    x[PROMINENCE] = _share(own, max(largest, _highest(env, i - 32, 59)))
    near = (_mean(env, i - 40, 32) * 2 + _mean(env, i + 11, 16)) / 3
    far, unfiltered = _mean(env, i - 288, 256), _mean(activity, i - 40, 64)
    level = s.level if s.count else own
    x[57], x[58], x[59] = _share(own, 4 * near), _share(own, 4 * far), _share(own, 4 * smallest)
    x[60], x[61] = _share(level, 4 * near), _share(level, 4 * far)
    x[62], x[63] = _share(level, 4 * smallest), _share(level, largest)
    x[64], x[65] = _share(level, 4 * unfiltered), _share(unfiltered, 2 * near)
    x[66], x[67] = _share(own, height), _share(own, 2 * s.clutter)
    x[68] = _share(level, 2 * s.clutter)


@_compiled
def _describe_history(
    s: Any, at: float, own: float, height: float, sign: float, shape: Samples, x: Samples
) -> None:
    for k in range(69, 96):
        x[k] = 0
    x[69], x[70] = 4 * s.mimicry, 2 / (1 + s.count)
    if not s.count:
        return
    x[71], x[72] = _share(own, s.level), _share(own, s.last_level)
    x[73], x[74], x[75] = _share(height, s.height), _share(own, s.level / 4), sign * s.polarity
    usual = _likeness(shape, s.usual)
    x[76], x[77] = usual, 2 * max(usual, 0.0) ** 8
    x[78], x[79] = _likeness(shape, s.other) ** 3, _likeness(shape, s.previous) ** 3
    x[80], x[81] = 4 * (1 - s.likeness), s.clearness
    since = at - s.beat
    x[82], x[83] = _share(since, 35.0), _share(since, 150.0)
    x[84] = max(0.0, 45 - since) / 12
    x[85] = _likeness(s.previous, s.usual)
    x[86] = _share(s.last_level, s.level)
    if s.count < 2:
        return
    x[87], x[88], x[89] = 2 * _share(since, s.rr), _share(since, s.last_rr), _share(s.rr, 75.0)
    x[90], x[91] = 5 * s.rr_spread, _share(s.last_rr, s.rr)
    # On time after the last beat, after a missed one, or after the one before a false one.
    x[92] = 2 / (1 + (10 * (since / s.rr - 1)) ** 2)
    x[93] = 2 / (1 + (7 * (since / s.rr - 2)) ** 2)
    x[94] = 2 / (1 + (10 * ((at - s.earlier) / s.rr - 1)) ** 2)
    x[95] = 2 / (1 + (7 * ((at - s.earlier) / s.rr - 2)) ** 2)


@_compiled
def _describe_repetition(s: Any, at: float, own: float, shape: Samples, x: Samples) -> None:
    """Compares a peak with the last tall ones, beats or not, so an odd shape can prove itself."""
    x[96], x[97] = _likeness(shape, s.tall) ** 3, _likeness(shape, s.tall_before) ** 3
    x[98], x[99] = _share(own, s.tall_level), _share(at - s.tall_at, s.tall_rr)
    x[100], x[101] = 2 * s.tall_likeness, 2 * s.tall_spread
    x[102], x[103] = _share(s.tall_rr, 60.0), _share(at - s.tall_at, 30.0)
    if x[PROMINENCE] > -0.45:
        s.tall_likeness += 0.2 * (max(x[96], x[97]) - s.tall_likeness)
        s.tall_spread += 0.2 * (abs(x[99]) - s.tall_spread)
        s.tall_at, s.tall_rr, s.tall_level = at, min(abs(at - s.tall_at), 400.0), own
        for k in range(_SHAPE):
            s.tall_before[k], s.tall[k] = s.tall[k], shape[k]


@_compiled
def _baseline_swing(smooth: Samples, i: int) -> Any:
    low = high = _mean(smooth, i - 16, 32)
    for start in range(i - 288, i - 16, 32):
        baseline = _mean(smooth, start, 32)
        low, high = min(low, baseline), max(high, baseline)
    return high - low


@_compiled
def _obscures(s: Any, x: Samples, p_beat: float, since: float, smooth: Samples, i: int) -> bool:
    """Whether silence here proves nothing: amid peaks of a beat's size, or on a humming lead."""
    if since <= _T_WAVE_END:
        return False
    over_height = x[73]
    if s.count and p_beat > 0.04 and over_height > -0.85:
        return True
    # An amplifier that was thrown to its limit shows no beats until it has drifted back.
    if s.count and since < _RECOVERY and _baseline_swing(smooth, i) > s.height:
        return True
    over_level, level_over_near, level_over_unfiltered, out_of_band = x[71], x[60], x[64], x[65]
    cluttered = over_level > -0.85 and level_over_near < 0.8
    return cluttered or (level_over_unfiltered < -0.7 and out_of_band > 1)


@_compiled
def _layer(x: Samples, weights: Samples, out: Samples, floor: float) -> None:
    n_in, n_out = weights.shape[0] - 1, weights.shape[1]
    for j in range(n_out):
        out[j] = weights[n_in, j]
    for i in range(0, n_in, 8):
        for j in range(n_out):
            total = out[j]
            for k in range(8):
                total += x[uint64(i + k)] * weights[uint64(i + k), j]
            out[j] = total
    for j in range(n_out):
        out[j] = max(out[j], np.float32(floor))


@_compiled
def _accept(s: Any) -> None:
    """Makes the held peak a beat. Doubtful beats move the running picture of the heart less."""
    s.count = min(s.count + 1, 50)
    trust = s.held_p**2
    rate = max(1 / s.count, 0.125 * trust)
    likeness = _likeness(s.held_shape, s.usual) if s.count > 1 else 0.8
    if s.count > 1:
        rr = min(s.held_at - s.beat, 250.0)
        if s.count > 2:
            s.rr_spread += 0.125 * (min(abs(rr / s.rr - 1), 0.6) - s.rr_spread)
            s.rr += max(1 / (s.count - 1), 0.15 * trust) * (min(rr, 2 * s.rr) - s.rr)
        else:
            s.rr, s.rr_spread = rr, 0.15
        s.last_rr = rr
        # One huge spike must not raise the level far.
        s.level += max(rate, 0.2 * trust) * (min(s.held_level, 2.5 * s.level) - s.level)
        s.height += max(rate, 0.2 * trust) * (min(s.held_height, 2.5 * s.height) - s.height)
    else:
        s.level, s.height = s.held_level, s.held_height
    s.earlier, s.beat, s.last_level = s.beat, s.held_at, s.held_level
    s.polarity += rate * (s.held_sign - s.polarity)
    s.likeness += max(1 / s.count, 0.125) * (likeness - s.likeness)
    s.clearness += max(1 / s.count, 0.125) * (s.held_clearness - s.clearness)
    to_usual, to_other = (rate, 0.0) if likeness > 0.7 else (rate / 3, 0.5 * trust)
    for k in range(_SHAPE):
        s.usual[k] += to_usual * (s.held_shape[k] - s.usual[k])
        s.other[k] += to_other * (s.held_shape[k] - s.other[k])
        s.previous[k] = s.held_shape[k]
    s.held_p = 0


@_compiled
def track(
    state: Any,
    smooth: Samples,
    env: Samples,
    activity: Samples,
    first_tick: int,
    first: Samples,
    second: Samples,
    last: Samples,
    verdicts: NDArray[np.float64],
    features: Samples,
) -> int:
    """Judges the peaks that have their full context, and returns the number of verdicts.

    Every peak gives a verdict (time_s, p_beat, p_noise, 0, obscures). A beat gives a second one,
    (time_s, p_beat, 0, 1, 0), once no better peak can follow within the refractory time.
    `features` receives the network's inputs, a row per verdict, unless it has only one row.
    """
    s = state[0]
    shape, out = np.empty(_SHAPE, np.float32), np.empty(2, np.float32)
    hidden, deeper = np.empty(N_FIRST, np.float32), np.empty(N_SECOND, np.float32)
    n = 0
    for i in range(LOOK_BACK, len(smooth) - LOOK_AHEAD):
        tick = first_tick + i
        if s.held_p and tick > s.held_tick + REFRACTORY:
            verdicts[n, 0], verdicts[n, 1] = s.held_at / TICK_HZ, s.held_p
            verdicts[n, 2], verdicts[n, 3], verdicts[n, 4] = 0, 1, 0
            n += 1
            _accept(s)
        own = env[uint64(i)]
        if not ((own > env[uint64(i - 1)]) & (own >= env[uint64(i + 1)])):
            continue
        # Ripples are not worth judging while a beat is not yet overdue.
        recent = s.count > 3 and tick - s.beat < min(1.3 * s.rr, 150.0)
        if recent and own < 0.09 * min(s.level, s.last_level):
            continue
        if own <= _highest(env, i - _PEAK_REACH, _PEAK_REACH):
            continue
        if own < _highest(env, i + 1, _PEAK_REACH):
            continue

        x = features[min(n, len(features) - 1)]
        apex, fraction, sign = _locate(smooth, i, s.polarity)
        at = (first_tick + apex) + fraction
        height = _describe_shape(smooth, apex, fraction, sign, shape, x)
        _describe_surroundings(s, env, activity, i, height, x)
        _describe_history(s, at, own, height, sign, shape, x)
        _describe_repetition(s, at, own, shape, x)
        _layer(x, first, hidden, 0.0)
        _layer(hidden, second, deeper, 0.0)
        _layer(deeper, last, out, -30.0)
        p_beat = 1 / (1 + np.exp(-np.float64(out[0])))
        verdicts[n, 0], verdicts[n, 1] = at / TICK_HZ, p_beat
        verdicts[n, 2], verdicts[n, 3] = 1 / (1 + np.exp(-np.float64(out[1]))), 0
        verdicts[n, 4] = p_beat <= 0.5 and _obscures(s, x, p_beat, at - s.beat, smooth, i)
        n += 1

        if p_beat <= 0.5:
            s.clutter += 0.12 * (min(own, 4 * s.clutter + s.level + own / 50) - s.clutter)
            # How much the rejected peaks resemble beats, in size and in shape.
            mimicry = min(own / s.level, 1.0) * abs(x[76]) if s.count else 0.0
            s.mimicry += 0.08 * (mimicry - s.mimicry)
        elif (not s.held_p or out[0] > s.held_logit) and (not s.count or at - s.beat > 16):
            s.held_p, s.held_logit, s.held_at, s.held_tick = p_beat, out[0], at, tick
            s.held_level, s.held_height, s.held_sign = own, height, sign
            s.held_clearness = x[57]
            for k in range(_SHAPE):
                s.held_shape[k] = shape[k]
    return n
