"""Features of each beat relative to its patient, from a stretch of up to about an hour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecg.classify import grouping, rr_features, shapes, views
from ecg.classify.grouping import Index
from ecg.classify.rr_features import Floats, Rows
from ecg.classify.views import CORRELATION, DISTANCE, P_WAVE, QRS, QRST
from ecg.compiled import compiled
from ecg.source import Samples


@dataclass(frozen=True)
class Context:
    # The network's inputs, shaped (beats, features) and (leads, beats, features).
    rhythm: Rows
    leads: Rows
    group: Index
    # Per group: the mean window in the first lead, and how late its beats come (see `grouping`).
    templates: Rows
    lateness: Floats
    # The first lead's windows, in units of its typical QRS.
    windows: Rows
    # Where the middle of each QRS is, in the signals that were given.
    centre_s: Floats


def describe(signals: Sequence[Samples], fs: float, time_s: Floats, rr_s: Floats) -> Context:
    """`signals` are one or two leads, the better first. `rr_s` is NaN where it is unknown."""
    shift_s = shapes.centre_shifts_s(signals[0], fs, time_s)
    windows = [_scaled(shapes.cut(signal, fs, time_s + shift_s)) for signal in signals]
    windows[1:] = filter(_shows_beats, windows[1:])

    # An odd step meets both beats of a bigeminy.
    some = slice(None, None, len(time_s) // 800 * 2 + 1)
    habits = _habits(rr_features.log_intervals(rr_s), windows[0])
    sample = windows[0][some]
    group, best, _ = _sort_out([views.views(sample)], habits[some])
    lags = views.lags_to(windows[0], sample[group == best].mean(axis=0))
    windows = [views.shifted(lead, lags) for lead in windows]
    shift_s += lags / shapes.RATE_HZ
    rr_s = rr_s + np.diff(shift_s, prepend=0)
    logs = rr_features.log_intervals(rr_s)
    seen = [views.views(lead) for lead in windows]
    habits = _habits(logs, windows[0])
    group, _, normal = _sort_out(seen, habits)

    timing = rr_features.whole_features(logs)
    weights = _Weights.of(logs, normal)
    usual_rr_s = float(np.exp(np.median(rr_features.local_level(logs, 0.5))))
    leads = []
    for lead, beats in zip(windows, seen, strict=True):
        template = weights.steady @ lead / weights.steady.sum()
        cleared = views.without_last_t_waves(lead, template, rr_s, usual_rr_s, np.roll(normal, 1))
        beats[:, views.ATRIAL] = views.views(cleared, views.ATRIAL)
        leads.append(_lead_features(beats, group, weights))
    rhythm = np.hstack([timing, _group_features(timing, group, normal)])
    templates = grouping.means(windows[0], group)
    lateness = grouping.means(habits, group)[:, grouping.LATENESS].astype(np.float64)
    return Context(
        rhythm, np.array(leads), group, templates, lateness, windows[0], time_s + shift_s
    )


def _scaled(windows: Rows) -> Rows:
    windows -= windows.mean(axis=1, keepdims=True)
    size = np.median(windows[:, shapes.CENTRE - 13 : shapes.CENTRE + 15].std(axis=1))
    # The limit keeps a lead that is mostly flat from overflowing where it is not.
    return np.clip(windows / max(size, 1e-6 * np.abs(windows).max(), 1e-30), -100, 100)


def _shows_beats(windows: Rows) -> bool:
    """False for a lead that is off, or is no ECG: its slopes do not gather at the QRS."""
    slopes = np.median(np.abs(np.diff(windows[:: len(windows) // 100 + 1])), axis=0)
    return bool(slopes[shapes.CENTRE - 6 : shapes.CENTRE + 6].mean() > 1.5 * slopes.mean())


def _habits(logs: Floats, windows: Rows) -> Rows:
    lateness = np.clip(np.nan_to_num(logs - np.roll(logs, -1)), -0.4, 0.4)
    interval = np.where(np.isnan(logs), rr_features.local_level(logs, 0.5), logs)
    repeats = grouping.unlikeness_to_earlier(views.views(windows, views.SHAPE), 1)
    return np.column_stack([lateness, interval, repeats < grouping.RELATED]).astype(np.float32)


def _sort_out(seen: list[Rows], habits: Rows) -> tuple[Index, int, NDArray[np.bool_]]:
    """Each beat's group, the normal group, and which beats are in it or in a variant of it."""
    forms = [lead[:, views.SHAPE] for lead in seen]
    # A noisy lead says less about shape than a clean one.
    noise = np.array([_noise(form) for form in forms])
    trust = np.sqrt(noise.min() / noise)
    joined = np.hstack([form * np.float32(w) for form, w in zip(forms, trust, strict=True)])
    group = grouping.group_beats(joined)

    breadths = [views.profile(grouping.means(lead, group))[:, views.BREADTH] for lead in seen]
    best, normal = grouping.find_normal(
        grouping.means(joined, group),
        np.bincount(group).astype(np.float64),
        grouping.means(np.ascontiguousarray(habits), group),
        np.average(breadths, axis=0, weights=trust**2).astype(np.float32),
    )
    return group, best, normal[group]


