"""The evidence of a rhythm that a doctor names, so that it is as urgent as if Nabz had found it."""

from typing import Any

from ecg.errors import InputError
from ecg.results import Beats
from ecg.rhythm import Limits
from ecg.rhythm.intervals import Intervals

# These may have no beat that a detector can find.
_NEED_NO_BEATS = ("noise", "vf", "vt", "pause", "av_block_2", "av_block_3")


def evidence_of(
    kind: str,
    beats: Beats,
    intervals: Intervals,
    duration_s: float,
    limits: Limits,
    block_type: str = "",
) -> dict[str, Any]:
    """`beats` are those inside the stretch."""
    least = 2 if kind == "couplet" else 3
    if len(beats) < least and kind not in _NEED_NO_BEATS:
        raise InputError(f"This rhythm needs at least {least} beats.")
    evidence: dict[str, Any] = {}
    if kind == "pause":
        evidence = {"length_s": round(duration_s, 3)}
    elif kind not in ("noise", "vf") and len(beats) >= least:
        evidence = intervals.episode(kind, 0, len(beats) - 1).evidence
    if kind == "av_block_2" and block_type:
        evidence["type"] = block_type
    bpm = evidence.get("mean_hr")
    is_urgent = {
        "vf": True,
        "av_block_3": True,
        "av_block_2": block_type in ("mobitz_2", "2:1"),
        "vt": len(beats) >= limits.vt_beats or len(beats) < least,
        "pause": duration_s >= limits.pause_s,
        "bradycardia": bpm and bpm < limits.slow_bpm and duration_s >= limits.slow_s,
        "tachycardia": bpm and bpm > limits.fast_bpm and duration_s >= limits.fast_s,
    }.get(kind)
    return evidence | ({"urgent": True} if is_urgent else {})
