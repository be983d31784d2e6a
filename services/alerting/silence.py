"""The routine alert for a device that has stopped sending, or sends nothing readable."""

import uuid
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Row, Subquery, case, func, select

from models.alert import DEVICE_SILENT, OPEN, RESOLVED, UNRESOLVED, Alert
from models.alert_rules import rules_for
from models.base import now
from models.beats import MINUTE_S, BeatMinute
from models.db.connections import TenantSession
from models.device import Assignment, Device
from models.recording import Recording
from models.stream import Stream
from services.alerting import notices
from services.alerting.grouping import lock_alerts_of

# A device that comes and goes reopens its alert, without another mail.
FLAPPING = timedelta(hours=6)
# Readable signal is known to the minute.
_MINUTE = timedelta(seconds=MINUTE_S)


def _worn() -> Subquery:
    """Each device that has sent anything since it was handed out, and when it was last of use."""
    readable_to_s = func.coalesce(
        select(func.max(BeatMinute.start_s) + MINUTE_S)
        .where(BeatMinute.recording_id == Recording.id, BeatMinute.rr_count > 0)
        .scalar_subquery(),
        Recording.start_s,
    )
    # With its leads off a device goes on sending.
    is_blind = Recording.end_s - readable_to_s > MINUTE_S
    blind_since = Recording.clock_zero + readable_to_s * Recording.clock_rate * timedelta(seconds=1)
    return (
        select(
            Assignment.patient_id,
            Assignment.device_id,
            Stream.recording_id,
            is_blind.label("is_blind"),
            case((is_blind, blind_since), else_=Stream.last_data_at).label("since"),
            case((is_blind, readable_to_s), else_=Recording.end_s).label("since_s"),
        )
        .join(Stream, (Stream.assignment_id == Assignment.id) & Stream.is_latest)
        .join(Recording, Recording.id == Stream.recording_id)
        .join(Assignment.device)
        .where(Assignment.ended_at.is_(None), Device.retired_at.is_(None))
        .subquery()
    )


def _is_about(worn: Subquery) -> ColumnElement[bool]:
    return (Alert.patient_id == worn.c.patient_id) & (Alert.device_id == worn.c.device_id)


def _is_this_silence(worn: Subquery) -> ColumnElement[bool]:
    nothing_since = worn.c.since <= Alert.started_at + _MINUTE
    return _is_about(worn) & (Alert.kind == DEVICE_SILENT) & nothing_since


def raise_for_silent_devices(session: TenantSession) -> None:
    worn = _worn()
    unannounced = select(worn).where(
        worn.c.since < now() - _MINUTE, ~select(Alert.id).where(_is_this_silence(worn)).exists()
    )
    rows = session.execute(unannounced).all()
    rules = rules_for(session, {row.patient_id for row in rows}) if rows else {}
    for row in rows:
        minutes = rules[row.patient_id].silent_minutes
        if not minutes or now() - row.since < minutes * _MINUTE:
            continue
        lock_alerts_of(session, row.patient_id)
        if session.execute(unannounced.where(worn.c.device_id == row.device_id)).first():
            _raise(session, row, minutes)
        session.commit()


def _raise(session: TenantSession, worn: Row[Any], minutes: int) -> None:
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
    alert.device_id, alert.started_at, alert.ended_at = worn.device_id, worn.since, now()
    alert.evidence = {"limit_minutes": minutes, "unreadable": worn.is_blind}
    # What the heart did last is the evidence: a stopped one sends no beats either.
    alert.recording_id, alert.start_s = worn.recording_id, worn.since_s
    session.add(alert)
    session.flush()
    if again:
        notices.record(session, alert, "repeated")
    else:
        notices.announce(session, alert, "raised")


def resolve_ended_silences(session: TenantSession) -> None:
    worn = _worn()
    ended = select(Alert, select(worn.c.device_id).where(_is_about(worn)).exists()).where(
        Alert.kind == DEVICE_SILENT,
        Alert.state.in_(UNRESOLVED),
        ~select(worn.c.device_id).where(_is_this_silence(worn)).exists(),
    )
    locked = ended.with_for_update(of=Alert, skip_locked=True, key_share=True)
    for alert, is_worn in session.execute(locked).all():
        alert.state, alert.handled_by_id = RESOLVED, None
        alert.handled_at = alert.ended_at = now()
        alert.note = "The device is sending again" if is_worn else "The device was taken back"
        notices.record(session, alert, RESOLVED, note=alert.note)
    session.commit()
