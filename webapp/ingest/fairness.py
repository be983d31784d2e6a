"""Keeping one flooding device from delaying the others."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

MOST_AT_ONCE = 16
# Among this many devices, each gets at most 50 requests a second: a backlog still drains forty
# times faster than a heart fills it. Slowed, not refused: the original firmware never retries.
CROWD = 20
SPACING_S = 0.02
FORGET_AFTER_S = 5
# After an outage every device takes the long way at once. Half of the database connections are
# theirs, and the rest wait in line, where a wait for a connection would end in a refusal.
LONG_WAY_AT_ONCE, LONGEST_LINE_S = 6, 25


@dataclass
class _Line:
    turn: threading.Lock = field(default_factory=threading.Lock)
    waiting: int = 0
    served_at: float = 0


_lock = threading.Lock()
_lines: dict[str, _Line] = {}
_tidied_at = 0.0
_long_way = threading.BoundedSemaphore(LONG_WAY_AT_ONCE)


@contextmanager
def take_turn(credential: str) -> Iterator[None]:
    """A device's requests go one at a time, so that those waiting hold no database connection."""
    with _lock:
        line = _line_of(credential)
        if line.waiting >= MOST_AT_ONCE:
            raise TooManyRequests("Too many requests at once from this device.", retry_after=1)
        line.waiting += 1
    line.turn.acquire()
    was_served = False
    try:
        if (early_s := _early_s(line)) > 0:
            time.sleep(early_s)
        yield
        was_served = True
    finally:
        end_turn(credential, was_served)


@contextmanager
def take_the_long_way(credential: str) -> Iterator[None]:
    """`take_turn`, for a request that needs a session of its own."""
    with take_turn(credential):
        if not _long_way.acquire(timeout=LONGEST_LINE_S):
            raise ServiceUnavailable("Too many devices are reconnecting.", retry_after=1)
        try:
            yield
        finally:
            _long_way.release()


def begin_turn_at_once(credential: str) -> bool:
    """Never waits. After True, `end_turn` must follow."""
    with _lock:
        line = _line_of(credential)
        if line.waiting or _early_s(line) > 0:
            return False
        line.waiting += 1
        return line.turn.acquire()


def end_turn(credential: str, was_served: bool) -> None:
    with _lock:
        line = _lines[credential]
        if was_served:
            line.served_at = time.monotonic()
        line.waiting -= 1
        line.turn.release()
        # A credential that was never accepted leaves nothing behind.
        if not line.waiting and not line.served_at:
            del _lines[credential]


def _line_of(credential: str) -> _Line:
    _forget_the_quiet()
    return _lines.get(credential) or _lines.setdefault(credential, _Line())


def _early_s(line: _Line) -> float:
    return line.served_at + SPACING_S - time.monotonic() if len(_lines) > CROWD else 0


def _forget_the_quiet() -> None:
    global _tidied_at
    long_ago = time.monotonic() - FORGET_AFTER_S
    if _tidied_at < long_ago:
        _tidied_at = time.monotonic()
        for credential, line in list(_lines.items()):
            if not line.waiting and line.served_at < long_ago:
                del _lines[credential]
