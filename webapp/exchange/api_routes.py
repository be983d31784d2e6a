"""Exports by API."""

import uuid
from typing import Any

from apiflask import Schema, fields
from apiflask.validators import OneOf

from webapp import access
from webapp.access import allow
from webapp.api.common import api_blueprint, file_reply
from webapp.exchange import downloads, fhir
from webapp.exchange.files import BINARY, CSV, FORMATS, ZIP

blueprint = api_blueprint("api_exports", "Exports")


class RecordingExportQuery(Schema):
    format = fields.String(
        load_default="wfdb",
        validate=OneOf(downloads.RECORDING_FORMATS),
        metadata={
            "description": " ".join(f"`{name}`: {f.description}" for name, f in FORMATS.items())
            + " `fhir`: A FHIR R4 bundle."
        },
    )


class PatientExportQuery(Schema):
    format = fields.String(
        load_default="zip",
        validate=OneOf(downloads.PATIENT_FORMATS),
        metadata={"description": "`zip`: Everything. `fhir`: A FHIR R4 bundle without samples."},
    )


@blueprint.get("/recordings/<uuid:recording_id>/export")
@blueprint.input(RecordingExportQuery, location="query", arg_name="query")
@blueprint.doc(**file_reply(ZIP, BINARY, CSV, fhir.MIMETYPE))
@allow("doctor", "patient")
def export_recording(recording_id: uuid.UUID, query: dict[str, str]) -> Any:
    """Download a recording

    Labels include the doctor's corrections. A format that the recording has nothing for is a 404.
    """
    return downloads.of_recording(access.recording(recording_id), query["format"])


@blueprint.get("/patients/<uuid:patient_id>/export")
@blueprint.input(PatientExportQuery, location="query", arg_name="query")
@blueprint.doc(**file_reply(ZIP, fhir.MIMETYPE))
@allow("doctor", "patient")
def export_patient(patient_id: uuid.UUID, query: dict[str, str]) -> Any:
    """Download all of a patient's data"""
    return downloads.of_patient(access.patient(patient_id), query["format"])
