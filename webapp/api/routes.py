"""Patients, recordings, beats and episodes."""

import uuid
from typing import Any

from flask_login import current_user
from sqlalchemy import select
from sqlalchemy.orm import undefer

from ecg.results import NO_CLUSTER
from models.beats import BeatMinute, current_summary, minutes_within, unlabelled_times_s, unpack
from models.episode import StoredEpisode
from models.patient import Patient
from models.recording import Recording
from models.upload import Upload
from webapp import access
from webapp.access import CLINICAL, SIGNED_IN, allow
from webapp.api import schemas
from webapp.api.common import PageQuery, api_blueprint, next_url, page_of, paginate
from webapp.db import db

blueprint = api_blueprint("api", "Patients and recordings")


def _present(row: object, schema: type, hidden: tuple[str, ...] = ()) -> dict[str, Any]:
    return {name: getattr(row, name) for name in schema().fields if name not in hidden}


def _patient(patient: Patient) -> dict[str, Any]:
    hidden = () if current_user.role in CLINICAL else ("conditions", "medication")
    return _present(patient, schemas.Patient, hidden)


def present_recording(recording: Recording) -> dict[str, Any]:
    upload = db.get(Upload, recording.id) if recording.kind == "upload" else None
    return _present(recording, schemas.Recording, ("reading", "question")) | {
        "summary": current_summary(db, recording),
        "reading": upload and upload.reading or None,
        "question": upload and upload.open_question,
    }


@blueprint.get("/patients")
@blueprint.input(PageQuery, location="query", arg_name="page")
@blueprint.output(page_of(schemas.Patient))
@allow(*SIGNED_IN)
def patients(page: dict[str, Any]) -> Any:
    """List the patients whom the caller may see"""
    query = (
        select(Patient).where(access.visible_patients()).order_by(Patient.created_at, Patient.id)
    )
    return paginate(query, page, _patient)


@blueprint.get("/patients/<uuid:patient_id>")
@blueprint.output(schemas.Patient)
@allow(*SIGNED_IN)
def patient(patient_id: uuid.UUID) -> Any:
    """Get a patient"""
    return _patient(access.patient(patient_id))


@blueprint.get("/patients/<uuid:patient_id>/recordings")
@blueprint.input(PageQuery, location="query", arg_name="page")
@blueprint.output(page_of(schemas.Recording))
@allow(*CLINICAL)
def recordings(patient_id: uuid.UUID, page: dict[str, Any]) -> Any:
    """List a patient's recordings, newest first"""
    query = (
        select(Recording)
        .options(undefer(Recording.summary))
        .where(access.visible_recordings(access.patient(patient_id)))
        .order_by(Recording.created_at.desc(), Recording.clock_zero.desc(), Recording.id)
    )
    return paginate(query, page, present_recording)


@blueprint.get("/recordings/<uuid:recording_id>")
@blueprint.output(schemas.Recording)
@allow(*CLINICAL)
def recording(recording_id: uuid.UUID) -> Any:
    """Get a recording with its status and summary"""
    return present_recording(access.recording(recording_id))


@blueprint.get("/recordings/<uuid:recording_id>/beats")
@blueprint.input(schemas.BeatQuery, location="query", arg_name="page")
@blueprint.output(page_of(schemas.Beat))
@allow(*CLINICAL)
def beats(recording_id: uuid.UUID, page: dict[str, Any]) -> Any:
    """List a recording's beats in time order

    A beat's `label` is null until it is classified.
    """
    found, limit, after_s = access.recording(recording_id), page["limit"], page["after_s"]
    most_minutes = limit // 30 + 3
    minutes = db.scalars(
        select(BeatMinute.beats)
        .where(BeatMinute.recording_id == found.id, BeatMinute.beats != b"")
        .where(minutes_within(after_s, float("inf")))
        .order_by(BeatMinute.start_s)
        .limit(most_minutes)
    ).all()
    stored = unpack(b"".join(minutes))
    stored = stored[stored.time_s > after_s]
    names = ("time_s", "label", "confidence", "cluster", "paced", "wide")
    columns = (getattr(stored, name).tolist() for name in names)
    items = [
        {
            "time_s": time_s,
            "label": label,
            "confidence": round(confidence, 3),
            "cluster": None if cluster == NO_CLUSTER else cluster,
            "paced": paced,
            "wide": wide,
        }
        for time_s, label, confidence, cluster, paced, wide in zip(*columns, strict=True)
    ]
    more = len(minutes) == most_minutes
    if not more:
        last_s = items[-1]["time_s"] if items else after_s
        waiting = unlabelled_times_s(db, found, last_s, limit + 1)
        items += [{"time_s": time_s, "label": None} for time_s in waiting]
    more, items = more or len(items) > limit, items[:limit]
    return {"items": items, "next": next_url(after_s=repr(items[-1]["time_s"])) if more else None}


@blueprint.get("/recordings/<uuid:recording_id>/episodes")
@blueprint.input(PageQuery, location="query", arg_name="page")
@blueprint.output(page_of(schemas.Episode))
@allow(*CLINICAL)
def episodes(recording_id: uuid.UUID, page: dict[str, Any]) -> Any:
    """List a recording's episodes in time order"""
    query = (
        select(StoredEpisode)
        .where(StoredEpisode.recording_id == access.recording(recording_id).id)
        .order_by(StoredEpisode.start_s, StoredEpisode.id)
    )
    return paginate(query, page)
