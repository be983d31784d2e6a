"""The patient's home page."""

from datetime import timedelta
from typing import Any

from flask import Blueprint, render_template
from flask_login import current_user
from sqlalchemy import func, select

from models.alert import DEVICE_SILENT, FALSE_ALARM, UNRESOLVED, Alert
from models.base import now
from models.message import Message
from webapp import access, navigation
from webapp.access import allow
from webapp.db import db
from webapp.portal.threads import unread

blueprint = Blueprint("portal", __name__)
navigation.add_link("main", "portal.today", "Today", 10)

SHOWN_FOR = timedelta(days=7)
MOST_SHOWN = 5


@blueprint.get("/today")
@allow("patient")
def today() -> Any:
    patient = access.patient(current_user.patient_id)
    is_recent = func.greatest(Alert.ended_at, Alert.created_at) > now() - SHOWN_FOR
    alerts = db.scalars(
        select(Alert)
        .where(Alert.patient_id == patient.id, Alert.state != FALSE_ALARM, ~Alert.withdrawn)
        .where(Alert.state.in_(UNRESOLVED) | (is_recent & (Alert.kind != DEVICE_SILENT)))
        .order_by(Alert.state.not_in(UNRESOLVED), Alert.ended_at.desc())
        .limit(MOST_SHOWN)
    ).all()
    waiting = db.scalar(select(func.count(Message.id)).where(unread()))
    return render_template("portal/today.html", patient=patient, alerts=alerts, waiting=waiting)
