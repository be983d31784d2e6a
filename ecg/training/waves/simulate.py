"""Simulated rhythms, assembled from real waves.

Real block, flutter and idioventricular rhythm are scarce. So the P waves and QRST complexes of real
patients are laid on made-up trains of times, among ordinary rhythms made in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ecg.training.qrs.strips import log_uniform
from ecg.training.waves.tapes import BEAT, CLASS, SURE, UNKNOWN, Tape, ticks_of
from ecg.waves.frontend import RATE_HZ
from ecg.waves.network import BEAT_CLASSES, FINDINGS, QRS, P, T

LENGTH_S = 14
_RHYTHMS = {
    **{"sinus": 9, "early": 13, "blocked_early": 4, "sinus_pause": 4, "junctional": 5},
    **{"wenckebach": 8, "mobitz": 4, "two_to_one": 8, "av_block_3": 9, "standstill": 2},
    **{
        "asystole": 2,
        "idioventricular": 7,
        "vt": 8,
        "svt": 6,
        "af": 7,
        "flutter": 7,
        "paced": 2,
        "vf": 4,
    },
}
_FINDING = dict.fromkeys(("wenckebach", "mobitz", "two_to_one"), "av_block_2")


@dataclass(frozen=True)
class Shape:
    """A P wave, or a QRS with its T wave, from one tick before its onset."""

    wave: Any
    # In ticks: the P wave's or the QRS's length, and where the T wave begins. Its end is the last.
    width: float
    t_start: float = 0.0
    # False where the boundaries are only a guess.
    marked: bool = True


@dataclass(frozen=True)
class Heart:
    """One lead of one patient, in units of its QRS."""

    patient: Tape
    p: Shape
    qrst: Shape


class _Strip:
    def __init__(self, rng: Generator, hearts: Sequence[Heart], wide: Sequence[Shape]) -> None:
        self.rng, self.n = rng, LENGTH_S * RATE_HZ
        self.wave, self.spikes = np.zeros((2, self.n))
        self.marks = np.zeros((self.n, 3))
        self.beats: list[tuple[float, int]] = []
        heart, other = (hearts[i] for i in rng.integers(len(hearts), size=2))
        self.qrst = heart.qrst
        self.p = replace(heart.p, wave=heart.p.wave * log_uniform(rng, 0.45, 1.6))
        self.odd_p = replace(other.p, wave=other.p.wave * rng.choice([-1, 1]))
        shape = wide[int(rng.integers(len(wide)))]
        self.wide = replace(
            shape, wave=shape.wave * rng.choice([-1, 1]) * log_uniform(rng, 0.6, 2.2)
        )
        if rng.random() < 0.3:
            # A ventricular beat may be only a little wider than another heart's normal one.
            old, by = other.qrst, rng.uniform(1.25, 1.7)
            own = np.arange(0, len(old.wave) + old.width * (by - 1))
            at = np.where(own < old.width * by, own / by, own - old.width * (by - 1))
            wave = np.interp(at, np.arange(len(old.wave)), old.wave) * log_uniform(rng, 0.6, 1.8)
            self.wide = Shape(wave, old.width * by, marked=False)
        self.pp_s = log_uniform(rng, 0.52, 1.25)
        self.pr_s = max(rng.uniform(0.12, 0.2), self.p.width / RATE_HZ + 0.015)
        self.breath = rng.uniform(0, 0.12), rng.uniform(1.2, 2.2), rng.uniform(0, 7)
        self.sway = rng.choice([0.01, 0.03, 0.1], p=[0.5, 0.35, 0.15])
        self.last_s = -9.0

    def sinus_interval_s(self, at_s: float) -> float:
        swing = self.sway * np.sin(self.breath[1] * at_s + self.breath[2])
        return self.pp_s * (1 + swing + self.rng.normal(0, 0.008))

    def _lay(self, shape: Shape, at_s: float, stretch: float, gain: float) -> tuple[slice, Any]:
        """Adds the wave, with what follows its first `width` stretched. Returns its own ticks."""
        length = shape.width + (len(shape.wave) - shape.width) * stretch
        first = int(at_s * RATE_HZ) - 1
        during = slice(max(first, 0), max(min(first + int(length) + 3, self.n), 0))
        since = np.arange(during.start, during.stop) - at_s * RATE_HZ
        own = np.where(since < shape.width, since, shape.width + (since - shape.width) / stretch)
        self.wave[during] += gain * np.interp(own + 1, np.arange(len(shape.wave)), shape.wave, 0, 0)
        return during, own

    def _mark(self, during: slice, own: Any, column: int, start: float, end: float) -> None:
        cover = (np.minimum(own - start, end - own) + 0.5).clip(0, 1)
        self.marks[during, column] = np.maximum(self.marks[during, column], cover)

    def atria(self, at_s: float, odd: bool = False) -> None:
        shape = self.odd_p if odd else self.p
        self._mark(*self._lay(shape, at_s, 1, self.rng.normal(1, 0.07)), P, 0, shape.width)

    def beat(self, at_s: float, label: str = "N", rr_s: float | None = None) -> None:
        shape = self.wide if label in ("V", "paced") else self.qrst
        stretch = np.clip(((rr_s or self.pp_s) / 0.85) ** 0.55, 0.42, 1.3)
        gain = 1 + self.breath[0] * np.sin(self.breath[1] * at_s) + self.rng.normal(0, 0.025)
        during, own = self._lay(shape, at_s, stretch, gain)
        self._mark(during, own, QRS, 0, shape.width)
        self._mark(during, own, T, shape.t_start, len(shape.wave) - 3)
        if not shape.marked:
            self.marks[during, QRS:] = np.nan
        peak = np.abs(shape.wave[: int(shape.width) + 1]).argmax() - 1
        self.beats.append((at_s + peak / RATE_HZ, BEAT_CLASSES.index(label)))
        self.last_s = at_s

    def conducted(self, at_s: float, pr_s: float | None = None, label: str = "N") -> None:
        self.atria(at_s, odd=label == "S")
        self.beat(at_s + (pr_s or self.pr_s), label)

    def train(self, start_s: float, end_s: float, rr_s: float, label: str, jitter: float) -> None:
        at_s = max(start_s, self.last_s + min(rr_s, 1.5) * self.rng.uniform(0.95, 1.2))
        while at_s < end_s:
            self.beat(at_s, label, rr_s)
            at_s += rr_s * (1 + self.rng.normal(0, jitter))

    def lone_atria(self, at_s: float, end_s: float) -> None:
        while at_s < end_s:
            self.atria(at_s)
            at_s += self.sinus_interval_s(at_s)


def simulate(rng: Generator, hearts: Sequence[Heart], wide: Sequence[Shape]) -> Tape:
    """One rhythm throughout, or breaking into sinus rhythm, or giving way to it."""
    strip, odds = _Strip(rng, hearts, wide), np.array(list(_RHYTHMS.values()))
    rhythm = str(rng.choice(list(_RHYTHMS), p=odds / odds.sum()))
    if rhythm == "sinus":
        strip.pp_s = log_uniform(rng, 0.4, 2.0)
    if strip.pp_s > 0.6 and rng.random() < (0.35 if rhythm in _FINDING else 0.15):
        strip.pr_s = rng.uniform(0.2, 0.36)
    whole = rng.random() < (0.3 if rhythm in ("vt", "svt", "idioventricular") else 0.7)
    start_s, end_s = -2.0, LENGTH_S + 1.0
    if not whole or rhythm in ("asystole", "standstill"):
        start_s = rng.uniform(-2, 8)
        end_s = start_s + log_uniform(rng, 1.5 if rhythm in ("vt", "svt") else 4, 14)
    start_s = _sinus(strip, -2 - rng.random(), start_s, "sinus")
    before = len(strip.beats)
    resumes_s = _rhythm(strip, rhythm, start_s, end_s)
    own_s = [time_s for time_s, _ in strip.beats[before:]]
    _sinus(strip, resumes_s, LENGTH_S + 1, "sinus")

    signal = np.stack([strip.wave - np.median(strip.wave), strip.spikes], axis=1)
    signal[:, 1] += np.abs(np.diff(strip.wave, 2, prepend=0, append=0)) * rng.uniform(0, 0.12)
    tape = Tape.blank("simulated", rhythm, signal[None])
    tape.sizes = [1.0]
    tape.ticks[0, :, :BEAT] = np.where(np.isnan(strip.marks), UNKNOWN, strip.marks * SURE)
    times_s, classes = np.array(strip.beats).reshape(-1, 2).T
    tape.mark_beats(times_s, classes.astype(np.uint8))
    tape.say(FINDINGS, 0)
    tape.say(["bundle_branch_block"], None)
    plain = rhythm in ("sinus", "early", "sinus_pause") and abs(strip.pr_s - 0.205) > 0.015
    tape.say(["first_degree_av_block"], float(strip.pr_s > 0.2) if plain else None)
    finding = _FINDING.get(rhythm, "av_block_3" if rhythm == "standstill" else rhythm)
    if finding in ("vt", "svt", "idioventricular", "paced"):
        start_s, resumes_s = (own_s[0] - 0.15, own_s[-1] + 0.3) if len(own_s) > 2 else (0, 0)
    if finding in FINDINGS:
        tape.say([finding], 1, start_s, resumes_s)
    if rhythm == "vt" and len(own_s) > 2 and np.diff(own_s).mean() < 0.26:
        tape.say(["vf"], None, start_s, resumes_s)
    if rhythm == "vf":
        tape.forget_beats(start_s, resumes_s)
        tape.ticks[:, ticks_of(start_s, resumes_s), QRS:BEAT] = UNKNOWN
    if rhythm == "svt" and whole:
        # With no onset in sight, nothing says that these beats are early.
        tape.ticks[:, ticks_of(0, LENGTH_S), CLASS] = UNKNOWN
    return tape


def _sinus(strip: _Strip, at_s: float, end_s: float, rhythm: str) -> float:
    """The rhythms that the sinus node leads. Returns when the next P wave is due."""
    rng, count = strip.rng, int(strip.rng.integers(11))
    every, early = rng.choice([1, 2, 3, 5]), rng.uniform(0.52, 0.8)
    label, cycle = rng.choice(["S", "V"]), int(rng.choice([3, 3, 4, 4, 5, 6, 7, 9, 11]))
    creep_s = rng.uniform(0.06, 0.2)
    while at_s < end_s:
        count += 1
        pp_s, place = strip.sinus_interval_s(at_s), count % cycle
        dropped = place == cycle - 1 if rhythm != "two_to_one" else count % 2
        if rhythm in _FINDING and dropped:
            strip.atria(at_s)
        elif rhythm == "wenckebach":
            strip.conducted(at_s, strip.pr_s + creep_s * (place / (cycle - 2)) ** 0.7)
        else:
            strip.conducted(at_s)
        due = count % every == 0 if every < 5 else rng.random() < 0.25
        coupling_s = max(early * pp_s * rng.normal(1, 0.025), 0.34)
        if rhythm == "early" and due and label == "V":
            strip.beat(at_s + strip.pr_s + coupling_s, "V")
            strip.atria(at_s + pp_s)
            if every == 5 and rng.random() < 0.3:
                strip.beat(at_s + strip.pr_s + coupling_s + rng.uniform(0.33, 0.5), "V")
                strip.atria(at_s + 2 * pp_s)
                at_s += pp_s
            at_s += pp_s
        elif rhythm == "early" and due:
            strip.conducted(at_s + coupling_s, label="S")
            at_s += coupling_s + rng.uniform(0, 0.2) * pp_s
        elif rhythm == "blocked_early" and due:
            coupling_s = min(strip.pr_s + rng.uniform(0.2, 0.33), 0.68 * pp_s)
            strip.atria(at_s + coupling_s, odd=True)
            at_s += coupling_s + rng.uniform(0, 0.15) * pp_s
        elif rhythm == "sinus_pause" and rng.random() < 0.2:
            at_s += pp_s * rng.choice([1, rng.uniform(0.4, 3)])
        at_s += pp_s
    return at_s


def _rhythm(strip: _Strip, rhythm: str, start_s: float, end_s: float) -> float:
    """Lays a rhythm, and returns when sinus rhythm resumes."""
    rng = strip.rng
    if rhythm in ("standstill", "av_block_3"):
        strip.pp_s = min(strip.pp_s, rng.uniform(0.7, 1.1))
        strip.lone_atria(start_s, end_s)
        if rhythm == "av_block_3":
            rr_s = max(rng.uniform(1.1, 2.4), strip.pp_s * 1.35)
            strip.train(start_s + rng.random(), end_s, rr_s, rng.choice(["N", "N", "V"]), 0.008)
    elif rhythm in ("junctional", "idioventricular", "paced"):
        rr_s = log_uniform(rng, 0.62, 1.7 if rhythm == "junctional" else 1.3)
        first = len(strip.beats)
        label = {"junctional": "N", "idioventricular": "V"}.get(rhythm, "paced")
        strip.train(start_s, end_s, rr_s, label, 0.001 if rhythm == "paced" else 0.02)
        if rhythm == "idioventricular" and rng.random() < 0.3:
            strip.lone_atria(start_s, end_s)
        lag_s, spike = rng.choice([9e9, rng.uniform(0.1, 0.2)]), log_uniform(rng, 0.03, 1.5)
        for time_s, _ in strip.beats[first:]:
            if rhythm == "paced":
                peak = np.abs(strip.wide.wave[: int(strip.wide.width) + 1]).argmax()
                if 0 <= (at := int(time_s * RATE_HZ - peak)) < strip.n:
                    strip.spikes[at] += spike * rng.uniform(0.5, 1)
                    strip.wave[at] += spike * 0.3
            elif lag_s < 1:
                strip.atria(time_s + lag_s, odd=True)
    elif rhythm in ("vt", "svt"):
        rr_s = log_uniform(rng, 0.21, 0.57) if rhythm == "vt" else log_uniform(rng, 0.26, 0.52)
        strip.pp_s, first = max(strip.pp_s, 1.45 * rr_s), len(strip.beats)
        jitter = rng.choice([0.008, 0.03, 0.06])
        strip.train(strip.last_s + 0.36 if first else -2, end_s, rr_s, "SV"[rhythm == "vt"], jitter)
        if rhythm == "vt" and rng.random() < 0.5:
            strip.lone_atria(start_s, end_s)
        elif rhythm == "svt" and (rr_s > 0.42 or rng.random() < 0.5):
            lead_s = rng.uniform(0.14, 0.22)
            for time_s, _ in strip.beats[first:]:
                strip.atria(time_s - lead_s, odd=True)
    elif rhythm in ("af", "flutter"):
        _fast_atria(strip, rhythm == "flutter", start_s, end_s)
    elif rhythm == "vf":
        _fibrillation(strip, start_s, end_s)
    elif rhythm != "asystole":
        return _sinus(strip, start_s, end_s, rhythm)
    return max(end_s, strip.last_s + strip.pp_s * rng.uniform(0.8, 1.3))


def _fibrillation(strip: _Strip, start_s: float, end_s: float) -> None:
    """Ventricular flutter or fibrillation: a sine whose rate, height and shape may wander."""
    rng, time_s = strip.rng, np.arange(strip.n) / RATE_HZ
    wander, knots_s = rng.random() ** 1.5, np.linspace(0, LENGTH_S, rng.integers(10, 55))
    pace, height = (np.interp(time_s, knots_s, rng.normal(size=len(knots_s))) for _ in range(2))
    phase = 2 * np.pi * np.cumsum(rng.uniform(3.4, 7) * (1 + 0.17 * wander * pace)) / RATE_HZ
    waves = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 7))
    during = (np.minimum(time_s - start_s, end_s - time_s) * 10).clip(0, 1)
    strip.wave += waves * during * np.exp(0.5 * wander * height) * log_uniform(rng, 0.12, 0.9)


def _fast_atria(strip: _Strip, flutter: bool, start_s: float, end_s: float) -> None:
    rng, time_s = strip.rng, np.arange(strip.n) / RATE_HZ
    cycle_s = rng.uniform(0.18, 0.27) if flutter else rng.uniform(0.12, 0.19)
    knots_s = np.linspace(0, LENGTH_S, 50)
    pace, height = (np.interp(time_s, knots_s, rng.normal(size=50)) for _ in range(2))
    phase = 2 * np.pi * np.cumsum(1 + (0 if flutter else 0.2) * pace) / RATE_HZ / cycle_s
    fall = rng.uniform(0.15, 0.55)
    waves = sum(fall**k * np.sin((k + 1) * phase + rng.uniform(0, 7)) for k in range(4))
    waves = waves * (np.minimum(time_s - start_s, end_s - time_s) * 10).clip(0, 1)
    if flutter:
        strip.wave += waves * log_uniform(rng, 0.02, 0.2)
    else:
        strip.wave += waves * (1 + 0.5 * height) * log_uniform(rng, 0.004, 0.06)
    ratios = [[2], [2], [2], [3], [4], [2, 3, 4], [2, 2, 2, 3], [3, 4, 5]][rng.integers(8)]
    at_s, mean_s, spread = (
        max(start_s, strip.last_s + 0.4),
        log_uniform(rng, 0.34, 1.2),
        rng.uniform(0.12, 0.28),
    )
    while at_s < end_s:
        if flutter:
            strip.beat(at_s + rng.normal(0, 0.003 * len(ratios) ** 2), "N", cycle_s * min(ratios))
            at_s += cycle_s * rng.choice(ratios)
        else:
            strip.beat(at_s, "N", mean_s)
            at_s += max(0.27, mean_s * np.exp(rng.normal(0, spread)))
