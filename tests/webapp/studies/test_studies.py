import json
import re
from datetime import timedelta

import numpy as np
import pytest
from fhir.resources.R4B.bundle import Bundle
from sqlalchemy import event, select, update

from models.alert_rules import RuleSet, rules_for
from models.base import now
from models.db.connections import engine
from models.device import Assignment
from models.message import Message
from models.outbox import Delivery
from models.patient import CareTeamMember, Patient
from models.report import Report
from models.study import DAY, Study
from services import studies
from tests.support.reports import pages, submit
from webapp.reports.period import load_period

HOUR = timedelta(hours=1)


def order(cast, patient=None, **fields):
    data = {"indication": "Palpitations", "kind": "holter", "days": 2, "device_id": ""} | fields
    url = f"/patients/{(patient or cast.patient).id}/studies"
    return cast.signed_in(cast.doctor).post(url, data=data)


def study_of(cast):
    with cast.session() as session:
        return session.scalars(select(Study).order_by(Study.created_at.desc())).first()


def let_pass(cast, by):
    with cast.session() as session:
        session.execute(
            update(Study).values(start_at=Study.start_at - by, end_at=Study.end_at - by)
        )
        session.execute(update(Assignment).values(started_at=Assignment.started_at - by))
    run_jobs(cast)


def run_jobs(cast):
    for job in (studies.advance_studies, studies.remind_non_wearers):
        with cast.session() as session:
            job(session)


def mails(cast):
    with cast.session() as session:
        query = select(Delivery).where(Delivery.recipient == cast.patient_user.email)
        return [mail.body for mail in session.scalars(query.order_by(Delivery.created_at))]


def worklist(cast, user):
    return re.findall(r"<strong>([^<]+)</strong></a>", cast.signed_in(user).get("/worklist").text)


def rules(cast):
    with cast.session() as session:
        return rules_for(session, [cast.patient.id])[cast.patient.id]


@pytest.fixture
def wearing(cast):
    url = order(cast, pause_s=2.5, slow_bpm=35).location
    with cast.session() as session:
        session.add(RuleSet(patient_id=cast.patient.id, overrides={"pause_s": 4.0}))
    cast.signed_in(cast.technician).post(f"{url}/fit", data={"device": cast.device.id})
    return url


def test_a_study_ends_by_itself_gives_the_limits_back_and_asks_for_the_device(cast, wearing):
    assert (rules(cast).pause_s, rules(cast).slow_bpm) == (2.5, 35)
    patient = cast.signed_in(cast.patient_user)
    assert "Day 1 of 2" in patient.get("/today").text
    let_pass(cast, 2 * DAY)
    assert study_of(cast).state == "ended"
    assert (rules(cast).pause_s, rules(cast).slow_bpm) == (4, 40)
    assert "return it to your clinic" in mails(cast)[-1]
    assert "return it to the clinic" in patient.get("/today").text
    assert set(worklist(cast, cast.technician)) == {"Pre-read an ended study", "Get a device back"}
    cast.signed_in(cast.technician).post(f"{wearing}/return")
    assert "return it to the clinic" not in patient.get("/today").text
    assert cast.app.test_client().get(f"/d/{cast.key}/store/100").status_code != 200


def test_a_patient_under_the_target_is_listed_and_reminded_once_a_day(cast, wearing):
    let_pass(cast, 25 * HOUR)
    run_jobs(cast)
    (mail,) = mails(cast)
    assert "day 2 of 2" in mail
    cast.upload_rr(np.arange(0, 3 * 3600), now() - 5 * HOUR)
    doctor = cast.signed_in(cast.doctor)
    assert "3.0 of 20 h" in doctor.get("/worklist").text
    worn_s = cast.api().get(f"/api/v1{wearing}").json["worn_s"]
    assert worn_s == pytest.approx([3 * 3600, 0], abs=2)
    with cast.session() as session:
        session.execute(update(Study).values(wear_target_h=2))
    assert "No patient in a study is under" in doctor.get("/worklist").text


def test_a_period_keeps_a_recordings_last_beat_whenever_it_begins(cast):
    began = now() - 5 * DAY
    cast.upload_rr(np.arange(0, 600), began)
    with cast.session() as session:
        for lead_s in np.random.default_rng(0).uniform(3600, 3660, 30):
            start_at = began - timedelta(seconds=lead_s)
            report = Report(clinic_id=cast.clinic.id, patient_id=cast.patient.id)
            report.start_at, report.end_at = start_at, start_at + DAY
            assert load_period(session, report).summary["beats"] == 600


