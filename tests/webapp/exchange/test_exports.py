import base64
import csv
import io
import json
import zipfile

import numpy as np
import pyedflib
import pytest
import wfdb
from fhir.resources.R4B.bundle import Bundle
from numpy.testing import assert_allclose
from sqlalchemy import select

from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize
from models.audit import AuditEntry
from models.base import now
from models.message import Message
from models.note import Note
from models.symptom import SYMPTOMS, Symptom
from tests.support.batches import Sensor
from tests.support.clinic import make_cast, steady
from tests.support.uploads import analysed, edf_file, wfdb_files
from webapp.exchange import fhir
from webapp.reports import service as reports

HEART = synthesize(70, rhythm="vt")[0]
SAMPLES = np.round(HEART.read(0, 0, HEART.n_samples) * np.array([[200], [-90]])) / 200
SAMPLES[:, 20_000:21_000] = np.nan
FILES = wfdb_files(ArrayWaveform(SAMPLES, 360, ["II", "V5"]))


@pytest.fixture(scope="module")
def uploaded(app):
    """An API client, a recording's address, and its beats as the API gives them."""
    cast = make_cast(app)
    url, api = f"/api/v1/recordings/{analysed(cast, FILES)['id']}", cast.api()
    beats = api.get(f"{url}/beats").json["items"]
    assert len(beats) > 60
    return api, url, [beat["time_s"] for beat in beats], [beat["label"] for beat in beats]


