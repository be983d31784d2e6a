import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sqlalchemy import func, select, update

from ecg.readers import limits
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize
from models import upload_samples
from models.clinic import Clinic
from models.recording import Recording
from models.source import open_source
from models.upload import UploadChunk
from tests.ecg.readers import devices
from tests.support.uploads import analysed, edf_file, form, wfdb_files

SERIAL_LOG = {"log.txt": devices.lines(devices.counts(250, 20)).encode()}


def post(cast, files, user=None, **fields):
    url = f"/api/v1/patients/{cast.patient.id}/recordings"
    return cast.api(user).post(url, data=form(files, **fields))


def test_a_record_of_two_files_is_queued_and_then_analysed(cast):
    waveform, beats = synthesize(60)
    reply = post(cast, wfdb_files(waveform))
    assert (reply.status_code, reply.json["status"], reply.json["name"]) == (
        202,
        "queued",
        "rec.hea",
    )
    cast.work()
    recording = cast.api().get(reply.location).json
    assert (recording["status"], recording["fs"], recording["duration_s"]) == ("done", 360, 60)
    found = cast.api().get(f"{reply.location}/beats").json["items"]
    assert_allclose([beat["time_s"] for beat in found], beats.time_s, atol=0.02)


def test_an_rr_list_is_analysed_with_its_gaps(cast):
    recording = analysed(cast, {"rr.txt": b"rr_ms\n" + b"800\n" * 40 + b"NaN\n" + b"800\n" * 40})
    assert recording["timing_only"]
    assert (recording["summary"]["beats"], recording["summary"]["mean_hr"]) == (82, 75)
    (gap,) = cast.api().get(f"/api/v1/recordings/{recording['id']}/episodes").json["items"]
    assert (gap["kind"], gap["start_s"]) == ("gap", 32)


def test_any_window_of_an_upload_reads_back_from_the_database(cast):
    samples = np.tile(devices.millivolts(250), (2, 120)) * [[1], [-1]]
    samples[:, 60_000:140_000] = np.nan
    analysed(cast, wfdb_files(ArrayWaveform(samples, 250, ["I", "II"])))
    with cast.session() as session, open_source(session, cast.recordings()[0]) as source:
        for start, stop in [(0, 300_000), (65_535, 65_537), (196_000, 197_000), (9, 9)]:
            assert_allclose(source.waveform.read(1, start, stop), samples[1, start:stop], atol=1e-6)


@given(
    counts=st.lists(st.integers(-40_000, 40_000) | st.none(), min_size=1, max_size=50).filter(any),
    gain=st.sampled_from([1, 200, 1206, 1e-3, 7e5]),
)
def test_stored_samples_keep_their_values(counts, gain):
    samples = (np.array(counts, dtype=float) / gain).astype(np.float32)
    stored = upload_samples.unpack(upload_samples.pack(samples))
    assert_allclose(stored, samples, atol=1e-6 * np.nanmax(np.abs(samples)))


def test_a_file_that_cannot_be_read_fails_with_its_cause_and_is_kept(cast):
    header = wfdb_files(synthesize(10)[0])["rec.hea"]
    recording = analysed(cast, {"rec.hea": header})
    assert recording["status"] == "failed" and "rec.dat" in recording["error"]
    browser, page = cast.signed_in(cast.patient_user), f"/recordings/{recording['id']}"
    assert (
        "rec.dat, which is missing" in browser.get(f"{page}/spot-check", follow_redirects=True).text
    )
    assert browser.get(f"{page}/export?format=original").data == header
    assert browser.get(f"{page}/export?format=edf").status_code == 404
    browser.post(f"{page}/discard")
    with cast.session() as session:
        assert session.scalar(select(func.count()).select_from(UploadChunk)) == 0


def test_an_analysed_upload_cannot_be_discarded_or_given_another_rate(cast):
    page = f"/recordings/{analysed(cast, SERIAL_LOG, fs=250)['id']}"
    browser = cast.signed_in(cast.patient_user)
    assert browser.post(f"{page}/discard").status_code == 409
    assert browser.post(f"{page}/rate", data={"fs": "500"}).status_code == 409


def test_the_page_asks_for_a_missing_rate_without_a_second_upload(cast):
    browser = cast.signed_in(cast.patient_user)
    result = browser.post(f"/patients/{cast.patient.id}/upload", data=form(SERIAL_LOG)).location
    assert "Analysing" in browser.get(result).text
    cast.work()
    assert "Sampling rate in Hz" in browser.get(result, follow_redirects=True).text
    answer = result.replace("spot-check", "rate")
    assert "5 Hz is outside" in browser.post(answer, data={"fs": "5"}, follow_redirects=True).text
    browser.post(answer, data={"fs": "۲۵۰ Hz"})
    cast.work()
    (recording,) = cast.recordings()
    assert (recording.status, recording.fs, recording.end_s) == ("done", 250, 20)


