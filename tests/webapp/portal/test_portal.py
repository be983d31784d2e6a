from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select, update

from models.base import now
from models.clinic import Clinic
from models.symptom import Symptom, rhythm_at
from tests.support.alerts import SLOW_MINUTE, Findings, act, mailed, outbox_of, vt
from tests.support.clinic import steady

MARKUP = "<script>alert(1)</script> =1+1"
ESCAPED = "&lt;script&gt;alert(1)&lt;/script&gt; =1+1"


def diary_of(cast):
    with cast.session() as session:
        return session.scalars(select(Symptom).order_by(Symptom.created_at)).all()


def test_home_tells_what_was_noticed_in_plain_words_until_it_proves_false(cast):
    (alert,) = Findings(cast).are(vt(3500), live=True)
    patient = cast.signed_in(cast.patient_user)
    page = patient.get("/", follow_redirects=True).text
    assert "a run of fast beats" in page and "not seen yet" in page
    assert "emergency services" in page and "tachycardia" not in page.lower()
    assert "fast beats" not in cast.signed_in(cast.neighbour_user).get("/today").text

    act(cast, alert, "acknowledged", "For doctors")
    page = patient.get("/today").text
    assert "has seen this" in page and "For doctors" not in page
    act(cast, alert, "false_alarm")
    assert "fast beats" not in patient.get("/today").text


def test_the_button_keeps_the_moment_and_the_doctor_sees_its_rhythm(cast):
    cast.send(SLOW_MINUTE)
    cast.work()
    patient = cast.signed_in(cast.patient_user)
    entry = patient.post("/diary").location
    assert patient.post("/diary").location == entry
    (pressed,) = diary_of(cast)
    details = {"kind": "dizzy", "note": MARKUP, "felt_at": f"{pressed.felt_at:%Y-%m-%dT%H:%M}"}
    patient.post(entry, data=details)
    assert [(s.kind, s.felt_at) for s in diary_of(cast)] == [("dizzy", pressed.felt_at)]

    own = patient.get("/diary").text
    assert "about 31" in own and "a slow heart rate" in own
    doctors = cast.signed_in(cast.doctor).get(f"/patients/{cast.patient.id}/diary").text
    assert "Bradycardia, 31 bpm" in doctors and "/viewer?at=" in doctors
    for page in (own, doctors, patient.get(entry).text):
        assert ESCAPED in page and MARKUP not in page


def test_the_rhythm_of_a_moment_ignores_gaps_and_is_unknown_without_a_recording(cast):
    cast.send(steady(20) + steady(20, first_s=40))
    cast.work()
    with cast.session() as session:
        rhythm = rhythm_at(session, cast.patient.id, now())
        assert (rhythm.hr, rhythm.partly_unreadable) == (75, True)
        assert rhythm_at(session, cast.patient.id, now() - timedelta(hours=1)) is None
        assert rhythm_at(session, cast.neighbour.id, now()) is None


def test_an_earlier_entry_is_in_the_clinics_time_and_a_grave_one_gets_advice(cast):
    with cast.session() as session:
        session.execute(update(Clinic).values(time_zone="Asia/Tehran"))
    day = (now() - timedelta(days=3)).date()
    entry = {"kind": "fainted", "felt_at": f"{day}T12:00"}
    page = cast.signed_in(cast.patient_user).post("/diary/new", data=entry, follow_redirects=True)
    assert "This can be serious" in page.text and "no recording of this moment" in page.text
    assert diary_of(cast)[0].felt_at == datetime(day.year, day.month, day.day, 8, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "wrong",
    [
        {"felt_at": "9999-12-31T23:59"},
        {"felt_at": "0001-01-01T00:00"},
        {"felt_at": "x"},
        {"kind": "x"},
    ],
)
def test_an_impossible_entry_is_refused_and_its_note_is_kept_in_the_form(cast, wrong):
    entry = {"felt_at": f"{now():%Y-%m-%dT%H:%M}", "note": "On the stairs"} | wrong
    page = cast.signed_in(cast.patient_user).post("/diary/new", data=entry).text
    assert 'class="error"' in page and "On the stairs" in page and diary_of(cast) == []


def test_only_its_writer_changes_or_removes_an_entry(cast, outsiders):
    patient = cast.signed_in(cast.patient_user)
    entry = patient.post("/diary").location
    for user in (cast.neighbour_user, cast.doctor, outsiders.patient_user):
        other = cast.signed_in(user)
        assert other.get(entry).status_code == other.post(f"{entry}/remove").status_code == 404
    patient.post(f"{entry}/remove")
    assert diary_of(cast) == []


def test_a_thread_marks_what_is_unread_on_both_sides_and_mails_once_without_its_text(cast):
    patient, doctor = cast.signed_in(cast.patient_user), cast.signed_in(cast.doctor)
    thread = f"/patients/{cast.patient.id}/messages"
    for body in (MARKUP, "And another thing", "  "):
        patient.post("/messages", data={"body": body})
    assert "2 unread" in doctor.get("/messages").text
    assert "Not read yet" in patient.get("/messages").text

    page = doctor.get(thread).text
    assert ESCAPED in page and page.count(">New<") == 2
    assert "unread" not in doctor.get("/messages").text
    doctor.post(thread, data={"body": "Come by tomorrow"})
    assert "a new message" in patient.get("/today").text
    page = patient.get("/messages").text
    assert "Come by tomorrow" in page and "Not read yet" not in page and MARKUP not in page
    assert "a new message" not in patient.get("/today").text

    assert mailed(cast) == ["doctor", "patient"]
    for mail in outbox_of(cast):
        assert not any(text in mail.body for text in ("script", "tomorrow", "Test patient"))


def test_a_thread_and_a_diary_are_closed_to_everyone_else(cast, outsiders):
    cast.signed_in(cast.patient_user).post("/messages", data={"body": "In confidence"})
    for user in (cast.colleague, cast.admin, cast.neighbour_user, outsiders.doctor):
        other, base = cast.signed_in(user), f"/patients/{cast.patient.id}"
        assert other.get(f"{base}/messages").status_code == 404
        assert other.post(f"{base}/messages", data={"body": "Hello"}).status_code == 404
        assert other.get(f"{base}/diary").status_code == 404
        page = other.get("/messages").text
        assert "In confidence" not in page and str(cast.patient.id) not in page
