import re
import unicodedata
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import delete, update
from sqlalchemy.exc import DBAPIError

from models.patient import Patient
from models.recording import Recording
from models.report import Report
from models.symptom import Symptom
from tests.support.clinic import steady
from tests.support.reports import pages, reports, submit
from webapp.reports.typesetting import one_line

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


@pytest.fixture
def signed(cast):
    recording = cast.upload_rr(np.arange(0, 300, 0.8), NOON)
    doctor = cast.signed_in(cast.doctor)
    submit(doctor, f"/recordings/{recording.id}/report", conclusion="Sinus rhythm.", sign="")
    (report,) = reports(cast)
    assert report.signed_by == cast.doctor.name
    return report, doctor


def test_the_pdf_of_record_119_has_its_beats_bigeminy_and_sdnn_as_the_api_does(cast, data_dir):
    api = cast.api()
    with ExitStack() as stack:
        files = [
            stack.enter_context(open(data_dir / f"mitdb/119.{e}", "rb")) for e in ("hea", "dat")
        ]
        files = [(file, file.name[-7:]) for file in files]
        reply = api.post(f"/api/v1/patients/{cast.patient.id}/recordings", data={"file": files})
    cast.work()
    url = f"/api/v1/recordings/{reply.json['id']}"
    assert api.get(url).json["error"] is None
    summary, (first, *rest) = api.get(url).json["summary"], pages(api.get(f"{url}/report.pdf"))
    assert abs(summary["beats"] - 1987) <= 5
    assert f"Total beats {summary['beats']:,}" in first
    assert f"V beats {summary['counts']['V']:,} (" in first
    assert f"Bigeminy {summary['episodes']['bigeminy']['count']} (" in first
    assert f"SDNN {summary['hrv']['sdnn_ms']:.1f} ms" in first
    assert "Draft: not signed" in first
    assert "MLII, 25 mm/s" in rest[0]


def test_a_signed_report_is_frozen_even_against_the_application(cast, signed):
    report, doctor = signed
    before = doctor.get(f"/reports/{report.id}/report.pdf")
    assert "Sinus rhythm. Signed electronically" in pages(before)[0]
    assert doctor.post(f"/reports/{report.id}", data={"conclusion": "Other"}).status_code == 409
    assert doctor.post(f"/reports/{report.id}/discard").status_code == 409
    with pytest.raises(DBAPIError, match="amendment"), cast.session() as session:
        session.execute(update(Report).values(conclusion="Other"))
    with cast.session() as session:
        session.execute(delete(Recording))
    assert doctor.get(f"/reports/{report.id}/report.pdf").data == before.data
    assert "Sinus rhythm." in doctor.get(f"/reports/{report.id}").text


def test_a_change_is_an_amendment_with_a_reason(cast, signed):
    report, doctor = signed
    url = doctor.post(f"/reports/{report.id}/amend").location
    assert "Give the reason" in submit(doctor, url, conclusion="Normal.", sign="").text
    submit(doctor, url, conclusion="Normal.", amendment_reason="Wording", sign="")
    first = pages(cast.api().get(f"/api/v1/recordings/{report.recording_id}/report.pdf"))[0]
    assert f"Amends report {str(report.id)[:8]}: Wording Normal." in first
    assert [r.conclusion for r in reports(cast)] == ["Sinus rhythm.", "Normal."]
    assert "an amendment" in doctor.get(f"/reports/{report.id}").text


def test_a_patient_gets_a_report_only_once_it_is_released(cast, signed):
    report, doctor = signed
    patient, api = cast.signed_in(cast.patient_user), cast.api(cast.patient_user)

    def statuses():
        return {
            patient.get(f"/reports/{report.id}").status_code,
            patient.get(f"/reports/{report.id}/report.pdf").status_code,
            api.get(f"/api/v1/recordings/{report.recording_id}/report.pdf").status_code,
            200 if str(report.id) in patient.get("/reports").text else 404,
        }

    assert statuses() == {404}
    doctor.post(f"/reports/{report.id}/release")
    assert statuses() == {200}


