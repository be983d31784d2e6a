"""Undated, repeated and misfiled uploads."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import select

from ecg.source import Person
from models.alert import Alert
from models.base import now
from models.note import Note
from models.patient import Patient
from models.symptom import Symptom, rhythm_at
from services.filing import names_someone_else
from tests.support.reports import pages, reports, submit
from tests.support.uploads import analysed, edf_file

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
STEADY_S = np.arange(0, 300, 0.8)
WITH_PAUSE_S = np.concatenate([STEADY_S[:100], STEADY_S[100:] + 4.7])


def beats_charted(cast, patient, first="2026-03-01", last="2026-03-09"):
    url = f"/patients/{patient.id}/history/timeline"
    chart = cast.signed_in(cast.doctor).get(url, query_string={"start": first, "end": last}).json
    return sum(rate is not None for rate in chart["totals"]["mean_hr"])


def standing_alerts(cast):
    with cast.session() as session:
        return session.scalars(select(Alert).where(~Alert.withdrawn)).all()


def notes(cast, patient):
    with cast.session() as session:
        return " ".join(session.scalars(select(Note.text).filter_by(patient_id=patient.id)))


def edf_of_someone_else():
    (content,) = edf_file(20, started_at=NOON).values()
    return {"strip.edf": content[:8] + b"X F 02-MAY-1951 Other_Testperson".ljust(80) + content[88:]}


def test_an_undated_upload_says_nothing_of_any_moment_until_it_is_dated(cast):
    recording = cast.upload_rr(WITH_PAUSE_S)
    felt_at = recording.time_at(80)
    with cast.session() as session:
        session.add(Symptom(patient_id=cast.patient.id, felt_at=felt_at, kind="dizzy"))
        assert recording.undated and rhythm_at(session, cast.patient.id, felt_at) is None
    today = [f"{now() + timedelta(days=by):%Y-%m-%d}" for by in (-1, 1)]
    assert beats_charted(cast, cast.patient, *today) == 0
    report = " ".join(pages(cast.api().get(f"/api/v1/recordings/{recording.id}/report.pdf")))
    assert "Dizziness" not in report and "times count from its start" in report

    patient, url = cast.signed_in(cast.patient_user), f"/recordings/{recording.id}"
    assert "When did it begin?" in patient.get(url).text
    patient.post(f"{url}/start", data={"started_at": "2026-03-02T12:00"})
    with cast.session() as session:
        rhythm = rhythm_at(session, cast.patient.id, NOON + timedelta(seconds=80))
    assert [episode.kind for episode in rhythm.findings] == ["pause"]
    assert beats_charted(cast, cast.patient) > 0


def test_only_a_doctor_dates_anew_and_alerts_and_totals_follow(cast):
    recording = cast.upload_rr(WITH_PAUSE_S, NOON)
    url, later = f"/recordings/{recording.id}/start", {"started_at": "2026-04-02T12:00"}
    cast.signed_in(cast.patient_user).post(url, data=later)
    assert cast.recordings()[0].started_at == NOON
    doctor = cast.signed_in(cast.doctor)
    future = {"started_at": f"{now() + timedelta(hours=2):%Y-%m-%dT%H:%M}"}
    assert "before it was uploaded" in doctor.post(url, data=future, follow_redirects=True).text
    doctor.post(url, data=later)
    (alert,) = standing_alerts(cast)
    assert (alert.started_at.month, alert.started_at.day) == (4, 2)
    assert beats_charted(cast, cast.patient) == 0
    assert cast.recordings()[0].summary["hourly"][0]["hour"].startswith("2026-04-02")
    assert "was dated 02 Mar 2026, 12:00, and is now dated 02 Apr 2026" in notes(cast, cast.patient)


def test_a_file_that_names_someone_else_is_held_and_cannot_be_signed_for(cast):
    recording = analysed(cast, edf_of_someone_else())
    assert (recording["status"], recording["held"]) == ("done", "other_person")
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{recording['id']}"
    assert "Other Testperson" in doctor.get(url).text
    assert "Decide on a held upload" in doctor.get("/worklist").text
    assert beats_charted(cast, cast.patient) == 0
    assert (
        "cannot be signed for" in submit(doctor, f"{url}/report", conclusion="Fine", sign="").text
    )
    patient = cast.signed_in(cast.patient_user)
    assert patient.get(url).status_code == 404
    assert recording["id"] not in patient.get(f"/patients/{cast.patient.id}/recordings").text
    doctor.post(f"{url}/accept")
    assert beats_charted(cast, cast.patient) == 1 and patient.get(url).status_code == 200


def test_the_same_file_twice_counts_once(cast):
    cast.upload_rr(WITH_PAUSE_S, NOON)
    again = cast.upload_rr(WITH_PAUSE_S, NOON)
    assert again.held == "duplicate"
    assert [alert.count for alert in standing_alerts(cast)] == [1]
    other_day = cast.upload_rr(WITH_PAUSE_S, NOON + timedelta(days=1))
    page = cast.signed_in(cast.doctor).get(f"/recordings/{other_day.id}").text
    assert other_day.held is None and "The same file was uploaded" in page


def test_a_withdrawn_upload_leaves_totals_and_alerts_and_can_come_back(cast):
    recording = cast.upload_rr(WITH_PAUSE_S, NOON)
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{recording.id}"
    doctor.post(f"{url}/withdraw", data={"why": "A test run"})
    doctor.post(f"{url}/analysis")
    cast.work()
    assert standing_alerts(cast) == [] and beats_charted(cast, cast.patient) == 0
    assert "was withdrawn: A test run" in notes(cast, cast.patient)
    assert cast.signed_in(cast.patient_user).get(url).status_code == 404
    doctor.post(f"{url}/accept")
    assert len(standing_alerts(cast)) == 1 and beats_charted(cast, cast.patient) > 0


def test_a_moved_upload_takes_its_alerts_and_leaves_its_signed_report(cast, outsiders):
    recording = cast.upload_rr(WITH_PAUSE_S, NOON)
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{recording.id}"
    submit(doctor, f"{url}/report", conclusion="A pause.", sign="")
    (report,) = reports(cast)
    doctor.post(f"/reports/{report.id}/release")
    assert doctor.post(f"{url}/move", data={"patient": outsiders.patient.id}).status_code == 404
    doctor.post(f"{url}/move", data={"patient": cast.neighbour.id})
    assert [alert.patient_id for alert in standing_alerts(cast)] == [cast.neighbour.id]
    assert beats_charted(cast, cast.patient) == 0 < beats_charted(cast, cast.neighbour)
    assert cast.api(cast.neighbour_user).get(f"/api/v1{url}/report.pdf").status_code == 404
    assert "no longer in the patient" in doctor.get(f"/reports/{report.id}").text
    assert cast.neighbour.name not in notes(cast, cast.patient) != ""


@pytest.mark.parametrize(
    ("person", "is_other"),
    [
        (Person("TESTPERSON^Émile"), False),
        (Person("Mr E. Testperson", date(1950, 1, 2)), False),
        (Person("Emille Testperson"), False),
        (Person("بیمار آزمایشی"), False),
        (Person("Study subject", record_number="T-1"), False),
        (Person(), False),
        (Person("Other Testperson"), True),
        (Person("Emile Testperson", date(1980, 1, 2)), True),
    ],
)
def test_spelling_and_order_do_not_make_another_person(person, is_other):
    patient = Patient(name="Emile Testperson", birth_date=date(1950, 1, 2), record_number="T-1")
    assert names_someone_else(person, patient) == is_other
