"""Beats and batches that the web server's main loop takes without a thread."""

import http.client
import queue

import numpy as np
import pytest
from sqlalchemy import select, update

from ecg.batch_format import encode
from models.chunks import assemble, load_chunks
from models.credentials import digest
from models.device import Device
from models.stream import Peak
from tests.support.batches import FS, Sensor
from tests.support.settings import set_settings
from webapp.ingest import batch, express, fairness, group_commit

ADDRESS = "198.51.100.77"


def stored(cast):
    with cast.session() as session:
        return session.scalars(select(Peak.sample).order_by(Peak.sample)).all()


def offer(request, body=b""):
    """The reply and whether the connection stays, or None if it was left to a thread."""
    answers = queue.SimpleQueue()
    fairness._lines.clear()
    if express.take(request.encode() + body, ADDRESS, 1, lambda *answer: answers.put(answer)):
        return answers.get(timeout=60)
    return None


@pytest.mark.parametrize(
    ("request_", "stays"),
    [
        ("GET /d/{key}/store/720 HTTP/1.1\r\nHost: a\r\n\r\n", True),
        ("GET /d/{key}/store/720/ HTTP/1.0\r\nX-Forwarded-For: 10.0.0.1\r\n\r\n", False),
        (
            "GET /store/720 HTTP/1.1\r\nAuthorization: Bearer {key}\r\nConnection: close\r\n\r\n",
            False,
        ),
    ],
)
def test_a_known_devices_next_beat_is_stored_before_its_reply(cast, request_, stays):
    cast.send([360])
    reply, keep_alive = offer(request_.format(key=cast.key))
    assert reply.split()[1] == b"200" and reply.endswith(b"\r\n\r\nOK")
    assert (keep_alive, stored(cast)) == (stays, [360, 720])


def test_an_address_counts_only_where_no_proxy_can_have_changed_it(cast, monkeypatch):
    cast.send([360])
    with cast.session() as session:
        session.execute(update(Device).values(source_address=ADDRESS))
    assert offer("GET /store/720 HTTP/1.1\r\n\r\n")[0]
    for header in ("X-Forwarded-For: 10.0.0.1", "Forwarded: for=10.0.0.1", "X-Real-IP: 10.0.0.1"):
        assert offer(f"GET /store/1080 HTTP/1.1\r\n{header}\r\n\r\n") is None
    set_settings(monkeypatch, trusted_proxies=1)
    assert offer("GET /store/1080 HTTP/1.1\r\nAuthorization: Basic a\r\n\r\n") is None
    assert stored(cast) == [360, 720]


@pytest.mark.parametrize(
    "rest",
    [
        "720 HTTP/1.1\r\nContent-Length: 0\r\n\r\n",
        "720 HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n",
        "720 HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n",
        "720 HTTP/1.1\r\n\r\nGET / HTTP/1.1\r\n\r\n",
        "720?key=other HTTP/1.1\r\n\r\n",
        "99999999999 HTTP/1.1\r\n\r\n",
    ],
)
def test_anything_unusual_is_left_to_the_full_parser(cast, rest):
    cast.send([360])
    assert offer(f"GET /d/{cast.key}/store/{rest}") is None
    assert stored(cast) == [360]


def test_one_connection_goes_back_and_forth_between_the_loop_and_a_thread(server, cast):
    link = http.client.HTTPConnection("127.0.0.1", int(server.url.rpartition(":")[2]), timeout=60)

    def get(key, sample):
        link.request("GET", f"/d/{key}/store/{sample}")
        reply = link.getresponse()
        return reply.status, reply.read(), reply.getheader("Cache-Control")

    # A first beat, a retry and a late one take the long way.
    samples = [3600, 3888, 3888, 4464, 4176, 4752]
    assert get(cast.key, samples[0])[0] == 200
    first = link.sock
    assert {get(cast.key, sample) for sample in samples[1:]} == {(200, b"OK", "no-store")}
    assert get("unknown", 5040)[0] == 401
    assert link.sock is first and stored(cast) == sorted(set(samples))


def sending(cast, phase=0):
    sensor = Sensor(cast, np.sin(np.arange(3 * FS) / 9 + phase), [0.5, 1.2, 1.9])
    sensor.send(1)
    return sensor


def post(cast, body, length=None):
    head = f"POST /d/{cast.key}/batch HTTP/1.1\r\nContent-Type: application/octet-stream\r\n"
    return offer(f"{head}Content-Length: {length or len(body)}\r\n\r\n", body)


def assert_holds(sensor, seconds):
    with sensor.cast.session() as session:
        chunks = load_chunks(session, sensor.cast.recordings()[0].id, 0, 10 * FS)
    assert chunks[-1].end_sample == seconds * FS
    assert assemble(chunks, 0, seconds * FS) * 1000 == pytest.approx(sensor.samples[: seconds * FS])


def test_a_known_devices_next_batch_is_stored_before_its_reply(cast):
    sensor = sending(cast)
    body = encode(sensor.batch(1))
    reply, keep_alive = post(cast, body)
    assert keep_alive and reply.endswith(b"Content-Length: 4\r\n\r\nOK 1")
    assert stored(cast) == [180, 432, 684]
    # A resend is for the long way to judge.
    assert post(cast, body) == (None, True)
    assert_holds(sensor, 2)


def test_a_batch_that_is_damaged_or_not_of_its_stated_length_is_left_to_the_full_parser(cast):
    sensor = sending(cast)
    body = encode(sensor.batch(1))
    assert post(cast, body[:-1] + bytes([body[-1] ^ 1])) is None
    assert post(cast, body + b"GET / HTTP/1.1\r\n\r\n", len(body)) is None
    assert post(cast, body, len(body) + 1) is None
    assert_holds(sensor, 1)


def test_batches_of_two_clinics_that_share_a_commit_each_reach_their_own(cast, outsiders):
    sensors = [sending(cast), sending(outsiders, phase=2)]
    packed = [batch.for_group_commit(digest(s.cast.key), s.batch(1)) for s in sensors]
    stranger = packed[0]._replace(presented="unknown")
    assert group_commit._commit([packed[0], stranger, packed[1]]) == {1, 3}
    for sensor in sensors:
        assert_holds(sensor, 2)
