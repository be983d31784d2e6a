"""Lists of RR intervals: their unit, their gaps, and how to tell one from ECG samples."""

import re
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError, QuestionError
from ecg.readers import evidence, limits
from ecg.readers.reading import BEAT_UNITS, Reading
from ecg.results import Episode

Floats = NDArray[np.float64]
USUAL_RANGE_S = (0.2, 3.0)
# In a stated unit, any rate that a heart can have is believed.
_POSSIBLE_RANGE_S = (0.15, 10.0)
# No heart restarts after this long: the device lost the signal.
_LONGEST_INTERVAL_S = 60.0
# A sensor's resting count is 330 to 420, which as milliseconds is an urgent tachycardia.
_LIKE_A_RESTING_COUNT_MS = 430
_NO_DATA = {"reason": "no intervals were recorded"}
# What FIT and Bluetooth loggers write where they have no value.
_PADDING = (65535, 65.535)


def without_padding(values: Floats) -> Floats:
    """Zero is padding too. A logger's -1 stands for a beat that it could not time."""
    return np.where(np.isin(values, _PADDING), 0, np.where(values == -1, np.nan, values))


def usual(values: Floats) -> float:
    values = without_padding(values)
    return float(np.median(values[values > 0])) if (values > 0).any() else 0.0


def unit_of(values: Floats) -> str | None:
    """The one of s, ms and microseconds in which the values are the size of RR intervals."""
    low_s, high_s = USUAL_RANGE_S
    sizes = {"s": usual(values), "ms": usual(values) / 1e3, "us": usual(values) / 1e6}
    return next((unit for unit, size_s in sizes.items() if low_s <= size_s <= high_s), None)


def look_like_intervals(values: Floats) -> bool:
    """For a column with no name. ADC counts around 512 or 1,024 are the size of RR intervals."""
    values = (
        without_padding(values[: evidence.JUDGED_VALUES])
        if np.isin(values, _PADDING).any()
        else values
    )
    values = values[values != 0] if (values == 0).mean() > 0.3 else values
    if (unit := unit_of(values)) not in ("s", "ms") or values.min() < 0:
        return False
    rr_ms = values * (1000 if unit == "s" else 1)
    if ((rr_ms < 150) | (rr_ms > 6000)).mean() > 0.05:
        return False
    rr_ms = np.minimum(rr_ms, 3000)
    # Not even a pacemaker repeats one value for this long: it is a flat line.
    if not np.ptp(rr_ms):
        return len(rr_ms) <= 1000
    return len(rr_ms) < 100 or not (_like_ten_bits(rr_ms) or evidence.complexes_apart(rr_ms))


def _like_ten_bits(values: Floats) -> bool:
    """A smooth wave with steep parts, in the range of the commonest converter."""
    if len(values) < 400 or values.max() > 1023 or np.median(values) >= 620:
        return False
    steps = evidence.without_hum(np.diff(values[:5000]))
    onward = steps[1:] @ steps[:-1] > 0.1 * (steps @ steps)
    steep = np.mean(steps**4) > 4 * np.mean(steps**2) ** 2
    return bool(onward and steep and evidence.smoothness(values[:5000]) > 0.67)


def could_be_counts(values: Floats) -> bool:
    """Whether an urgent rate would rest on nothing but the size of unnamed whole numbers."""
    whole = not (values % 1).any() and values.max() <= 1023
    return whole and 200 <= usual(values) < _LIKE_A_RESTING_COUNT_MS


def seconds_per(unit: str, stated_fs: float | None, reading: Reading) -> float:
    if multiple := re.fullmatch(r"([\d./]+)(m?s)", unit):
        return float(Fraction(multiple[1])) * (BEAT_UNITS[multiple[2]] or 1)
    hint = ", and it counts time in samples"
    return BEAT_UNITS[unit] or 1 / reading.rate(stated_fs, hint)


def settle_unit(
    values: Floats, stated: str | None, fs: float | None, time_s: Floats | None, reading: Reading
) -> float:
    """Seconds per unit: as chosen, else as stated, else as the stamps or the size show."""
    if not (size := usual(values)):
        raise InputError("The file holds no RR intervals.")
    chosen = reading.choices.unit if reading.choices.unit in BEAT_UNITS else None
    by_size = unit_of(values)
    if unit := chosen or stated:
        unit_s = seconds_per(unit, fs, reading)
        if not _POSSIBLE_RANGE_S[0] <= size * unit_s <= _POSSIBLE_RANGE_S[1]:
            message = f"The intervals are around {size:g}, which in {unit} is no heartbeat."
            raise QuestionError(f"{message} Choose their unit.", "unit", [by_size or "ms"])
        reading.note(f"in {unit}, as {'given' if chosen else 'stated'}")
        return unit_s

    rate = fs or reading.choices.fs
    units = {by_size: BEAT_UNITS[by_size] or 1.0} if by_size else {}
    if by_size == "ms":
        units["1/1024s"] = 1 / 1024
    in_samples = rate and not (values[np.isfinite(values)] % 1).any() and 0.25 < size / rate < 2.5
    if rate and in_samples and abs(rate / 1000 - 1) > 0.001:
        units["samples"] = 1 / rate
    if time_s is not None and (pace := _pace(values, time_s)):
        # The two readings of about 1,000 differ by 2.4%, so only a close match may prefer 1,024.
        errors = {name: abs(unit_s / pace - 1) for name, unit_s in units.items()}
        errors = {n: e for n, e in errors.items() if e < (0.006 if n == "1/1024s" else 0.05)}
        if errors:
            unit = min(errors, key=errors.__getitem__)
            reading.note(f"in {unit}, which the time stamps bear out")
            return units[unit]
    if not by_size and "samples" not in units:
        message = f"The intervals are around {size:g}, which is no heartbeat in ms or in s."
        raise QuestionError(f"{message} Choose their unit.", "unit", ["samples"])
    # A rate given for a whole batch of files says little about this one.
    if "samples" in units and (fs or size < _LIKE_A_RESTING_COUNT_MS):
        message = f"Intervals of around {size:g} could be in ms or in samples: choose their unit."
        raise QuestionError(message, "unit", ["ms", "samples"])
    assert by_size
    reading.note(f"in {by_size}, judging by their size")
    return units[by_size]


