"""What a first, briefly trained network adds to the data: P marks, and waves to simulate with."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecg.training.waves.simulate import Heart, Shape
from ecg.training.waves.tapes import BEAT, CLASS, SURE, UNKNOWN, Tape
from ecg.waves import network
from ecg.waves.frontend import scaled
from ecg.waves.marks import AFTER, BEFORE, boundaries
from ecg.waves.network import BEAT_CLASSES, P
from ecg.weights.store import Weights

_UNSTEADY = {"AFIB", "AFLT", "PACE", "PVC", "PAC", "SVARR", "2AVB", "3AVB", "WPW", "SVTAC", "PSVT"}


def hearts_of(tapes: Sequence[Tape], weights: Weights) -> list[Heart]:
    """The median waves of each lead of the resting ECGs in sinus rhythm.

    Their P waves are also marked in place, by all leads together, so that a lead in which they are
    faint learns from the others.
    """
    hearts = []
    for tape in tapes:
        if tape.database != "ptbxl" or tape.tags & _UNSTEADY:
            continue
        signal = tape.signal.astype(np.float32)
        waves = network.probability(network.run(weights, np.array([*map(scaled, signal)])).waves)
        at = _peaks(tape, "N")
        around = at[(at > BEFORE) & (at < signal.shape[1] - AFTER), None] + np.arange(
            -BEFORE, AFTER
        )
        if len(around) < 5:
            continue
        clearest = np.sort(waves[..., P], axis=0)[-2:].mean(axis=0)
        if clearest[around].mean(axis=0).max() > 0.7:
            tape.ticks[..., P] = (1.3 * clearest - 0.1).clip(0, 1) * SURE
        for lead, belief, size in zip(signal, waves, tape.sizes, strict=True):
            beat = np.median(lead[around, 0], axis=0) / size
            marks = boundaries(belief[around].mean(axis=0), np.array([BEFORE]))
            p_on, p_off, onset, offset, t_on, t_off = marks[0]
            if np.isfinite(p_on + t_off) and t_off < len(beat) - 4 and p_on > 2:
                p = Shape(_cut(beat, p_on, p_off), p_off - p_on)
                qrst = Shape(_cut(beat, onset, t_off), offset - onset, t_on - onset)
                if 0.025 < np.ptp(p.wave) < 0.45 and np.ptp(qrst.wave) > 0.6:
                    hearts.append(Heart(tape, p, qrst))
    return hearts


def wide_shapes(tapes: Sequence[Tape], hearts: Sequence[Heart]) -> list[Shape]:
    """Real ventricular beats, and complexes with left bundle branch block."""
    shapes = [heart.qrst for heart in hearts if "CLBBB" in heart.patient.tags]
    for tape in tapes:
        if tape.database not in ("mitdb", "svdb", "ptbxl"):
            continue
        at, every = _peaks(tape, "V"), _peaks(tape)
        following = np.append(every, 0)[np.searchsorted(every, at, "right")]
        alone = at[(at > 20) & (following - at > 80)]
        for tick in alone[:: len(alone) // 12 + 1]:
            for lead, size in zip(tape.signal, tape.sizes, strict=True):
                wave = _cut(lead[tick - 16 : tick + 64, 0].astype(float), 4, 68)
                if np.ptp(wave) > 0.5 * size:
                    shapes.append(Shape(wave / np.ptp(wave), 22, marked=False))
    return shapes


def _peaks(tape: Tape, label: str | None = None) -> Any:
    bell = np.where(tape.ticks[0, :, BEAT] == UNKNOWN, 0, tape.ticks[0, :, BEAT])
    at = 1 + np.flatnonzero((bell[1:-1] > bell[:-2]) & (bell[1:-1] >= bell[2:]))
    return at if label is None else at[tape.ticks[0, at, CLASS] == BEAT_CLASSES.index(label)]


def _cut(beat: Any, start: float, end: float) -> Any:
    """From a tick before the start to two after the end, with both ends on the baseline."""
    wave = np.interp(np.arange(start - 1, end + 2), np.arange(len(beat)), beat)
    return wave - np.linspace(wave[0], wave[-1], len(wave))
