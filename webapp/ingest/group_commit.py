"""Beats that arrive while a commit is under way share the next one."""

import atexit
import logging
import threading
import uuid
from dataclasses import dataclass, field
from functools import cache

import psycopg
from psycopg_pool import ConnectionPool

from models.db import connections
from webapp.ingest.counter import MAX_LEAP_S
from webapp.ingest.sessions import surely_open_s

log = logging.getLogger(__name__)

# The function is in store_next_beat.sql.
_STORE = """
    SELECT beat.i, stored.*
    FROM unnest(%s::text[], %s::int8[], %s::int8[])
        WITH ORDINALITY AS beat(presented, value, boot, i),
        LATERAL nabz_store_next_beat(beat.presented, beat.value, beat.boot, %s::int, %s::int) stored
"""


@dataclass
class _Beat:
    presented: str
    value: int
    boot: int | None
    stored: tuple[int, uuid.UUID] | None = None
    is_settled: bool = False
    turn: threading.Lock = field(default_factory=threading.Lock)


_lock = threading.Lock()
_waiting: list[_Beat] = []


@cache
def pool() -> ConnectionPool:
    """Autocommit connections for the statements that run at every beat or batch."""
    opened = ConnectionPool(
        connections.conninfo(), min_size=1, max_size=8, timeout=3, open=True, configure=_prepare
    )
    atexit.register(opened.close)
    return opened


def _prepare(connection: psycopg.Connection) -> None:
    connections.confine(connection)
    # PostgreSQL would plan a statement over arrays anew for each group.
    connection.execute("SET plan_cache_mode = force_generic_plan")


def store_next_beat(presented: str, value: int, boot: int | None) -> tuple[int, uuid.UUID] | None:
    """The common case: a known device's open session moves forward. Returns after the commit.

    Gives the clinic and the recording, or None when the caller must take the long way.
    """
    beat = _Beat(presented, value, boot)
    beat.turn.acquire()
    with _lock:
        _waiting.append(beat)
        leads = len(_waiting) == 1
    if not leads:
        beat.turn.acquire()
    if not beat.is_settled:
        _commit_the_waiting()
    return beat.stored


def _commit_the_waiting() -> None:
    """Run by the first in line, who then wakes the rest and whoever is first after them."""
    with _lock:
        # One order everywhere, so that two processes cannot deadlock on devices' rows.
        group = sorted(_waiting, key=lambda beat: beat.presented)
    try:
        columns = ([getattr(b, name) for b in group] for name in ("presented", "value", "boot"))
        with pool().connection() as connection:
            rows = connection.execute(_STORE, (*columns, MAX_LEAP_S, surely_open_s()), prepare=True)
            for i, clinic_id, recording_id in rows:
                group[i - 1].stored = (clinic_id, recording_id)
    except psycopg.Error as error:
        # The long way takes a fresh connection, and knows a beat that was committed after all.
        log.warning("A commit of %d beats failed (%s)", len(group), type(error).__name__)
    finally:
        with _lock:
            del _waiting[: len(group)]
            following = _waiting[:1]
        for beat in group:
            beat.is_settled = True
        for beat in following + group:
            beat.turn.release()
