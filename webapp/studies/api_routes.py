"""Studies on the API."""

import uuid
from typing import Any

from apiflask import Schema, fields
from apiflask.validators import Length, OneOf, Range, Regexp
from flask import abort, url_for
from flask_login import current_user
from sqlalchemy import select

from models.patient import Patient
from models.recording import Recording
from models.report import Report
from models.study import LONGEST_DAYS, STATES, STUDY_KINDS, Study
from services import studies
from webapp import access
from webapp.access import CLINICAL, allow
from webapp.admin.steps import Refusal
from webapp.api.common import PageQuery, api_blueprint, file_reply, page_of, paginate
from webapp.db import db
from webapp.reports.routes import pdf_response
from webapp.studies import orders

blueprint = api_blueprint("studies_api", "Studies")
_ONE_LINE = Regexp(r"^[^\x00-\x1f]*\Z", error="Must be one line of text.")


class StudyOrder(Schema):
    indication = fields.String(required=True, validate=[Length(1, 500), _ONE_LINE])
    referrer = fields.String(validate=[Length(max=200), _ONE_LINE])
    kind = fields.String(load_default="holter", validate=OneOf(STUDY_KINDS))
    start_at = fields.AwareDateTime(metadata={"description": "Now, if it is left out."})
    days = fields.Integer(required=True, validate=Range(1, LONGEST_DAYS))
    wear_target_h = fields.Integer(validate=Range(0, 24))


class StudySchema(Schema):
    id = fields.UUID(required=True)
    patient_id = fields.UUID(required=True)
    state = fields.String(required=True, validate=OneOf(STATES))
    kind = fields.String(validate=OneOf(STUDY_KINDS))
    indication = fields.String()
    referrer = fields.String()
    start_at = fields.DateTime()
    end_at = fields.DateTime()
    device_id = fields.UUID(allow_none=True)
    wear_target_h = fields.Integer()
    limits = fields.Dict(metadata={"description": "The alert limits that hold while it is worn."})


class StudyDetails(StudySchema):
    recording_ids = fields.List(fields.UUID())
    worn_s = fields.List(
        fields.Float(), metadata={"description": "Analysable seconds in each 24 hours so far."}
    )
    report_url = fields.String(
        allow_none=True, metadata={"description": "Its signed PDF; for a patient, once released."}
    )


class StudyQuery(PageQuery):
    state = fields.String(validate=OneOf(STATES))


def _listed(query: dict[str, Any], *where: Any) -> Any:
    found = select(Study).where(*where).order_by(Study.created_at.desc(), Study.id)
    return paginate(
        found.where(Study.state == query["state"]) if "state" in query else found, query
    )


def _report(study: Study) -> Report | None:
    is_final = Report.signed_at if current_user.is_clinician else Report.released_at
    query = select(Report).where(Report.study_id == study.id, is_final.is_not(None))
    return db.scalar(query.order_by(Report.signed_at.desc()).limit(1))


def _details(study: Study) -> dict[str, Any]:
    gathered = select(Recording.id).where(studies.recordings_of(study))
    pdf_url = url_for(".report", study_id=study.id, _external=True)
    return {name: getattr(study, name) for name in StudySchema().fields} | {
        "recording_ids": db.scalars(gathered.order_by(Recording.clock_zero)).all(),
        "worn_s": studies.worn_by_day(db, study),
        "report_url": _report(study) and pdf_url,
    }


@blueprint.get("/studies")
@blueprint.input(StudyQuery, location="query", arg_name="query")
@blueprint.output(page_of(StudySchema))
@allow(*CLINICAL)
def index(query: dict[str, Any]) -> Any:
    """List the studies of the caller's patients, newest first"""
    return _listed(query, Study.patient_id.in_(select(Patient.id).where(access.visible_patients())))


@blueprint.get("/patients/<uuid:patient_id>/studies")
@blueprint.input(StudyQuery, location="query", arg_name="query")
@blueprint.output(page_of(StudySchema))
@allow(*CLINICAL)
def of_patient(patient_id: uuid.UUID, query: dict[str, Any]) -> Any:
    """List a patient's studies, newest first"""
    return _listed(query, Study.patient_id == access.patient(patient_id).id)


@blueprint.post("/patients/<uuid:patient_id>/studies")
@blueprint.doc(responses={409: "The patient has a study under way, or the start is out of range"})
@blueprint.input(StudyOrder, arg_name="body")
@blueprint.output(StudyDetails, 201)
@allow("doctor")
def order(patient_id: uuid.UUID, body: dict[str, Any]) -> Any:
    """Order a study"""
    try:
        study = orders.order(access.patient(patient_id), **body)
    except Refusal as refusal:
        abort(409, str(refusal))
    db.commit()
    return _details(study)


@blueprint.get("/studies/<uuid:study_id>")
@blueprint.output(StudyDetails)
@allow(*CLINICAL)
def view(study_id: uuid.UUID) -> Any:
    """Get a study with its recordings and wear time"""
    return _details(access.of_patient(Study, study_id))


@blueprint.get("/studies/<uuid:study_id>/report.pdf")
@blueprint.doc(**file_reply("application/pdf"))
@allow(*CLINICAL)
def report(study_id: uuid.UUID) -> Any:
    """Download a study's signed report

    A patient is given only a released report.
    """
    found = _report(access.of_patient(Study, study_id)) or abort(404, "It has no report yet.")
    return pdf_response(found.pdf or b"", found.start_at)
