"""Rhythm episodes from beats, and from what the wave network saw."""

from ecg.rhythm.episodes import LIVE_CONTEXT_S, find_episodes, merge_episodes
from ecg.rhythm.kinds import KINDS, LOST_DATA, Limits, is_urgent, undetectable
from ecg.rhythm.lethal import find_vf

__all__ = [
    "KINDS",
    "LIVE_CONTEXT_S",
    "LOST_DATA",
    "Limits",
    "find_episodes",
    "find_vf",
    "is_urgent",
    "merge_episodes",
    "undetectable",
]
