"""From a whole recording's automatic beats to everything that is shown of it."""

import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import select

from ecg.results import Beats, Episode
from ecg.review.edits import Edit
from ecg.rhythm.strips import SHORTEST_S
from ecg.rhythm.wave_spans import is_signal_span
from ecg.spans import merge_spans, subtract
from ecg.summary import summarize
from models.base import now
from models.chunks import keeps_beats, load_gaps
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.episode import load_episodes
from models.recording import Recording
from services import alerting, enqueue
from services.episodes import reconcile
from services.measurements import with_measurement
from services.minutes import MinuteRow, minute_rows, replace_minutes
from services.overlay import load_overlay


class Results(NamedTuple):
    episodes: list[Episode]
    minutes: list[MinuteRow]
    summary: dict[str, Any]


def lock_recording(session: TenantSession, recording_id: uuid.UUID) -> Recording | None:
    """The recording, fresh and locked. Whoever writes its results holds this lock."""
    return session.scalar(
        select(Recording)
        .where(Recording.id == recording_id)
        .with_for_update(key_share=True)
        .execution_options(populate_existing=True)
    )


def request_analysis(session: TenantSession, recording: Recording) -> None:
    """Have the recording analysed in full, once this transaction commits."""
    if recording.status != "live":
        recording.status = "queued"
    recording.analysis_wanted = True
    recording.attempts, recording.progress, recording.error = 0, 0, None
    recording.requested_at = now()
    session.flush()
    clinic_id, recording_id = recording.clinic_id, recording.id
    session.after_commit(lambda: enqueue.full_analysis(clinic_id, recording_id))


def signal_spans(episodes: Iterable[Episode]) -> list[Episode]:
    """The episodes that the model found in the signal, and that the beats cannot give."""
    return [
        episode
        for episode in episodes
        if is_signal_span(episode) and not (keeps_beats(episode) or episode.evidence.get("marked"))
    ]


def with_notices(episodes: list[Episode], notices: list[Episode]) -> list[Episode]:
    """Add the gaps that lack only their waveform. They are listed, but hide no rhythm."""
    if not notices:
        return episodes
    notices = subtract(notices, merge_spans(e for e in episodes if e.kind == "gap"))
    return sorted(episodes + notices, key=lambda episode: (episode.start_s, episode.kind))


def publish(
    session: TenantSession,
    recording: Recording,
    automatic: Beats,
    spans: list[Episode],
    stale: Edit | None = None,
) -> None:
    """Store beats, episodes, totals and summary, as corrected. Call under `lock_recording`.

    `stale` names the beats whose stored labels may come from a correction that is now undone.
    """
    store(session, recording, work_out(session, recording, automatic, spans, stale))


def work_out(
    session: TenantSession,
    recording: Recording,
    automatic: Beats,
    spans: list[Episode],
    stale: Edit | None = None,
) -> Results:
    """The costly half of `publish`. It writes nothing, so it needs no lock."""
    overlay = load_overlay(session, recording)
    beats = overlay.beats(automatic, stale)
    is_live = recording.status == "live"
    episodes = overlay.episodes(
        beats,
        spans,
        limits=alerting.limits_for(session, [recording.patient_id])[recording.patient_id],
        end_s=None if is_live else recording.end_s,
        complete=not is_live,
    )
    if is_live and len(beats):
        stored = load_episodes(session, recording.id)
        # Only the live pass knows the newest beat, so a pause after the last stored one is its own.
        taken_to_s = max([beats.time_s[-1], *(e.end_s for e in episodes if e.kind == "noise")])
        episodes += [r.episode for r in stored if r.kind == "pause" and r.start_s >= taken_to_s]
        # Nor does anything else know where the newest strip ends, and so that it is long enough.
        for row in (r for r in stored if "stretches" in r.evidence and r.end_s >= taken_to_s):
            is_found = any(e.kind == row.kind and e.end_s > row.start_s for e in episodes)
            if not is_found and row.end_s - row.start_s < SHORTEST_S * 2:
                episodes.append(row.episode)
        episodes.sort(key=lambda episode: (episode.start_s, episode.kind))
    gaps = load_gaps(session, recording.id, recording.fs or 1) if recording.kind == "batch" else []
    listed = with_notices(episodes, list(filter(keeps_beats, gaps)))
    zone = session.get_one(Clinic, recording.clinic_id).zone
    summary = (recording.summary or {}) | summarize(
        beats,
        episodes,
        recording.start_s,
        recording.end_s,
        recording.started_at.astimezone(zone),
        lossy=recording.lossy,
    )
    minutes = minute_rows(recording, beats, automatic, episodes, 0)
    return Results(listed, minutes, with_measurement(summary, overlay.own, episodes))


def store(session: TenantSession, recording: Recording, results: Results) -> None:
    changed = reconcile(
        session, recording.id, load_episodes(session, recording.id), results.episodes
    )
    replace_minutes(session, recording.id, results.minutes)
    recording.summary, recording.results_owed = results.summary, False
    session.flush()
    alerting.episodes_changed(session, recording, changed, live=False)
    session.announce(recording.patient_id)
