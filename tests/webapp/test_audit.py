import csv
import io
from datetime import timedelta

import pytest
from sqlalchemy import text, update
from sqlalchemy.exc import ProgrammingError

from models.base import now
from models.consent import Consent
from models.patient import Patient
from tests.support.accounts import AS_BROWSER, entries, rows
from tests.support.clinic import steady
from webapp.audit import trail


def trace(cast, user):
    found = entries(cast, actor_id=user.id)
    return [(e.action, e.what, e.patient_id) for e in found if e.action != "account"]


def test_reads_lists_changes_exports_and_refusals_are_logged_with_no_help_from_the_view(cast):
    cast.send(steady(5))
    cast.work()
    (recording,), doctor, who = cast.recordings(), cast.signed_in(cast.doctor), cast.patient.id
    doctor.get("/patients")
    doctor.get(f"/recordings/{recording.id}")
    doctor.post(f"/recordings/{recording.id}/analysis")
    doctor.get(f"/recordings/{recording.id}/export?format=beats").close()
    doctor.get("/account")
    assert [(action, patient_id) for action, _, patient_id in trace(cast, cast.doctor)] == [
        ("list", None),
        ("read", who),
        ("change", who),
        ("export", who),
    ]
    assert set(entries(cast, action="list")[0].listed) == {who, cast.neighbour.id}
    assert entries(cast, action="export")[0].object_id == recording.id
    cast.api(cast.colleague).get(f"/api/v1/recordings/{recording.id}/beats")
    assert trace(cast, cast.colleague) == [("refused", "api.beats", who)]


def test_each_page_load_is_an_entry_and_polling_is_one_entry_in_ten_minutes(cast, monkeypatch):
    doctor, api, url = cast.signed_in(cast.doctor), cast.api(), f"/patients/{cast.patient.id}"
    for _ in range(3):
        doctor.get(f"{url}/live", headers=AS_BROWSER)
        doctor.get(f"{url}/live/events").close()
        api.get(f"/api/v1{url}")
    counts = [len(entries(cast, what=what)) for what in ("live.view", "live.events", "api.patient")]
    assert counts == [3, 1, 1]
    api.get(f"/api/v1/patients/{cast.neighbour.id}")
    monkeypatch.setattr(trail, "FOLD_WITHIN", timedelta(0))
    api.get(f"/api/v1{url}")
    assert len(entries(cast, what="api.patient")) == 3


def test_what_cannot_be_logged_is_neither_served_nor_changed(cast, monkeypatch):
    doctor, real = cast.signed_in(cast.doctor), trail._caller
    monkeypatch.setattr(trail, "_caller", lambda user: real(user) | {"clinic_id": 0})
    with pytest.raises(ProgrammingError):
        doctor.get(f"/patients/{cast.patient.id}/live")
    consent = {"given": "yes", "stated_on": "2024-01-05", "method": "written"}
    with pytest.raises(ProgrammingError):
        doctor.post(f"/patients/{cast.patient.id}/consent", data=consent)
    assert rows(cast, Consent) == []


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE audit_log SET what = ''",
        "DELETE FROM audit_log",
        "TRUNCATE audit_log",
        "DELETE FROM clinics",
    ],
)
def test_the_applications_role_cannot_alter_the_log(cast, statement):
    with pytest.raises(ProgrammingError, match="permission denied"), cast.session() as session:
        session.execute(text(statement))


def test_the_admin_searches_their_own_clinics_log_and_downloads_it(cast, outsiders):
    with cast.session() as session:
        session.execute(update(Patient).where(Patient.id == cast.patient.id).values(name="=Sum"))
    for clinic in (cast, outsiders):
        for path in ("", f"/{clinic.patient.id}", f"/{clinic.neighbour.id}"):
            clinic.api().get(f"/api/v1/patients{path}")
    admin = cast.signed_in(cast.admin)

    def found(**filters):
        filters = {"actor": cast.doctor.id} | filters
        assert admin.get("/admin/audit", query_string=filters).status_code == 200
        lines = admin.get("/admin/audit.csv", query_string=filters).text
        return [(row["action"], row["patient"]) for row in csv.DictReader(io.StringIO(lines))]

    assert found(patient=cast.patient.id) == [("Read", "'=Sum"), ("Listed", "")]
    assert found(q="NEIGHB") == [("Read", "Test neighbour"), ("Listed", "")]
    assert found(action="list", to=now().date() + timedelta(days=1)) == [("Listed", "")]
    assert found(to="2020-01-01") == found(actor=outsiders.doctor.id) == []
    assert admin.get("/admin/audit?from=yesterday").status_code == 400
    assert entries(cast, actor_id=cast.admin.id, action="export")


def test_a_patient_sees_who_opened_their_record_and_no_one_elses(cast):
    for _ in range(2):
        cast.signed_in(cast.doctor).get(f"/patients/{cast.patient.id}/live", headers=AS_BROWSER)
    cast.signed_in(cast.colleague).get(f"/patients/{cast.patient.id}/live")
    page = cast.signed_in(cast.patient_user).get("/privacy").text
    assert page.count("Looked at your record") == page.count("Test doctor") == 1
    assert "Test colleague" not in page
    assert "Nobody but you" in cast.signed_in(cast.neighbour_user).get("/privacy").text
