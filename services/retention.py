"""Deleting what has outlived its time: recordings, sign-ins, links and throttles."""

from datetime import timedelta

from sqlalchemy import ColumnElement, and_, delete, exists, func, select

from models.alert import UNRESOLVED, Alert
from models.audit import AuditEntry
from models.base import now
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.recording import Recording
from models.sign_in import LONGEST_SIGN_IN, PasswordLink, SignIn
from models.stream import Stream
from models.study import AWAITING_REPORT, UNDER_WAY, Study
from models.throttle import Throttle
from services.studies import recordings_of

# Alerts' mails wait in the same queue, and a long recording takes seconds to delete.
RECORDINGS_AT_ONCE = 5


def older_than(days: int) -> ColumnElement[bool]:
    """By when the data arrived: a file uploaded today may be from years ago."""
    cutoff = now() - timedelta(days=days)
    return and_(
        Recording.status.in_(("done", "failed")),
        Recording.created_at < cutoff,
        ~exists().where(Stream.recording_id == Recording.id, Stream.last_data_at >= cutoff),
        # A doctor has yet to look at this evidence.
        ~exists().where(recordings_of(Study), Study.state.in_((*UNDER_WAY, *AWAITING_REPORT))),
        ~exists().where(Alert.recording_id == Recording.id, Alert.state.in_(UNRESOLVED)),
    )


def delete_old_recordings(session: TenantSession) -> None:
    clinic = session.get_one(Clinic, session.clinic_id)
    if (days := clinic.retention_days) is None or clinic.suspended_at:
        return
    due = select(Recording.id, Recording.patient_id).where(older_than(days))
    for recording_id, patient_id in session.execute(
        due.limit(RECORDINGS_AT_ONCE).with_for_update(skip_locked=True)
    ).all():
        session.execute(delete(Recording).where(Recording.id == recording_id))
        session.add(
            AuditEntry(
                actor_role="system",
                action="change",
                what="retention",
                patient_id=patient_id,
                object_id=recording_id,
            )
        )


def delete_lapsed_credentials(session: TenantSession) -> None:
    session.execute(delete(SignIn).where(SignIn.created_at < now() - LONGEST_SIGN_IN))
    session.execute(delete(PasswordLink).where(PasswordLink.expires_at < now()))
    lapsed = select(Throttle.key).where(Throttle.resets_at < func.now())
    # Waiting for a row that a sign-in holds could deadlock with it.
    session.execute(
        delete(Throttle).where(Throttle.key.in_(lapsed.with_for_update(skip_locked=True)))
    )
