from datetime import date, datetime, time

import pytest

from models.base import now
from models.on_call import ChainStep, Shift
from models.patient import Patient
from models.user import User
from tests.support.accounts import rows
from tests.support.alerts import Findings, act, af, age, alerts_of, mailed, sweep, vt

PAGE = "/admin/on-call"
ALWAYS = {"weekdays": list(range(7)), "begins": "00:00", "ends": "00:00"}


@pytest.fixture
def admin(cast):
    client = cast.signed_in(cast.admin)

    def add(**fields):
        reply = client.post(PAGE, data=fields)
        assert reply.status_code == 302, reply.text

    return add


def add_doctor(cast, name):
    with cast.session() as session:
        email = cast.doctor.email.replace("doctor", name)
        session.add(doctor := User(email=email, name=f"Test {name}", role="doctor"))
    return doctor


def told_after(cast, **time):
    before = len(mailed(cast))
    age(cast, **time)
    sweep(cast)
    return sorted(mailed(cast)[before:])


@pytest.mark.parametrize(
    ("moment", "covered"),
    [("05 19:59", False), ("05 20:00", True), ("06 07:59", True), ("06 08:00", False)]
    + [("05 07:00", False), ("06 21:00", False)],
)
def test_a_monday_night_shift_runs_into_tuesday_morning(moment, covered):
    local = datetime.fromisoformat(f"2026-01-{moment}")
    for days in ({"weekdays": [0]}, {"weekdays": [], "on_date": date(2026, 1, 5)}):
        assert Shift(begins=time(20), ends=time(8), **days).covers(local) == covered


def test_whoever_is_on_call_is_told_at_once_of_urgent_alerts_and_can_judge_them(cast, admin):
    admin(doctor=cast.colleague.id, **ALWAYS)
    with cast.session() as session:
        session.get_one(Patient, cast.patient.id).medication = "Sotalol"
    routine, urgent = Findings(cast).are(af(3000, 3100), vt(3500), live=True)
    assert sorted(mailed(cast)) == ["colleague", "doctor", "doctor", "patient"]

    colleague = cast.signed_in(cast.colleague)
    assert "Sotalol" in colleague.get(f"/alerts/{urgent.id}").text
    assert colleague.get(f"/alerts/{routine.id}").status_code == 404
    assert colleague.get(f"/patients/{cast.patient.id}").status_code == 404
    colleague.post(f"/alerts/{urgent.id}/take-over")
    assert alerts_of(cast)[1].state == "acknowledged"


def test_a_doctor_reached_only_as_one_of_all_sees_no_more_than_the_name(cast):
    with cast.session() as session:
        session.get_one(Patient, cast.patient.id).medication = "Sotalol"
    (alert,) = Findings(cast).are(vt(3500), live=True)
    told_after(cast, minutes=11)
    page = cast.signed_in(cast.colleague).get(f"/alerts/{alert.id}").text
    assert "Test patient" in page and "Sotalol" not in page


def test_a_shift_on_a_date_stands_in_for_the_weekly_one(cast, admin):
    admin(doctor=cast.colleague.id, **ALWAYS)
    cover = add_doctor(cast, "cover")
    admin(doctor=cover.id, on_date=now().date().isoformat(), begins="00:00", ends="00:00")
    Findings(cast).are(vt(3500), live=True)
    assert mailed(cast) == ["cover", "doctor", "patient"]


def test_an_alert_goes_down_the_admins_chain_then_to_all_and_then_reminds(cast, admin):
    senior = add_doctor(cast, "senior")
    add_doctor(cast, "other")
    admin(doctor=cast.colleague.id, **ALWAYS)
    for who, minutes in (("on_call", 0), ("care_team", 3), (senior.id, 6), (senior.id, 6)):
        admin(who=who, after_minutes=minutes)
    (alert,) = Findings(cast).are(vt(3500), live=True)
    assert mailed(cast) == ["colleague", "patient"]
    steps = [told_after(cast, minutes=minutes) for minutes in (2, 1.5, 3, 9, 1, 58)]
    assert steps == [[], ["doctor"], ["senior"], [], ["other"], []]
    assert told_after(cast, minutes=2) == ["colleague", "doctor", "other", "senior"]
    act(cast, alert, "acknowledged")
    assert told_after(cast, hours=5) == []


def test_with_nobody_on_call_the_care_team_is_told_whatever_the_chain_says(cast, admin):
    admin(who="on_call", after_minutes=0)
    Findings(cast).are(vt(3500), live=True)
    assert mailed(cast) == ["doctor", "patient"]


def test_an_alert_that_opens_again_starts_its_chain_again(cast):
    findings = Findings(cast)
    (alert,) = findings.are(vt(3500), live=True)
    assert told_after(cast, minutes=11) == ["colleague"]
    act(cast, alert, "acknowledged")
    findings.are(vt(3500, 40), live=True)
    assert [told_after(cast, minutes=minutes) for minutes in (9, 2)] == [[], ["colleague"]]


@pytest.mark.parametrize(
    "wrong",
    [
        {"weekdays": []},
        {"weekdays": [7]},
        {"on_date": "2026-01-05"},
        {"begins": "25:00"},
        {"who": "on_call", "after_minutes": -1},
        {"who": "nobody", "after_minutes": 1},
    ],
)
def test_a_shift_or_step_that_makes_no_sense_is_refused(cast, wrong):
    reply = cast.signed_in(cast.admin).post(PAGE, data={"doctor": cast.doctor.id} | ALWAYS | wrong)
    assert reply.status_code == 200 and 'class="error"' in reply.text
    assert rows(cast, Shift) + rows(cast, ChainStep) == []


def test_another_clinics_doctor_cannot_be_put_on_call(cast, outsiders):
    cast.signed_in(cast.admin).post(PAGE, data={"doctor": outsiders.doctor.id} | ALWAYS)
    assert rows(cast, Shift) == []
