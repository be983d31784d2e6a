"""Ways in which a dangerous heart could reach nobody, each from the device or the page inward."""

import time
from datetime import timedelta

import numpy as np
import psycopg
import pytest
from kombu.utils.imports import symbol_by_name

from ecg.batch_format import State
from ecg.results import Beats
from ecg.source import ArrayWaveform
from ecg.writers import Export, edf
from models.base import now
from services.alerting import periodic, wording
from tests.support.alerts import (
    Findings,
    act,
    age,
    alerts_of,
    beat_times,
    ecg_of,
    history_of,
    mailed,
    outbox_of,
    pause,
    sweep,
    vt,
)
from tests.support.batches import FS, Sensor
from tests.support.clinic import steady
from tests.support.settings import set_settings
from tests.support.uploads import analysed
from workers.celery import app as celery
from workers.live import passes

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def no_startup_grace(monkeypatch):
    monkeypatch.setattr(periodic, "STARTUP_GRACE_S", 0)


def waiting(cast):
    """The kinds of the open, urgent alerts about now."""
    return [a.kind for a in alerts_of(cast) if a.state == "open" and a.urgent and not a.past]


def play(cast, sensor, seconds, *arguments, each_s=60, **fields):
    """As the device would, in real time."""
    for step_s in np.diff([*range(0, seconds, each_s), seconds]).tolist():
        age(cast, seconds=step_s)
        sensor.send(step_s, *arguments, analyse=True, **fields)


def test_a_process_that_enqueues_does_not_listen_for_notifications_it_never_reads(database):
    def listeners():
        with psycopg.connect(database) as connection:
            query = "SELECT pid FROM pg_stat_activity WHERE query LIKE 'LISTEN%'"
            return set(connection.execute(query).fetchall())

    before = listeners()
    with celery.connection_for_write() as connection:
        celery.send_task("workers.sweep.sweep", connection=connection, expires=0.1)
        assert listeners() <= before


@pytest.mark.parametrize("decision", ["resolved", "acknowledged"])
@pytest.mark.parametrize(
    ("kind", "rates"), [("tachycardia", (156, 110, 182)), ("bradycardia", (38, 46, 31))]
)
def test_a_second_stretch_beyond_the_limit_in_one_long_episode_is_heard(
    cast, kind, rates, decision
):
    beats_s = beat_times(*zip(rates, (120, 7200, 600), strict=True))
    sensor = Sensor(cast, [], beats_s)
    play(cast, sensor, 180, samples=False)
    act(cast, *alerts_of(cast), decision)
    play(cast, sensor, 7080, samples=False, each_s=120)
    assert waiting(cast) == []
    play(cast, sensor, 600, samples=False)
    assert (waiting(cast), mailed(cast).count("doctor")) == ([kind], 2)
    assert wording.facts(alerts_of(cast)[-1]).startswith(f"{rates[2]} bpm")

    sensor.finish()
    assert mailed(cast).count("doctor") == 2


@pytest.mark.parametrize(
    ("seen", "grown"), [(vt(3400, 14), vt(3400, 354)), (pause(3500, 5), pause(3500, 30))]
)
@pytest.mark.parametrize("decision", ["acknowledged", "resolved", "false_alarm"])
def test_an_episode_that_grows_far_past_what_was_seen_is_heard(cast, seen, grown, decision):
    findings = Findings(cast)
    act(cast, *findings.are(seen, live=True), decision)
    findings.are(grown, live=True)
    assert (waiting(cast), mailed(cast).count("doctor")) == ([seen.kind], 2)


# With no heart to be seen, the detector cannot tell a still heart from a poor signal.
STRIPS = [(25, {"bradycardia"}), (200, {"tachycardia", "vt"}), (0, {"pause", "device_silent"})]


def strip_beats(bpm, start_s, seconds=10):
    return np.arange(start_s + 0.4, start_s + seconds - 0.1, 60 / bpm).tolist() if bpm else []


def strips(cast, rates, samples):
    """A `strip` device's strips, one at each rate. Yields as each has been analysed."""
    beats_s = [s for i, bpm in enumerate(rates) for s in strip_beats(bpm, 300 * i)]
    sensor = Sensor(cast, ecg_of(beats_s, 300 * len(rates)), beats_s)
    for i in range(len(rates)):
        if i:
            age(cast, seconds=290)
            cast.work()
            sensor.send(290, State.NOT_MEASURING)
        play(cast, sensor, 10, samples=samples)
        yield sweep(cast)


@pytest.mark.parametrize("samples", [True, False])
@pytest.mark.parametrize(("bpm", "kinds"), STRIPS)
def test_a_limit_broken_throughout_a_strip_is_heard_as_it_arrives(cast, bpm, kinds, samples):
    device = strips(cast, (70, bpm, 70), samples)
    assert next(device) == []
    next(device)
    (kind,) = waiting(cast)
    assert kind in kinds
    next(device)
    age(cast, seconds=100)
    cast.work()
    # With the whole strip before it, the analysis may rename a fast rate.
    (standing,) = (alert.kind for alert in sweep(cast) if not alert.withdrawn)
    assert standing in kinds


@pytest.mark.parametrize("samples", [True, False])
def test_ordinary_strips_raise_nothing(cast, samples):
    assert list(strips(cast, (70, 45, 140, 70), samples)) == [[]] * 4