def _pace(values: Floats, time_s: Floats) -> float | None:
    """Seconds of the stamps per unit of the intervals, over stretches that a gap seldom spoils."""
    total = np.cumsum(np.nan_to_num(without_padding(values)))
    paces = []
    for span in {min(max(len(total) // share, 1), 200) for share in (3, 12)}:
        summed, passed_s = total[span:] - total[:-span], time_s[span:] - time_s[:-span]
        if (summed > 0).any() and np.median(passed_s) > 8:
            paces.append((span, float(np.median(passed_s[summed > 0] / summed[summed > 0]))))
    if not paces:
        return None
    # The longer stretch is the more exact, unless gaps have lengthened it.
    (_, short), (_, long) = min(paces), max(paces)
    return long if long < 1.03 * short else short


def add_up(rr_s: Floats, time_s: Floats) -> bool | None:
    """Whether the intervals fill the time between their stamps. None if the stamps cannot tell."""
    if len(rr_s) < 5 or _too_coarse(time_s) or (pace := _pace(rr_s, time_s)) is None:
        return None
    if abs(pace - 1) < 0.06:
        return True
    # Rows that come by the clock, each with the latest interval, repeat some and miss others.
    steps_s = np.diff(time_s)
    by_the_clock = (np.abs(steps_s / max(np.median(steps_s), 1e-9) - 1) < 0.05).mean() > 0.9
    # Otherwise time to spare is gaps, so long as most rows follow on from the last.
    short_s = time_s[4:] - time_s[:-4] - np.convolve(np.nan_to_num(rr_s[1:]), np.ones(4), "valid")
    return bool(pace > 1 and not by_the_clock and np.quantile(short_s, 0.1) < 0.1)


def to_beats(
    values_s: Floats, time_s: Floats | None, exact: bool = False
) -> tuple[Floats, tuple[Episode, ...]]:
    """Beat times from 0 s, and the gaps that missing values or the time stamps reveal.

    With `exact`, each stamp is known to be the time of the beat that ends its interval.
    """
    limits.check_intervals(len(values_s))
    if (values_s < 0).any():
        raise InputError(f"RR interval {int(np.argmax(values_s < 0)) + 1:,} is negative.")
    # Zeros are padding. A last value that was cut short is a fraction of what it should be.
    keep = ~(values_s < 1e-4)
    keep[-1:] &= values_s[-1:] >= 0.15
    keep &= np.cumsum(values_s >= 1e-4) > 0
    if not (values_s[keep] > 0).any():
        raise InputError("The file holds no RR intervals.")
    rr_s = values_s[keep]
    unknown = ~(rr_s <= _LONGEST_INTERVAL_S)
    rr_s = np.where(np.isnan(rr_s), np.nanmedian(rr_s), rr_s)
    limits.check_duration(rr_s.sum())
    if time_s is not None and len(rr_s) > (1 if exact else 2):
        lost_s = _lost_before(rr_s, time_s[keep], exact)
        at_gap = np.flatnonzero(lost_s)
        rr_s, unknown = np.insert(rr_s, at_gap, lost_s[at_gap]), np.insert(unknown, at_gap, True)
    beats_s = np.round(np.cumsum(np.append(0.0, rr_s)), 6)
    limits.check_duration(beats_s[-1])
    edges = np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2)
    gaps = tuple(
        Episode("gap", float(beats_s[a]), float(beats_s[b]), dict(_NO_DATA)) for a, b in edges
    )
    inside_gap = np.append(False, unknown) & np.append(unknown, False)
    return beats_s[~inside_gap], gaps


def _too_coarse(time_s: Floats) -> bool:
    return bool((np.diff(time_s) == 0).mean() > 0.85)


def _lost_before(rr_s: Floats, time_s: Floats, exact: bool) -> Floats:
    """Time that the stamps show to have passed unrecorded before each interval."""
    if _too_coarse(time_s):
        return np.zeros(len(rr_s))
    # A stamp may mark the beat that ends its interval, or the one that begins it.
    lags = [time_s - np.cumsum(rr_s), time_s - np.cumsum(rr_s) + rr_s][: 1 if exact else 2]
    lag_s = min(lags, key=lambda lag: float(np.minimum(np.abs(np.diff(lag)), 1).mean()))
    rises = np.diff(lag_s, prepend=lag_s[0])
    # Exact stamps never catch up, however many beats were left out.
    if exact or (rises.min() > -0.02 and (rises < 0.02).mean() > 0.3):
        return np.where(rises > 0.25, rises, 0)
    exact = np.quantile(np.abs(rises), 0.8) < 0.02
    threshold_s = 0.25 if exact else max(2.0, 1.5 * float(np.quantile(rises, 0.95)))
    lost_s = np.zeros(len(rr_s))
    for at in np.flatnonzero(rises > threshold_s):
        # Packets that were only late catch up within a few beats.
        lasting_s = lag_s[at : at + 10].min() - lag_s[max(at - 10, 0) : at].min()
        if lasting_s > threshold_s * 0.75:
            lost_s[at] = rises[at] if exact else min(lasting_s, rises[at])
    return lost_s
