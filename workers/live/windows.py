"""Locking the recordings of a live pass, and reading or recalling their last minutes."""

import uuid
from collections.abc import Sequence

import numpy as np
from sqlalchemy import ARRAY, Row, Uuid, bindparam, func, select, text
from sqlalchemy.orm import contains_eager
from sqlalchemy.orm.attributes import set_committed_value

from ecg.classify import live_context_s
from ecg.results import Beats
from ecg.rhythm import LIVE_CONTEXT_S
from models.base import is_among
from models.beats import MINUTE_S, unpack
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.db.many_rows import ManyRows
from models.episode import StoredEpisode
from models.recording import Recording
from models.stream import Stream, idle_since
from workers import full
from workers.live import turns
from workers.live.memory import Memory
from workers.live.step import Window

# A late beat changes its neighbours' intervals too.
RELABEL_BEFORE_LATE_S = 3.0

# Windows that a pass only appended to, with the version that it gave their recording's row.
memory: Memory[tuple[str, Window]] = Memory()

_WINDOWS = ManyRows(id="uuid", start_s="int", cursor="int8")
_LOAD_BEATS = text(f"""
    SELECT w.id, m.beats, m.automatic, ARRAY(
        SELECT sample FROM peaks WHERE recording_id = w.id AND sample > w.cursor ORDER BY sample
    ) AS peaks
    FROM {_WINDOWS.sql} w, LATERAL (
        SELECT string_agg(beats, '' ORDER BY start_s) AS beats,
            CASE WHEN count(automatic) > 0
                THEN string_agg(coalesce(automatic, beats), '' ORDER BY start_s) END AS automatic
        FROM beat_minutes WHERE recording_id = w.id AND start_s >= w.start_s
    ) m
""")
_LOAD_EPISODES = select(StoredEpisode).from_statement(
    text(f"""
    SELECT e.* FROM {_WINDOWS.sql} w, LATERAL (
        SELECT * FROM episodes WHERE recording_id = w.id AND end_s >= w.start_s ORDER BY start_s
    ) e
    """)
)
# Built once, and with one parameter for any number of ids, so that it is also planned once.
# It never waits: whoever holds a recording, its next beat or the sweep asks again.
_LOCK = (
    select(Recording, Clinic.classifier)
    .join(Recording.stream)
    .join(Clinic, Clinic.id == Recording.clinic_id)
    .options(contains_eager(Recording.stream))
    .where(is_among(Recording.id), turns.is_owed())
    .order_by(func.array_position(bindparam("ids", type_=ARRAY(Uuid)), Recording.id))
    .limit(bindparam("most"))
    .with_for_update(of=Recording, key_share=True, skip_locked=True)
)
# Whatever changes a recording's results also writes its row, and so gives that a new version.
_KNOWN = ManyRows(id="uuid", version="xid", cursor="int8")
_MOVING = ("revision", "last_sample", "clock_zero", "last_data_at")
_LOCK_UNCHANGED = text(f"""
    SELECT r.id, c.classifier, ARRAY(
        SELECT sample FROM peaks WHERE recording_id = r.id AND sample > w.cursor ORDER BY sample
    ), {", ".join(f"s.{name}" for name in _MOVING)}
    FROM {_KNOWN.sql} w
    JOIN recordings r ON r.id = w.id AND r.xmin = w.version
    JOIN streams s ON s.recording_id = r.id
    JOIN clinics c ON c.id = r.clinic_id
    WHERE s.revision > r.analysed_revision AND s.late_revision <= r.analysed_revision
        AND NOT s.closed AND s.last_data_at >= :idle_since
    FOR NO KEY UPDATE OF r SKIP LOCKED
""")


def lock_windows(
    session: TenantSession, recording_ids: Sequence[uuid.UUID], most: int
) -> list[Window]:
    """The first of these recordings that are owed a pass and that nobody else holds."""
    recalled = _recall(session, recording_ids[:most])
    others = [id_ for id_ in recording_ids if id_ not in recalled]
    wanted = {"ids": others, "most": most - len(recalled)}
    locked = session.execute(_LOCK, wanted).all() if others and wanted["most"] else []
    for recording, _ in locked:
        memory.take(recording.id)
    return [*recalled.values(), *(_load_windows(session, locked) if locked else ())]


