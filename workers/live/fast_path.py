"""The short way through a live pass, for beats that cannot begin or change an episode.

Most beats are normal and on time, or early on their own. They are only appended to their minute.
Rhythm catches up at the next beat that is not calm, and it and the totals every `FULL_EVERY_S`.
"""

from collections.abc import Sequence
from operator import sub

from sqlalchemy import text

from ecg.results import LABELS, Beats
from ecg.rhythm import Limits
from ecg.rhythm.rate import BRADYCARDIA_BPM, TACHYCARDIA_BPM
from models.beats import COUNTS, MINUTE_S, pack
from models.db.connections import TenantSession
from models.db.many_rows import ManyRows
from workers.live.step import Step, Window

# Divides a minute, so calm beats always go to the row of the beat before them.
FULL_EVERY_S = 20
_CALM_BEATS = 6
_CLEAR_OF_EPISODES_S = 15

_NEW = ManyRows(id="uuid", start_s="int", beats="bytea", **dict.fromkeys(COUNTS, "int"))
_APPEND = text(f"""
    UPDATE beat_minutes m
    SET beats = m.beats || new.beats, {", ".join(f"{c} = m.{c} + new.{c}" for c in COUNTS)}
    FROM {_NEW.sql} new
    WHERE m.recording_id = new.id AND m.start_s = new.start_s
""")


def can_append(window: Window, step: Step) -> bool:
    """Whether the new beats belong at the end of a stored minute whose totals can wait."""
    recording, cursor_s = window.recording, window.cursor_s
    return bool(
        not window.ended
        and recording.status == "live"
        and step.end_s // FULL_EVERY_S == cursor_s // FULL_EVERY_S
        and len(window.beats) >= 4 * _CALM_BEATS
        and window.beats.time_s[-1] == cursor_s == recording.analysed_to_s
    )


def calm_tail(window: Window, step: Step, limits: Limits) -> list[float] | None:
    """The latest beats' times if a step that can be appended is calm, else None."""
    clear_s = window.cursor_s - _CLEAR_OF_EPISODES_S
    if any(e.end_s > clear_s for some in (window.episodes, step.spans, step.notices) for e in some):
        return None
    # So few numbers are cheaper outside NumPy.
    tail_s, labels = (
        window.beats.time_s[-4 * _CALM_BEATS :].tolist(),
        window.beats.label[-_CALM_BEATS:].tolist(),
    )
    for new in (step.labelled, step.provisional):
        tail_s += new.time_s.tolist()
        labels += new.label.tolist()
    times_s = tail_s[3 * _CALM_BEATS :]
    longest_s = min(60 / max(BRADYCARDIA_BPM, limits.slow_bpm), limits.pause_s)
    is_calm = (
        max(map(sub, [*times_s[1:], step.end_s], times_s)) < longest_s
        # Over two intervals, since an early beat's is short.
        and min(map(sub, times_s[2:], times_s)) > 2 * 60 / min(TACHYCARDIA_BPM, limits.fast_bpm)
        and labels.count("N") >= len(labels) - 1
    )
    return tail_s if is_calm else None


def append_beats(session: TenantSession, calm: Sequence[tuple[Window, Beats]]) -> None:
    rows = []
    for window, beats in calm:
        if len(beats):
            packed, start_s = pack(beats).tobytes(), int(window.cursor_s // MINUTE_S) * MINUTE_S
            window.packed += packed
            counts = map(beats.label.tolist().count, LABELS)
            rows.append((window.recording.id, start_s, packed, *counts))
    if rows:
        session.execute(_APPEND, _NEW.parameters(rows))
