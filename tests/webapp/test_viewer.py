import base64

import numpy as np
import pytest

from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize
from tests.support.clinic import make_cast
from tests.support.review import JSON, upload
from webapp.viewer.traces import lead_scale, trace

RR_FILE = ("strap.csv", b"rr_ms\n" + b"800\n810\n790\n500\n1100\n" * 20)


@pytest.fixture(scope="module")
def desk(app):
    """Shared, so a test must leave it as it was."""
    return upload(make_cast(app))


def values(drawn):
    counts = np.frombuffer(base64.b64decode(drawn["samples"]), "<i2")
    return np.where(counts == -32768, np.nan, counts * drawn["step"])


def test_a_window_holds_only_its_own_samples_in_true_millivolts(desk):
    (drawn,) = desk.get("/viewer/window", start=30, end=40, lead=0, filter=0)["traces"]
    recorded = synthesize(120, rhythm="ventricular_ectopy", seed=1)[0].read(0, 10800, 14400)
    assert (drawn["start_s"], drawn["fs"]) == (30, 360)
    assert values(drawn) == pytest.approx(recorded - np.median(recorded), abs=0.005)


def test_levelling_takes_out_wander_and_keeps_heights_and_missing_samples():
    clean = synthesize(40)[0].read(0, 0, 14400)
    wandering = clean + 2 * np.sin(2 * np.pi * 0.1 * np.arange(14400) / 360)
    wandering[7000:7100] = np.nan
    drawn = values(trace(ArrayWaveform(wandering, 360), 0, 10, 30, True))
    assert np.flatnonzero(np.isnan(drawn)).tolist() == list(range(3400, 3500))
    assert np.nanmax(drawn) - np.nanmin(drawn) == pytest.approx(np.ptp(clean[3600:10800]), rel=0.1)


def test_a_pacemakers_spike_survives_thinning():
    signal = np.zeros(16000)
    signal[4003] = -3
    drawn = trace(ArrayWaveform(signal, 8000), 0, 0, 2, False)
    assert (drawn["fs"], values(drawn).min()) == (1000, pytest.approx(-3))


def test_only_an_uncalibrated_lead_is_scaled():
    counts = 700 * synthesize(20)[0].read(0, 0, 7200)
    scales = [
        lead_scale(ArrayWaveform(counts, 360, calibrated=c), 0, [0, 8]) for c in (True, False)
    ]
    assert scales[0]["scale"] == 1
    assert scales[1]["scale"] * np.ptp(counts) == pytest.approx(1.5, rel=0.3)


def test_a_window_beyond_the_recording_is_empty(desk):
    window = desk.get("/viewer/window", start=500, end=510, lead=0)
    assert (window["time_s"], window["traces"][0]["samples"]) == ([], "")


def test_stepping_visits_every_ventricular_beat_in_both_directions(desk):
    wanted_s = desk.beats().time_s[desk.beats().label == "V"].tolist()
    for back, at_s in ((0, -1), (1, 999)):
        visited_s = []
        while at_s := desk.get("/viewer/next", what="V", back=back, **{"from": at_s})["time_s"]:
            visited_s.append(at_s)
        assert sorted(visited_s) == wanted_s != []


def test_the_overview_counts_every_early_beat(desk):
    rows = desk.get("/viewer/overview")["rows"]
    assert sum(row[5] for row in rows) == desk.summary()["counts"]["V"]


def test_minutes_give_the_overview_of_a_long_recording(cast):
    desk = upload(cast, file=("night.csv", b"rr_ms\n" + b"1000\n" * 4 * 3600))
    overview = desk.get("/viewer/overview")
    assert (overview["step_s"], {row[2] for row in overview["rows"]}) == (60, {60})


def test_beat_times_alone_give_intervals_and_no_trace(cast):
    desk = upload(cast, file=RR_FILE)
    window = desk.get("/viewer/window", start=0, end=600)
    assert (window["traces"], window["rr_ms"][:5]) == ([], [0, 800, 810, 790, 500])
    assert "Beat times only" in desk.client.get(f"{desk.url}/viewer").text
    (pane,) = desk.get("/review/beats", at="6.9")["panes"]
    assert pane["curves"] == [[1100, 800, 810, 790, 500, 1100, 800, 810, 790]]


@pytest.mark.parametrize(
    "path",
    [
        "/viewer?at=soon",
        "/viewer/window?start=nan&end=5",
        "/viewer/window?start=5&end=1",
        "/viewer/window?start=0&end=9999&lead=0",
        "/viewer/window?start=0&end=5&lead=3",
        "/viewer/next?from=inf",
        "/review/beats",
        "/review/beats?at=" + ",".join("1" * 99),
    ],
)
def test_a_bad_address_is_refused_with_its_cause(desk, path):
    response = desk.client.get(desk.url + path, headers=JSON)
    assert response.status_code == 400
    assert response.json["message"]


@pytest.mark.parametrize(
    ("status", "action", "body"),
    [
        (400, "erase", {}),
        (400, "relabel", {"label": "NS", "start_s": 1, "end_s": 9}),
        (400, "relabel", {"label": "V", "start_s": [1], "end_s": None}),
        (400, "mark", {"kind": "gap", "start_s": 1, "end_s": 9}),
        (400, "reject", {"id": "1"}),
        (400, "card", {"label": "V", "until_s": 9, "count": -1}),
        (409, "card", {"label": "V", "until_s": 120, "key": "0N0N", "count": 1}),
        (409, "reject", {"id": "0" * 32}),
        (422, "relabel", {"label": "V", "start_s": 900, "end_s": 900}),
        (422, "add", {"label": "N", "time_s": 900}),
        (422, "mark", {"kind": "noise", "start_s": 900, "end_s": 990}),
        (422, "undo", {}),
    ],
)
def test_a_bad_correction_is_refused_and_changes_nothing(desk, status, action, body):
    assert desk.post(action, **body).status_code == status
    assert desk.get("/review/worklist")["history"] == []


def test_the_patient_may_look_but_not_correct_and_nobody_else_may_look(desk, outsiders):
    cast = desk.cast
    viewing = ["/viewer", "/viewer/window?start=0&end=5", "/viewer/overview", "/viewer/next?from=0"]
    reviewing = ["/review", "/review/worklist", "/review/beats?at=1"]
    for user in (
        cast.patient_user,
        cast.neighbour_user,
        cast.colleague,
        cast.admin,
        outsiders.doctor,
    ):
        client = cast.signed_in(user)
        shown = [
            path for path in viewing + reviewing if client.get(desk.url + path).status_code != 404
        ]
        assert shown == (viewing if user is cast.patient_user else [])
        assert client.post(f"{desk.url}/corrections", json={"action": "undo"}).status_code == 404


def test_one_recordings_route_cannot_judge_or_undo_in_another(cast):
    mine, other = upload(cast, file=RR_FILE), upload(cast, file=RR_FILE, patient=cast.neighbour)
    made = other.do("mark", kind="af", start_s=10, end_s=50)
    assert mine.post("undo", id=made["id"]).status_code == 409
    assert mine.post("reject", id=other.episodes("af")[0].id).status_code == 409


def test_the_history_names_who_corrected_and_who_undid(cast):
    desk = upload(cast, file=RR_FILE)
    made = desk.do("relabel", label="X", start_s=0.7, end_s=1.7)
    desk.do("undo")
    assert desk.post("undo", id=made["id"]).status_code == 409
    (entry,) = desk.get("/review/worklist")["history"]
    assert entry["words"] == "Removed 2 beats"
    assert entry["by"] == entry["undone_by"] == cast.doctor.name
