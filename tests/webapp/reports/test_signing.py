"""What stands between wrong data and a signature, and what a signature then covers."""

import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader
from sqlalchemy import update

from models.report import Report
from models.symptom import Symptom
from tests.support.clinic import steady
from tests.support.reports import pages, reports, submit
from tests.support.review import upload

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def fhir(cast, url):
    bundle = json.loads(cast.api().get(f"/api/v1{url}/export?format=fhir").data)
    found = [entry["resource"] for entry in bundle["entry"]]
    (report,) = [one for one in found if one["resourceType"] == "DiagnosticReport"]
    linked = {result["reference"].removeprefix("urn:uuid:") for result in report.get("result", [])}
    return [one for one in found if one["resourceType"] == "Observation"], linked


def test_signing_warns_of_unreviewed_cards_and_urgent_episodes(cast):
    desk = upload(cast)
    assert "Cards of beats that are not reviewed" in desk.client.get(f"{desk.url}/report").text
    for label in "VSFQ":
        desk.relabel_cards(label, label)
    assert "before-signing" not in desk.client.get(f"{desk.url}/report").text

    paused = cast.upload_rr(np.concatenate([np.arange(0, 60, 0.8), np.arange(65, 99, 0.8)]), NOON)
    page = desk.client.get(f"/recordings/{paused.id}/report").text
    assert "Urgent episodes that are not confirmed: 1." in page and "Sign all the same?" in page


def test_a_character_that_the_pdf_lacks_is_told_of_before_signing(cast):
    url, doctor = (
        f"/recordings/{cast.upload_rr(np.arange(60), NOON).id}/report",
        cast.signed_in(cast.doctor),
    )
    page = submit(doctor, url, conclusion="Sinus 心, ریتم, ≥ 60", sign="").text
    assert "cannot print these characters: 心<" in page and reports(cast)[0].signed_at is None
    submit(doctor, f"/reports/{reports(cast)[0].id}", conclusion="Sinus 心", sign="")
    assert reports(cast)[0].signed_at is not None


def test_a_technician_drafts_but_does_not_sign(cast):
    url = f"/recordings/{cast.upload_rr(np.arange(60), NOON).id}/report"
    technician = cast.signed_in(cast.technician)
    assert (
        "Automatic draft: 59 s could be analysed. The mean rate was 60" in technician.get(url).text
    )
    assert "Only a doctor can sign" in submit(technician, url, conclusion="Fine.", sign="").text
    assert [(r.conclusion, r.signed_at) for r in reports(cast)] == [("Fine.", None)]


@pytest.mark.parametrize("as_released", [False, True])
def test_a_signed_report_says_that_its_data_has_changed_before_it_is_released(
    cast, as_released, monkeypatch
):
    desk = upload(cast)
    if as_released:
        # The first release stored no basis with a signature.
        monkeypatch.setattr("webapp.reports.content.basis", lambda *_: None)
    submit(desk.client, f"{desk.url}/report", conclusion="Ectopy.", sign="")
    url = f"/reports/{reports(cast)[0].id}"
    assert "has changed" not in desk.client.get(url).text
    desk.relabel_cards("V", "N")
    assert "has changed since it was signed" in desk.client.get(url).text
    desk.client.post(f"{url}/release")
    assert reports(cast)[0].released_at is None
    desk.client.post(f"{url}/release", data={"as_signed": 1})
    assert reports(cast)[0].released_at is not None


def test_fhir_calls_final_only_what_was_signed(cast):
    first = steady(40) + steady(40, first_s=35)
    cast.send(first)
    cast.let_pass(20)
    cast.work()
    url = f"/recordings/{cast.recordings()[0].id}"
    observations, linked = fhir(cast, url)
    assert {one["status"] for one in observations} == {"preliminary"} and not linked
    submit(cast.signed_in(cast.doctor), f"{url}/report", conclusion="One pause.", sign="")
    cast.send(steady(40, first_s=71))
    cast.work()
    observations, linked = fhir(cast, url)
    rate, signed, later = observations
    assert [one["status"] for one in observations] == ["preliminary", "final", "preliminary"]
    assert linked == {signed["id"]}


