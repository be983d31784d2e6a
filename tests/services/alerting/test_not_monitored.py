import pytest

from ecg.batch_format import State
from ecg.synthetic import synthesize
from models.alert_rules import RuleSet
from models.base import now
from services.alerting import periodic, wording
from tests.support.alerts import age, beat_times, mailed, sweep
from tests.support.batches import Sensor
from tests.support.clinic import steady
from workers import full


@pytest.fixture(autouse=True)
def no_startup_grace(monkeypatch):
    monkeypatch.setattr(periodic, "STARTUP_GRACE_S", 0)


def after(cast, **time):
    age(cast, **time)
    cast.work()
    return [(wording.cause(a), a.urgent, a.state) for a in sweep(cast) if a.kind == "device_silent"]


def take_off(cast, minutes):
    return cast.signed_in(cast.patient_user).post("/today/sensor", data={"minutes": minutes})


def test_a_short_break_in_a_steady_stream_raises_nothing(cast):
    cast.send(steady(60))
    assert after(cast, seconds=80) == []


def test_a_stop_after_an_urgent_episode_is_urgent_sooner_and_escalates(cast):
    cast.send(steady(20, rr_s=2) + steady(60, first_s=41))
    assert after(cast, seconds=50) == [("silent", True, "open")]
    age(cast, minutes=11)
    assert [alert.escalated_at is not None for alert in sweep(cast)] == [True, True]


@pytest.mark.parametrize("rules", [{"silent_minutes": 0}, {"stopped_s": 0}, {"stopped_s": 700}])
def test_the_routine_notice_can_be_put_off_but_not_the_urgent_one(cast, outsiders, rules):
    for clinic, last_rr_s in ((cast, 0.8), (outsiders, 0.3)):
        with clinic.session() as session:
            session.add(RuleSet(overrides=rules))
        clinic.send(steady(60) + steady(8, rr_s=last_rr_s, first_s=49))
    assert after(cast, minutes=10) == []
    assert after(outsiders, minutes=1) == [("silent", True, "open")]


def test_a_patient_who_takes_it_off_is_not_reported_until_the_time_they_gave(cast):
    cast.send(steady(60))
    assert take_off(cast, 45).status_code == 400
    take_off(cast, 30)
    assert after(cast, minutes=29) == []
    live_page = cast.signed_in(cast.doctor).get(f"/patients/{cast.patient.id}/live").text
    assert "would have the sensor off" in live_page
    assert after(cast, minutes=2) == [("silent", False, "open")]


def test_saying_so_afterwards_resolves_the_alert_and_back_on_ends_the_excuse(cast):
    cast.send(steady(60))
    after(cast, minutes=2)
    take_off(cast, 120)
    assert after(cast, seconds=1) == [("silent", False, "resolved")]
    take_off(cast, 0)
    assert after(cast, seconds=1) == [("silent", False, "open")]


def test_the_excuse_lapses_if_the_patient_goes_on_wearing_it(cast):
    take_off(cast, 600)
    age(cast, minutes=20)
    cast.send(steady(60))
    assert after(cast, minutes=2) == [("silent", False, "open")]


def test_a_burst_device_is_judged_by_its_own_interval_once_that_is_known(cast):
    sensor = Sensor(cast, [], beat_times((70, 2000)))
    for _ in range(3):
        age(cast, seconds=300)
        sensor.send(300, each_s=60, samples=False)
    assert after(cast, seconds=370) == []
    assert after(cast, seconds=30) == [("silent", False, "open")]


def test_a_strip_device_is_judged_by_the_sleep_that_it_declares(cast):
    sensor = Sensor(cast, [], beat_times((70, 2000)))
    sensor.send(10, samples=False)
    assert after(cast, seconds=600) == []
    sensor.send(590, State.NOT_MEASURING)
    sensor.send(10, samples=False)
    assert after(cast, seconds=660) == []
    assert after(cast, seconds=30) == [("silent", False, "open")]


def test_outages_do_not_teach_it_that_a_streaming_device_sleeps(cast):
    sensor = Sensor(cast, [], beat_times((70, 3000)))
    for seconds in (30, 600, 30, 30, 600, 30, 30):
        age(cast, seconds=seconds)
        sensor.send(seconds, each_s=30, samples=False)
    assert after(cast, seconds=100) == [("silent", False, "open")]


def test_leads_that_come_off_are_heard_within_two_minutes_even_across_restarts(cast):
    waveform, beats = synthesize(60)
    Sensor.of(cast, waveform, beats).send(50, each_s=25, analyse=True)
    found = []
    for boot in (2, 3, 4):
        age(cast, seconds=35)
        Sensor.of(cast, waveform, beats, boot=boot).send(35, State.LEAD_OFF)
        found.append(after(cast, seconds=0))
    assert found == [[], [], [("unreadable", False, "open")]]


def test_an_asystole_that_is_being_watched_is_not_also_called_unmonitored(cast):
    sensor = Sensor(cast, [], beat_times((70, 40)))
    for _ in range(6):
        age(cast, seconds=30)
        sensor.send(30, samples=False, analyse=True)
    assert [alert.kind for alert in sweep(cast)] == ["pause"]


def test_an_analysis_that_lags_is_heard_and_a_backlog_that_it_keeps_up_with_is_not(cast):
    sensor = Sensor(cast, [], beat_times((70, 4000)))
    sensor.send(3000, each_s=300, samples=False)
    assert sweep(cast) == []
    sensor.analyse_live()
    for _ in range(4):
        sensor.send(40, samples=False)
        found = sweep(cast)
        age(cast, seconds=40)
    assert [wording.title(alert) for alert in found] == ["Not monitored: the analysis is behind"]
    assert mailed(cast) == ["doctor"]
    assert after(cast, seconds=0) == [("analysis_behind", False, "resolved")]


def test_an_upload_that_was_read_but_could_not_be_analysed_is_heard_once(cast, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(full, "analyze", lambda *_, **__: 1 / 0)
        recording = cast.upload_rr(range(60))
    assert [after(cast, seconds=10) for _ in range(2)] == [[("analysis_failed", False, "open")]] * 2
    cast.signed_in(cast.doctor).post(f"/recordings/{recording.id}/analysis")
    assert after(cast, seconds=10) == [("analysis_failed", False, "resolved")]
    assert mailed(cast) == ["doctor"]


def test_a_device_that_stops_just_before_the_clock_steps_back_is_still_missed(cast):
    cast.send(steady(60))
    assert after(cast, hours=-5) == []
    assert after(cast, seconds=100) == [("silent", False, "open")]


def test_a_store_backlog_does_not_move_the_clock_but_a_lasting_offset_does(cast):
    samples = iter(steady(400))
    cast.send([next(samples) for _ in range(20)])
    age(cast, hours=1)
    for real_time_s in (0, 0, 0, 16, 16):
        age(cast, seconds=real_time_s)
        cast.send([next(samples) for _ in range(20)])
        after(cast, seconds=0)
        off_s = (now() - cast.recordings()[0].ended_at).total_seconds()
        assert (off_s < 60) == (real_time_s > 0)
