"""The live pass: new beats and samples in; labels, episodes and alerts out."""

from workers.live.passes import advance, enqueue_owed_beats

__all__ = ["advance", "enqueue_owed_beats"]