@pytest.mark.parametrize("samples", [True, False])
@pytest.mark.parametrize(("bpm", "kinds"), STRIPS)
def test_a_devices_first_strip_is_heard_when_its_session_falls_idle(cast, bpm, kinds, samples):
    next(strips(cast, [bpm], samples))
    age(cast, seconds=100)
    cast.work()
    sweep(cast)
    assert kinds & set(waiting(cast))


def test_a_half_minute_upload_at_25_bpm_is_heard(cast):
    waveform = ArrayWaveform(ecg_of(strip_beats(25, 0, 30), 30), FS, ("II",))
    analysed(cast, {"strip.edf": b"".join(edf.write(Export(waveform, Beats.of([]))))})
    assert [(a.kind, a.urgent) for a in alerts_of(cast)] == [("bradycardia", True)]


def test_getting_worse_does_not_put_escalation_off(cast):
    findings, pauses = Findings(cast), []
    for start_s, length_s in ((3000, 3), (3200, 5), (3400, 9)):
        pauses.append(pause(start_s, length_s))
        findings.are(*pauses, live=True)
        age(cast, minutes=3.5)
    sweep(cast)
    assert history_of(cast) == ["raised", "worsened", "worsened", "escalated"]


def test_a_long_asystole_in_a_backlog_is_not_swallowed_by_an_uploads_short_pause(cast):
    Findings(cast, "upload", ago_s=2400).are(pause(3000, 3.6))
    Findings(cast, ago_s=2400).are(pause(3500, 21), live=True)
    assert (history_of(cast), mailed(cast)) == (["raised", "worsened"], ["doctor", "doctor"])


def test_an_asystole_just_after_the_clock_steps_forward_is_happening_now(cast):
    beats_s = beat_times((70, 70))
    sensor = Sensor(cast, ecg_of(beats_s, 90), beats_s)
    play(cast, sensor, 60, each_s=30)
    age(cast, hours=1)
    play(cast, sensor, 20, each_s=2)
    assert waiting(cast) == ["pause"]
    sweep(cast)
    play(cast, sensor, 2)
    sweep(cast)
    assert abs(cast.recordings()[0].ended_at - now()) < timedelta(minutes=1)


def test_a_slow_heart_on_a_counter_that_has_lagged_is_happening_now(cast):
    cast.send(steady(20))
    age(cast, hours=1)
    cast.send(steady(20, rr_s=2, first_s=18))
    cast.work()
    assert waiting(cast) == ["bradycardia"]


def test_after_the_clock_steps_back_an_open_alert_still_escalates(cast):
    Findings(cast).are(vt(3500), live=True)
    age(cast, hours=-5)
    sweep(cast)
    age(cast, minutes=11)
    sweep(cast)
    assert "colleague" in mailed(cast)
    assert all(mail.due_at <= now() for mail in outbox_of(cast))


def test_after_the_clock_steps_back_the_scheduler_goes_on(database, monkeypatch, tmp_path):
    sent = []
    scheduler = symbol_by_name(celery.conf.beat_scheduler)(
        app=celery, schedule_filename=str(tmp_path / "schedule")
    )
    monkeypatch.setattr(scheduler, "apply_entry", lambda entry, **_: sent.append(entry.task))
    scheduler.tick()
    sent.clear()
    earlier = celery.now() - timedelta(hours=5)
    monkeypatch.setattr(celery, "now", lambda: earlier)
    for _ in range(3):
        time.sleep(min(scheduler.tick(), 2))
    assert "workers.sweep.sweep" in sent


def test_a_heart_that_stops_on_store_is_heard_within_two_minutes(cast):
    cast.send(steady(60))
    cast.work()
    age(cast, seconds=105)
    (alert,) = sweep(cast)
    assert (alert.kind, alert.urgent, mailed(cast)[0]) == ("device_silent", False, "doctor")
    assert "sensor off, link down or heart stopped" in wording.facts(alert)


@pytest.mark.parametrize("last_rr_s", [0.28, 1.9])
def test_a_heart_that_races_or_slows_and_then_stops_on_store_is_urgent(cast, last_rr_s):
    cast.send(steady(60) + steady(8, rr_s=last_rr_s, first_s=49))
    cast.work()
    age(cast, seconds=105)
    sweep(cast)
    assert "device_silent" in waiting(cast)


def test_fainting_in_the_diary_is_urgent(cast):
    entry = {"kind": "fainted", "felt_at": f"{now():%Y-%m-%dT%H:%M}"}
    assert cast.signed_in(cast.patient_user).post("/diary/new", data=entry).status_code == 302
    assert (waiting(cast), mailed(cast)) == (["symptom"], ["doctor"])


def test_a_doctor_whom_no_channel_can_reach_is_warned(cast, monkeypatch):
    doctor = cast.signed_in(cast.doctor)
    assert "cannot reach you" in doctor.get("/patients").text
    set_settings(monkeypatch, smtp_url="smtp://127.0.0.1:1")
    assert "cannot reach you" not in doctor.get("/patients").text


def test_a_live_analysis_that_fails_is_heard(cast, monkeypatch):
    cast.send(steady(40))
    with monkeypatch.context() as broken:
        broken.setattr(passes, "_advance", lambda *_: 1 / 0)
        cast.work()
    (alert,) = sweep(cast)
    assert (wording.title(alert), mailed(cast)) == (
        "Not monitored: the analysis failed",
        ["doctor"],
    )
