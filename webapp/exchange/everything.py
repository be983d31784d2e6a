"""All of one patient's data, as the files of a zip."""

import json
from collections.abc import Iterator
from datetime import date
from typing import Any

from sqlalchemy import select

from ecg.writers.archive import Member
from models.alert import Alert
from models.audit import AuditEntry
from models.beats import current_summary
from models.consent import Consent
from models.db.connections import TenantSession
from models.device import Assignment
from models.message import Message
from models.note import Note
from models.patient import Patient
from models.recording import Recording
from models.study import Study
from models.symptom import Symptom
from webapp.exchange import fhir, files

_ABOUT = b"""One patient's data from Nabz

patient.json     Details, care team, devices and consent
diary.json       Symptoms that the patient noted
messages.json    Messages between the patient and the care team
studies.json     The periods of monitoring that were ordered
alerts.json      What the monitoring told the care team
access.json      Who opened the record (in the patient's copy)
notes.json       The doctors' notes (in a doctor's copy)
fhir.json        Rates, findings and reports for another health record system (FHIR R4)
reports/         Signed reports
recordings/      For each recording: a summary, beats and episodes (CSV), the ECG (WFDB),
                 and the files that were uploaded

Times are in UTC, except in WFDB headers, which show the clinic's local time.
"""
_DETAILS = "id name birth_date sex record_number conditions medication phone email address"
_RECORDING = (
    "id kind name status held undated error started_at ended_at start_s fs leads model_version"
)
# Fields are listed rather than dumped, so that a new column is not handed out by accident.
_LISTS: dict[str, tuple[Any, str]] = {
    "diary": (Symptom, "felt_at kind note"),
    "messages": (Message, "sent_at from_patient body read_at"),
    "studies": (Study, "start_at end_at kind state indication referrer"),
    "alerts": (Alert, "started_at ended_at kind urgent state count recording_id"),
    "access": (AuditEntry, "at actor_role actor_email action what"),
}


def members(session: TenantSession, patient: Patient, as_doctor: bool = True) -> Iterator[Member]:
    """Doctors' notes and unreleased reports are for doctors; the access log for the patient."""
    yield "README.txt", [_ABOUT]
    yield "patient.json", _json(_details(session, patient))
    lists = dict(_LISTS)
    if as_doctor:
        del lists["access"]
        lists["notes"] = (Note, "created_at text")
    for name, (table, fields) in lists.items():
        yield f"{name}.json", _json(_rows(session, patient, table, fields))
    yield "fhir.json", fhir.of_patient(session, patient, as_doctor)
    for report in session.scalars(fhir.signed_reports(patient, as_doctor)).all():
        yield f"reports/{report.signed_at:%Y%m%d}_{report.id.hex[:8]}.pdf", [report.pdf or b""]
    for recording in fhir.recordings_of(session, patient, as_doctor):
        for name, pieces in _recording(session, recording):
            yield f"recordings/{files.stem(recording)}/{name}", pieces


def _details(session: TenantSession, patient: Patient) -> dict[str, Any]:
    worn = session.scalars(select(Assignment).where(Assignment.patient_id == patient.id)).all()
    return _pick(patient, _DETAILS) | {
        "care_team": [doctor.name for doctor in patient.doctors],
        "devices": [{"name": row.device.name} | _pick(row, "started_at ended_at") for row in worn],
        "consent": _rows(session, patient, Consent, "stated_on given method"),
    }


def _recording(session: TenantSession, recording: Recording) -> Iterator[Member]:
    summary = {"summary": current_summary(session, recording)}
    yield "recording.json", _json(_pick(recording, _RECORDING) | summary)
    if files.has_data(recording):
        for name in ("beats", "episodes"):
            yield f"{name}.csv", files.FORMATS[name].write(session, recording)
        yield from files.wfdb_members(session, recording)
    for name, pieces in files.original_members(session, recording):
        yield f"original/{name}", pieces


def _rows(
    session: TenantSession, patient: Patient, table: Any, fields: str
) -> list[dict[str, Any]]:
    """In the order of the first field."""
    columns = [getattr(table, name) for name in fields.split()]
    query = select(*columns).where(table.patient_id == patient.id).order_by(columns[0])
    return [dict(row) for row in session.execute(query).mappings()]


def _pick(row: object, fields: str) -> dict[str, Any]:
    return {name: getattr(row, name) for name in fields.split()}


def _json(value: object) -> list[bytes]:
    def plain(other: object) -> str:
        return other.isoformat() if isinstance(other, date) else str(other)

    return [json.dumps(value, default=plain, ensure_ascii=False, indent=1).encode()]
