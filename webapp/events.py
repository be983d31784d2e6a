"""Server-sent events: a page hears of a commit, made on any machine, through NOTIFY."""

import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import psycopg
from flask import Response, stream_with_context

from models.db import connections
from models.db.connections import TenantSession, tenant
from models.settings import settings
from webapp.db import db

log = logging.getLogger(__name__)

# The browser then reconnects, and its rights are checked anew.
STREAM_LIFE_S = 30
# Silence is news too, and only a write finds out that the browser has gone.
REFRESH_S = 5
MIN_INTERVAL_S = 0.1


class _Listener:
    """One LISTEN connection for all of a process's streams."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers: dict[threading.Event, frozenset[str]] = {}
        self._by_topic: dict[str, set[threading.Event]] = defaultdict(set)
        self._thread: threading.Thread | None = None

    def watch(self, topics: frozenset[str]) -> threading.Event | None:
        """None when too many are open: each holds a thread, and devices need the rest."""
        with self._lock:
            if len(self._watchers) >= settings().web_threads * 3 // 4:
                return None
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="listener", daemon=True)
                self._thread.start()
            changed = threading.Event()
            self._watchers[changed] = topics
            for topic in topics:
                self._by_topic[topic].add(changed)
            return changed

    def leave(self, changed: threading.Event) -> None:
        with self._lock:
            for topic in self._watchers.pop(changed, ()):
                self._by_topic[topic].discard(changed)
                if not self._by_topic[topic]:
                    del self._by_topic[topic]

    def _run(self) -> None:
        while True:
            try:
                with connections.connect() as connection:
                    connection.execute("LISTEN nabz")
                    with self._lock:
                        # Anything may have been committed while nobody listened.
                        for changed in self._watchers:
                            changed.set()
                    for notice in connection.notifies():
                        with self._lock:
                            for changed in self._by_topic.get(notice.payload, ()):
                                changed.set()
            except psycopg.Error:
                log.warning("Live pages lost the database; trying again")
                time.sleep(1)


_listener = _Listener()


def event_stream(
    topics: Iterable[object],
    produce: Callable[[TenantSession], Any],
    every_s: float = MIN_INTERVAL_S,
) -> Response:
    """Send `produce(session)` as JSON now, and whenever a topic is announced, at most `every_s`.

    Check the caller's rights first. `Nabz.watch` in nabz.js is the other end.
    """
    clinic_id = db.clinic_id
    # A stream must not hold a pooled connection while it waits.
    db.close()
    changed = _listener.watch(frozenset(map(str, topics)))
    if changed is None:
        return Response("Too many live pages are open.", 503, {"Retry-After": "5"})

    def events() -> Iterator[str]:
        end = time.monotonic() + STREAM_LIFE_S
        yield "retry: 50\n\n"
        while time.monotonic() < end:
            changed.clear()
            with tenant(clinic_id) as session:
                data = produce(session)
            yield f"data: {json.dumps(data, separators=(',', ':'))}\n\n"
            time.sleep(every_s)
            changed.wait(REFRESH_S)

    response = Response(stream_with_context(events()), mimetype="text/event-stream")
    response.headers["X-Accel-Buffering"] = "no"
    response.call_on_close(lambda: _listener.leave(changed))
    return response
