"""Server-sent events: a page hears of a commit, made on any machine, through NOTIFY."""

import json
import logging
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import psycopg
from flask import Response, stream_with_context
from sqlalchemy import Select, exists, select

from models.clinic import Clinic
from models.db import connections
from models.db.connections import TenantSession, tenant
from models.patient import Patient
from models.settings import settings
from models.sign_in import SignIn
from models.user import User
from webapp import access
from webapp.accounts.identity import current_sign_in
from webapp.db import db

log = logging.getLogger(__name__)

# The browser then reconnects, and its rights are checked anew.
STREAM_LIFE_S = 30
# Silence is news too, and only a write finds out that the browser has gone.
REFRESH_S = 5
MIN_INTERVAL_S = 0.1
# Nothing is sent on a check of rights that is older than this.
CHECK_RIGHTS_S = 1.0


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
# One alert wakes every open inbox, and devices need the connections and the interpreter too.
_turn = threading.BoundedSemaphore(4)


def _may_go_on(patient_id: uuid.UUID | None) -> Select[uuid.UUID]:
    """Finds a row while the caller is signed in, and may see the patient."""
    signed_in = (
        select(SignIn.id)
        .join(User, User.id == SignIn.user_id)
        .join(Clinic, Clinic.id == User.clinic_id)
        .where(SignIn.id == current_sign_in().id, User.is_active, Clinic.suspended_at.is_(None))
    )
    if patient_id is None:
        return signed_in
    return signed_in.where(exists().where(Patient.id == patient_id, access.is_visible()))


def event_stream(
    topics: Iterable[object],
    produce: Callable[[TenantSession], Any],
    every_s: float = MIN_INTERVAL_S,
    patient_id: uuid.UUID | None = None,
) -> Response:
    """Send `produce(session)` as JSON now, and whenever a topic is announced, at most `every_s`.

    Check the caller's rights first. The stream ends when they are signed out, or lose sight of
    `patient_id`. `Nabz.watch` in nabz.js is the other end.
    """
    clinic_id, may_go_on = db.clinic_id, _may_go_on(patient_id)
    # A stream must not hold a pooled connection while it waits.
    db.close()
    changed = _listener.watch(frozenset(map(str, topics)))
    if changed is None:
        return Response("Too many live pages are open.", 503, {"Retry-After": "5"})

    def events() -> Iterator[str]:
        end, checked_at = time.monotonic() + STREAM_LIFE_S, time.monotonic()
        yield "retry: 50\n\n"
        while time.monotonic() < end:
            changed.clear()
            with _turn, tenant(clinic_id) as session:
                if time.monotonic() - checked_at >= CHECK_RIGHTS_S:
                    checked_at = time.monotonic()
                    if not session.scalar(may_go_on):
                        return
                data = produce(session)
            yield f"data: {json.dumps(data, separators=(',', ':'))}\n\n"
            time.sleep(every_s)
            changed.wait(REFRESH_S)

    response = Response(stream_with_context(events()), mimetype="text/event-stream")
    response.headers["X-Accel-Buffering"] = "no"
    response.call_on_close(lambda: _listener.leave(changed))
    return response
