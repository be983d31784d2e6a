"""Our gunicorn worker with two threads and a tiny app, so that a few stalled clients would do."""

import select
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

pytestmark = pytest.mark.slow

APP = """
import threading

from webapp import gunicorn_worker

gunicorn_worker.REQUEST_S = {request_s}
gunicorn_worker.PAGES_OPENING_AT_ONCE = 1
released = threading.Event()


def app(environ, start_response):
    if "slow" in environ["QUERY_STRING"]:
        released.wait(60)
    elif "release" in environ["QUERY_STRING"]:
        released.set()
    body = environ["wsgi.input"].read()
    start_response("200 OK", [("Content-Length", str(len(body) + 2))])
    return [b"OK" + body]
"""
WHOLE = b"GET /store/1 HTTP/1.0\r\n\r\n"
STALLS = {
    "silent": b"",
    "half a head": b"GET /store/1 HTTP/1.1\r\nHo",
    "half a body": b"POST /batch HTTP/1.1\r\nHost: a\r\nContent-Length: 900\r\n\r\nNZ",
    "never closes": WHOLE,
}


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:

        def start(request_s):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))
            (tmp_path / "tiny.py").write_text(APP.format(request_s=request_s))
            command = [sys.executable, "-m", "gunicorn", "-c", "python:webapp.gunicorn_config"]
            command += ["--workers=1", "--threads=2", f"--pythonpath={tmp_path}", "tiny:app"]
            command += [f"--bind=fd://{listener.fileno()}"]
            process = stack.enter_context(subprocess.Popen(command, pass_fds=[listener.fileno()]))
            stack.callback(process.terminate)

            def send(data):
                # The time-out only bounds a failure.
                client = stack.enter_context(socket.create_connection(listener.getsockname(), 60))
                client.sendall(data)
                return client

            return send

        yield start


def reply(client, ending):
    data = b""
    while not data.endswith(ending):
        assert (more := client.recv(65536)), data
        data += more
    return data


def test_hundreds_of_stalled_clients_hold_up_nobody_and_can_still_finish(serve):
    send = serve(request_s=600)
    stalled = {name: [send(data) for _ in range(125)] for name, data in STALLS.items()}
    assert reply(send(WHOLE), b"OK").startswith(b"HTTP/1.0 200")

    late = stalled["half a body"][0]
    late.sendall(b"x" * 898)
    reply(late, b"OKNZ" + b"x" * 898)
    for part in (b"GET /store/2 HTTP/1.1\r\n", b"Host: a\r\n\r\n"):
        late.sendall(part)
    reply(late, b"OK")


def test_pages_that_open_in_a_crowd_leave_threads_for_others_and_are_all_served(serve):
    send = serve(request_s=600)
    kinds = (b"/live/events?slow HTTP/1.0", b"/updates?slow HTTP/1.0\r\nAccept: text/event-stream")
    pages = [send(b"GET " + kind + b"\r\n\r\n") for kind in kinds * 20]
    reply(send(WHOLE), b"OK")
    assert not select.select(pages, [], [], 0)[0]
    reply(send(b"GET /?release HTTP/1.0\r\n\r\n"), b"OK")
    assert all(reply(page, b"OK").startswith(b"HTTP/1.0 200") for page in pages)


def test_a_stalled_client_is_dropped_in_the_end(serve):
    send = serve(request_s=0.5)
    for name in ("silent", "half a head", "half a body"):
        assert send(STALLS[name]).recv(1) == b""


def test_long_chunked_and_expected_bodies_and_nonsense_are_still_answered(serve):
    send, post = serve(request_s=600), b"POST / HTTP/1.1\r\nHost: a\r\n"
    long = b"x" * 300_000 + b"!"
    reply(send(post + b"Content-Length: 300001\r\n\r\n" + long), b"x!")
    reply(send(post + b"Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"), b"OKhi")
    waiting = send(post + b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n")
    reply(waiting, b"100 Continue\r\n\r\n")
    waiting.sendall(b"hi")
    reply(waiting, b"OKhi")
    assert b" 400 " in send(b"nonsense\r\n\r\n").recv(100)
