import pytest
from sqlalchemy import update

from ecg.batch_format import State
from ecg.synthetic import synthesize
from models.base import now
from models.clinic import Clinic
from models.device import Device, assign
from models.user import User
from services.alerting import escalation, periodic, wording
from tests.support.alerts import Findings, act, af, age, alerts_of, mailed, outbox_of, run_job, vt
from tests.support.batches import Sensor
from tests.support.clinic import steady


@pytest.fixture
def watch(cast, monkeypatch):
    monkeypatch.setattr(periodic, "STARTUP_GRACE_S", 0)

    def run(**time):
        age(cast, **time)
        run_job(cast, periodic.watch_devices)
        run_job(cast, escalation.escalate_unanswered)
        return alerts_of(cast)

    return run


def deactivate(cast, *users):
    with cast.session() as session:
        ids = [user.id for user in users]
        session.execute(update(User).where(User.id.in_(ids)).values(is_active=False))


def test_an_unanswered_urgent_alert_goes_to_the_other_doctors_once(cast, watch):
    Findings(cast).are(af(2000, 2100), vt(3500), live=True)
    watch(minutes=9)
    assert "colleague" not in mailed(cast)
    watch(minutes=2)
    assert [a.kind for a in watch(minutes=30) if a.escalated_at] == ["vt"]
    assert mailed(cast).count("colleague") == 1


def test_an_acknowledged_alert_does_not_escalate(cast, watch):
    act(cast, Findings(cast).are(vt(3500), live=True)[0], "acknowledged")
    assert watch(hours=1)[0].escalated_at is None


def test_a_finding_in_an_upload_escalates_only_after_a_day(cast, watch):
    Findings(cast, "upload").are(vt(3500))
    assert watch(hours=23)[0].escalated_at is None
    assert watch(hours=2)[0].escalated_at is not None


def test_a_lone_doctor_is_reminded(cast, watch):
    deactivate(cast, cast.colleague)
    Findings(cast).are(vt(3500), live=True)
    watch(minutes=11)
    assert mailed(cast) == ["doctor", "patient", "doctor"]
    assert outbox_of(cast)[-1].subject.endswith("not acknowledged")


def test_with_no_active_doctor_in_the_team_even_a_routine_alert_goes_to_all(cast):
    deactivate(cast, cast.doctor)
    (alert,) = Findings(cast).are(af(3000, 3100), live=True)
    assert mailed(cast) == ["colleague"]
    assert str(alert.id) in cast.signed_in(cast.colleague).get("/alerts").text


def test_an_alert_whose_doctor_leaves_is_handed_on(cast, watch):
    act(cast, Findings(cast).are(af(3000, 3100), live=True)[0], "acknowledged")
    deactivate(cast, cast.doctor)
    watch(seconds=1)
    watch(seconds=1)
    assert mailed(cast) == ["doctor", "colleague"]


def test_with_no_doctor_at_all_the_admin_is_told(cast):
    deactivate(cast, cast.doctor, cast.colleague)
    Findings(cast).are(vt(3500), live=True)
    assert mailed(cast) == ["admin", "patient"]


def test_a_silence_is_one_alert_that_resolves_itself_and_flapping_mails_at_most_every_15_minutes(
    cast, watch
):
    assert watch(hours=1) == []
    cast.send(steady(5))
    cast.work()
    assert watch(minutes=14) == []
    watch(minutes=2)
    (alert,) = watch(minutes=60)
    assert (alert.kind, alert.urgent, alert.state) == ("device_silent", False, "open")

    def beats_return(at_minute):
        samples = steady(60, first_s=60 * at_minute)
        cast.send(samples[:10])
        age(cast, seconds=40)
        cast.send(samples[10:])
        cast.work()
        assert [alert.state for alert in watch(seconds=1)] == ["resolved"]

    for at_minute, mails in ((77, 2), (80, 2), (83, 2)):
        beats_return(at_minute)
        (alert,) = watch(minutes=2)
        assert (alert.state, mailed(cast).count("doctor")) == ("open", mails)
    (alert,) = watch(minutes=12)
    assert (alert.count, mailed(cast).count("doctor")) == (4, 3)


def test_a_silence_that_a_doctor_resolved_stays_resolved(cast, watch):
    cast.send(steady(5))
    cast.work()
    act(cast, watch(minutes=16)[0], "resolved")
    assert [alert.state for alert in watch(days=1)] == ["resolved"]


def test_taking_the_device_back_ends_its_silence(cast, watch):
    cast.send(steady(5))
    watch(minutes=16)
    with cast.session() as session:
        assign(session, session.get_one(Device, cast.device.id), None)
    assert [(a.state, a.note) for a in watch(days=1)] == [
        ("resolved", "The device was taken back, or its study has ended")
    ]


def test_nabz_being_down_is_not_blamed_on_the_devices(cast, watch, monkeypatch):
    monkeypatch.setattr(periodic, "STARTUP_GRACE_S", 10**6)
    cast.send(steady(5))
    assert watch(hours=5) == []


def test_a_suspended_clinics_devices_are_not_called_silent(cast, watch):
    cast.send(steady(5))
    with cast.session() as session:
        session.execute(update(Clinic).values(suspended_at=now()))
    assert watch(hours=5) == []


def test_a_device_that_sends_with_its_leads_off_counts_as_silent(cast, watch):
    sensor = Sensor.of(cast, *synthesize(1100))
    sensor.send(20, analyse=True)
    cast.let_pass(1020)
    sensor.send(1020, State.LEAD_OFF, each_s=60)
    sensor.analyse_live()
    (alert,) = watch(seconds=1)
    assert wording.title(alert) == "Not monitored: no readable signal"

    cast.let_pass(30)
    sensor.send(30, analyse=True)
    assert [alert.state for alert in watch(seconds=1)] == ["resolved"]
