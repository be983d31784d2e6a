"""The samples behind the live view's scrolling ECG."""

import uuid
from typing import Any

import numpy as np

from models.chunks import assemble, gaps_of, load_chunks
from models.db.connections import TenantSession
from models.recording import Recording

# A little more than the widest strip shows.
HISTORY_S = 16
# Samples run ahead of their analysis by about a second.
AHEAD_S = 3


class EcgFeed:
    """Adds to each message of one event stream the samples that it has not sent yet."""

    def __init__(self) -> None:
        self._recording: Recording | None = None
        self._sent_to = 0

    def add_to(self, session: TenantSession, state: dict[str, Any]) -> dict[str, Any]:
        if state.get("timing_only", True):
            return state
        id_ = uuid.UUID(state["recording"])
        if self._recording is None or self._recording.id != id_:
            self._recording, self._sent_to = session.get_one(Recording, id_), 0
        fs = self._recording.fs or 1
        start = max(self._sent_to, round((state["end_s"] - HISTORY_S) * fs))
        stop = round((state["end_s"] + AHEAD_S) * fs)
        if start >= stop or not (chunks := load_chunks(session, id_, start, stop)):
            return state
        self._sent_to = stop = min(stop, chunks[-1].end_sample)
        microvolts = np.rint(assemble(chunks, start, stop) * 1000).tolist()
        return state | {
            "ecg": {
                "fs": fs,
                "calibrated": self._recording.calibrated,
                "first": start,
                "microvolts": [None if value != value else int(value) for value in microvolts],
                "gaps": [
                    {"start_s": gap.start_s, "end_s": gap.end_s, "reason": gap.evidence["reason"]}
                    for gap in gaps_of(chunks, fs, start)
                ],
            }
        }
