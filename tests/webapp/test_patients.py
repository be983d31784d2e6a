import re

from sqlalchemy import event, insert, select

from models.db.connections import engine
from models.patient import CareTeamMember, Patient
from tests.support.clinic import steady

MARKUP = '<script>alert("x")</script>'


def add_patients(cast, names):
    with cast.session() as session:
        ids = session.scalars(insert(Patient).returning(Patient.id), [{"name": n} for n in names])
        members = [{"patient_id": id_, "doctor_id": cast.doctor.id} for id_ in ids.all()]
        session.execute(insert(CareTeamMember), members)


def listed(client, query=""):
    return re.findall(r"<strong><bdi>(.*?)</bdi>", client.get(f"/patients{query}").text)


def test_the_patient_with_an_urgent_alert_comes_first_with_their_rate(cast):
    doctor = cast.signed_in(cast.doctor)
    assert listed(doctor) == ["Test neighbour", "Test patient"]
    cast.send(steady(40, rr_s=60 / 31))
    cast.work()
    assert listed(doctor) == ["Test patient", "Test neighbour"]
    page = doctor.get("/patients").text
    assert "1 urgent" in page
    assert '<span class="now">31</span>' in page


def test_a_silent_device_shows_no_rate_and_no_green(cast):
    cast.send(steady(20))
    cast.work()
    doctor = cast.signed_in(cast.doctor)
    assert 'badge ok">Connected' in doctor.get("/patients").text
    cast.let_pass(40)
    page = doctor.get("/patients").text
    assert "badge ok" not in page
    assert '<span class="now">75' not in page


def test_search_takes_wildcards_as_text_and_pages_keep_it(cast):
    add_patients(cast, [f"Test 100% {i:02}" for i in range(30)])
    doctor = cast.signed_in(cast.doctor)
    assert len(listed(doctor, "?q=%25")) == 25
    assert listed(doctor, "?q=%25&page=2") == [f"Test 100% {i}" for i in range(25, 30)]
    assert listed(doctor, "?q=_") == []


def test_the_list_makes_as_many_queries_for_1000_patients_as_for_10(cast):
    doctor = cast.signed_in(cast.doctor)

    def queries():
        seen = []

        def count(*arguments):
            seen.append(arguments[2])

        doctor.get("/patients")
        event.listen(engine(), "before_cursor_execute", count)
        assert doctor.get("/patients").status_code == 200
        event.remove(engine(), "before_cursor_execute", count)
        return len(seen)

    add_patients(cast, [f"Test {i}" for i in range(8)])
    few = queries()
    add_patients(cast, [f"Test more {i}" for i in range(990)])
    assert 0 < few == queries()


def test_notes_and_conditions_are_saved_and_stay_text(cast):
    cast.send(steady(40, rr_s=1.9))
    cast.work()
    doctor, url = cast.signed_in(cast.doctor), f"/patients/{cast.patient.id}"
    doctor.post(url, data={"conditions": MARKUP, "medication": "None"})
    doctor.post(url, data={"note-text": MARKUP + " note"})
    page = doctor.get(url).text
    assert MARKUP not in page
    assert "&lt;/script&gt; note" in page
    assert "Alert: Bradycardia" in page
    with cast.session() as session:
        assert session.scalar(select(Patient.conditions).filter_by(id=cast.patient.id)) == MARKUP
