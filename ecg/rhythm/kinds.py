"""The kinds of episode, what they are called, and the limits that make one urgent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ecg.results import Episode

# Runs of ectopic beats count as VT or SVT above this rate, and as sustained from this length.
RUN_BPM = 100.0
SUSTAINED_S = 30.0
LOST_DATA = "pause or lost data"


class Kind(NamedTuple):
    name: str
    # Completes "Your monitor noticed ...".
    plain: str


KINDS = {
    "vf": Kind("Ventricular fibrillation or flutter", "a very fast, disordered heart rhythm"),
    "vt": Kind("Ventricular tachycardia", "a run of fast beats from the heart's lower chambers"),
    "av_block_3": Kind(
        "Complete heart block", "a block between the heart's upper and lower chambers"
    ),
    "av_block_2": Kind("Second-degree AV block", "some heartbeats being skipped"),
    "pause": Kind("Pause", "a longer wait than usual between two heartbeats"),
    "bradycardia": Kind("Bradycardia", "a slow heart rate"),
    "tachycardia": Kind("Tachycardia", "a fast heart rate"),
    "af": Kind("Atrial fibrillation", "an irregular heart rhythm"),
    "flutter": Kind("Atrial flutter", "a very fast, regular rhythm in the heart's upper chambers"),
    "svt": Kind(
        "Supraventricular tachycardia", "a run of fast beats from the heart's upper chambers"
    ),
    "idioventricular": Kind("Idioventricular rhythm", "a rhythm led by the heart's lower chambers"),
    "couplet": Kind("Ventricular couplet", "two early beats in a row"),
    "bigeminy": Kind("Bigeminy", "a stretch in which every second beat came early"),
    "trigeminy": Kind("Trigeminy", "a stretch in which every third beat came early"),
    "noise": Kind("Noise", "a stretch in which the signal was too unclear to read"),
    "gap": Kind("No data", "a stretch with no signal from the sensor"),
}
# How beats are conducted: findings of a whole recording, not episodes.
CONDUCTION = {
    "first_degree_av_block": Kind("First-degree AV block", "a slight delay within each heartbeat"),
    "bundle_branch_block": Kind("Bundle branch block", "heartbeats that take a slower path"),
    "long_qt": Kind("Long QT", "a longer recovery than usual after each heartbeat"),
    "paced": Kind("Paced rhythm", "heartbeats started by a pacemaker"),
}
# The kinds that only the waves between the beats can show.
FROM_WAVES = ("av_block_3", "av_block_2", "flutter", "idioventricular")
BLOCK_TYPES = {"wenckebach": "Wenckebach", "mobitz_2": "Mobitz II", "2:1": "2:1"}


@dataclass(frozen=True)
class Limits:
    """What makes an episode urgent. Alert rules may set these per patient."""

    slow_bpm: float = 40.0
    slow_s: float = 30.0
    fast_bpm: float = 150.0
    fast_s: float = 30.0
    pause_s: float = 3.0
    vt_beats: int = 5


def undetectable(timing_only: bool) -> tuple[str, ...]:
    """The kinds that are never reported, so that their absence says nothing."""
    return ("vf", "vt", "svt", "couplet", "noise", *FROM_WAVES) if timing_only else ()


def not_assessed(summary: Mapping[str, Any] | None, timing_only: bool) -> list[str]:
    """The keys of KINDS and CONDUCTION that the analysis behind a summary did not look for."""
    if summary and "not_assessed" in summary:
        return list(summary["not_assessed"])
    if timing_only:
        return [*undetectable(timing_only), *CONDUCTION]
    # An analysis from before waves were read.
    return [*FROM_WAVES, *(code for code in CONDUCTION if code != "paced")]


def episode_name(episode: Episode) -> str:
    """The kind's name, with what the evidence adds to it."""
    name, evidence = KINDS[episode.kind].name, episode.evidence
    if evidence.get("possible"):
        return f"Possible {name[0].lower()}{name[1:]}"
    if evidence.get("type") in BLOCK_TYPES:
        return f"{name} ({BLOCK_TYPES[evidence['type']]})"
    if episode.kind == "pause" and "p_waves" in evidence:
        return f"{name} with{'' if evidence['p_waves'] else 'out'} P waves"
    return name


def is_urgent(episode: Episode) -> bool:
    """Whether the episode met the limits that it was found with."""
    return episode.kind == "vf" or bool(episode.evidence.get("urgent"))
