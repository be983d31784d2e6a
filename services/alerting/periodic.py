"""What follows from time passing rather than from new data."""

import time
import uuid
from datetime import timedelta

from sqlalchemy import func, select

from models.alert import OPEN, UNRESOLVED, VENTRICULAR_BURDEN, Alert, Occurrence
from models.alert_rules import rules_for
from models.base import now
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.patient import CareTeamMember
from models.recording import Recording
from models.user import User
from services.alerting import notices, silence
from services.alerting.burden import check_burden
from services.alerting.matching import follow_all

# What is not happening now should not wake the other doctors.
ESCALATE_PAST_AFTER = timedelta(hours=24)
# After Nabz itself was down every device looks silent, until it has had time to call again.
STARTUP_GRACE_S = 120
_started_at = time.monotonic()


def _try_lock(session: TenantSession, recording_id: uuid.UUID) -> Recording | None:
    query = select(Recording).where(Recording.id == recording_id)
    return session.scalar(query.with_for_update(key_share=True, skip_locked=True))


def follow_deleted_episodes(session: TenantSession) -> None:
    """A live pass may delete one, as when a late beat fills what looked like a pause."""
    orphans = (
        select(Occurrence.recording_id, func.min(Occurrence.start_s))
        .where(Occurrence.episode_id.is_(None), ~Occurrence.withdrawn)
        .where(Occurrence.kind != VENTRICULAR_BURDEN)
        .group_by(Occurrence.recording_id)
    )
    for recording_id, from_s in session.execute(orphans).all():
        if recording := _try_lock(session, recording_id):
            follow_all(session, recording, from_s)
        session.commit()


def escalate_unanswered(session: TenantSession) -> None:
    has_doctor = (
        select(CareTeamMember.patient_id)
        .join(User, User.id == CareTeamMember.doctor_id)
        .where(CareTeamMember.patient_id == Alert.patient_id, User.is_active, User.role == "doctor")
        .exists()
    )
    # A second look that misses VF is no reason to let it rest.
    is_waiting = (Alert.state == OPEN) & Alert.urgent & (~Alert.withdrawn | (Alert.kind == "vf"))
    owed = select(Alert, has_doctor).where(
        Alert.state.in_(UNRESOLVED),
        Alert.escalated_at.is_(None) | (Alert.escalated_at < Alert.announced_at),
        is_waiting | ~has_doctor,
    )
    rows = session.execute(owed).all()
    rules = rules_for(session, {row.Alert.patient_id for row in rows}) if rows else {}
    for alert, is_cared_for in rows:
        wait = timedelta(minutes=rules[alert.patient_id].escalate_minutes)
        if is_cared_for and now() - alert.announced_at < (
            ESCALATE_PAST_AFTER if alert.past else wait
        ):
            continue
        this = owed.where(Alert.id == alert.id).execution_options(populate_existing=True)
        if session.scalar(this.with_for_update(of=Alert, key_share=True, skip_locked=True)):
            notices.escalate(session, alert)
        session.commit()


def watch_devices(session: TenantSession) -> None:
    silence.resolve_ended_silences(session)
    # A suspended clinic's devices are turned away, and nobody there could follow a link.
    is_suspended = session.get_one(Clinic, session.clinic_id).suspended_at is not None
    if time.monotonic() - _started_at >= STARTUP_GRACE_S and not is_suspended:
        silence.raise_for_silent_devices(session)


def watch_live_burdens(session: TenantSession) -> None:
    for recording_id in session.scalars(select(Recording.id).filter_by(status="live")).all():
        if recording := _try_lock(session, recording_id):
            check_burden(session, recording)
        session.commit()
