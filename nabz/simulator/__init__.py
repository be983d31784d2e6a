"""Plays a recording as a device would, for `nabz replay` and the demo's simulated devices."""

from nabz.simulator.link import PlaybackError
from nabz.simulator.player import Player, Sent

__all__ = ["PlaybackError", "Player", "Sent"]
