"""Symptoms, heart block, the QT interval, and uploads that change afterwards."""

from datetime import timedelta

import pytest

from ecg.results import Episode
from models.base import now
from services import alerting
from services.alerting import wording
from services.results import lock_recording
from tests.support.alerts import Findings, act, alerts_of, history_of, mailed, vt


def write(cast, kind, path="/diary/new", **ago):
    entry = {"kind": kind, "felt_at": f"{now() - timedelta(**ago):%Y-%m-%dT%H:%M}"}
    return cast.signed_in(cast.patient_user).post(path, data=entry, follow_redirects=True).text


def levels(cast):
    return [(wording.title(alert), alert.urgent) for alert in alerts_of(cast)]


def test_chest_pain_and_breathlessness_are_routine_and_tiredness_raises_nothing(cast):
    told = ["sent a notice" in write(cast, kind) for kind in ("chest_pain", "breathless", "tired")]
    assert told == [True, True, False]
    assert levels(cast) == [("Diary: Chest pain", False), ("Diary: Short of breath", False)]
    assert "Diary: Chest pain" in cast.signed_in(cast.patient_user).get("/today").text


def test_a_clinic_can_change_what_a_symptom_raises(cast):
    rules = {"fainted": "off", "chest_pain": "urgent", "other_symptoms": "routine"}
    cast.signed_in(cast.admin).post("/admin/alert-rules", data=rules)
    for kind in ("fainted", "chest_pain", "dizzy"):
        write(cast, kind)
    assert levels(cast) == [("Diary: Chest pain", True), ("Diary: Dizziness", False)]


def test_details_added_later_alert_once_and_a_second_faint_opens_the_alert_again(cast):
    entry = cast.signed_in(cast.patient_user).post("/diary").location
    write(cast, "fainted", entry)
    act(cast, *alerts_of(cast), "acknowledged")
    write(cast, "fainted", entry)
    assert history_of(cast) == ["raised", "acknowledged"]
    write(cast, "fainted")
    (alert,) = alerts_of(cast)
    assert (alert.state, alert.count, mailed(cast)) == ("open", 2, ["doctor", "doctor"])
    assert "No heart was being" in cast.signed_in(cast.doctor).get(f"/alerts/{alert.id}").text


def test_a_faint_of_last_week_is_important_but_not_happening_now(cast):
    write(cast, "fainted", days=7)
    assert [(alert.urgent, alert.past) for alert in alerts_of(cast)] == [(True, True)]


@pytest.mark.parametrize(
    ("kind", "evidence", "expected"),
    [
        ("av_block_3", {"urgent": True}, [("Complete heart block", True)]),
        ("av_block_2", {"urgent": True, "type": "2:1"}, [("Second-degree AV block (2:1)", True)]),
        ("av_block_2", {"urgent": False, "type": "wenckebach"}, []),
        ("flutter", {}, [("Atrial flutter", False)]),
        ("idioventricular", {}, []),
        ("vt", {"urgent": True, "possible": True}, [("Possible ventricular tachycardia", True)]),
    ],
)
def test_any_urgent_kind_alerts_and_shows_on_every_page(cast, kind, evidence, expected):
    found = Findings(cast).are(Episode(kind, 3500, 3520, evidence), live=True)
    assert levels(cast) == expected
    for alert in found:
        assert expected[0][0] in cast.signed_in(cast.doctor).get(f"/alerts/{alert.id}").text
        assert cast.signed_in(cast.patient_user).get("/today").status_code == 200


def test_a_possible_vf_that_turns_out_certain_is_news(cast):
    findings = Findings(cast)
    act(cast, *findings.are(Episode("vf", 3500, 3510, {"possible": True}), live=True), "resolved")
    assert findings.are(Episode("vf", 3500, 3510))[0].state == "open"


def test_a_qtc_over_500_ms_is_one_routine_alert_that_follows_a_new_measurement(cast):
    findings = Findings(cast, "upload")

    def measured(qtc_ms):
        with cast.session() as session:
            lock_recording(session, findings.id).summary = {"intervals": {"qtc_ms": qtc_ms}}
        return [(wording.facts(a), a.urgent, a.withdrawn) for a in findings.are()]

    assert measured(None) == measured(500) == []
    assert measured(520) == [("QTc 520 ms", False, False)]
    assert measured(470) == [("QTc 470 ms", False, True)]
    assert mailed(cast) == ["doctor"]


def test_alerts_follow_an_upload_that_is_dated_anew_and_then_moved_to_another_patient(cast):
    findings = Findings(cast, "upload")
    (before,) = findings.are(vt(100))
    with cast.session() as session:
        recording = lock_recording(session, findings.id)
        recording.clock_zero -= timedelta(days=3)
        alerting.recording_redated(session, recording)
    assert alerts_of(cast)[0].started_at == before.started_at - timedelta(days=3)

    with cast.session() as session:
        recording = lock_recording(session, findings.id)
        alerting.recording_withdrawn(session, recording)
        recording.patient_id = cast.neighbour.id
        alerting.episodes_changed(session, recording, [], live=False)
    assert [(a.patient_id, a.withdrawn, a.recording_id) for a in alerts_of(cast)] == [
        (cast.patient.id, True, None),
        (cast.neighbour.id, False, findings.id),
    ]
