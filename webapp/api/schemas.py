"""The API's objects. Fields may be added, never removed or changed."""

from typing import Any

from apiflask import Schema, fields
from apiflask.validators import OneOf, Range
from marshmallow import INCLUDE, post_dump

from ecg.results import LABELS
from ecg.rhythm import KINDS
from models.patient import SEXES
from models.recording import STATUSES

_KIND_LIST = ", ".join(f"`{kind}`" for kind in KINDS)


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


class Summary(Schema):
    """The figures that every summary has. A finished analysis adds more."""

    class Meta:
        unknown = INCLUDE

    beats = fields.Integer(required=True)
    counts = fields.Dict(values=fields.Integer(), metadata={"description": "Beats by label."})
    mean_hr = fields.Float(required=True, allow_none=True)

    @post_dump(pass_original=True)
    def keep_the_rest(self, _data: Any, original: Any, **_: Any) -> Any:
        return original


class Question(Schema):
    """What must be chosen before an upload can be read."""

    asks = fields.String(validate=OneOf(("fs", "column", "unit", "sheet", "recording")))
    options = fields.List(fields.String(), metadata={"description": "Its likely values."})


class Recording(Schema):
    id = fields.UUID(required=True)
    patient_id = fields.UUID(required=True)
    kind = fields.String(validate=OneOf(("store", "batch", "upload")))
    name = fields.String()
    status = fields.String(required=True, validate=OneOf(STATUSES))
    progress = fields.Float(metadata={"description": "Of the analysis, from 0 to 1."})
    error = fields.String(allow_none=True, metadata={"description": "Why the analysis failed."})
    synthetic = fields.Boolean(metadata={"description": "Generated for a demo."})
    undated = fields.Boolean(
        metadata={"description": "Nobody has given its time, so `started_at` means nothing."}
    )
    held = fields.String(
        allow_none=True,
        metadata={
            "description": "Why it counts in no history or study: "
            "`other_person`, `duplicate` or `withdrawn`."
        },
    )
    started_at = fields.DateTime()
    ended_at = fields.DateTime()
    start_s = fields.Float(metadata={"description": "The `time_s` of `started_at`."})
    duration_s = fields.Float()
    fs = fields.Float(allow_none=True, metadata={"description": "Samples a second."})
    leads = fields.List(fields.String())
    lead = fields.String(allow_none=True, metadata={"description": "The lead that was analysed."})
    timing_only = fields.Boolean(metadata={"description": "Beat times without a waveform."})
    model_version = fields.String()
    summary = fields.Nested(Summary, allow_none=True)
    reading = fields.String(allow_none=True, metadata={"description": "How an upload was read."})
    question = fields.Nested(Question, allow_none=True)


class Beat(Schema):
    time_s = fields.Float(required=True)
    label = fields.String(required=True, allow_none=True, validate=OneOf(LABELS))
    confidence = fields.Float(allow_none=True)
    cluster = fields.Integer(
        allow_none=True, metadata={"description": "Shared by beats of a shape."}
    )
    paced = fields.Boolean()
    wide = fields.Boolean()


class BeatQuery(Schema):
    limit = fields.Integer(load_default=5000, validate=Range(1, 20000))
    after_s = fields.Float(load_default=-1, metadata={"description": "Only beats after this time."})


class Episode(Schema):
    id = fields.UUID(required=True)
    kind = fields.String(required=True, metadata={"description": f"Includes {_KIND_LIST}."})
    start_s = fields.Float(required=True)
    end_s = fields.Float(required=True)
    evidence = fields.Dict(
        metadata={"description": "By kind: `beats`, `mean_hr`, `reason` and more."}
    )