def test_strips_are_added_captioned_ordered_and_dropped_and_none_comes_twice(cast):
    desk = upload(cast, "sinus")
    desk.client.post(f"{desk.url}/report", data={"conclusion": "Draft"})
    url = f"/reports/{reports(cast)[0].id}"

    def edit(pick, do, **fields):
        strip = f"{pick['recording_id']}@{pick['at_s']}"
        desk.client.post(f"{url}/strips", data={"strip": strip, "do": do, **fields})
        return reports(cast)[0].picks

    def add(at_s):
        return desk.client.post(f"{desk.url}/strips", json={"at_s": at_s, "title": f"At {at_s}"})

    with cast.session() as session:
        session.execute(update(Report).values(picks=[]))
    assert [add(at_s).status_code for at_s in (20, 50, 21, 500)] == [200, 200, 409, 422]
    picks = edit(reports(cast)[0].picks[1], "up", title="<b>First</b>")
    assert [pick["title"] for pick in picks] == ["<b>First</b>", "At 20"]
    edit(picks[1], "drop")
    words = " ".join(pages(desk.client.get(f"{url}/report.pdf")))
    assert "<b>First</b>" in words and "At 20" not in words and "Typical" not in words
    submit(desk.client, url, conclusion="Done.", sign="")
    assert add(80).status_code == 409
    assert desk.client.post(f"{url}/strips", data={"do": "reset"}).status_code == 409


def test_a_report_has_each_day_its_symptoms_and_the_change_since_the_last(cast):
    doctor = cast.signed_in(cast.doctor)
    earlier = cast.upload_rr(np.arange(0, 600, 1.0), NOON - timedelta(days=30))
    submit(doctor, f"/recordings/{earlier.id}/report", conclusion="Then.", sign="")
    for day in range(2):
        cast.upload_rr(np.arange(0, 3600, 0.75), NOON + timedelta(days=day))
    with cast.session() as session:
        for minutes in (5, 9, 200):
            felt_at = NOON + timedelta(minutes=minutes)
            session.add(Symptom(patient_id=cast.patient.id, felt_at=felt_at, kind="dizzy"))
    days = {"first": "2026-03-02", "last": "2026-03-03"}
    url = doctor.post(f"/patients/{cast.patient.id}/reports", data=days).location
    words = " ".join(pages(doctor.get(f"{url}/report.pdf")))
    assert "Mean rate 60 bpm 80 bpm +20" in words
    assert "Mon 02 Mar 1.0 h 4,800" in words and "Tue 03 Mar 1.0 h 4,800" in words
    assert "Entries Unrecorded No episode With Dizziness 3 1 2" in words


def test_the_letterhead_heads_the_report_and_a_false_logo_is_refused(cast):
    admin, picture = cast.signed_in(cast.admin), io.BytesIO()
    Image.new("RGB", (900, 300), "teal").save(picture, "JPEG")
    fields = {"phone": "0100 000", "letterhead": "Test Street 1", "time_zone": "UTC"}
    fields |= {"classifier": "default", "two_step": "optional", "idle_minutes": 30}

    def save(logo):
        return admin.post(
            "/admin/settings", data=fields | {"new_logo": (io.BytesIO(logo), "a.png")}
        )

    assert "must be a PNG or JPEG" in save(b"<svg/>").text
    assert save(picture.getvalue()).status_code == 302
    reply = cast.api().get(
        f"/api/v1/recordings/{cast.upload_rr(np.arange(60), NOON).id}/report.pdf"
    )
    assert "Test Street 1 0100 000" in pages(reply)[0]
    assert len(PdfReader(io.BytesIO(reply.data)).pages[0].images) == 1


def test_full_disclosure_has_a_row_for_every_minute(cast):
    desk = upload(cast, seconds=31 * 60 + 5)
    assert desk.client.get(f"{desk.url}/disclosure").text.count("<svg viewBox") == 30
    assert desk.client.get(f"{desk.url}/disclosure?at=1800").text.count("<svg viewBox") == 2
    first, second = pages(desk.client.get(f"{desk.url}/disclosure.pdf"))
    assert "0:29:00" in first and "0:31:00" in second
