"""A patient with one of everything, marked so that a test can tell wherever it shows up."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import update

from models.base import now
from models.consent import Consent
from models.message import Message
from models.note import Note
from models.patient import Patient
from models.recording import Recording
from models.study import DAY, Study
from models.symptom import Symptom
from models.user import User
from tests.support.alerts import Findings, vt
from tests.support.clinic import steady
from tests.support.review import upload
from webapp.reports import service

NAME, CLINICAL_TEXT, DOCTORS_NOTE = "Markedname", "markedfinding", "markednote"


@dataclass
class FullRecord:
    recording_id: Any
    alert_id: Any
    report_id: Any
    study_id: Any


def fill(cast):
    patient_id = cast.patient.id
    cast.send(steady(5))
    desk = upload(cast, seconds=20)
    desk.relabel_cards("N", "N")
    (alert, *_) = Findings(cast).are(vt(3500))
    with cast.session() as session:
        details = {"name": NAME, "phone": NAME, "conditions": CLINICAL_TEXT}
        session.execute(update(Patient).where(Patient.id == patient_id).values(details))
        session.execute(update(User).where(User.patient_id == patient_id).values(name=NAME))
        study = Study(
            patient_id=patient_id, kind="holter", indication=CLINICAL_TEXT, state="released"
        )
        study.start_at, study.end_at, study.wear_target_h = now() - DAY, now(), 20
        session.add(study)
        session.flush()
        report = service.draft_for(session.get(Recording, desk.id))
        report.study_id = study.id
        report.conclusion, report.released_at = CLINICAL_TEXT, now()
        service.sign(report, service.content_of(session, report), cast.doctor.name)
        theirs = {"patient_id": patient_id}
        session.add_all(
            [
                report,
                Note(**theirs, author_id=cast.doctor.id, text=DOCTORS_NOTE),
                Message(
                    **theirs, author_id=cast.patient_user.id, from_patient=True, body=CLINICAL_TEXT
                ),
                Symptom(**theirs, felt_at=now(), kind="palpitations", note=CLINICAL_TEXT),
                Consent(**theirs, given=True, stated_on=date(2024, 1, 5), method="written"),
            ]
        )
    return FullRecord(desk.id, alert.id, report.id, study.id)
