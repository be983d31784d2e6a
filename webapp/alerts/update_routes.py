"""The counts in the menu, the urgent banner, and the cue for open pages to refresh their lists."""

import time
from collections.abc import Callable
from typing import Any

from flask import Blueprint, g, render_template, request, url_for
from flask_login import current_user
from sqlalchemy import extract, func, select

from models.alert import OPEN, UNRESOLVED, Alert, urgency
from models.db.connections import TenantSession
from services.alerting.notices import inbox_topic, portal_topic
from webapp import navigation
from webapp.access import CLINICAL, allow
from webapp.alerts.inbox import visible_alerts
from webapp.db import db
from webapp.events import event_stream
from webapp.operations.lag import unchecked_for
from webapp.portal.threads import unread

blueprint = Blueprint("updates", __name__)

# Words such as "3 min ago" age by themselves.
REFRESH_EVERY_S = 30


def _counter() -> Callable[[TenantSession], dict[str, Any]]:
    """The caller's counts, by menu link. `stamp` changes whenever their lists have."""
    query = select(
        func.count().filter(Alert.state == OPEN),
        func.count().filter(urgency() == 3),
        func.max(Alert.announced_at).filter(urgency() == 3),
        func.sum(extract("epoch", Alert.updated_at)),
        select(func.count()).where(unread()).scalar_subquery(),
    ).where(visible_alerts(), Alert.state.in_(UNRESOLVED))
    is_clinician = current_user.is_clinician
    inbox_url, messages_url = url_for("alerts.inbox"), url_for("messages.index")

    def count(session: TenantSession) -> dict[str, Any]:
        open_, urgent, announced_at, changed, messages = session.execute(query).one()
        return {
            "counts": {messages_url: messages} | ({inbox_url: open_} if is_clinician else {}),
            "open": open_ if is_clinician else 0,
            "urgent": urgent if is_clinician else 0,
            "notice": announced_at.isoformat() if announced_at and is_clinician else None,
            "unchecked": unchecked_for(session) if is_clinician else None,
            "stamp": f"{changed} {messages} {time.time() // REFRESH_EVERY_S}",
        }

    return count


@navigation.panel("banner", 10, *CLINICAL)
def banner() -> str:
    """An urgent alert's own page sets `g.urgent_shown`, and has the banner only for others."""
    return render_template(
        "alerts/banner.html", state=_counter()(db), shown=g.get("urgent_shown", 0)
    )


@blueprint.get("/updates")
@allow(*CLINICAL)
def events() -> Any:
    if request.accept_mimetypes.best == "application/json":
        return _counter()(db)
    patient_id = current_user.patient_id
    topic = portal_topic(patient_id) if patient_id else inbox_topic(current_user.clinic_id)
    return event_stream([topic], _counter())
