"""A recording's report on the API."""

import uuid
from typing import Any

from flask import abort
from flask_login import current_user

from webapp import access
from webapp.access import CLINICAL, allow
from webapp.api.common import api_blueprint, file_reply
from webapp.db import db
from webapp.reports import service
from webapp.reports.routes import pdf_response

blueprint = api_blueprint("reports_api", "Reports")


@blueprint.get("/recordings/<uuid:recording_id>/report.pdf")
@blueprint.doc(**file_reply("application/pdf"))
@allow(*CLINICAL)
def report(recording_id: uuid.UUID) -> Any:
    """Download a recording's report

    The latest signed report, or else a draft of the results so far. A patient is given only a
    released report.
    """
    recording = access.recording(recording_id)
    if current_user.is_clinician:
        return pdf_response(service.recording_pdf(db, recording), recording.started_at)
    released = service.latest_signed(db, recording, released=True)
    if released is None:
        abort(404, "No report on this recording has been released.")
    return pdf_response(service.pdf_of(db, released), recording.started_at)