def test_the_original_comes_back_byte_for_byte_under_its_name(cast):
    content = np.random.default_rng(0).bytes(3 * 2**20 + 5)
    reply = post(cast, {"../../نوار قلب.bin": content})
    download = cast.api().get(f"{reply.location}/export?format=original")
    assert download.data == content
    assert download.headers["Content-Disposition"].endswith("%D9%82%D9%84%D8%A8.bin")
    assert reply.json["name"] == "نوار قلب.bin"


def test_the_start_is_the_senders_else_the_files_else_just_before_the_upload(cast):
    with cast.session() as session:
        session.execute(update(Clinic).values(time_zone="Asia/Tehran"))
    dated = edf_file(10, datetime.fromisoformat("2026-03-01T12:00"))
    assert analysed(cast, dated)["started_at"] == "2026-03-01T08:30:00+00:00"
    given_start = "2026-02-01T01:00:00+00:00"
    assert analysed(cast, dated, started_at=given_start)["started_at"] == given_start
    analysed(cast, edf_file(10))
    latest = cast.recordings()[-1]
    assert latest.started_at == latest.created_at - timedelta(seconds=10)


def zip_of_zeros():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.dat", bytes(50_000))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.edf": bytes(20_000)}, "larger than the limit"),
        ({"a.zip": zip_of_zeros()}, "unpacks to more than"),
        ({"a.csv": b""}, "empty"),
        ({"a.csv": b"1", "b/A.csv": b"2"}, "same name"),
    ],
)
def test_what_is_beyond_a_limit_is_refused_at_once(cast, monkeypatch, files, cause):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    reply = post(cast, files)
    assert reply.status_code == 422 and cause in reply.json["message"]
    page = cast.signed_in(cast.doctor).post(f"/patients/{cast.patient.id}/upload", data=form(files))
    assert page.status_code == 400 and cause in page.text
    assert cast.recordings() == []


def test_a_request_that_announces_too_much_is_refused_unread(cast):
    reply = cast.api().post(
        f"/api/v1/patients/{cast.patient.id}/recordings",
        data=form(SERIAL_LOG),
        environ_overrides={"CONTENT_LENGTH": str(2 * limits.MAX_BYTES)},
    )
    assert reply.status_code == 413 and "16 GiB" in reply.json["message"]


def test_only_the_patient_and_the_care_team_can_upload(cast, outsiders):
    for user in (cast.colleague, cast.admin, cast.neighbour_user):
        assert post(cast, SERIAL_LOG, user).status_code == 404
    url = f"/api/v1/patients/{cast.patient.id}/recordings"
    assert outsiders.api().post(url, data=form(SERIAL_LOG)).status_code == 404
    assert cast.recordings() == []


def test_the_spot_check_marks_every_beat_and_gives_the_rate(cast):
    their_own = devices.apple_watch().replace("Demo Patient", cast.patient.name)
    recording = analysed(cast, {"watch.csv": their_own.encode()})
    page = cast.signed_in(cast.patient_user).get(f"/recordings/{recording['id']}/spot-check").text
    assert page.count('class="mark"') == recording["summary"]["beats"] > 8
    assert f'id="rate">{recording["summary"]["mean_hr"]:.0f}<' in page


def test_the_spot_check_of_a_flat_line_gives_no_rate_and_says_why(cast):
    recording = analysed(cast, {"log.txt": b"512\n" * 2000 + b"!\n" * 700}, fs=250)
    page = cast.signed_in(cast.doctor).get(f"/recordings/{recording['id']}/spot-check").text
    assert 'id="rate">–<' in page and "flat line" in page


def test_a_long_recording_goes_on_to_its_summary(cast):
    page = f"/recordings/{analysed(cast, edf_file(200))['id']}"
    assert cast.signed_in(cast.doctor).get(f"{page}/spot-check").location == page


def test_analysing_again_gives_the_same_result(cast):
    first = analysed(cast, edf_file())
    cast.signed_in(cast.doctor).post(f"/recordings/{first['id']}/analysis")
    with cast.session() as session:
        assert session.scalar(select(Recording.status)) == "queued"
    cast.work()
    assert cast.api().get(f"/api/v1/recordings/{first['id']}").json == first
