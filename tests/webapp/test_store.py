import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select, update

from models.base import now
from models.clinic import Clinic
from models.device import Device, assign
from models.stream import Peak
from tests.support.clinic import steady
from webapp.ingest.counter import WRAP, Verdict, judge, unwrap


def stored(cast):
    """Each recording's samples, oldest recording first."""
    with cast.session() as session:
        return [
            session.scalars(
                select(Peak.sample).where(Peak.recording_id == recording.id).order_by(Peak.sample)
            ).all()
            for recording in cast.recordings()
        ]


def change_device(cast, **values):
    with cast.session() as session:
        session.execute(update(Device).values(**values))


def hand_over(cast, patient):
    with cast.session() as session:
        assign(session, session.get(Device, cast.device.id), patient and patient.id)


def test_the_reply_is_what_the_esp8266_client_expects(app, cast):
    response = app.test_client().get(f"/store/360?key={cast.key}")
    assert (response.status_code, response.text) == (200, "OK")
    assert response.headers["Content-Length"] == "2"
    assert response.headers["Cache-Control"] == "no-store"
    assert "Set-Cookie" not in response.headers


def test_a_key_counts_in_the_header_the_query_or_the_base_address(app, cast):
    client = app.test_client()
    client.get("/store/360", headers={"Authorization": f"Bearer {cast.key}"})
    client.get(f"/store/720/?key={cast.key}")
    client.get(f"/d/{cast.key}/store/1080/")
    assert stored(cast) == [[360, 720, 1080]]


def test_a_source_address_counts_only_once_bound_and_never_from_a_header(app, cast):
    def status(value, source, **headers):
        reply = app.test_client().get(
            f"/store/{value}", environ_base={"REMOTE_ADDR": source}, headers=headers
        )
        return reply.status_code

    assert status(360, "127.0.0.77") == 401
    change_device(cast, source_address="127.0.0.77")
    assert status(360, "127.0.0.77") == status(720, "::ffff:127.0.0.77") == 200
    assert status(1080, "127.0.0.78", **{"X-Forwarded-For": "127.0.0.77"}) == 401
    assert status(1080, "127.0.0.77", **{"X-Forwarded-For": "127.0.0.78"}) == 401
    assert status(1080, "127.0.0.77", Authorization="Bearer wrong") == 401
    assert stored(cast) == [[360, 720]]


@pytest.mark.parametrize("path", ["/store/1", "/store/1?key=", "/d/x/store/1", "/store/x?key=%00"])
def test_an_unknown_device_gets_401(app, path):
    assert app.test_client().get(path).status_code == 401


@pytest.mark.parametrize(
    "value", ["", "x", "-1", "1.5", "1e3", "+1", "۳۶۰", WRAP, "9" * 5000, "1/2"]
)
def test_a_bad_value_gets_400_with_the_cause(app, cast, value):
    response = app.test_client().get(f"/d/{cast.key}/store/{value}")
    assert response.status_code == 400
    assert "whole number" in response.text
    assert stored(cast) == []


def test_head_stores_nothing(app, cast):
    assert app.test_client().head(f"/d/{cast.key}/store/360").status_code == 200
    assert stored(cast) == []


def test_a_retry_stores_nothing_new(cast):
    cast.send([360, 360, 720, 1080, 1080, 720, 360])
    assert stored(cast) == [[360, 720, 1080]]


def test_a_late_value_takes_its_place(cast):
    cast.send([720, 360, 1440, 1080, 1800])
    assert stored(cast) == [[360, 720, 1080, 1440, 1800]]


def test_parallel_requests_and_their_retries_store_each_beat_once(cast):
    samples = steady(60, first_s=500)
    rng = random.Random(1)
    doubled = sorted(samples * 2, key=lambda s: s + rng.randint(0, 2000))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda sample: cast.send([sample]), doubled))
    assert stored(cast) == [samples]


@pytest.mark.parametrize("before", [steady(5, first_s=4000), steady(30), steady(100)])
def test_a_restarted_counter_opens_a_new_recording(cast, before):
    cast.send([*before, 500, 790])
    assert stored(cast) == [before, [500, 790]]


def test_a_board_that_replays_the_same_record_after_a_boot_loses_nothing(cast):
    cast.send(steady(100) + steady(3))
    assert stored(cast) == [steady(100), steady(3)]


def test_a_boot_id_tells_a_restart_from_a_retry(cast):
    cast.send([360, 720], "?boot=1")
    cast.send([360, 720], "?boot=2")
    cast.send([720], "?boot=1")
    assert stored(cast) == [[360, 720], [360, 720]]


def test_a_wrapped_counter_stays_in_its_recording(cast):
    cast.send([WRAP - 700, WRAP - 100, 200, WRAP - 400, 200, 800, 500])
    assert stored(cast) == [list(range(WRAP - 700, WRAP + 801, 300))]


def test_a_backlog_takes_its_time_from_the_counter(cast):
    cast.send(steady(61, rr_s=1, first_s=100))
    cast.work()
    (recording,) = cast.recordings()
    assert recording.duration_s == 60
    assert recording.current_hr == 60
    assert recording.ended_at <= now()


def test_the_configured_rate_sets_the_times(cast):
    change_device(cast, fs=200)
    cast.send(steady(11, rr_s=0.5, fs=200))
    cast.work()
    assert cast.recordings()[0].current_hr == 120


def test_reassigning_a_device_moves_no_old_beat_to_the_new_patient(cast):
    cast.send([36000, 36360])
    hand_over(cast, cast.neighbour)
    cast.send([36360, 72000, 36000, 72360])
    assert stored(cast) == [[36000, 36360], [72000, 72360]]
    assert [r.patient_id for r in cast.recordings()] == [cast.patient.id, cast.neighbour.id]


def test_a_backlog_from_before_a_handover_goes_to_who_wore_the_device(cast):
    cast.send([36000])
    cast.let_pass(60)
    hand_over(cast, cast.neighbour)
    cast.send([36360, 36720, 36000 + 360 * 120])
    assert stored(cast) == [[36000, 36360, 36720], [36000 + 360 * 120]]


def test_an_unassigned_device_is_told_so(app, cast):
    hand_over(cast, None)
    response = app.test_client().get(f"/d/{cast.key}/store/360")
    assert (response.status_code, response.text) == (
        409,
        "This device is not assigned to a patient.",
    )


def test_a_retired_device_and_a_suspended_clinic_are_refused_in_mid_session(app, cast, outsiders):
    cast.send([360])
    outsiders.send([360])
    change_device(cast, retired_at=now())
    with outsiders.session() as session:
        session.execute(update(Clinic).values(suspended_at=now()))
    assert app.test_client().get(f"/d/{cast.key}/store/720").status_code == 401
    assert app.test_client().get(f"/d/{outsiders.key}/store/720").status_code == 403
    assert stored(cast) == stored(outsiders) == [[360]]


def test_a_key_is_stored_only_as_a_hash(cast):
    with cast.session() as session:
        row = session.execute(select(Device.__table__)).one()
    assert cast.key not in repr(row)


@given(st.integers(0, 3 * WRAP), st.integers(1, 3600 * 360))
def test_a_counter_that_moves_forward_is_never_taken_for_anything_else(last, step):
    value = (last + step) % WRAP
    assert unwrap(value, last) == last + step
    assert judge(value, 0, last, [last], 360, 0) is Verdict.NEXT
