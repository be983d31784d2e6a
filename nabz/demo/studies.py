"""A demo study in each state, each with a synthetic ECG where it has been worn."""

import io
import uuid
from datetime import date, timedelta

from sqlalchemy import select

from ecg.results import Beats
from ecg.synthetic import synthesize
from ecg.writers import Export, edf
from models.base import now
from models.db.connections import TenantSession
from models.device import Assignment, Device
from models.patient import CareTeamMember, Patient
from models.recording import Recording
from models.report import Report
from models.study import DAY, Study
from models.user import User
from services.studies import recordings_of
from webapp.reports import service as reports
from webapp.uploads.service import store_upload

ECG_S = 600
# The state, how many days ago it began, and the heart.
_FINISHED = (
    ("ended", 3, "ventricular_ectopy"),
    ("pre_read", 5, "paroxysmal_af"),
    ("signed", 9, "atrial_ectopy"),
    ("released", 14, "sinus"),
)
# Marks the studies that `sign_studies` is to finish, once their ECG is analysed.
_NOTE = "Demo pre-read: to be {}."


def add_studies(session: TenantSession, doctor: User, wearer: Patient) -> None:
    def order(patient: Patient, state: str, days_ago: float, days: int) -> Study:
        start_at = now() - days_ago * DAY
        study = Study(
            patient_id=patient.id,
            ordered_by_id=doctor.id,
            kind="holter" if days < 3 else "telemetry",
            indication="Palpitations",
            referrer="Demo Referrer",
            start_at=start_at,
            end_at=start_at + days * DAY,
            wear_target_h=20,
            state=state,
        )
        session.add(study)
        return study

    def patient_for(state: str) -> Patient:
        patient = Patient(
            id=uuid.uuid4(),
            name=f"Demo Study, {state.replace('_', '-')}",
            birth_date=date(1960, 1, 1),
        )
        session.add(patient)
        session.flush()
        session.add(CareTeamMember(patient_id=patient.id, doctor_id=doctor.id))
        return patient

    worn = select(Assignment.device_id).where(Assignment.patient_id == wearer.id)
    order(wearer, "wearing", 2.5, 14).device_id = session.scalar(worn)
    session.add(spare := Device(id=uuid.uuid4(), name="Spare sensor"))
    spare.new_key()
    order(patient_for("ordered"), "ordered", 0, 2).device_id = spare.id
    for seed, (state, days_ago, rhythm) in enumerate(_FINISHED):
        patient = patient_for(state)
        study = order(patient, "ended" if state == "ended" else "pre_read", days_ago, 1)
        if state != "ended":
            study.pre_read_at = study.end_at + timedelta(hours=3)
            study.pre_read_note = _NOTE.format("read" if state == "pre_read" else state)
        waveform, _ = synthesize(ECG_S, rhythm=rhythm, seed=seed)
        file = io.BytesIO(b"".join(edf.write(Export(waveform, Beats.of([])))))
        began = study.start_at + timedelta(hours=1)
        recording = store_upload(session, patient.id, [("synthetic.edf", file)], started_at=began)
        recording.synthetic, recording.read_at = True, study.pre_read_at


def sign_studies(session: TenantSession) -> bool:
    """Whether none is left that waits for its analysis."""
    notes = {_NOTE.format(state): state for state in ("signed", "released")}
    waiting = select(Study).where(Study.state == "pre_read", Study.pre_read_note.in_(notes))
    for study in session.scalars(waiting).all():
        statuses = session.scalars(select(Recording.status).where(recordings_of(study))).all()
        if statuses != ["done"]:
            return False
        report: Report = reports.of_study(session, study)
        session.flush()
        shown = reports.content_of(session, report)
        report.conclusion = shown["draft"]
        reports.sign(report, shown, "Demo Doctor")
        report.released_at = now() if notes[study.pre_read_note] == "released" else None
        reports.follow(session, report)
    return True