def _noise(forms: Rows) -> float:
    """How much a beat differs from the most similar other one, as a rule."""
    some = forms[:: len(forms) // 150 + 1]
    apart = grouping.unlikeness(some, some)
    np.fill_diagonal(apart, 1)
    return float(np.median(apart.min(axis=1))) + 0.01


@dataclass(frozen=True)
class _Weights:
    """How far each beat can stand for a kind of beat, going by its timing and its QRS."""

    # On time, like its neighbours.
    steady: Rows
    # After the longest intervals. In a long atrial run these are the only sinus beats.
    sinus: Rows
    # Suddenly early with a normal QRS, so probably from elsewhere in the atria.
    early: Rows

    @classmethod
    def of(cls, logs: Floats, normal: NDArray[np.bool_]) -> "_Weights":
        middle, high = rr_features.local_level(logs, 0.5), rr_features.local_level(logs, 0.9)
        own = np.where(np.isnan(logs), middle, logs)
        drop = np.minimum(np.roll(own, 1), high) - own
        steady = np.clip(1 + (own - middle + 0.06) / 0.08, 0.01, 1)
        sinus = np.clip(1 + (own - high + 0.03) / 0.1, 1e-3, 1)
        early = np.clip((drop - 0.1) / 0.1, 1e-4, 1) * np.where(np.roll(normal, 1), 1, 1e-4)
        return cls(*((w * normal + 1e-9).astype(np.float32) for w in (steady, sinus, early)))


def _lead_features(beats: Rows, group: Index, weights: _Weights) -> Rows:
    n = len(beats)
    # A beat far from the others, such as an artefact, should not bend their template.
    overall = np.tile(weights.steady @ beats / weights.steady.sum(), (n, 1))
    apart = views.contrast(beats, overall)[:, :, DISTANCE]
    excess = apart - weights.steady @ apart / weights.steady.sum()
    clean = np.exp(-np.maximum(excess[:, [QRST, P_WAVE]].max(axis=1) - 1, 0))
    steady = weights.steady * clean

    usual = _around(beats, steady, 16.0)
    against = views.contrast(beats, usual)
    typical = _around(against[:, :, DISTANCE].copy(), weights.steady, 10.0)
    centres = grouping.means(beats, group)
    centres_against = views.contrast(centres, grouping.means(usual, group))
    own, usual_profile = views.profile(beats), views.profile(usual)

    sinus = _around(beats, weights.sinus * clean, 30.0)
    early = _around(beats, weights.early, 60.0)
    nearby = _around(beats, clean, 2.0)
    columns = [
        against,
        against[:, :, DISTANCE] - typical,
        typical[:, [QRS, QRST, P_WAVE]],
        excess[:, [QRS, P_WAVE]],
        centres_against[group],
        views.contrast(beats, centres[group])[:, [QRS, QRST, P_WAVE], :2],
        views.contrast(beats, np.roll(beats, 1, axis=0))[:, [QRS, QRST, P_WAVE], :2],
        views.contrast(beats, sinus)[:, P_WAVE:],
        views.contrast(beats, early)[:, P_WAVE:, :2],
        views.contrast(early, sinus)[:, P_WAVE:, :2],
        views.contrast(nearby, sinus)[:, P_WAVE:],
        views.contrast(beats, nearby)[:, P_WAVE:, CORRELATION],
        views.p_wave_between(beats, sinus, early),
        own,
        (own - usual_profile)[:, :8],
        views.profile(centres)[group] - usual_profile,
    ]
    return np.hstack([column.reshape(n, -1) for column in columns], dtype=np.float32)


def _group_features(timing: Rows, group: Index, normal: NDArray[np.bool_]) -> Rows:
    """How beats of this one's shape behave: how many, how early, how often in a row."""
    own, after = timing[:, rr_features.OWN], timing[:, rr_features.NEXT]
    repeats = group == np.roll(group, 1)
    facts = np.column_stack([own, after, own**2, own < -0.6, repeats, np.roll(normal, 1)])
    mean = grouping.means(facts.astype(np.float32), group)[group]
    mean[:, 2] = np.sqrt(np.maximum(mean[:, 2] - mean[:, 0] ** 2, 0))
    sizes = np.bincount(group)[group]
    member = (group[:, None] == np.arange(group.max() + 1)).astype(np.float32)
    nearby = _around(member, np.ones(len(group), np.float32), 12.0)[np.arange(len(group)), group]
    counts = [np.log(sizes / len(group)), np.log(np.minimum(sizes, 50)), nearby, normal]
    return np.column_stack([mean, *counts]).astype(np.float32)


@compiled(fastmath=True)
def _around(rows: Rows, weight: Rows, span: float) -> Rows:
    """The weighted mean of the other rows, forgetting over `span` units of weight each way."""
    n, size = rows.shape
    out, mass = np.zeros((n, size), dtype=np.float32), np.zeros(n, dtype=np.float32)
    for backward in (False, True):
        running, total = np.zeros(size, dtype=np.float32), np.float32(0)
        for step in range(n):
            i = n - 1 - step if backward else step
            mean, row, share, keep = out[i], rows[i], weight[i], np.float32(1 - weight[i] / span)
            for k in range(size):
                mean[k] += running[k]
                running[k] = keep * running[k] + share * row[k]
            mass[i] += total
            total = keep * total + weight[i]
    for i in range(n):
        # A beat with no others is its own template.
        mean, row, share = out[i], rows[i], np.float32(1 / (mass[i] + 1e-12))
        for k in range(size):
            mean[k] = (mean[k] + np.float32(1e-12) * row[k]) * share
    return out
