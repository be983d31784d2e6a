"""The short way through a live pass, for beats that cannot begin or change an episode.

Most beats are normal and on time. They are only appended to their minute; rhythm and totals catch
up at the next beat that is not calm, and at least every `FULL_EVERY_S`.
"""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import text

from ecg.results import Beats
from ecg.rhythm import Limits
from ecg.rhythm.rate import BRADYCARDIA_BPM, TACHYCARDIA_BPM
from models.beats import MINUTE_S, pack
from models.db.connections import TenantSession
from workers.live.step import Step, Window

# Divides a minute, so calm beats always go to the row of the beat before them.
FULL_EVERY_S = 10
_CALM_BEATS = 6
_CLEAR_OF_EPISODES_S = 15

_APPEND = text("""
    UPDATE beat_minutes m SET beats = m.beats || new.beats, n = m.n + new.n
    FROM unnest(CAST(:ids AS uuid[]), CAST(:starts_s AS int[]), CAST(:beats AS bytea[]),
        CAST(:counts AS int[])) AS new(id, start_s, beats, n)
    WHERE m.recording_id = new.id AND m.start_s = new.start_s
""")


def calm_tail(window: Window, step: Step, limits: Limits) -> Beats | None:
    """The latest beats if the step is calm, else None."""
    recording, cursor_s = window.recording, window.cursor_s
    if (
        window.ended
        or recording.status != "live"
        or step.end_s // FULL_EVERY_S != cursor_s // FULL_EVERY_S
        or len(window.beats) < 4 * _CALM_BEATS
        or not window.beats.time_s[-1] == cursor_s == recording.analysed_to_s
    ):
        return None
    clear_s = cursor_s - _CLEAR_OF_EPISODES_S
    if any(e.end_s > clear_s for some in (window.episodes, step.spans, step.notices) for e in some):
        return None
    tail = Beats.join(window.beats[-4 * _CALM_BEATS :], step.labelled, step.provisional)
    watched = slice(3 * _CALM_BEATS, None)
    rr_s = np.diff(tail.time_s[watched])
    longest_s = min(60 / max(BRADYCARDIA_BPM, limits.slow_bpm), limits.pause_s)
    is_calm = (
        max(rr_s.max(), step.end_s - tail.time_s[-1]) < longest_s
        and rr_s.min() > 60 / min(TACHYCARDIA_BPM, limits.fast_bpm)
        and (tail.label[watched] == "N").all()
    )
    return tail if is_calm else None


def append_beats(session: TenantSession, calm: Sequence[tuple[Window, Beats]]) -> None:
    if calm := [(window, beats) for window, beats in calm if len(beats)]:
        rows = {
            "ids": [window.recording.id for window, _ in calm],
            "starts_s": [int(window.cursor_s // MINUTE_S) * MINUTE_S for window, _ in calm],
            "beats": [pack(beats).tobytes() for _, beats in calm],
            "counts": [len(beats) for _, beats in calm],
        }
        session.execute(_APPEND, rows)
