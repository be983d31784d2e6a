"""A verdict on a strip of up to two minutes: normal, af, other or unreadable, and why.

A small model weighs what the wave network saw against the beats' timing and intervals. Episodes
then have the last word, so the verdict follows a doctor's corrections.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecg.results import Beats, Episode
from ecg.rhythm.intervals import Intervals
from ecg.rhythm.kinds import CONDUCTION, KINDS, episode_name, is_urgent
from ecg.rhythm.network import log_odds_of
from ecg.source import Samples
from ecg.waves import network
from ecg.waves.marks import P_ONSET, Floats
from ecg.waves.network import VERDICTS
from ecg.waves.reading import Reading
from ecg.weights.store import Weights

# With less to go by than this, no strip is called normal.
_LEAST_BEATS, _LEAST_READABLE_S = 4, 5.0
_SURE_AF_S = 30.0
_SLOW_BPM, _FAST_BPM = 50, 100


def features(
    reading: Reading, beats: Beats, unusable: Sequence[Episode], intervals_ms: Floats
) -> Samples:
    half = reading.pooled.shape[1] // 2
    mean, most = reading.pooled[:, :half].mean(axis=0), reading.pooled[:, half:].max(axis=0)
    pooled = np.concatenate([mean, most / 4])[None, None]
    scores = network.apply(network.weights(), "verdict_head", pooled).ravel()

    intervals = Intervals.of(beats, unusable)
    rr_s = intervals.rr_s[intervals.usable]
    rr_s = rr_s if len(rr_s) > 2 else np.ones(3)
    middle_s, steps = np.median(rr_s), np.abs(np.diff(np.log(rr_s)))
    bpm, sure = 60 / rr_s.mean(), reading.beats[reading.beats["belief"] > 0.7]
    clear = sure[reading.at("noise", sure["time_s"]) < 0.1]
    counts = [(beats.label == label).sum() for label in "SVQ"]
    timing = [
        *np.tanh((bpm - np.array([45, 50, 55, 95, 100, 110])) / 4),
        np.log(middle_s),
        *np.log(np.percentile(steps, [25, 50, 75, 100]) + 0.01),
        *np.log(np.percentile(rr_s, [0, 10, 90, 100]) / middle_s),
        np.log(rr_s.std() / middle_s + 0.01),
        *np.log1p(counts),
        *np.minimum(counts[:2], 1),
        *(beats.confidence[beats.label == label].max(initial=0) for label in "SV"),
        *clear["classes"][:, 1:3].max(axis=0, initial=0),
        *np.log1p(clear["classes"][:, 1:3].sum(axis=0)),
        beats.p_wave.sum() / max(len(beats), 1),
        np.isfinite(sure["marks_s"][:, P_ONSET]).sum() / max(len(sure), 1),
        len(sure) / max(len(reading.beats), 1),
        sum(span.duration_s for span in unusable) / (reading.end_s - reading.start_s),
    ]
    measured = np.nan_to_num((intervals_ms - [160, 90, 380, 410]) / [30, 15, 40, 30]).clip(-3, 3)
    tracks = [reading.findings.mean(axis=0), reading.findings.max(axis=0)]
    parts = [scores - scores.mean(), *map(log_odds_of, tracks), timing, measured]
    return np.concatenate([*parts, np.isnan(intervals_ms[:3])], dtype=np.float32)


def believe(rows: Samples, weights: Weights | None = None) -> Samples:
    """The probabilities of VERDICTS, from several small networks and the wave network's own."""
    weights = weights or network.weights("verdict")
    standard = ((rows - weights["mean"]) * weights["scale"]).clip(-5, 5)
    hidden = np.maximum(np.atleast_2d(standard) @ weights["hidden_w"] + weights["hidden_b"], 0)
    weighed = network.softmax(hidden @ weights["out_w"] + weights["out_b"]).mean(axis=0)
    return (weighed + network.softmax(rows[..., : len(VERDICTS)])) / 2


def verdict_of(summary: Mapping[str, Any], episodes: Sequence[Episode]) -> dict[str, str | None]:
    """The summary's `rhythm` and `rhythm_reason`, from its `rhythm_belief` and the episodes."""
    belief = summary.get("rhythm_belief")
    rhythm, reason = _judge(belief, summary, episodes) if belief else (None, None)
    return {"rhythm": rhythm, "rhythm_reason": reason}


def _judge(
    belief: Mapping[str, float], summary: Mapping[str, Any], episodes: Sequence[Episode]
) -> tuple[str, str]:
    order = list(KINDS)
    rhythms = [e for e in episodes if e.kind not in ("noise", "gap")]
    rhythms.sort(key=lambda e: (not is_urgent(e), order.index(e.kind)))
    dangers = [e for e in rhythms if is_urgent(e) and e.kind != "tachycardia"]
    marked = any(e.evidence.get("marked") or e.evidence.get("confirmed") for e in rhythms)
    if dangers:
        return "other", f"{episode_name(dangers[0])} was found."
    if summary["beats"] < _LEAST_BEATS or summary["analysable_s"] < _LEAST_READABLE_S:
        return "unreadable", "Too few clear beats were recorded."
    likeliest = max(VERDICTS, key=belief.__getitem__)
    if likeliest == "unreadable" and not marked:
        return "unreadable", "Noise hides too much of the signal."
    af_s = sum(e.duration_s for e in rhythms if e.kind == "af")
    if af_s and (likeliest == "af" or marked or af_s >= _SURE_AF_S):
        return "af", "The beats are irregular, with no P waves before them."
    if af_s:
        return "other", "Part of the strip is irregular, and may be atrial fibrillation."
    named = [e for e in rhythms if e.kind not in ("bradycardia", "tachycardia") or is_urgent(e)]
    if named:
        return "other", f"{episode_name(named[0])} was found."
    bpm = summary["mean_hr"]
    rate = f" at {bpm:.0f} bpm" if bpm else ""
    if belief["normal"] >= belief["other"]:
        return "normal", f"Sinus rhythm{rate}."
    if bpm and not _SLOW_BPM + 3 <= bpm <= _FAST_BPM - 3:
        return "other", f"The heart rate is {'slow' if bpm < 70 else 'fast'}{rate and ','}{rate}."
    if early := summary["counts"]["S"] + summary["counts"]["V"]:
        return "other", f"{early} early beat{'s were' if early > 1 else ' was'} found."
    if conduction := summary.get("conduction"):
        return "other", f"{CONDUCTION[conduction[0]].name} was found."
    return "other", "The waves or their spacing are unusual, but match no rhythm that Nabz names."
