from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ecg.results import Beats, Episode
from ecg.synthetic import synthesize_beats
from models.alert_rules import RuleSet
from models.recording import Recording
from services.alerting import periodic, wording
from services.results import lock_recording, publish, request_analysis
from tests.support.alerts import (
    SLOW_MINUTE,
    Findings,
    act,
    af,
    age,
    alerts_of,
    history_of,
    mailed,
    outbox_of,
    pause,
    run_job,
    vt,
)
from tests.support.clinic import steady


def set_rules(cast, patient=None, **overrides):
    with cast.session() as session:
        session.add(RuleSet(patient_id=patient and patient.id, overrides=overrides))


def test_a_slow_minute_is_one_alert_from_its_first_beat_through_re_analysis(cast):
    for sample in SLOW_MINUTE:
        cast.send([sample])
        cast.work()
        assert len(alerts_of(cast)) == (sample - SLOW_MINUTE[0] >= 30 * 360)
    cast.let_pass(100)
    cast.work()
    with cast.session() as session:
        request_analysis(session, session.get_one(Recording, cast.recordings()[0].id))
    cast.work()

    (alert,) = alerts_of(cast)
    assert (alert.kind, alert.urgent, alert.past, alert.count) == ("bradycardia", True, False, 1)
    assert wording.facts(alert) == "31 bpm for 60 s"
    assert mailed(cast) == ["doctor", "patient"]
    for mail in outbox_of(cast):
        assert not any(word in mail.subject + mail.body for word in ("Test patient", "rady", "bpm"))
    assert "emergency services" in outbox_of(cast)[1].body


def test_a_mildly_slow_rate_alerts_only_under_a_patients_own_rule(cast, outsiders):
    set_rules(cast, slow_bpm=30, slow_s=20)
    set_rules(cast, cast.patient, slow_bpm=50)
    set_rules(outsiders, outsiders.neighbour, slow_bpm=50)
    for clinic in (cast, outsiders):
        clinic.send(steady(20, rr_s=60 / 45))
        clinic.work()
    assert [alert.kind for alert in alerts_of(cast)] == ["bradycardia"]
    assert alerts_of(outsiders) == []


def test_a_long_interval_on_store_may_be_lost_data_and_late_beats_withdraw_it(cast):
    samples = steady(20)
    cast.send(samples[:12] + samples[15:])
    cast.work()
    (alert,) = alerts_of(cast)
    assert (wording.title(alert), mailed(cast)) == ("Pause or lost data", ["doctor"])

    cast.send(samples[12:15])
    cast.work()
    run_job(cast, periodic.follow_deleted_episodes)
    (alert,) = alerts_of(cast)
    assert (alert.withdrawn, alert.state, mailed(cast)) == (True, "open", ["doctor"])


def test_repeats_are_grouped_under_the_worst(cast):
    findings = Findings(cast)
    findings.are(vt(3000), live=True)
    (alert,) = findings.are(vt(3000), vt(3100, 11), vt(3200, 4), vt(3300), live=True)
    assert (alert.count, alert.start_s, wording.facts(alert)) == (3, 3100, "11 beats at 180 bpm")
    assert mailed(cast) == ["doctor", "patient"]


def test_an_episode_that_goes_on_is_no_news_while_it_is_open_or_about_as_bad_as_seen(cast):
    findings = Findings(cast)
    findings.are(pause(3500, 3), live=True)
    (alert,) = findings.are(pause(3500, 9), live=True)
    assert wording.facts(alert) == "9.0 s"
    act(cast, alert, "false_alarm")
    (alert,) = findings.are(pause(3500, 13), live=True)
    assert (alert.state, history_of(cast)) == ("false_alarm", ["raised", "false_alarm"])


@pytest.mark.parametrize(
    ("first", "second", "state"),
    [
        (pause(3000), pause(3500, 4), "acknowledged"),
        (pause(3000), pause(3500, 8), "open"),
        (Episode("vf", 3000, 3020), Episode("vf", 3500, 3505), "open"),
    ],
)
def test_after_acknowledging_only_a_worse_repeat_or_any_vf_is_news(cast, first, second, state):
    findings = Findings(cast)
    act(cast, findings.are(first, live=True)[0], "acknowledged")
    (alert,) = findings.are(first, second, live=True)
    assert (alert.state, alert.count) == (state, 2)
    assert mailed(cast).count("doctor") == 1 + (state == "open")


def test_a_repeat_that_grows_into_a_worse_one_reopens_the_alert(cast):
    findings = Findings(cast)
    act(cast, findings.are(pause(3000), live=True)[0], "acknowledged")
    for length_s, state in ((3, "acknowledged"), (6, "open"), (40, "open")):
        assert findings.are(pause(3000), pause(3500, length_s), live=True)[0].state == state
    assert history_of(cast) == ["raised", "acknowledged", "worsened"]


def test_a_slow_rate_that_falls_much_further_reopens_even_a_resolved_alert(cast):
    def slow(end_s, min_hr):
        evidence = {"mean_hr": 38, "min_hr": min_hr, "urgent": True}
        return findings.are(Episode("bradycardia", 3000, end_s, evidence), live=True)

    findings = Findings(cast)
    act(cast, slow(3100, 38)[0], "resolved")
    states = [[a.state for a in slow(*step)] for step in ((3200, 34), (3300, 29), (3400, 20))]
    assert (states, mailed(cast).count("doctor")) == ([["resolved"], ["open"], ["open"]], 2)


