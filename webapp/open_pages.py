"""Keeping open pages up to date. They hear of a commit, made on any machine, through NOTIFY."""

import heapq
import itertools
import logging
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import psycopg

from models.db import connections
from services.lazy_thread import LazyThread

log = logging.getLogger(__name__)

# Silence is news too, and only a write finds out that the browser has gone.
REFRESH_S = 5
# One alert wakes every open inbox, and devices need the connections and the interpreter too.
SENDERS = 4

Wake = Callable[[], None]


class Listener:
    """One LISTEN connection for all of a process's pages."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers: dict[Wake, frozenset[str]] = {}
        self._by_topic: dict[str, set[Wake]] = defaultdict(set)
        self._thread = LazyThread("listener", self._run)

    def __len__(self) -> int:
        return len(self._watchers)

    def watch(self, topics: frozenset[str], wake: Wake) -> None:
        with self._lock:
            self._thread.ensure_running()
            self._watchers[wake] = topics
            for topic in topics:
                self._by_topic[topic].add(wake)

    def leave(self, wake: Wake) -> None:
        with self._lock:
            for topic in self._watchers.pop(wake, ()):
                self._by_topic[topic].discard(wake)
                if not self._by_topic[topic]:
                    del self._by_topic[topic]

    def _run(self) -> None:
        while True:
            try:
                with connections.connect() as connection:
                    connection.execute("LISTEN nabz")
                    with self._lock:
                        # Anything may have been committed while nobody listened.
                        for wake in self._watchers:
                            wake()
                    for notice in connection.notifies():
                        with self._lock:
                            for wake in self._by_topic.get(notice.payload, ()):
                                wake()
            except psycopg.Error:
                log.warning("Live pages lost the database; trying again")
                time.sleep(1)


listener = Listener()


@dataclass(eq=False)
class _Page:
    sock: socket.socket
    message: Callable[[], bytes | None]
    every_s: float
    ends_at: float
    unsent: bytes = b""
    rests_until: float = 0
    # None while a sender has the page.
    due_at: float | None = None
    has_news: bool = False

    def wake(self) -> None:
        senders.wake(self)

    def send(self) -> bool:
        """Whether the page stays open. One that does not read gets nothing new until it does."""
        if time.monotonic() >= self.ends_at:
            return False
        if not self.unsent:
            if (message := self.message()) is None:
                return False
            self.unsent = message
        try:
            self.unsent = self.unsent[self.sock.send(self.unsent) :]
        except BlockingIOError:
            pass
        except OSError:
            return False
        return True


class _Senders:
    """A few threads that serve any number of pages, each when it is due."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._due: list[tuple[float, int, _Page]] = []
        self._order = itertools.count()
        self._has_started = False

    def add(
        self,
        sock: socket.socket,
        topics: frozenset[str],
        message: Callable[[], bytes | None],
        every_s: float,
        ends_at: float,
    ) -> None:
        """Takes over the socket, and closes it at `ends_at` or when `message` gives None."""
        sock.setblocking(False)
        page = _Page(sock, message, every_s, ends_at)
        listener.watch(topics, page.wake)
        with self._changed:
            if not self._has_started:
                self._has_started = True
                for _ in range(SENDERS):
                    threading.Thread(target=self._run, name="pages", daemon=True).start()
            self._schedule(page, time.monotonic())

    def wake(self, page: _Page) -> None:
        with self._changed:
            if not page.has_news and page.due_at is not None:
                self._schedule(page, max(page.rests_until, time.monotonic()))
            page.has_news = True

    def _schedule(self, page: _Page, due_at: float) -> None:
        page.due_at = due_at
        heapq.heappush(self._due, (due_at, next(self._order), page))
        if self._due[0][2] is page:
            self._changed.notify()

    def _take(self) -> _Page:
        with self._changed:
            while True:
                wait_s = self._due[0][0] - time.monotonic() if self._due else None
                if wait_s is None or wait_s > 0:
                    self._changed.wait(wait_s)
                    continue
                due_at, _, page = heapq.heappop(self._due)
                # News has brought the page forward, and left this entry behind.
                if due_at != page.due_at:
                    continue
                page.due_at, page.has_news = None, False
                # Another sender has to watch the clock while this one is busy.
                self._changed.notify()
                return page

    def _run(self) -> None:
        while True:
            page = self._take()
            try:
                stays = page.send()
            except Exception:
                log.exception("A live page could not be updated")
                stays = False
            if not stays:
                listener.leave(page.wake)
                page.sock.close()
                continue
            with self._changed:
                page.rests_until = time.monotonic() + page.every_s
                is_owed = page.has_news or page.unsent
                self._schedule(page, page.rests_until + (0 if is_owed else REFRESH_S))


senders = _Senders()
