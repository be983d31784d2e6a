"""From a whole recording's automatic beats to everything that is shown of it."""

import uuid
from collections.abc import Iterable

from sqlalchemy import select

from ecg.results import UNUSABLE, Beats, Episode
from ecg.rhythm import find_episodes
from ecg.summary import summarize
from models.clinic import Clinic
from models.database import TenantSession
from models.episode import load_episodes
from models.recording import Recording
from workers import alerting
from workers.episodes import reconcile
from workers.minutes import minute_rows, replace_minutes


def lock_recording(session: TenantSession, recording_id: uuid.UUID) -> Recording | None:
    """The recording, fresh and locked. Whoever writes its results holds this lock."""
    return session.scalar(
        select(Recording)
        .where(Recording.id == recording_id)
        .with_for_update(key_share=True)
        .execution_options(populate_existing=True)
    )


def signal_spans(episodes: Iterable[Episode]) -> list[Episode]:
    """The episodes that come from the signal, and cannot be derived from the beats."""
    return [episode for episode in episodes if episode.kind in (*UNUSABLE, "vf")]


def publish(
    session: TenantSession, recording: Recording, automatic: Beats, spans: list[Episode]
) -> None:
    """Store beats, episodes, totals and summary. Call under `lock_recording`."""
    beats = automatic
    episodes = find_episodes(
        beats,
        spans,
        timing_only=recording.timing_only,
        lossy=recording.lossy,
        limits=alerting.limits_for(session, [recording.patient_id])[recording.patient_id],
        end_s=recording.end_s,
    )
    changed = reconcile(session, recording.id, load_episodes(session, recording.id), episodes)
    replace_minutes(session, recording.id, minute_rows(recording, beats, automatic, episodes, 0))
    zone = session.get_one(Clinic, recording.clinic_id).zone
    recording.summary = (recording.summary or {}) | summarize(
        beats,
        episodes,
        recording.start_s,
        recording.end_s,
        recording.started_at.astimezone(zone),
        lossy=recording.lossy,
    )
    session.flush()
    alerting.episodes_changed(session, recording, changed, live=False)
    session.announce(recording.patient_id)
