"""Rewrites stretches of a record's sinus rhythm as rhythms that the databases have too few of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ecg.classify.rr_features import Floats
from ecg.evaluation.confusion import N, S, V

# What happens to a beat's P wave. The last also gets a ventricular QRS.
KEPT, ECTOPIC, ABSENT, VENTRICULAR = range(4)


@dataclass
class Plan:
    """For each beat of a record: its new interval, class and P wave."""

    rr_s: Floats
    label: NDArray[np.intp]
    p_wave: NDArray[np.intp]


# Takes a number of beats and the sinus interval.
Rhythm = Callable[[Generator, int, float], Plan]


def _plain(rr_s: Floats, p_wave: int = KEPT) -> Plan:
    return Plan(rr_s, np.full(len(rr_s), N), np.full(len(rr_s), p_wave))


def _sinus(random: Generator, n: int, rr_s: float, depth: float = 0.02) -> Floats:
    """Breathing and slower waves on a sinus interval."""
    breath = np.cumsum(random.normal(2 * np.pi / random.uniform(3, 9), 0.3, n))
    wave = np.sin(breath) + random.uniform(0, 0.4) * np.sin(2 * breath)
    slow = np.sin(np.cumsum(random.normal(0.3, 0.2, n))) * random.uniform(0, 1)
    return rr_s * np.exp(depth * (wave + slow + random.normal(0, 0.3, n)))


def sinus_arrhythmia(random: Generator, n: int, rr_s: float) -> Plan:
    return _plain(
        _sinus(random, n, max(rr_s, random.uniform(0.7, 1.2)), random.uniform(0.04, 0.14))
    )


def exercise(random: Generator, n: int, rr_s: float) -> Plan:
    """The rate climbs and falls gradually, as no atrial tachycardia does."""
    ramp = np.minimum(np.arange(n) / random.uniform(6, 40), np.arange(n)[::-1] / 12)
    return _plain(_sinus(random, n, rr_s) * random.uniform(0.55, 0.8) ** np.minimum(ramp, 1))


def fibrillation(random: Generator, n: int, rr_s: float) -> Plan:
    mean_s, floor = random.uniform(0.42, 1.1), random.uniform(0.35, 0.65)
    shape = ((1 - floor) / random.uniform(0.13, 0.28)) ** 2
    return _plain(mean_s * (floor + (1 - floor) * random.gamma(shape, 1 / shape, n)), ABSENT)


def drifting_fibrillation(random: Generator, n: int, rr_s: float) -> Plan:
    """Intervals with no firm floor, whose mean and spread wander."""
    drift = np.sin(np.cumsum(random.normal(0.1, 0.2, n))) * random.uniform(0, 0.15)
    scatter = random.normal(0, random.uniform(0.1, 0.3), n + 1)
    scatter = scatter[1:] + random.uniform(-0.1, 0.3) * scatter[:-1]
    return _plain(random.uniform(0.42, 1.1) * np.exp(drift + scatter), ABSENT)


def flutter(random: Generator, n: int, rr_s: float) -> Plan:
    """Every second to fourth atrial wave is conducted."""
    ratio = random.choice([2, 3, 4], n, p=random.dirichlet([2, 1, 2]))
    return _plain(ratio * random.uniform(0.19, 0.25) * random.normal(1, 0.04, n), ABSENT)


def dropped_beats(random: Generator, n: int, rr_s: float) -> Plan:
    """Sinus or AV block: the beats around each long interval are normal."""
    rr = _sinus(random, n, rr_s)
    stay = random.choice([1, 1, 8, 30])
    dropped = np.repeat(random.random(n) < random.uniform(0.03, 0.35), stay)[:n]
    rr[dropped] *= random.uniform(1.75, 2.02)
    return _plain(rr)


def atrial_runs(random: Generator, n: int, rr_s: float) -> Plan:
    """Early atrial beats, alone or in runs, each followed by a pause."""
    run, rest = random.choice([1, 1, 3, 8, 30, 60]), random.choice([1, 2, 6, 20, 60])
    early_s = max(rr_s * random.uniform(0.48, 0.82), random.uniform(0.32, 0.42))
    return _runs(random, _sinus(random, n, rr_s), early_s, run, rest, random.uniform(1, 1.3))


def atrial_bigeminy(random: Generator, n: int, rr_s: float) -> Plan:
    sinus_s = max(rr_s, random.uniform(0.7, 1.3))
    return _runs(random, _sinus(random, n, sinus_s), sinus_s * random.uniform(0.58, 0.8), 1, 1.1, 1)


def sick_sinus(random: Generator, n: int, rr_s: float) -> Plan:
    """A slow, unsteady sinus node, which an atrial focus overtakes much of the time."""
    slow_s = random.uniform(1.1, 2.2)
    sinus = slow_s * np.exp(random.normal(0, random.uniform(0.03, 0.2), n))
    early_s = min(random.uniform(0.45, 0.95), 0.65 * slow_s)
    run, rest = random.uniform(1, 8), random.uniform(1, 2.5)
    return _runs(random, sinus, early_s, run, rest, random.uniform(1, 1.3))


def ventricular_runs(random: Generator, n: int, rr_s: float) -> Plan:
    """From single beats to sustained tachycardia, and escape rhythms."""
    run, rest = random.choice([1, 3, 10, 40, 200]), random.choice([1, 6, 30])
    early_s = (
        random.uniform(0.28, 0.6) if random.random() < 0.7 else rr_s * random.uniform(0.7, 1.3)
    )
    plan = _runs(random, _sinus(random, n, rr_s), early_s, run, rest, random.uniform(1, 1.5))
    plan.p_wave[plan.label == S], plan.label[plan.label == S] = VENTRICULAR, V
    return plan


def _runs(
    random: Generator, sinus_s: Floats, early_s: float, run: float, rest: float, pause: float
) -> Plan:
    plan, at = _plain(sinus_s), 1
    jitter = random.uniform(0.01, 0.07)
    while at < len(sinus_s) - 1:
        stop = min(at + random.geometric(1 / run), len(sinus_s) - 1)
        plan.rr_s[at:stop] = early_s * np.exp(random.normal(0, jitter, stop - at))
        plan.label[at:stop], plan.p_wave[at:stop] = S, ECTOPIC
        plan.rr_s[stop] *= pause
        at = stop + random.geometric(1 / rest)
    return plan


# How often each is drawn.
_ATRIAL: dict[Rhythm, float] = {
    sinus_arrhythmia: 16,
    exercise: 6,
    fibrillation: 26,
    flutter: 4,
    dropped_beats: 12,
    atrial_runs: 20,
    atrial_bigeminy: 4,
    sick_sinus: 12,
}
WAVEFORM_RHYTHMS = _ATRIAL | {ventricular_runs: 18}
# Timing cannot tell a made-up ventricular run from an atrial one, and must learn fibrillation well.
TIMING_RHYTHMS = _ATRIAL | {drifting_fibrillation: 26}


def rewrite(
    random: Generator, time_s: Floats, label: NDArray[np.intp], odds: dict[Rhythm, float]
) -> Plan:
    """Replaces some stretches of steady sinus rhythm. Ventricular beats stay, as early as ever."""
    rr_s = np.diff(time_s, prepend=time_s[0] - 1)
    plan = Plan(rr_s.copy(), label.copy(), np.full(len(label), KEPT))
    rhythms, start = list(odds), int(random.integers(1, 60))
    chances = np.array(list(odds.values())) / sum(odds.values())
    while start < len(label) - 30:
        span = slice(start, min(start + int(random.choice([40, 150, 400, 1000])), len(label)))
        start = span.stop + int(random.integers(0, 150))
        sinus = (label[span] == N) & (np.roll(label, 1)[span] == N)
        if rr_s[span].max() > 3 or sinus.mean() < 0.75 or np.mean(label[span] == S) > 0.03:
            continue
        old_s = rr_s[span][sinus]
        if np.mean(np.abs(old_s / median_filter(old_s, 9) - 1) > 0.1) > 0.08:
            continue
        rhythm = rhythms[random.choice(len(rhythms), p=chances)]
        new = rhythm(random, len(sinus), float(np.median(old_s)))
        faster = min(np.median(new.rr_s) / np.median(old_s), 1)
        plan.rr_s[span] = np.maximum(np.where(sinus, new.rr_s, rr_s[span] * faster), 0.27)
        plan.label[span] = np.where(sinus, new.label, label[span])
        plan.p_wave[span] = np.where(sinus, new.p_wave, KEPT)
        if new.p_wave[0] == ABSENT:
            # In fibrillation no beat is premature, and none has a P wave.
            conducted = np.isin(label[span], (N, S))
            plan.label[span][conducted], plan.p_wave[span][conducted] = N, ABSENT
    return plan
