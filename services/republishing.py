"""Working a recording's results out again after a correction: at once, or later in a worker."""

import math
import uuid
from datetime import timedelta
from typing import Any

from sqlalchemy import Select, literal_column, select

from ecg.results import Episode
from ecg.review.edits import Edit
from ecg.rhythm.pauses import SILENCE
from ecg.rhythm.wave_spans import merge_sightings
from models.beats import load_beats
from models.correction import Correction
from models.db.connections import TenantSession, tenant
from models.episode import load_episodes
from models.recording import Recording
from services import enqueue, partial_results
from services.broker import BULK
from services.results import lock_recording, publish, signal_spans, store, work_out

ENQUEUE_AGAIN_AFTER = timedelta(seconds=30)
EVERYTHING = Edit("relabel", "", -math.inf, math.inf)


def _automatic_spans(
    session: TenantSession, recording: Recording, start_s: float = 0, end_s: float = math.inf
) -> list[Episode]:
    """The model's spans, as they were before any correction."""
    stored = signal_spans(
        row.episode for row in load_episodes(session, recording.id, start_s, end_s)
    )
    # A silence between beats is found again from the beats, which may have changed.
    spans = [span for span in stored if span.evidence.get("reason") != SILENCE]
    hidden = select(Correction.displaced).filter_by(recording_id=recording.id, undone_at=None)
    displaced = [
        Episode(**span)
        for some in session.scalars(hidden.where(Correction.displaced != []))
        for span in some
        if span["end_s"] >= start_s and span["start_s"] <= end_s
    ]
    return merge_sightings(spans + displaced) if displaced else spans


def spans_for(session: TenantSession, recording: Recording, edit: Edit) -> list[Episode]:
    if recording.duration_s < partial_results.LONG_S:
        return _automatic_spans(session, recording)
    return _automatic_spans(session, recording, *partial_results.read_for(edit))


def republish(
    session: TenantSession,
    recording: Recording,
    edit: Edit,
    spans: list[Episode],
    stale: Edit | None = None,
) -> None:
    session.flush()
    if recording.duration_s < partial_results.LONG_S:
        publish(session, recording, load_beats(session, recording.id, automatic=True), spans, stale)
    elif partial_results.is_scattered(edit) or stale is EVERYTHING:
        partial_results.publish_labels(session, recording, stale)
        ids = recording.clinic_id, recording.id
        session.after_commit(lambda: _enqueue_results(*ids))
    else:
        partial_results.publish_around(session, recording, edit, spans, stale)


def _enqueue_results(clinic_id: int, recording_id: uuid.UUID) -> None:
    expires_s = ENQUEUE_AGAIN_AFTER.total_seconds()
    enqueue.task(enqueue.REDO_RESULTS, BULK, clinic_id, str(recording_id), expires_s=expires_s)


def enqueue_owed_results(session: TenantSession) -> None:
    for ids in session.execute(
        select(Recording.clinic_id, Recording.id).where(Recording.results_owed)
    ):
        _enqueue_results(*ids)


def redo_owed_results(clinic_id: int, recording_id: str) -> None:
    """Idempotent. It locks only to store, so that the doctor's next correction need not wait."""
    with tenant(clinic_id) as session:
        recording = session.get(Recording, uuid.UUID(recording_id))
        if recording and recording.status == "live":
            # Its data would always have moved on by then.
            recording = lock_recording(session, recording.id)
        if recording is None or not recording.results_owed:
            return
        # Every change of its results also writes this row, and so gives it a new version.
        version: Select[Any] = (
            select(literal_column("xmin::text"))
            .select_from(Recording)
            .where(Recording.id == recording.id)
        )
        began_at = session.scalar(version)
        session.refresh(recording)
        automatic = load_beats(session, recording.id, automatic=True)
        results = work_out(session, recording, automatic, _automatic_spans(session, recording))
        if lock_recording(session, recording.id) and session.scalar(version) == began_at:
            store(session, recording, results)


def redo_results(session: TenantSession, recording: Recording) -> None:
    """From the stored automatic beats, with every standing correction and lesson laid on anew."""
    session.flush()
    automatic = load_beats(session, recording.id, automatic=True)
    publish(session, recording, automatic, _automatic_spans(session, recording), EVERYTHING)
