"""Plays a recording as a device would, for `nabz replay` and the demo's simulated devices."""

from webapp.playback.link import PlaybackError
from webapp.playback.player import Player, Sent

__all__ = ["PlaybackError", "Player", "Sent"]