def remember(session: TenantSession, windows: Sequence[Window], version: str) -> None:
    """For windows whose `packed` has all that this pass stored."""
    memory.keep_after_commit(session, {w.recording.id: (version, w) for w in windows})


def _recall(session: TenantSession, recording_ids: Sequence[uuid.UUID]) -> dict[uuid.UUID, Window]:
    """Those whose device has only moved on. Their rows are not in the session until `attach`."""
    known = {id_: kept for id_ in recording_ids if (kept := memory.take(id_))}
    if not known:
        return {}
    rows = [
        (id_, version, _sample(window.recording.analysed_to_s, window.stream))
        for id_, (version, window) in known.items()
    ]
    given = _KNOWN.parameters(rows) | {"idle_since": idle_since()}
    recalled = {}
    for id_, classifier, peaks, *moved in session.execute(_LOCK_UNCHANGED, given).all():
        window = recalled[id_] = known[id_][1]
        if window.classifier != full.usable_classifier(classifier, has_waveform=False):
            del recalled[id_]
            continue
        for name, value in zip(_MOVING, moved, strict=True):
            set_committed_value(window.stream, name, value)
        window.cursor_s, window.behind = window.recording.analysed_to_s, False
        window.beats = window.automatic = unpack(window.packed)
        window.peaks_s = _seconds(peaks, window.stream)
    return recalled


def attach(session: TenantSession, window: Window) -> None:
    """Needed before a recalled window's recording or episodes are written."""
    session.add_all([window.recording, *window.episodes])


def _load_windows(session: TenantSession, locked: Sequence[Row[Recording, str]]) -> list[Window]:
    """Read after the locks are held, in a snapshot that has the last holder's results."""
    recordings = {recording.id: recording for recording, _ in locked}
    streams = {id_: r.stream for id_, r in recordings.items() if r.stream}
    classifiers = {r.id: full.usable_classifier(name, has_waveform=False) for r, name in locked}
    cursors_s = {id_: _cursor_s(recording) for id_, recording in recordings.items()}
    windows = _WINDOWS.parameters(
        [
            (id_, _window_start_s(s, classifiers[id_]), _sample(s, streams[id_]))
            for id_, s in cursors_s.items()
        ]
    )
    episodes: dict[uuid.UUID, list[StoredEpisode]] = {id_: [] for id_ in recordings}
    for episode in session.scalars(_LOAD_EPISODES, windows):
        episodes[episode.recording_id].append(episode)
    loaded = []
    for id_, shown, own, peaks in session.execute(_LOAD_BEATS, windows):
        recording, stream, cursor_s = recordings[id_], streams[id_], cursors_s[id_]
        beats = _up_to(unpack(shown or b""), cursor_s)
        loaded.append(
            Window(
                recording,
                stream,
                classifiers[id_],
                stream.ended,
                cursor_s,
                beats,
                _up_to(unpack(own), cursor_s) if own else beats,
                bool(own),
                episodes[id_],
                _seconds(peaks, stream),
                shown or b"",
            )
        )
    return loaded


def _window_start_s(cursor_s: float, classifier: str) -> int:
    context_s = max(LIVE_CONTEXT_S, live_context_s(classifier))
    return int((cursor_s - context_s) // MINUTE_S * MINUTE_S)


def _cursor_s(recording: Recording) -> float:
    stream = recording.stream
    assert stream is not None
    cursor_s = max(recording.analysed_to_s, (stream.first_sample - 2) / stream.fs)
    if stream.late_sample is not None and stream.late_revision > recording.analysed_revision:
        return min(cursor_s, stream.late_sample / stream.fs - RELABEL_BEFORE_LATE_S)
    return cursor_s


def _up_to(beats: Beats, time_s: float) -> Beats:
    return beats[: np.searchsorted(beats.time_s, time_s, "right")]


def _sample(time_s: float, stream: Stream) -> int:
    return int(time_s * stream.fs + 1e-3)


def _seconds(samples: list[int], stream: Stream) -> np.ndarray:
    return np.array(samples, dtype=np.float64) / stream.fs