def test_findings_that_changed_unseen_are_not_signed_and_the_text_is_kept(cast):
    recording = cast.upload_rr(np.arange(0, 60, 0.8), NOON)
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{recording.id}/report"
    reply = submit(doctor, url, conclusion="Fine.", sign="", fingerprint="old")
    assert "The findings changed" in reply.text
    assert [(r.signed_at, r.conclusion) for r in reports(cast)] == [(None, "Fine.")]


def test_a_live_recording_is_signed_as_far_as_the_page_showed_it(cast):
    samples = steady(80)
    cast.send(samples[:60])
    cast.let_pass(20)
    cast.work()
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{cast.recordings()[0].id}/report"
    seen = dict(
        re.findall(r'name="(fingerprint|shown_s)"[^>]* value="([^"]*)"', doctor.get(url).text)
    )
    cast.send(samples[60:])
    cast.work()
    doctor.post(url, data=seen | {"conclusion": "Fine.", "sign": ""})
    assert reports(cast)[0].signed_at is not None


def test_a_date_range_counts_overlaps_once_and_makes_no_pause_of_a_gap(cast):
    cast.upload_rr(np.arange(0, 601, 1.0), NOON)
    cast.upload_rr(np.arange(0, 601, 1.0), NOON + timedelta(seconds=300.5))
    cast.upload_rr(np.arange(0, 601, 1.0), NOON + timedelta(hours=5))
    with cast.session() as session:
        for minutes, kind in ((2, "dizzy"), (120, "tired")):
            felt_at = NOON + timedelta(minutes=minutes)
            session.add(Symptom(patient_id=cast.patient.id, felt_at=felt_at, kind=kind))
    doctor = cast.signed_in(cast.doctor)
    days = {"first": "2026-03-02", "last": "2026-03-02"}
    url = doctor.post(f"/patients/{cast.patient.id}/reports", data=days).location
    words = " ".join(pages(doctor.get(f"{url}/report.pdf")))
    for expected in (
        "Total beats 1,503",
        "Mean 60 bpm",
        "Pause (2 s or more) None",
        "Wear time 25 min",
    ):
        assert expected in words
    assert "over 100 bpm) Not assessed" in words and "Paced beats Not assessed" in words
    assert "Dizziness No episode, 60 bpm" in words
    assert "Tiredness Not recorded" in words


def test_an_empty_period_claims_nothing(cast):
    doctor = cast.signed_in(cast.doctor)
    days = {"first": "2026-03-02", "last": "2026-03-03"}
    url = doctor.post(f"/patients/{cast.patient.id}/reports", data=days).location
    first = pages(doctor.get(f"{url}/report.pdf"))[0]
    assert "No beats were recorded" in first
    assert "None" not in first


def test_markup_stays_text_and_long_text_is_all_printed(cast):
    name, markup = "Test Émilie <b>&amp;", '<img src="x"/><font size=99>=1+1'
    with cast.session() as session:
        session.execute(update(Patient).values(name=name, conditions="word " * 700 + "last"))
    recording = cast.upload_rr(np.arange(0, 60, 0.8), NOON)
    doctor, url = cast.signed_in(cast.doctor), f"/recordings/{recording.id}/report"
    page = submit(doctor, url, conclusion=markup + "\nline" * 200, sign="").text
    assert markup not in page
    words = " ".join(pages(doctor.get(f"{url}.pdf")))
    assert name in words
    assert markup in words
    assert "word last" in words


def test_persian_is_joined_and_runs_right_to_left():
    drawn = one_line("پژوهش گل", 500, 10)
    assert unicodedata.normalize("NFKC", drawn) == "پژوهش گل"[::-1]
    assert unicodedata.name(drawn[-1]) == "ARABIC LETTER PEH INITIAL FORM"
