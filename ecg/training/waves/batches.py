"""Training windows: drawn from the tapes, then spoiled as real recorders spoil them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from ecg.training.qrs.strips import log_uniform
from ecg.training.waves.tapes import BEAT, LETHAL, SURE, UNKNOWN, Tape
from ecg.waves.frontend import FRAME, RATE_HZ, scaled
from ecg.waves.network import FINDINGS

TICKS = 10 * RATE_HZ
# A batch opens with this many hand-held strips, three windows each, for the verdict.
STRIPS, WINDOWS = 3, 3
_VERDICTS = "NAO~"
_NOISE = FINDINGS.index("noise")
_LETHAL = [FINDINGS.index(name) for name in LETHAL]
_INDEX = np.arange(TICKS)
# Tapes with these tags are drawn this many times as often as others of their database.
_EMPHASIS = {
    **{"A": 2, "O": 1.5, "~": 2, "AFIB": 3, "AFLT": 12, "1AVB": 3, "CLBBB": 3, "CRBBB": 3},
    **{"PACE": 8, "PVC": 2, "PAC": 3, "SVTAC": 5, "PSVT": 5, "STACH": 2, "SARRH": 2},
    **{"Ventricular_Tachycardia True": 3, "Ventricular_Tachycardia False": 1.5},
}


class Batch(NamedTuple):
    x: Any
    ticks: Any
    frames: Any
    # Whether a VT lies somewhere in the window.
    holds_vt: Any
    verdicts: Any


class Sampler:
    def __init__(
        self, tapes: Sequence[Tape], noises: Sequence[Any], shares: dict[str, int], rng: Generator
    ) -> None:
        """`shares` is how many windows of a batch come from each database."""
        self.rng, self.noises, self.shares = rng, noises, shares
        self.tapes: dict[str, list[Tape]] = {}
        for tape in tapes:
            if tape.signal.shape[1] >= TICKS:
                copies = 2 * max((_EMPHASIS.get(tag, 1) for tag in tape.tags), default=1)
                self.tapes.setdefault(tape.database, []).extend([tape] * int(copies))

    def batch(self) -> Batch:
        windows, verdicts = [], []
        for _ in range(STRIPS):
            tape = self._pick("cinc2017")
            verdicts.append(_VERDICTS.index(next(iter(tape.tags))))
            places = (np.arange(WINDOWS) / (WINDOWS - 1) + self.rng.normal(0, 0.05, WINDOWS)).clip(
                0, 1
            )
            windows += [self._window(tape, place) for place in places]
        for database, count in self.shares.items():
            windows += [self._window(self._pick(database)) for _ in range(count)]
        x, ticks, frames, holds_vt = map(np.array, zip(*windows, strict=True))
        return Batch(x, ticks, frames, holds_vt, np.array(verdicts))

    def _pick(self, database: str) -> Tape:
        return self.tapes[database][self.rng.integers(len(self.tapes[database]))]

    def _window(self, tape: Tape, place: float | None = None) -> tuple[Any, Any, Any, bool]:
        """With `place`, a share of the tape's length, the window keeps the strip's verdict."""
        rng, n = self.rng, tape.signal.shape[1]
        spread = {"mitdb": 0.12, "svdb": 0.12, "vfdb": 0.12, "ludb12": 0.1, "qtdb": 0.1}
        speed = np.exp(rng.normal(0, spread.get(tape.database, 0.03))) if rng.random() < 0.6 else 1
        speed = min(speed, (n - 1) / (TICKS - 1))
        room, holds_vt = max(n - 1 - (TICKS - 1) * speed, 0), False
        start = room * (rng.random() if place is None else place)
        if len(tape.events_s) and (tape.database == "qtdb" or rng.random() < 0.65):
            start = tape.events_s[rng.integers(len(tape.events_s))] * RATE_HZ - rng.random() * TICKS
            if tape.vt_within_s:
                start, holds_vt = (tape.vt_within_s[0] + rng.uniform(0, 1.5)) * RATE_HZ, True
        at = int(np.clip(start, 0, room)) + speed * _INDEX
        lead, near = int(rng.integers(len(tape.signal))), (at + 0.5).astype(int)
        if tape.database == "ludb12" and rng.random() < 0.2:
            lead = 1
        x = _read(tape, lead, at)
        if tape.database in ("mitdb", "svdb", "vfdb") and rng.random() < 0.35:
            angle = rng.uniform(-0.9, 0.9)
            x[:, 0] = np.cos(angle) * x[:, 0] + np.sin(angle) * _read(tape, 1 - lead, at)[:, 0]
        ticks = tape.ticks[lead % len(tape.ticks)].take(near, axis=0)
        frames = tape.frames[near[FRAME // 2 :: FRAME] // FRAME]
        if rng.random() < (0.3 if place is None else 0.1):
            x[:, 0] *= -1
        if place is None:
            holds_vt &= self._spoil(x, ticks, frames, tape.database, holds_vt)
        if rng.random() < 0.25:
            x[:, 1] = 0
        usual = log_uniform(rng, 0.6, 1.6) if rng.random() < 0.9 else 0
        return scaled(x, usual) * np.float32(rng.uniform(0.9, 1.1)), ticks, frames, holds_vt

    def _spoil(self, x: Any, ticks: Any, frames: Any, database: str, holds_vt: bool) -> bool:
        """Works in place, and returns whether the heart is still in the signal."""
        rng = self.rng
        if rng.random() < (0.15 if database in ("ludb12", "qtdb") else 0.35):
            # The one-way high-pass of a patch or a monitor.
            keep = np.exp(-2 * np.pi * log_uniform(rng, 0.3, 2.0) / RATE_HZ)
            x[:, 0] = lfilter([1, -1], [1, -keep], x[:, 0] - x[0, 0])
        if database == "simulated" or rng.random() < 0.3:
            x += self._noise() * log_uniform(rng, 0.003, 0.04)
            x += self._noise("hiss") * log_uniform(rng, 0.001, 0.015)
        if database == "simulated" and rng.random() < 0.06:
            x[:] = (
                self._noise("alone") * log_uniform(rng, 0.08, 2) * self._gate()[:, None] + x * 0.003
            )
            ticks[:, : BEAT + 1], ticks[:, BEAT + 1], frames[:] = 0, UNKNOWN, 0
            frames[:, _NOISE] = SURE
            return False
        chance = {"cinc2015": 0.15, "ludb12": 0.2, "qtdb": 0.2, "mitdb": 0.55, "svdb": 0.55}
        if rng.random() < chance.get(database, 0.35):
            lethal = frames[:, _LETHAL]
            dangerous = holds_vt or ((lethal > SURE / 2) & (lethal != UNKNOWN)).any()
            snr_db = rng.uniform(1 if dangerous else -7, 16)
            gate = self._gate()
            if not dangerous and gate.min() < 0.5:
                snr_db -= rng.uniform(0, 10)
            level = gate * 10 ** (-snr_db / 20) / np.sqrt(8)
            x += self._noise() * level[:, None].astype(np.float32)
            loud = level[FRAME // 2 :: FRAME]
            frames[loud > 0.3, _NOISE] = UNKNOWN
            frames[loud > 0.75, _NOISE] = SURE
            # Nothing is to be guessed about the atria from a stretch that hides them.
            if np.mean(loud > 0.2) > 0.5:
                frames[:, FINDINGS.index("av_block_2") : FINDINGS.index("svt")] = 0
        return True

    def _gate(self) -> Any:
        """All of the window, or a burst in it."""
        if self.rng.random() < 0.55:
            return np.ones(TICKS)
        away = np.abs(_INDEX - self.rng.uniform(0, TICKS))
        return ((log_uniform(self.rng, 0.4, 4) * RATE_HZ - away) / 24).clip(0, 1)

    def _noise(self, kind: str | None = None) -> Any:
        """Both channels of a noise whose first has about unit variance."""
        rng, chance = self.rng, self.rng.random()
        if kind != "hiss" and chance < (0.4 if kind else 0.7):
            noise = self.noises[int(rng.integers(len(self.noises)))]
            speed = log_uniform(rng, 0.7, 1.6) * rng.choice([-1, 1])
            at = rng.uniform(2 * TICKS, len(noise) - 2 * TICKS) + speed * _INDEX
            return _between(noise, at) * np.array([rng.choice([-1, 1]), 1], np.float32)
        made = rng.standard_normal(TICKS)
        above = np.abs(made[::-1]) * rng.uniform(0, 1.5)
        if kind == "hiss" or chance < 0.8:
            # From white noise to the drift of a loose lead.
            keep = rng.uniform(0, 0.9) if kind == "hiss" else 1 - log_uniform(rng, 0.015, 1)
            made, above = lfilter([1, 1], [1, -keep], made), above * np.sqrt(1 - keep)
        elif chance < 0.9 and kind != "alone":
            # Tremor, scratching or brushing teeth: rhythmic, but the QRS marches through it.
            cycles = np.cumsum(rng.uniform(2, 8) + rng.uniform(0, 8) * made) / RATE_HZ
            made = np.sin(2 * np.pi * cycles) + rng.uniform(0, 0.6) * np.sin(4 * np.pi * cycles + 1)
            made, above = made * 0.5, above * 0.05
            return np.stack([made, above], axis=1).astype(np.float32)
        else:
            # An electrode that loses and regains contact.
            jumps = made * (rng.random(TICKS) < log_uniform(rng, 0.003, 0.03))
            made = lfilter(np.hanning(rng.integers(3, 14)), [1, -rng.uniform(0.6, 0.98)], jumps)
            above = np.abs(jumps) * rng.random()
        return np.stack([made / (made.std() + 1e-6), above], axis=1).astype(np.float32)


def _read(tape: Tape, lead: int, at: Any) -> Any:
    first = int(at[0])
    part = tape.signal[lead, first : int(at[-1]) + 2].astype(np.float32)
    return _between(part, at - first) / np.float32(tape.sizes[lead])


def _between(values: Any, at: Any) -> Any:
    whole = at.astype(int)
    low, high = values.take(whole, axis=0), values.take(whole + 1, axis=0, mode="clip")
    return low + (at - whole).astype(np.float32)[:, None] * (high - low)
