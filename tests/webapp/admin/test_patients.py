from datetime import date, timedelta

import pytest
from sqlalchemy import select, update

from models.base import now
from models.consent import consent_history
from models.patient import Patient
from models.recording import Recording
from services.retention import delete_old_recordings
from tests.support.accounts import (
    choose_password,
    entries,
    fresh,
    new_address,
    rows,
    shown,
    visitor,
)
from tests.support.clinic import steady

SETTINGS = {"time_zone": "UTC", "classifier": "default", "two_step": "optional", "idle_minutes": 30}


@pytest.fixture
def admin(cast):
    return cast.signed_in(cast.admin)


def add(admin, **fields):
    form = {"name": "Test <b>new</b>", "sex": "female"} | fields
    return admin.post("/admin/patients/new", data=form, follow_redirects=True)


def test_a_new_patients_conditions_are_for_the_care_team_alone(cast, admin):
    page = add(admin, conditions="Angina", birth_date="1950-03-24", doctors=cast.colleague.id)
    (patient,) = rows(cast, Patient, Patient.birth_date == date(1950, 3, 24))
    assert "Test &lt;b&gt;new" in page.text
    edit = f"/admin/patients/{patient.id}/edit"
    assert "Angina" not in page.text + admin.get(edit).text
    admin.post(edit, data={"name": "Test renamed", "sex": "female", "conditions": "None"})
    seen = cast.api(cast.colleague).get(f"/api/v1/patients/{patient.id}").json
    assert (seen["name"], seen["conditions"]) == ("Test renamed", "Angina")
    assert cast.api().get(f"/api/v1/patients/{patient.id}").status_code == 404


def test_a_bad_record_names_its_cause_and_keeps_what_was_typed(cast, outsiders, admin):
    add(admin, record_number="7")
    cases = {
        "this record number": {"record_number": "7"},
        "from 1900 to today": {"birth_date": "2999-01-01"},
        "not an e-mail": {"email": "nobody"},
        "not a valid choice": {"doctors": outsiders.doctor.id},
    }
    for cause, fields in cases.items():
        page = add(admin, phone="555 0100", **fields).text
        assert cause in page and "555 0100" in page
    assert len(rows(cast, Patient)) == 3
    edit = {"name": "A", "sex": "male", "record_number": "7"}
    assert "this record" in admin.post(f"/admin/patients/{cast.patient.id}/edit", data=edit).text


def test_a_care_team_decides_who_sees_the_patient_and_cannot_be_emptied(cast, admin):
    url, record = f"/admin/patients/{cast.patient.id}/team", f"/api/v1/patients/{cast.patient.id}"
    assert "at least one doctor" in admin.post(url, follow_redirects=True).text
    admin.post(url, data={"doctors": cast.admin.id})
    assert cast.api().get(record).status_code == 200
    admin.post(url, data={"doctors": cast.colleague.id})
    assert [cast.api(d).get(record).status_code for d in (cast.doctor, cast.colleague)] == [
        404,
        200,
    ]


def test_the_admin_is_warned_of_a_wearer_with_no_doctor(cast, admin):
    assert "no doctor to get" not in add(admin, record_number="7").text
    (patient,) = rows(cast, Patient, Patient.record_number == "7")
    admin.post("/admin/devices/new", data={"name": "B", "fs": 360, "patient": patient.id})
    page = admin.get("/admin/patients?doctor=none").text
    assert "no doctor to get" in page and "Test neighbour" not in page


def test_a_search_takes_its_text_literally(cast, admin):
    assert "Test neighbour" in admin.get("/admin/patients?q=NEIGH").text
    assert "Nobody matches" in admin.get("/admin/patients?q=%25").text


def test_an_invited_patient_signs_in_to_their_own_record(cast, admin):
    add(admin, record_number="7")
    (patient,), client = rows(cast, Patient, Patient.record_number == "7"), visitor(cast.app)
    page = admin.post(f"/admin/patients/{patient.id}/invite", data={"email": new_address()})
    choose_password(client, shown(page, "link"))
    assert client.get(f"/patients/{patient.id}/recordings").status_code == 200
    assert client.get(f"/patients/{cast.patient.id}/recordings").status_code == 404


def test_withdrawn_consent_warns_the_admin_and_bars_a_new_device_but_loses_no_beat(cast, admin):
    cast.signed_in(cast.patient_user).post("/privacy/consent", data={"given": "no"})
    late_form = {"given": "yes", "stated_on": "2024-01-05", "method": "written"}
    page = admin.post(f"/patients/{cast.patient.id}/consent", data=late_form, follow_redirects=True)
    assert "withdrawn their consent" in page.text and "recorded by <bdi>Test admin" in page.text
    with cast.session() as session:
        assert [one.given for one in consent_history(session, cast.patient.id)] == [False, True]
    cast.send([100])
    second = {"name": "B", "fs": 360, "patient": cast.patient.id}
    assert "has withdrawn" in admin.post("/admin/devices/new", data=second).text


def test_the_clinics_time_zone_and_classifier_take_effect(cast, admin):
    chosen = SETTINGS | {"time_zone": "Asia/Tehran", "classifier": "rr-svm"}
    assert "Asia/Tehran" in admin.post("/admin/settings", data=chosen, follow_redirects=True).text
    assert "valid choice" in admin.post("/admin/settings", data=chosen | {"classifier": "x"}).text
    cast.send(steady(5))
    cast.work()
    assert cast.recordings()[0].model_version.startswith("rr-svm")
    assert "Time zone: Asia/Tehran" in [entry.detail for entry in entries(cast)]


def test_retention_deletes_old_recordings_only_once_the_admin_has_confirmed_it(cast, admin):
    def upkeep():
        with cast.session() as session:
            delete_old_recordings(session)
            return set(session.scalars(select(Recording.id)))

    cast.send(steady(5), "?boot=1")
    cast.let_pass(40 * 86_400)
    cast.send(steady(5), "?boot=2")
    cast.let_pass(600)
    cast.work()
    old, recent = cast.recordings()
    with cast.session() as session:
        # The second began as long ago, but went on until today.
        session.execute(update(Recording).values(created_at=now() - timedelta(days=41)))
    month = SETTINGS | {"retention_days": 30}
    assert "deleting at once: 1" in admin.post("/admin/settings", data=month).text
    assert upkeep() == {old.id, recent.id}
    admin.post("/admin/settings", data=month | {"understood": "y"})
    assert upkeep() == {recent.id}
    assert [entry.object_id for entry in entries(cast, what="retention")] == [old.id]
    assert fresh(cast, cast.patient) is not None
