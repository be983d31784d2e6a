"""Beats and batches that arrive while a commit is under way share the next one."""

import atexit
import logging
import queue
import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import psycopg
from psycopg_pool import ConnectionPool

from models.db import connections
from services.lazy_thread import LazyThread
from webapp.ingest.counter import MAX_LEAP_S
from webapp.ingest.sessions import surely_open_s

log = logging.getLogger(__name__)

# Bounds the cost of analysing one recording in full.
MAX_RECORDING_S = 14 * 86_400

# The functions are in store_next_beat.sql and store_next_batch.sql.
_STORE_BEATS = """
    SELECT beat.i
    FROM unnest(%s::text[], %s::int8[], %s::int8[])
        WITH ORDINALITY AS beat(presented, value, boot, i),
        LATERAL nabz_store_next_beat(beat.presented, beat.value, beat.boot, %s::int, %s::int) stored
"""
_STORE_BATCHES = """
    SELECT i
    FROM unnest(%s::text[], %s::int8[], %s::int[], %s::int8[], %s::int8[], %s::int8[], %s::int2[],
        %s::int[], %s::bytea[], %s::text[], %s::int[], %s::text[]) WITH ORDINALITY
        AS batch(presented, boot, fs, first, span, sent_after, state, gain, samples, peaks,
            battery, firmware, i),
        LATERAL nabz_store_next_batch(presented, boot, fs, first, span, sent_after, state, gain,
            samples, peaks::int8[], battery, firmware, %s::int, %s::int) stored
"""


class Beat(NamedTuple):
    presented: str
    value: int
    boot: int | None


class PackedBatch(NamedTuple):
    presented: str
    boot: int
    fs: int
    first: int
    span: int
    sent_after: int
    state: int
    units_per_mv: int
    samples: bytes | None
    # As an array's text, since arrays of arrays must all have one length.
    peaks: str
    battery_percent: int | None
    firmware: str | None


Arrival = Beat | PackedBatch
# Told whether it is committed. It runs in the committing thread, so it must not wait.
Then = Callable[[bool], object]


@cache
def pool() -> ConnectionPool:
    """One autocommit connection, which the pool replaces when it breaks."""
    opened = ConnectionPool(
        connections.conninfo(), min_size=1, max_size=1, timeout=3, open=True, configure=_prepare
    )
    atexit.register(opened.close)
    return opened


def _prepare(connection: psycopg.Connection) -> None:
    connections.confine(connection)
    # PostgreSQL would plan a statement over arrays anew for each group.
    connection.execute("SET plan_cache_mode = force_generic_plan")


_waiting: queue.SimpleQueue[tuple[Arrival, Then, float]] = queue.SimpleQueue()


def submit(arrival: Arrival, then: Then, gather_s: float = 0) -> None:
    """The common case: a known device's open session moves forward.

    Anything else is left unstored. Commits begin at least `gather_s` apart.
    """
    _committer.ensure_running()
    _waiting.put((arrival, then, gather_s))


def store_next(arrival: Arrival) -> bool:
    """As `submit`, but it waits. False means that the caller must take the long way."""
    outcome: queue.SimpleQueue[bool] = queue.SimpleQueue()
    submit(arrival, outcome.put)
    return outcome.get()


def _commit_groups() -> None:
    began_at = 0.0
    while group := [_waiting.get()]:
        if (early_s := began_at + group[0][2] - time.monotonic()) > 0:
            time.sleep(early_s)
        began_at = time.monotonic()
        group += [_waiting.get() for _ in range(_waiting.qsize())]
        # One order everywhere, so that two processes cannot deadlock on devices' rows.
        group.sort(key=lambda one: one[0].presented)
        for kind in (Beat, PackedBatch):
            if alike := [one for one in group if isinstance(one[0], kind)]:
                stored = _commit([arrival for arrival, _, _ in alike])
                for place, (_, then, _) in enumerate(alike, 1):
                    then(place in stored)


def _commit(alike: list[Arrival]) -> set[int]:
    """The places, from 1, of those that were stored."""
    try:
        statement, limits = _STORE_BATCHES, (surely_open_s(), MAX_RECORDING_S)
        if isinstance(alike[0], Beat):
            statement, limits = _STORE_BEATS, (MAX_LEAP_S, surely_open_s())
        with pool().connection() as connection:
            arguments = (*map(list, zip(*alike, strict=True)), *limits)
            return {place for (place,) in connection.execute(statement, arguments, prepare=True)}
    except Exception as error:
        # The long way takes a fresh connection, and knows what was committed after all.
        log.warning("A commit of %d requests failed (%s)", len(alike), type(error).__name__)
        return set()


_committer = LazyThread("commit", _commit_groups)