def test_the_evidence_of_a_long_slow_episode_is_its_urgent_stretch(cast):
    rr_s = [1.3] * 400 + [1.8] * 70 + [1.3] * 100
    cast.upload_rr(np.cumsum([0, *rr_s]))
    (alert,) = alerts_of(cast)
    assert 520 <= alert.start_s < 646 and wording.facts(alert) == "33 bpm for 2 min"


def test_a_repeat_after_a_quiet_hour_is_announced_again_and_after_closing_is_a_new_alert(cast):
    Findings(cast).are(vt(3500), live=True)
    age(cast, hours=2)
    later = Findings(cast)
    (alert,) = later.are(vt(3400), live=True)
    assert (alert.count, mailed(cast).count("doctor")) == (2, 2)
    act(cast, alert, "resolved")
    assert [a.state for a in later.are(vt(3400), vt(3500), live=True)] == ["resolved", "open"]


def test_splitting_merging_deleting_and_restoring_an_episode_never_doubles_its_alert(cast):
    findings = Findings(cast)
    (alert,) = findings.are(vt(3000, 30), live=True)
    act(cast, alert, "resolved")
    for episodes, count, withdrawn in (
        ([vt(3000, 10), vt(3005, 10)], 2, False),
        ([vt(3000, 30)], 1, False),
        ([], 1, True),
        ([vt(3000.01, 30)], 1, False),
        ([vt(3000.01, 4)], 1, True),
    ):
        (same,) = findings.are(*episodes)
        assert (same.id, same.state) == (alert.id, "resolved")
        assert (same.count, same.withdrawn) == (count, withdrawn)
    assert mailed(cast) == ["doctor", "patient"]


def test_a_pause_right_after_a_closed_one_is_its_own_alert(cast):
    findings = Findings(cast)
    act(cast, findings.are(pause(3000), live=True)[0], "false_alarm")
    assert len(findings.are(pause(3000, 3.49), pause(3003.49))) == 2


def test_a_finding_that_grew_under_the_cover_of_a_worse_one_is_news_once_that_is_withdrawn(cast):
    findings = Findings(cast)
    act(cast, *findings.are(pause(3000, 18), pause(3500, 9), live=True), "acknowledged")
    assert findings.are(pause(3000, 18), pause(3500, 17), live=True)[0].state == "acknowledged"
    assert findings.are(pause(3500, 17))[0].state == "open"


def test_a_new_episode_brings_a_withdrawn_alert_back_to_attention(cast):
    findings = Findings(cast)
    findings.are(vt(3000), live=True)
    assert findings.are()[0].withdrawn
    (alert,) = findings.are(vt(3500), live=True)
    assert (alert.withdrawn, alert.start_s, mailed(cast).count("doctor")) == (False, 3500, 2)


@pytest.mark.parametrize(("kind", "ago_s"), [("upload", 0), ("batch", 86400)])
def test_vt_in_an_upload_or_in_old_data_reaches_the_doctor_once_but_not_as_now(cast, kind, ago_s):
    findings = Findings(cast, kind, ago_s)
    findings.are(vt(100), vt(3590))
    (alert,) = findings.are(vt(100), vt(2000), vt(3590))
    assert (alert.urgent, alert.past, alert.count, mailed(cast)) == (True, True, 3, ["doctor"])
    assert "earlier recording" in outbox_of(cast)[0].subject

    assert [a.past for a in Findings(cast).are(vt(3590), live=True)] == [True, False]


def test_uploads_share_an_unresolved_alert_and_each_is_mailed(cast):
    for end_s in (90, 91):
        cast.upload_rr([*range(30), *range(33, 60), *range(63, end_s)])
    assert [(a.kind, a.past, a.count) for a in alerts_of(cast)] == [("pause", True, 4)]
    assert mailed(cast) == ["doctor", "doctor"]


def test_af_is_new_only_after_a_week_without(cast):
    findings = Findings(cast)
    (alert,) = findings.are(af(3000, 3100), live=True)
    assert (alert.urgent, mailed(cast)) == (False, ["doctor"])
    act(cast, alert, "resolved")
    age(cast, days=3)
    assert [a.state for a in Findings(cast).are(af(3000, 3100), live=True)] == ["resolved"]
    age(cast, days=8)
    assert [a.state for a in Findings(cast).are(af(3000, 3100), live=True)] == ["resolved", "open"]


def test_af_alerts_can_be_switched_off_for_a_patient(cast):
    set_rules(cast, cast.patient, new_af=False)
    assert Findings(cast).are(af(3000, 3100), live=True) == []


def test_two_recordings_of_one_patient_at_once_raise_one_alert(cast):
    recordings = [Findings(cast) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda findings: findings.are(vt(3500), live=True), recordings))
    assert [alert.count for alert in alerts_of(cast)] == [4]


def test_a_burden_over_a_tenth_alerts_but_not_from_timing_alone_and_follows_relabelling(cast):
    def label(findings, duration_s, every, leads=("II",)):
        beats = Beats.of(synthesize_beats(duration_s).time_s)
        beats.label[::every] = "V"
        with cast.session() as session:
            recording = lock_recording(session, findings.id)
            recording.end_s, recording.leads = duration_s, list(leads)
            publish(session, recording, beats, [])
        return [(a.kind, a.withdrawn) for a in alerts_of(cast)]

    findings = Findings(cast, "upload")
    assert label(findings, 30, every=5) == []
    assert label(findings, 600, every=12) == []
    assert label(findings, 600, every=5, leads=()) == []
    assert label(findings, 600, every=5) == [("ventricular_burden", False)]
    assert label(findings, 600, every=50) == [("ventricular_burden", True)]
    assert mailed(cast) == ["doctor"]
