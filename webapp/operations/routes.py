"""What a load balancer and a monitor ask, and the banner that doctors see when Nabz is behind."""

import hmac
from typing import Any

from flask import Blueprint, Response, abort, render_template, request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import select

from models.installation import sweep_age_s
from models.settings import settings
from webapp import navigation
from webapp.access import ANYONE, allow
from webapp.db import db
from webapp.operations.lag import analysis_lag_s
from webapp.operations.metrics import DatabaseCollector

blueprint = Blueprint("operations", __name__)
BEHIND_S = 30


@blueprint.get("/healthz")
@allow(ANYONE)
def health() -> Any:
    return {"status": "ok"}


@blueprint.get("/readyz")
@allow(ANYONE)
def readiness() -> Any:
    """Ready means able to store. Workers and broker may be away: their work stays owed."""
    db.execute(select(1))
    return {"status": "ok"}


@blueprint.get("/metrics")
@allow(ANYONE)
def metrics() -> Any:
    if not (token := settings().metrics_token):
        abort(404, "Metrics are off: set NABZ_METRICS_TOKEN.")
    sent = request.headers.get("Authorization", "")
    if not hmac.compare_digest(sent.encode(), f"Bearer {token}".encode()):
        abort(401, "Send NABZ_METRICS_TOKEN as a bearer token.")
    return Response(generate_latest(DatabaseCollector()), content_type=CONTENT_TYPE_LATEST)


@navigation.panel("banner", 0, "doctor", "admin")
def behind_banner() -> str:
    lag_s, age_s = analysis_lag_s(db), sweep_age_s(db)
    if lag_s < BEHIND_S and not 4 * BEHIND_S < age_s < float("inf"):
        return ""
    return render_template("operations/behind.html", lag_s=lag_s if lag_s >= BEHIND_S else None)
