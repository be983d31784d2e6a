"""The kinds of episode, what they are called, and the limits that make one urgent."""

from dataclasses import dataclass
from typing import NamedTuple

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
    "pause": Kind("Pause", "a longer wait than usual between two heartbeats"),
    "bradycardia": Kind("Bradycardia", "a slow heart rate"),
    "tachycardia": Kind("Tachycardia", "a fast heart rate"),
    "af": Kind("Atrial fibrillation", "an irregular heart rhythm"),
    "svt": Kind(
        "Supraventricular tachycardia", "a run of fast beats from the heart's upper chambers"
    ),
    "couplet": Kind("Ventricular couplet", "two early beats in a row"),
    "bigeminy": Kind("Bigeminy", "a stretch in which every second beat came early"),
    "trigeminy": Kind("Trigeminy", "a stretch in which every third beat came early"),
    "noise": Kind("Noise", "a stretch in which the signal was too unclear to read"),
    "gap": Kind("No data", "a stretch with no signal from the sensor"),
}


@dataclass(frozen=True)
class Limits:
    """What makes an episode urgent. Alert rules may set these per patient."""

    slow_bpm: float = 40.0
    slow_s: float = 30.0
    fast_bpm: float = 150.0
    fast_s: float = 30.0
    pause_s: float = 3.0
    vt_beats: int = 6


def undetectable(timing_only: bool) -> tuple[str, ...]:
    """The kinds that are never reported, so that their absence says nothing."""
    return ("vf", "vt", "svt", "couplet", "noise") if timing_only else ()


def is_urgent(episode: Episode) -> bool:
    """Whether the episode met the limits that it was found with."""
    return episode.kind == "vf" or bool(episode.evidence.get("urgent"))
