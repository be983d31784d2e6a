"""The preview, the questions about a file, and cancelling."""

import numpy as np
import pytest
from sqlalchemy import func, select

from ecg.readers.isolated import Budget
from models.upload import Upload
from models.upload_samples import SampleBlock
from tests.ecg.readers import devices, makers
from tests.support.uploads import analysed, edf_file, form
from workers import uploads

pytestmark = pytest.mark.slow
TWO_LISTS = {"rr.csv": b"RR <b>raw,RR fixed\n" + b"800,1000\n900,1000\n" * 30}


def preview(cast, files, **fields):
    url = f"/patients/{cast.patient.id}/upload/preview"
    return cast.signed_in(cast.doctor).post(url, data=form(files, **fields)).text


def test_a_preview_shows_the_reading_the_trace_and_the_person_and_keeps_nothing(cast):
    page = preview(cast, {"a.dcm": makers.dicom()})
    assert "DICOM: 10.0 s of lead II at 500 Hz." in page and 'class="trace"' in page
    assert "Demo Patient" in page and cast.recordings() == []


def test_a_preview_asks_and_then_follows_the_answer(cast):
    page = preview(cast, TWO_LISTS)
    assert 'data-asks="column"' in page and "RR &lt;b&gt;raw" in page and "<b>raw" not in page
    assert "about 60 beats a minute" in preview(cast, TWO_LISTS, column="RR fixed")


def test_the_api_asks_and_takes_the_answer_without_a_second_upload(cast):
    recording = analysed(cast, TWO_LISTS)
    assert recording["status"] == "failed"
    assert recording["question"] == {"asks": "column", "options": ["RR <b>raw", "RR fixed"]}
    url = f"/api/v1/recordings/{recording['id']}"
    assert cast.api().post(f"{url}/reading", json={"column": "2"}).status_code == 202
    cast.work()
    recording = cast.api().get(url).json
    assert (recording["summary"]["mean_hr"], recording["question"]) == (60, None)
    assert 'column "RR fixed"' in recording["reading"]
    assert cast.api().post(f"{url}/reading", json={"column": "1"}).status_code == 409


def test_the_page_offers_an_exports_recordings_and_keeps_whom_the_file_names(cast):
    page = f"/recordings/{analysed(cast, {'export.zip': makers.apple_export()})['id']}"
    browser = cast.signed_in(cast.doctor)
    assert '<option value="ecg_2026-03-02.csv">' in browser.get(page).text
    browser.post(f"{page}/rate", data={"recording": "ecg_2026-03-02.csv"})
    cast.work()
    assert cast.recordings()[0].started_at.day == 2
    assert "recording ecg_2026-03-02.csv" in browser.get(page).text
    with cast.session() as session:
        assert session.scalar(select(Upload)).person.name == "Demo Patient"


def test_choices_can_come_with_the_upload(cast):
    recording = analysed(cast, {"rr.txt": b"300\n" * 50}, unit="samples", fs=300)
    assert recording["summary"]["mean_hr"] == 60


def test_a_queued_upload_can_be_cancelled_and_removed_but_an_analysed_one_cannot(cast):
    browser = cast.signed_in(cast.patient_user)
    waiting = browser.post(f"/patients/{cast.patient.id}/upload", data=form(edf_file())).location
    assert "Cancel this upload" in browser.get(waiting).text
    browser.post(waiting.replace("spot-check", "cancel"))
    cast.work()
    assert [(r.status, r.error) for r in cast.recordings()] == [("failed", uploads.CANCELLED)]
    browser.post(waiting.replace("spot-check", "discard"))
    assert cast.recordings() == []
    done = analysed(cast, edf_file())
    assert cast.api().post(f"/api/v1/recordings/{done['id']}/cancel").status_code == 409


@pytest.mark.parametrize("step", ["store_waveform", "within_budget"])
def test_an_upload_that_is_cancelled_under_way_stops_with_no_results(cast, monkeypatch, step):
    carry_on = getattr(uploads, step)

    def cancel_first(*arguments):
        reply = cast.api().post(f"/api/v1/recordings/{cast.recordings()[0].id}/cancel")
        assert reply.status_code == 200
        return carry_on(*arguments)

    monkeypatch.setattr(uploads, step, cancel_first)
    monkeypatch.setattr(uploads, "_ASK_EVERY_S", 0)
    recording = analysed(cast, edf_file())
    assert (recording["status"], recording["error"]) == ("failed", uploads.CANCELLED)
    cast.signed_in(cast.doctor).post(f"/recordings/{recording['id']}/discard")
    assert cast.recordings() == []


def test_an_upload_beyond_its_budget_fails_once_and_for_all(cast, monkeypatch):
    monkeypatch.setattr(Budget, "for_size", lambda _: Budget(30, scratch_bytes=100))
    recording = analysed(cast, {"a.zip": makers.zipped({"a.csv": devices.csv()})})
    assert recording["status"] == "failed" and "far more than its size" in recording["error"]
    cast.work()
    assert cast.recordings()[0].attempts == 1


def test_two_seconds_around_a_ten_day_gap_cost_two_seconds(cast):
    time_s = np.r_[0:20_000, 864_000 * 20_000 + np.arange(20_000)] / 20_000
    rows = (f"{t:.5f},{np.sin(9 * t):.3f}" for t in time_s)
    recording = analysed(cast, {"a.csv": devices.lines(["time_s,ecg", *rows]).encode()})
    assert (recording["status"], round(recording["duration_s"])) == ("done", 864_001)
    with cast.session() as session:
        assert session.scalar(select(func.count()).select_from(SampleBlock)) <= 3
