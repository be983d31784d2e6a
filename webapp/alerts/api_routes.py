"""Alerts in the API."""

import uuid
from typing import Any

from apiflask import Schema, fields
from apiflask.validators import OneOf
from flask_login import current_user
from sqlalchemy import select

from models import alert as table
from services.alerting import wording
from webapp.access import CLINICAL, allow
from webapp.alerts.inbox import find, visible_alerts
from webapp.api.common import PageQuery, api_blueprint, page_of, paginate

blueprint = api_blueprint("alerts_api", "Alerts")


def _about(description: str, **more: Any) -> dict[str, Any]:
    return {"metadata": {"description": description}, **more}


class Alert(Schema):
    id = fields.UUID(required=True)
    patient_id = fields.UUID(required=True)
    kind = fields.String(required=True, validate=OneOf(table.ALERT_KINDS))
    state = fields.String(required=True, validate=OneOf(table.STATES))
    title = fields.Function(wording.title, metadata={"type": "string"})
    urgent = fields.Boolean()
    past = fields.Boolean(**_about("Found in an upload or in old data."))
    withdrawn = fields.Boolean(**_about("Its episodes are no longer found."))
    count = fields.Integer(**_about("How many episodes it groups."))
    started_at = fields.DateTime()
    ended_at = fields.DateTime()
    recording_id = fields.UUID(**_about("Of the worst episode.", allow_none=True))
    start_s = fields.Float(**_about("Where to look in that recording.", allow_none=True))
    evidence = fields.Dict()
    created_at = fields.DateTime()
    updated_at = fields.DateTime()
    escalated_at = fields.DateTime(allow_none=True)
    handled_by_id = fields.UUID(allow_none=True)
    handled_at = fields.DateTime(allow_none=True)
    note = fields.Function(
        lambda alert: alert.note if current_user.is_clinician else "",
        metadata={"type": "string", "description": "Empty for patients."},
    )


class AlertQuery(PageQuery):
    state = fields.String(validate=OneOf(table.STATES))
    patient_id = fields.UUID()


@blueprint.get("/alerts")
@blueprint.input(AlertQuery, location="query", arg_name="page")
@blueprint.output(page_of(Alert))
@allow(*CLINICAL)
def alerts(page: dict[str, Any]) -> Any:
    """List the alerts that the caller may see, newest first"""
    filters = {name: page[name] for name in ("state", "patient_id") if name in page}
    query = select(table.Alert).where(visible_alerts()).filter_by(**filters)
    return paginate(query.order_by(table.Alert.created_at.desc(), table.Alert.id), page)


@blueprint.get("/alerts/<uuid:alert_id>")
@blueprint.output(Alert)
@allow(*CLINICAL)
def alert(alert_id: uuid.UUID) -> Any:
    """Get an alert"""
    return find(alert_id)
