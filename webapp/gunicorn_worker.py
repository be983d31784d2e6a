"""Gunicorn's threaded worker, changed so that a stalled client stalls nobody else.

A sensor that loses its WiFi leaves half a request, or never closes after its reply. Gunicorn would
hold a thread for the first, and its whole main loop for the second. Here both wait in the poller.
An open page needs no thread either: the application can take its connection over. Nor does a
device's ordinary request, which `webapp/ingest/express.py` takes from the main loop.
"""

import re
import selectors
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from gunicorn.workers.gthread import ThreadWorker

# For a request to arrive whole, and for a client to close after a reply that said it would.
REQUEST_S, LINGER_S = 30, 2
# A longer body, which is an upload, is read by its thread as it comes.
LONGEST_BUFFERED = 128 * 1024
# For that thread to read or write any byte at all.
STALL_S = 60
# In the WSGI environment: call it from a response's body, with the first bytes, to get the socket.
HAND_OVER = "nabz.hand_over"
# Among the Flask application's extensions: `express.take`.
EXPRESS = "nabz.express"
# Waking up costs about as much as a beat. Among many connections, a rest lets several share it.
BUSY_FROM, REST_PER_CONNECTION_S, LONGEST_REST_S = 200, 0.00001, 0.005
# Pages reconnect in crowds, and a thread for each would leave devices no turn at the interpreter.
PAGES_OPENING_AT_ONCE = 2
_EVENT_STREAM = re.compile(rb"^get [^ ?]*/events[ ?]|\r\naccept: *text/event-stream\r\n")
_LENGTH = re.compile(rb"\r\ncontent-length:[ \t]*(\d{1,18})")


def _finished(keep_alive: bool) -> Future[bool]:
    future: Future[bool] = Future()
    future.set_result(keep_alive)
    return future


_KEEP, _CLOSE = _finished(True), _finished(False)


def is_ready(data: bytes) -> bool:
    """Whether a thread can take this request without waiting for the client."""
    head, ended, body = data.partition(b"\r\n\r\n")
    if not ended:
        # Gunicorn refuses what is too long, or does not even begin like a request.
        return len(data) > LONGEST_BUFFERED or b"\n\n" in data or not data[:1].isalpha()
    length = _LENGTH.search(head := head.lower())
    is_awaited = length and len(body) < int(length[1]) <= LONGEST_BUFFERED
    return not is_awaited or b"\r\nexpect:" in head


def opens_a_page(data: bytes) -> bool:
    """Never a request with a body, for which a client could keep the others waiting."""
    if not (data.startswith(b"GET ") and data.endswith(b"\r\n\r\n")):
        return False
    data = data.lower()
    has_body = b"content-length" in data or b"transfer-encoding" in data
    return not has_body and bool(_EVENT_STREAM.search(data))


