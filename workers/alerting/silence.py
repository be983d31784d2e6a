"""The routine alert for a device that has stopped sending."""

import uuid
from datetime import timedelta

from sqlalchemy import ColumnElement, Select, func, select

from models.alert import DEVICE_SILENT, OPEN, RESOLVED, UNRESOLVED, Alert
from models.alert_rules import rules_for
from models.base import now
from models.database import TenantSession
from models.device import Assignment, Device
from models.stream import Stream
from workers.alerting import notices
from workers.alerting.grouping import lock_alerts_of

# A device that comes and goes reopens its alert, without another mail.
FLAPPING = timedelta(hours=6)


def _silence() -> ColumnElement[str]:
    """Names one silence: any new data changes it."""
    return func.concat(Stream.recording_id, ":", Stream.revision)


def _worn() -> Select[Assignment, Stream, str]:
    """Devices that have sent something since they were handed out."""
    return (
        select(Assignment, Stream, _silence())
        .join(Stream, (Stream.assignment_id == Assignment.id) & Stream.is_latest)
        .join(Assignment.device)
        .where(Assignment.ended_at.is_(None), Device.retired_at.is_(None))
    )


def _is_about_this_silence() -> ColumnElement[bool]:
    return (
        (Alert.patient_id == Assignment.patient_id)
        & (Alert.kind == DEVICE_SILENT)
        & (Alert.evidence["silence"].astext == _silence())
    )


def raise_for_silent_devices(session: TenantSession) -> None:
    unannounced = _worn().where(
        Stream.last_data_at < now() - timedelta(minutes=1),
        ~select(Alert.id).where(_is_about_this_silence()).exists(),
    )
    rows = session.execute(unannounced).all()
    rules = rules_for(session, {row.Assignment.patient_id for row in rows}) if rows else {}
    for assignment, stream, silence in rows:
        minutes = rules[assignment.patient_id].silent_minutes
        if not minutes or stream.silence_s < 60 * minutes:
            continue
        lock_alerts_of(session, assignment.patient_id)
        if session.execute(unannounced.where(Assignment.id == assignment.id)).first():
            _raise(session, assignment, stream, {"silence": silence, "limit_minutes": minutes})
        session.commit()


def _raise(session: TenantSession, worn: Assignment, stream: Stream, evidence: dict) -> None:
    again = session.scalar(
        select(Alert).where(
            Alert.patient_id == worn.patient_id,
            Alert.kind == DEVICE_SILENT,
            Alert.device_id == worn.device_id,
            Alert.state == RESOLVED,
            Alert.handled_by_id.is_(None),
            Alert.announced_at > now() - FLAPPING,
        )
    )
    alert = again or Alert(
        id=uuid.uuid4(), patient_id=worn.patient_id, kind=DEVICE_SILENT, urgent=False, count=0
    )
    alert.state, alert.handled_at, alert.note, alert.count = OPEN, None, "", alert.count + 1
    alert.device_id, alert.evidence = worn.device_id, evidence
    alert.started_at, alert.ended_at = stream.last_data_at, now()
    # What the heart did last is the evidence: a stopped one sends no beats either.
    alert.recording_id, alert.start_s = stream.recording_id, stream.last_sample / stream.fs
    session.add(alert)
    session.flush()
    if again:
        notices.record(session, alert, "repeated")
    else:
        notices.announce(session, alert, "raised")


def resolve_ended_silences(session: TenantSession) -> None:
    ended = select(Alert).where(
        Alert.kind == DEVICE_SILENT,
        Alert.state.in_(UNRESOLVED),
        ~_worn().where(_is_about_this_silence()).exists(),
    )
    for alert in session.scalars(ended.with_for_update(skip_locked=True, key_share=True)).all():
        still_worn = _worn().where(
            Assignment.patient_id == alert.patient_id, Assignment.device_id == alert.device_id
        )
        is_back = session.execute(still_worn).first() is not None
        alert.state, alert.handled_by_id = RESOLVED, None
        alert.handled_at = alert.ended_at = now()
        alert.note = "The device is sending again" if is_back else "The device was taken back"
        notices.record(session, alert, RESOLVED, note=alert.note)
    session.commit()
