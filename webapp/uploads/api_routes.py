"""Uploads by API."""

import uuid
from datetime import UTC
from typing import Any

from apiflask import Schema, fields
from apiflask.validators import Length, Range
from flask import abort, url_for
from werkzeug.exceptions import RequestEntityTooLarge

from ecg.errors import InputError
from ecg.readers import limits
from webapp import access
from webapp.access import CLINICAL, allow
from webapp.api import schemas
from webapp.api.common import api_blueprint
from webapp.api.routes import present_recording
from webapp.db import db
from webapp.forms import accepts
from webapp.uploads import service
from webapp.uploads.routes import too_large

blueprint = api_blueprint("api_uploads", "Patients and recordings")
blueprint.register_error_handler(RequestEntityTooLarge, too_large)


class Upload(Schema):
    class Meta:
        unknown = "exclude"

    file = fields.List(
        fields.File(metadata={"minLength": 1}),
        required=True,
        validate=Length(1, limits.MAX_FILES),
        metadata={"description": "One file, or the files of one record (`.hea` with `.dat`)."},
    )
    fs = fields.Float(
        validate=Range(limits.MIN_FS, limits.MAX_FS),
        metadata={"description": "The sampling rate in Hz, for a file that states none."},
    )
    started_at = fields.AwareDateTime(
        default_timezone=UTC,
        metadata={"description": "When it began, from 1971 to now. Outranks the file's time."},
    )


@blueprint.post("/patients/<uuid:patient_id>/recordings")
@blueprint.input(Upload, location="files", arg_name="upload")
@blueprint.output(schemas.Recording, 202, description="The recording, queued for analysis")
@blueprint.doc(responses={413: service.TOO_LARGE})
@allow(*CLINICAL)
@accepts(service.MAX_REQUEST_BYTES)
def upload_recording(patient_id: uuid.UUID, upload: dict[str, Any]) -> Any:
    """Upload a recording

    Poll the address in `Location` until `status` is `done` or `failed`. A file that cannot be read
    ends as `failed`, with the cause in `error`.
    """
    try:
        recording = service.store_upload(
            db,
            access.patient(patient_id).id,
            [(file.filename or "", file.stream) for file in upload["file"]],
            fs=upload.get("fs"),
            started_at=upload.get("started_at"),
        )
    except InputError as error:
        abort(422, str(error))
    db.commit()
    location = url_for("api.recording", recording_id=recording.id, _external=True)
    return present_recording(recording), 202, {"Location": location}