def unzipped(reply):
    with zipfile.ZipFile(io.BytesIO(reply.data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def valid_resources(text):
    """The bundle's resources by type, once it validates and every reference resolves."""
    Bundle.model_validate_json(text)
    entries = json.loads(text)["entry"]
    addresses = [entry["fullUrl"] for entry in entries]
    assert len(set(addresses)) == len(addresses)

    def check(element):
        assert all(value not in ("", [], {}, None) for value in element.values()), element
        assert element.get("reference", addresses[0]) in addresses
        return element

    json.loads(text, object_hook=check)
    by_type = {}
    for entry in entries:
        by_type.setdefault(entry["resource"]["resourceType"], []).append(entry["resource"])
    return by_type


def coded(resources, code):
    return [r for r in resources["Observation"] if r["code"]["coding"][0]["code"] == code]


def sign(cast, released):
    with cast.session() as session:
        report = reports.draft_for(cast.recordings()[0])
        report.conclusion = "Sinus rhythm."
        session.add(report)
        session.flush()
        reports.sign(report, reports.content_of(session, report), "Test doctor")
        report.released_at = now() if released else None
        return report.pdf


def test_wfdb_reads_back_with_the_same_samples_and_labels(uploaded, tmp_path):
    api, url, times_s, labels = uploaded
    for name, content in unzipped(api.get(f"{url}/export?format=wfdb")).items():
        (tmp_path / name).write_bytes(content)
    record = str(next(tmp_path.glob("*.hea")).with_suffix(""))
    assert_allclose(wfdb.rdrecord(record).p_signal, SAMPLES.T, atol=1e-9)
    marks = wfdb.rdann(record, "atr")
    is_beat = np.isin(marks.symbol, list("NSVFQ"))
    assert list(np.array(marks.symbol)[is_beat]) == labels
    assert_allclose(marks.sample[is_beat] / 360, times_s, atol=1 / 700)


def test_edf_reads_back_with_the_same_samples_and_labels(uploaded, tmp_path):
    api, url, times_s, labels = uploaded
    (tmp_path / "r.edf").write_bytes(api.get(f"{url}/export?format=edf").data)
    with pyedflib.EdfReader(str(tmp_path / "r.edf")) as file:
        known = ~np.isnan(SAMPLES[1])
        assert_allclose(file.readSignal(1)[known], SAMPLES[1, known], atol=1e-9)
        onsets_s, durations_s, texts = file.readAnnotations()
    assert list(texts[durations_s < 0]) == labels
    assert_allclose(onsets_s[durations_s < 0], times_s, atol=1e-4)
    episodes = api.get(f"{url}/episodes").json["items"]
    assert sorted(texts[durations_s >= 0]) == sorted(episode["kind"] for episode in episodes)


def test_csv_holds_the_same_samples_and_labels(uploaded):
    api, url, _, labels = uploaded
    table = np.genfromtxt(io.BytesIO(api.get(f"{url}/export?format=csv").data), delimiter=",")
    assert_allclose(table[1:, 1:], SAMPLES.T, atol=1e-6)
    rows = csv.DictReader(io.StringIO(api.get(f"{url}/export?format=beats").text))
    assert [row["label"] for row in rows] == labels


def test_several_original_files_come_back_as_one_zip(uploaded):
    api, url, *_ = uploaded
    assert unzipped(api.get(f"{url}/export?format=original")) == FILES


def test_a_fhir_bundle_validates_and_holds_the_rate_the_ecg_and_the_report(uploaded):
    api, url, *_ = uploaded
    reply = api.get(f"{url}/export?format=fhir")
    resources = valid_resources(reply.text)
    assert reply.mimetype == "application/fhir+json"
    assert set(resources) == {"Patient", "Device", "Observation", "DiagnosticReport"}
    (rate,) = coded(resources, "8867-4")
    assert rate["valueQuantity"]["value"] == api.get(url).json["summary"]["mean_hr"]
    millivolts = [
        np.nan if count == "E" else sampled["origin"]["value"] + sampled["factor"] * int(count)
        for strip in coded(resources, "11524-6")
        for sampled in [strip["component"][1]["valueSampledData"]]
        for count in sampled["data"].split()
    ]
    assert_allclose(millivolts, SAMPLES[1], atol=1e-9)
    (report,) = resources["DiagnosticReport"]
    assert report["status"] == rate["status"] == "preliminary"
    assert base64.b64decode(report["presentedForm"][0]["data"]).startswith(b"%PDF")


def test_a_long_recording_gives_strips_around_its_findings(cast, monkeypatch):
    monkeypatch.setattr(fhir, "WHOLE_ECG_UP_TO_S", 60)
    recording = analysed(cast, edf_file(300, rhythm="vf"), started_at="2026-03-02T12:00Z")
    url = f"/api/v1/recordings/{recording['id']}"
    resources = valid_resources(cast.api(cast.patient_user).get(f"{url}/export?format=fhir").text)
    findings, strips = coded(resources, "8884-9"), coded(resources, "11524-6")
    assert len(strips) == len(findings) + 1 > 1
    assert strips[1]["effectivePeriod"]["start"] < findings[0]["effectivePeriod"]["start"]
    assert findings[0]["effectivePeriod"]["start"] < strips[1]["effectivePeriod"]["end"]


@pytest.mark.parametrize("released", [False, True])
def test_a_patient_gets_a_report_only_once_it_is_released(cast, released):
    url = f"/api/v1/recordings/{analysed(cast, edf_file())['id']}/export?format=fhir"
    pdf = sign(cast, released)
    (report,) = valid_resources(cast.api().get(url).text)["DiagnosticReport"]
    assert (report["status"], report["conclusion"]) == ("final", "Sinus rhythm.")
    assert base64.b64decode(report["presentedForm"][0]["data"]) == pdf
    own = cast.api(cast.patient_user)
    assert ("DiagnosticReport" in valid_resources(own.get(url).text)) == released
    everything = unzipped(own.get(f"/api/v1/patients/{cast.patient.id}/export"))
    assert (pdf in everything.values()) == released
    assert ("DiagnosticReport" in valid_resources(everything["fhir.json"])) == released


@pytest.mark.parametrize("protocol", ["store", "batch"])
def test_a_live_device_session_exports_in_every_format_that_it_offers(cast, protocol):
    if protocol == "store":
        cast.send(steady(40))
    else:
        Sensor.of(cast, *synthesize(40)).send(40, each_s=10)
    cast.work()
    browser, page = cast.signed_in(cast.doctor), f"/recordings/{cast.recordings()[0].id}"
    offered = browser.get(f"{page}/downloads").text
    for name in ("wfdb", "edf", "csv", "beats", "episodes", "original"):
        expected = name != "original" and (name != "csv" or protocol == "batch")
        reply = browser.get(f"{page}/export?format={name}")
        assert (reply.status_code == 200, f"format={name}" in offered) == (expected, expected)
        assert reply.data
    (device,) = valid_resources(browser.get(f"{page}/export?format=fhir").text)["Device"]
    assert device["deviceName"][0]["name"] == "Test sensor"


def test_a_patient_downloads_all_their_own_data_and_nobody_elses(cast):
    strip = edf_file()
    analysed(cast, strip)
    analysed(cast, {"letter.txt": b"No numbers here."})
    with cast.session() as session:
        for patient, word in ((cast.patient, "mine"), (cast.neighbour, "theirs")):
            kind = next(iter(SYMPTOMS))
            session.add(Symptom(patient_id=patient.id, felt_at=now(), kind=kind, note=word))
            session.add(Message(patient_id=patient.id, from_patient=True, body=word))
        session.add(Note(patient_id=cast.patient.id, text="for doctors"))
    url = f"/patients/{cast.patient.id}/export"
    browser = cast.signed_in(cast.patient_user)
    assert url in browser.get("/my-data").text
    files = unzipped(browser.get(url))
    assert [entry["note"] for entry in json.loads(files["diary.json"])] == ["mine"]
    assert [entry["body"] for entry in json.loads(files["messages.json"])] == ["mine"]
    assert cast.doctor.email.encode() in files["access.json"]
    assert {strip["strip.edf"], b"No numbers here."} <= set(files.values())
    assert sum(name.endswith((".hea", ".dat", ".atr", "beats.csv")) for name in files) == 4
    assert b"for doctors" not in b"".join(files.values())
    assert b"for doctors" in unzipped(cast.signed_in(cast.doctor).get(url))["notes.json"]
    with cast.session() as session:
        assert session.scalars(select(AuditEntry.action)).all().count("export") == 2


def test_nobody_else_can_export(cast, outsiders):
    recording = analysed(cast, edf_file(10))
    strangers = [cast.api(user) for user in (cast.admin, cast.colleague, cast.neighbour_user)]
    for api in (*strangers, outsiders.api()):
        assert api.get(f"/api/v1/recordings/{recording['id']}/export").status_code == 404
        assert api.get(f"/api/v1/patients/{cast.patient.id}/export").status_code == 404
