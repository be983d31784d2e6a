"""Which alerts a caller sees, and in what order."""

import uuid
from datetime import timedelta

from flask_login import current_user
from sqlalchemy import ColumnElement, Select, any_, case, select
from sqlalchemy.orm import joinedload

from models.alert import ALERT_KINDS, OPEN, UNRESOLVED, Alert, urgency
from models.base import now
from models.patient import Patient
from webapp import access
from webapp.audit import trail
from webapp.db import db

# So that the link in an escalation mail still says who took the alert.
ESCALATED_SHOWN_FOR = timedelta(days=1)


def _is_escalated() -> ColumnElement[bool]:
    is_fresh = Alert.state.in_(UNRESOLVED) | (Alert.handled_at > now() - ESCALATED_SHOWN_FOR)
    is_theirs = Alert.escalated_at.is_not(None) | (current_user.id == any_(Alert.paged_ids))
    return (Alert.clinic_id == current_user.clinic_id) & is_theirs & is_fresh


def visible_alerts() -> ColumnElement[bool]:
    """Those of the caller's patients, and for a doctor whatever was escalated or sent to them."""
    own = Alert.patient_id.in_(select(Patient.id).where(access.visible_patients()))
    return own | _is_escalated() if current_user.role == "doctor" else own


def find(alert_id: uuid.UUID) -> Alert:
    """The alert, or 404. An escalated one shows itself, and no more of its patient."""
    if current_user.role == "doctor" and (
        alert := db.scalar(select(Alert).where(Alert.id == alert_id, _is_escalated()))
    ):
        trail.note_patient(alert.patient_id)
        return alert
    return access.of_patient(Alert, alert_id)


def listed(*where: ColumnElement[bool]) -> Select[Alert]:
    """Unresolved alerts by urgency, then closed ones by date."""
    is_unresolved = Alert.state.in_(UNRESOLVED)
    gravity = case({kind: rank for rank, kind in enumerate(ALERT_KINDS)}, value=Alert.kind)
    return (
        select(Alert)
        .options(joinedload(Alert.patient), joinedload(Alert.handled_by))
        .where(*where)
        .order_by(
            case((is_unresolved, urgency()), else_=0).desc(),
            Alert.state != OPEN,
            case((is_unresolved, gravity)),
            case((is_unresolved, Alert.created_at), else_=Alert.handled_at).desc(),
            Alert.id,
        )
    )
