"""Waves, intervals, rhythms that a doctor names, twelve leads, and what a patient is told."""

import json

import numpy as np
import pytest
from sqlalchemy import select, update

from ecg.rhythm import is_urgent
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize
from models.alert import Alert
from models.recording import Recording
from tests.support.browser import PHONE, assert_accessible
from tests.support.reports import pages
from tests.support.review import edf_of, upload
from tests.support.server import eventually
from webapp.reports import twelve_lead

MARKS = {"p_onset": -260, "qrs_onset": -40, "qrs_offset": 50, "t_offset": 400}


def spot_check(cast, desk):
    return cast.signed_in(cast.patient_user).get(f"{desk.url}/spot-check").text


def test_the_viewer_is_given_each_beats_waves_in_order(cast):
    desk = upload(cast, "sinus", 30)
    window = desk.get("/viewer/window", start=10, end=20, lead=0, waves=1)
    kinds = "".join(kind[0] for kind, *_ in window["waves"])
    assert kinds.count("pqt") >= sum(11 < time_s < 19 for time_s in window["time_s"])
    assert desk.get("/viewer/window", start=10, end=20, lead=0)["waves"] == []


def test_moved_marks_reach_the_summary_report_and_export_and_outlast_an_analysis(cast):
    desk = upload(cast, "sinus", 30)
    automatic, url = desk.summary(), f"{desk.url}/intervals"
    assert "first_degree_av_block" not in automatic["conduction"]
    assert desk.client.post(url, data=MARKS | {"at": 0, "t_offset": 0}).status_code == 422
    desk.client.post(url, data=MARKS | {"at": 0})
    desk.analyse_again()
    measured = desk.summary()
    assert [measured["intervals"][key] for key in ("pr_ms", "qrs_ms", "qt_ms")] == [220, 90, 440]
    assert "first_degree_av_block" in measured["conduction"] and measured["rhythm"] == "other"
    first = pages(desk.client.get(f"{desk.url}/report.pdf"))[0]
    assert "220 ms, 90 ms" in first and "First-degree AV block" in first
    bundle = json.loads(cast.api().get(f"/api/v1{desk.url}/export?format=fhir").data)
    values = {
        e["resource"].get("code", {}).get("text"): e["resource"].get("valueQuantity")
        for e in bundle["entry"]
    }
    assert values["P-R interval"]["value"] == 220
    desk.client.post(url, data={"undo": 1})
    assert desk.summary() == automatic


def test_any_rhythm_can_be_marked_renamed_and_taken_back(cast):
    desk = upload(cast, "sinus", 60)
    before = desk.everything()
    desk.do("mark", kind="flutter", start_s=10, end_s=30)
    (flutter,) = desk.episodes("flutter")
    assert not is_urgent(flutter.episode)
    reply = desk.do("rename", id=str(flutter.id), kind="av_block_2", type="mobitz_2")
    assert reply["words"].startswith("Renamed atrial flutter as second-degree")
    desk.analyse_again()
    (block,) = desk.episodes()
    assert (block.kind, block.start_s, block.end_s, is_urgent(block.episode)) == (
        "av_block_2",
        10,
        30,
        True,
    )
    with cast.session() as session:
        assert session.scalar(select(Alert.urgent).where(Alert.kind == "av_block_2"))
    desk.do("undo")
    desk.do("undo")
    assert desk.everything() == before


@pytest.mark.parametrize("kind", ["vf", "pause", "av_block_3"])
def test_a_marked_rhythm_can_be_rejected(cast, kind):
    desk = upload(cast, "sinus", 40)
    desk.do("mark", kind=kind, start_s=10, end_s=20)
    desk.do("reject", id=str(desk.episodes(kind)[0].id))
    assert desk.episodes(kind) == []


def test_a_patient_is_told_calmly_and_of_danger_first_with_no_rate(cast):
    desk = upload(cast, "sinus", 30)
    page = spot_check(cast, desk)
    assert "Your heart rhythm looks normal" in page and "beats a minute" in page
    desk.do("mark", kind="vf", start_s=10, end_s=25)
    page = spot_check(cast, desk)
    assert page.index("Call the emergency services now") < page.index("This needs a doctor now")
    summary_page = cast.signed_in(cast.patient_user).get(desk.url).text
    assert "Call the emergency services now" in summary_page
    assert "beats a minute" not in page and "bpm" not in summary_page


def test_an_analysis_by_the_first_release_says_what_it_did_not_assess(cast):
    desk = upload(cast, "sinus", 30)
    newer = ("rhythm", "interval", "conduction", "not_assessed")
    older = {key: value for key, value in desk.summary().items() if not key.startswith(newer)}
    with cast.session() as session:
        session.execute(update(Recording).values(summary=older))
    assert "Not assessed: complete heart block" in desk.client.get(desk.url).text
    first = pages(desk.client.get(f"{desk.url}/report.pdf"))[0]
    assert "Complete heart block Not assessed" in first and "(Fridericia) Not assessed" in first


def test_twelve_leads_are_laid_out_with_the_missing_limb_leads_derived(cast):
    heart, _ = synthesize(10, rhythm="sinus", seed=1)
    leads = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
    gains = np.array([0.25, 1, -1, 1, 1, 1, 1, 1])[:, None]
    waveform = ArrayWaveform(gains * heart.read(0, 0, heart.n_samples), heart.fs, leads)
    cut = twelve_lead.cut(waveform, 0)
    assert np.array(cut["leads"]["III"]) == pytest.approx(
        0.75 * np.array(cut["leads"]["II"]), abs=0.002
    )
    quarter = len(cut["leads"]["I"])
    assert cut["leads"]["aVR"] == pytest.approx(
        -0.625 * np.array(cut["rhythm"][quarter : 2 * quarter]), abs=0.002
    )
    desk = upload(cast, file=("cart.edf", edf_of(waveform)))
    assert "three rows of four" in desk.client.get(f"{desk.url}/twelve-leads").text
    assert (
        "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 II"
        in pages(desk.client.get(f"{desk.url}/report.pdf"))[-1]
    )


def test_a_doctor_drags_a_mark_and_sends_a_strip_to_the_report(server, cast, open_page):
    from playwright.sync_api import expect

    desk = upload(cast, "sinus", 60)
    eventually(lambda: cast.recordings()[0].status == "done")
    page = open_page(server.url, cast.doctor.email)
    page.goto(f"{desk.url}/intervals")
    before, mark = (
        int(page.get_by_label("T end").input_value()),
        page.locator("#beat .mark").last.bounding_box(),
    )
    page.mouse.move(mark["x"], mark["y"] + 100)
    page.mouse.down()
    page.mouse.move(mark["x"] + 30, mark["y"] + 100)
    page.mouse.up()
    assert int(page.get_by_label("T end").input_value()) > before + 20
    assert_accessible(page)
    qt_ms = desk.summary()["intervals"]["qt_ms"]
    page.get_by_role("button", name="Use these intervals").click()
    expect(page.get_by_text("now stand for this recording")).to_be_visible()
    assert desk.summary()["intervals"]["qt_ms"] > qt_ms + 20

    page.goto(f"{desk.url}/viewer?at=30")
    expect(page.locator("#strip")).to_have_attribute("aria-busy", "false")
    page.get_by_role("button", name="To report").click()
    expect(page.locator("#message")).to_contain_text("strip")
    page.set_viewport_size(PHONE)
    for path in ("viewer", "intervals", "disclosure", "report", ""):
        page.goto(f"{desk.url}/{path}".rstrip("/"))
        assert_accessible(page)