class Worker(ThreadWorker):
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # Each connection's deadline. One wait for all keeps both in order.
        self._arriving: dict[Any, float] = {}
        self._closing: dict[Any, float] = {}
        self._handed_over: set[socket.socket] = set()
        self._answers: deque[tuple[Any, bytes | None, bool]] = deque()
        self._has_newcomer = False
        self._opening: set[Any] = set()
        self._waiting_to_open: deque[Any] = deque()

    def load_wsgi(self) -> None:
        super().load_wsgi()
        app = self.wsgi
        self._express = getattr(app, "extensions", {}).get(EXPRESS)

        def serve(environ: dict[str, Any], start_response: Any) -> Any:
            environ[HAND_OVER] = partial(self._hand_over, start_response.__self__)
            return app(environ, start_response)

        if not self.cfg.is_ssl:
            self.wsgi: Any = serve

    def _hand_over(self, response: Any, first: bytes) -> socket.socket:
        """The body goes on until the new owner closes the connection."""
        response.chunked = False
        response.force_close()
        response.write(first)
        self._handed_over.add(response.sock)
        return response.sock.dup()

    def enqueue_req(self, conn: Any) -> None:
        """Called in the main loop, for a new connection and for a kept one that has data."""
        if self.cfg.is_ssl:
            super().enqueue_req(conn)
            return
        if not conn.initialized:
            conn.init()
            conn.close = partial(self._close, conn)
            with suppress(OSError):
                for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                    conn.sock.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", STALL_S, 0))
        conn.arrived = conn.parser.unreader.take_buffered()
        self._read(conn)

    def _read(self, conn: Any, _sock: object = None) -> None:
        data = _receive(conn.sock)
        conn.arrived += data or b""
        if data == b"":
            self._drop(conn)
        elif conn.arrived and is_ready(conn.arrived):
            self._stop_waiting(conn, self._arriving)
            address, then = conn.client[0] if conn.client else "", partial(self._answered, conn)
            if self._express and self._express(conn.arrived, address, self.nr_conns, then):
                return
            if opens_a_page(conn.arrived):
                self._waiting_to_open.append(conn)
                self._open_pages()
            else:
                self._give_to_thread(conn)
        elif conn not in self._arriving:
            self._wait(conn, self._arriving, REQUEST_S, self._read)

    def _open_pages(self) -> None:
        while self._waiting_to_open and len(self._opening) < PAGES_OPENING_AT_ONCE:
            self._opening.add(conn := self._waiting_to_open.popleft())
            self._give_to_thread(conn)

    def finish_request(self, conn: Any, fs: Future[Any]) -> None:
        self._opening.discard(conn)
        super().finish_request(conn, fs)
        self._open_pages()

    def _give_to_thread(self, conn: Any) -> None:
        conn.parser.unreader.unread(conn.arrived)
        conn.arrived = b""
        super().enqueue_req(conn)

    def _answered(self, conn: Any, reply: bytes | None, keep_alive: bool) -> None:
        """Called in another thread, for many at a time, so it wakes the main loop once."""
        self._answers.append((conn, reply, keep_alive))
        if len(self._answers) == 1:
            self.method_queue.defer(self._send_answers)

    def _send_answers(self) -> None:
        while self._answers:
            conn, reply, keep_alive = self._answers.popleft()
            if reply is None:
                self._give_to_thread(conn)
                continue
            try:
                is_sent = conn.sock.send(reply, socket.MSG_DONTWAIT) == len(reply)
            except OSError:
                is_sent = False
            self.finish_request(conn, _KEEP if is_sent and keep_alive and self.alive else _CLOSE)

    def _drop(self, conn: Any) -> None:
        self._stop_waiting(conn, self._arriving)
        self.nr_conns -= 1
        conn.close()

    def _close(self, conn: Any, graceful: bool = False) -> None:
        """Closing with unread data would reset the connection, and could cut the reply short."""
        if conn.sock in self._handed_over:
            self._handed_over.remove(conn.sock)
            graceful = False
        with suppress(OSError):
            if graceful:
                conn.sock.shutdown(socket.SHUT_WR)
                self._wait(conn, self._closing, LINGER_S, self._drain)
                return
        self._stop_waiting(conn, self._closing)
        with suppress(OSError):
            conn.sock.close()

    def _drain(self, conn: Any, _sock: object) -> None:
        if _receive(conn.sock) == b"":
            conn.close()

    def _wait(
        self, conn: Any, line: dict[Any, float], seconds: float, then: Callable[..., None]
    ) -> None:
        self.poller.register(conn.sock, selectors.EVENT_READ, partial(then, conn))
        line[conn] = time.monotonic() + seconds

    def _stop_waiting(self, conn: Any, line: dict[Any, float]) -> None:
        if line.pop(conn, None) is not None:
            self.poller.unregister(conn.sock)

    def wait_for_and_dispatch_events(self, timeout: float) -> None:
        if self.nr_conns > BUSY_FROM and not (self._has_newcomer or self._waiting_to_open):
            time.sleep(min(REST_PER_CONNECTION_S * self.nr_conns, LONGEST_REST_S))
        self._has_newcomer = False
        super().wait_for_and_dispatch_events(timeout)

    def accept(self, listener: socket.socket) -> None:
        """Gunicorn takes one connection a turn, so the next turn must follow at once."""
        self._has_newcomer = True
        super().accept(listener)

    def murder_pending(self) -> None:
        """Gunicorn calls this at each turn of its main loop."""
        super().murder_pending()
        for line, end in ((self._arriving, self._drop), (self._closing, self._close)):
            while line and line[first := next(iter(line))] < time.monotonic():
                end(first)


def _receive(sock: socket.socket) -> bytes | None:
    """None if nothing has come yet, and empty once the client has gone."""
    try:
        return sock.recv(65536, socket.MSG_DONTWAIT)
    except BlockingIOError:
        return None
    except OSError:
        return b""