def test_a_past_study_gathers_its_uploads_and_goes_through_to_release(cast):
    began = now() - 5 * DAY
    inside = cast.upload_rr(np.arange(0, 600), began + HOUR)
    cast.upload_rr(np.arange(0, 500), began - DAY)
    cast.upload_rr(np.arange(0, 400))
    url = order(cast, start_at=f"{began:%Y-%m-%dT%H:%M}", referrer="Test referrer").location
    run_jobs(cast)
    api, doctor, patient_api = cast.api(), cast.signed_in(cast.doctor), cast.api(cast.patient_user)
    assert api.get(f"/api/v1{url}").json["recording_ids"] == [str(inside.id)]
    cast.signed_in(cast.technician).post(f"{url}/pre-read", data={"note": "Nothing of note"})
    assert "Report on a pre-read study" in worklist(cast, cast.doctor)
    assert "Report on a pre-read study" not in worklist(cast, cast.technician)
    report_url = doctor.post(f"{url}/report").location
    assert doctor.post(f"{url}/report").location == report_url
    assert "Nothing of note" in doctor.get(report_url).text
    submit(doctor, report_url, conclusion="Normal.", sign="")
    assert (
        study_of(cast).state == "signed"
        and patient_api.get(f"/api/v1{url}").json["report_url"] is None
    )
    doctor.post(f"{report_url}/release")
    shown = patient_api.get(f"/api/v1{url}").json
    first = pages(patient_api.get(shown["report_url"]))[0]
    assert shown["state"] == "released"
    assert all(words in first for words in ("Test referrer", "Palpitations", "Total beats 600"))

    data = api.get(f"/api/v1/patients/{cast.patient.id}/export?format=fhir").data
    Bundle.model_validate_json(data)
    by_type = {e["resource"]["resourceType"]: e["resource"] for e in json.loads(data)["entry"]}
    assert by_type["ServiceRequest"]["status"] == "completed"
    assert by_type["DiagnosticReport"]["basedOn"] == [{"reference": f"urn:uuid:{shown['id']}"}]
    assert len(by_type["DiagnosticReport"]["result"]) == 1


def test_an_order_is_refused_with_its_cause(cast, outsiders):
    assert order(cast, cast.neighbour, device_id=cast.device.id).status_code == 422
    assert order(cast, device_id=outsiders.device.id).status_code == 422
    assert "within a year" in order(cast, start_at="0001-01-01T00:00").text
    url = order(cast).location
    assert "under way" in order(cast).text
    page = cast.signed_in(cast.doctor).post(f"{url}/report", follow_redirects=True).text
    assert "the study is ordered" in page


def test_a_doctor_adds_a_patient_and_orders_through_the_api(cast):
    url = cast.signed_in(cast.doctor).post("/patients/new", data={"name": "Test newcomer"}).location
    reply = cast.api().post(f"/api/v1{url}", json={"indication": "Syncope", "days": 14})
    assert (reply.status_code, reply.json["state"], reply.json["wear_target_h"]) == (
        201,
        "ordered",
        20,
    )
    assert [s["id"] for s in cast.api().get("/api/v1/studies?state=ordered").json["items"]] == [
        reply.json["id"]
    ]
    assert cast.api(cast.colleague).get("/api/v1/studies").json["items"] == []


def test_the_worklist_puts_the_urgent_first_and_then_the_oldest(cast):
    with cast.session() as session:
        asked = Message(
            patient_id=cast.neighbour.id, from_patient=True, body="?", sent_at=now() - DAY
        )
        session.add(asked)
    calm = cast.upload_rr(np.arange(60), now() - DAY)
    assert worklist(cast, cast.doctor) == ["Answer a message", "Read an upload"]
    cast.upload_rr([*range(30), *range(36, 60)], now() - HOUR)
    assert worklist(cast, cast.doctor) == ["Read an upload", "Read an upload", "Answer a message"]
    assert worklist(cast, cast.colleague) == []
    doctor = cast.signed_in(cast.doctor)
    doctor.post(f"/recordings/{calm.id}/read")
    doctor.post(f"/patients/{cast.neighbour.id}/messages", data={"body": "An answer"})
    assert worklist(cast, cast.doctor) == ["Read an upload"]


def test_the_worklists_queries_do_not_grow_with_patients(cast):
    doctor = cast.signed_in(cast.doctor)

    def queries_with(more):
        with cast.session() as session:
            for _ in range(more):
                session.add(patient := Patient(name="Test wearer"))
                session.flush()
                session.add(CareTeamMember(patient_id=patient.id, doctor_id=cast.doctor.id))
                for state in ("wearing", "ended"):
                    times = {"start_at": now() - DAY, "end_at": now() + DAY, "wear_target_h": 20}
                    session.add(
                        Study(
                            patient_id=patient.id,
                            kind="holter",
                            indication="Test",
                            state=state,
                            **times,
                        )
                    )
        queries = []
        event.listen(engine(), "before_cursor_execute", count := lambda *_: queries.append(1))
        assert doctor.get("/worklist").text.count("Test wearer") >= 2 * more
        event.remove(engine(), "before_cursor_execute", count)
        return len(queries)

    queries_with(1)
    assert queries_with(2) == queries_with(15)
