"""Telling people and programs of an alert. Mails and webhooks carry a link and nothing else."""

import uuid
from collections.abc import Sequence

from sqlalchemy import ColumnElement, select

from models.alert import DEVICE_SILENT, Alert, AlertEvent
from models.base import now
from models.db.connections import TenantSession
from models.outbox import Webhook
from models.patient import CareTeamMember
from models.settings import settings
from models.user import User
from services.alerting.wording import maybe_lost_data
from services.outbox import queue_mail, queue_webhook


def inbox_topic(clinic_id: int | None) -> str:
    return f"inbox:{clinic_id}"


def portal_topic(patient_id: uuid.UUID) -> str:
    return f"portal:{patient_id}"


def wake_pages(session: TenantSession, patient_id: uuid.UUID) -> None:
    """On commit, have the doctors' and this patient's open pages look again."""
    session.announce(inbox_topic(session.clinic_id), portal_topic(patient_id))


def alert_url(alert: Alert) -> str:
    return f"{settings().public_url}/alerts/{alert.id}"


def show(session: TenantSession, alert: Alert) -> None:
    alert.updated_at = now()
    wake_pages(session, alert.patient_id)


def record(
    session: TenantSession,
    alert: Alert,
    action: str,
    user_id: uuid.UUID | None = None,
    note: str = "",
) -> None:
    """Add to the alert's history, and tell the webhooks and open pages."""
    session.add(AlertEvent(alert_id=alert.id, action=action, user_id=user_id, note=note))
    for webhook in session.scalars(select(Webhook)).all():
        queue_webhook(
            session,
            webhook,
            f"alert.{action}",
            id=alert.id,
            url=alert_url(alert),
            state=alert.state,
            urgent=alert.urgent,
            past=alert.past,
        )
    show(session, alert)


def active_users(session: TenantSession, *where: ColumnElement[bool]) -> Sequence[User]:
    return session.scalars(select(User).where(User.is_active, *where).order_by(User.email)).all()


def care_team(session: TenantSession, patient_id: uuid.UUID) -> Sequence[User]:
    members = select(CareTeamMember.doctor_id).where(CareTeamMember.patient_id == patient_id)
    return active_users(session, User.role == "doctor", User.id.in_(members))


def announce(session: TenantSession, alert: Alert, action: str) -> None:
    """Mail the care team, and the patient where it concerns them now."""
    alert.announced_at, alert.seen_severity = now(), alert.severity
    record(session, alert, action)
    if doctors := care_team(session, alert.patient_id):
        _mail(session, alert, doctors, action)
    else:
        escalate(session, alert)
    is_pressing = alert.urgent and not alert.past and not maybe_lost_data(alert)
    if is_pressing or alert.kind == DEVICE_SILENT:
        for user in active_users(session, User.patient_id == alert.patient_id):
            subject = "A note from your monitor"
            queue_mail(session, user.email, subject, "mails/patient_alert.txt")


def escalate(session: TenantSession, alert: Alert) -> None:
    """Hand the alert to the clinic's other doctors, or else to whoever there is."""
    team = care_team(session, alert.patient_id)
    others = active_users(session, User.role == "doctor", User.id.not_in([d.id for d in team]))
    alert.escalated_at = now()
    if others:
        why = "Nobody acknowledged it" if team else "The patient has no active doctor"
        _mail(session, alert, others, "escalated" if team else "no_team")
    elif team:
        why = "Nobody acknowledged it. The clinic has no other doctor, so the team was reminded"
        _mail(session, alert, team, "reminder")
    else:
        why = "The clinic has no active doctor, so its admins were told"
        for admin in active_users(session, User.role == "admin"):
            queue_mail(session, admin.email, "Alerts reach no doctor", "mails/no_doctor.txt")
    record(session, alert, "escalated", note=why)


def _mail(session: TenantSession, alert: Alert, doctors: Sequence[User], reason: str) -> None:
    subject = "Urgent alert" if alert.urgent else "Routine alert"
    if alert.past:
        subject = f"{'Important' if alert.urgent else 'Routine'} finding in an earlier recording"
    if reason in ("escalated", "reminder"):
        subject += ", not acknowledged"
    for doctor in doctors:
        queue_mail(
            session,
            doctor.email,
            f"Nabz: {subject}",
            "mails/alert.txt",
            urgent=alert.urgent,
            past=alert.past,
            reason=reason,
            url=alert_url(alert),
        )
