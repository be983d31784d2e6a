"""The API's objects. Fields may be added, never removed or changed."""

from apiflask import Schema, fields
from apiflask.validators import OneOf, Range

from ecg.results import LABELS
from models.patient import SEXES
from models.recording import STATUSES


class Patient(Schema):
    id = fields.UUID(required=True)
    name = fields.String(required=True)
    birth_date = fields.Date(allow_none=True)
    sex = fields.String(validate=OneOf(SEXES))
    record_number = fields.String(allow_none=True)
    phone = fields.String()
    email = fields.String()
    address = fields.String()
    conditions = fields.String(metadata={"description": "Not given to admins."})
    medication = fields.String(metadata={"description": "Not given to admins."})


class Recording(Schema):
    id = fields.UUID(required=True)
    patient_id = fields.UUID(required=True)
    kind = fields.String(validate=OneOf(("store", "batch", "upload")))
    name = fields.String()
    status = fields.String(required=True, validate=OneOf(STATUSES))
    progress = fields.Float()
    error = fields.String(allow_none=True)
    synthetic = fields.Boolean()
    started_at = fields.DateTime()
    ended_at = fields.DateTime()
    start_s = fields.Float(metadata={"description": "The `time_s` of `started_at`."})
    duration_s = fields.Float()
    fs = fields.Float(allow_none=True)
    lead = fields.String(allow_none=True)
    timing_only = fields.Boolean()
    model_version = fields.String()
    summary = fields.Dict(allow_none=True)


class Beat(Schema):
    time_s = fields.Float(required=True)
    label = fields.String(required=True, allow_none=True, validate=OneOf(LABELS))
    confidence = fields.Float(allow_none=True)
    cluster = fields.Integer(allow_none=True)
    paced = fields.Boolean()
    wide = fields.Boolean()


class BeatQuery(Schema):
    limit = fields.Integer(load_default=5000, validate=Range(1, 20000))
    after_s = fields.Float(load_default=-1, metadata={"description": "Only beats after this time."})


class Episode(Schema):
    id = fields.UUID(required=True)
    kind = fields.String(required=True)
    start_s = fields.Float(required=True)
    end_s = fields.Float(required=True)
    evidence = fields.Dict()
