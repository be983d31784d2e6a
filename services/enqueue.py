"""Queueing tasks. A lost message only costs time, since the sweep finds whatever is owed."""

import logging
import os
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

from services.broker import BULK, LIVE, app
from services.lazy_thread import LazyThread

log = logging.getLogger(__name__)

# Queued messages outlive an upgrade, so a task keeps its name wherever its code moves.
LIVE_PASS = "workers.live.advance_all"
CLINIC_LIVE_PASS = "workers.live.advance"
FULL_ANALYSIS = "workers.full.analyze_recording"
CARRY_OVER = "workers.corrections.carry_over"
REDO_RESULTS = "workers.corrections.redo_results"
DELIVER = "workers.outbox.sending.deliver"
SWEEP = "workers.sweep.sweep"
PROBE = "workers.probe"

# A pass costs many beats' worth of analysis, so a busier process waits longer between two.
SHORTEST_WAIT_S, WAIT_PER_ARRIVAL_S, LONGEST_WAIT_S = 0.04, 0.0005, 0.15


class _Producer:
    """One broker connection per process, replaced after any failure.

    Kombu's own pool can hand a broken connection out again.
    """

    def __init__(self) -> None:
        self.forget()
        os.register_at_fork(after_in_child=self.forget)

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._producer: Any = None

    def send(self, task: str, args: tuple[object, ...], **options: object) -> None:
        with self._lock:
            try:
                self._producer = self._producer or app.amqp.Producer(
                    app.connection_for_write(), auto_declare=False
                )
                app.send_task(task, args, producer=self._producer, retry=False, **options)
            except Exception:
                broken, self._producer = self._producer, None
                with suppress(Exception):
                    broken.connection.release()
                raise


_producer = _Producer()


def task(name: str, queue: str, *args: object, expires_s: float | None = None) -> None:
    try:
        _producer.send(name, args, queue=queue, expires=expires_s, ignore_result=True)
    except Exception as error:
        log.warning("The broker did not take %s (%s)", name, type(error).__name__)


def live_pass() -> None:
    """It names no recording: the worker takes whatever is owed, in all clinics at once."""
    task(LIVE_PASS, LIVE, time.time(), expires_s=10)


def full_analysis(clinic_id: int, recording_id: uuid.UUID) -> None:
    task(FULL_ANALYSIS, BULK, clinic_id, str(recording_id))


class _Coalescer:
    """Queues from its own thread, so a device's reply never waits for the broker."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._arrivals = 0
        self._wake = threading.Event()
        self._thread = LazyThread("enqueue", self._run)

    def new_data(self) -> None:
        with self._lock:
            self._arrivals += 1
        self._thread.ensure_running()
        if not self._wake.is_set():
            self._wake.set()

    def _run(self) -> None:
        while self._wake.wait():
            self._wake.clear()
            with self._lock:
                arrivals, self._arrivals = self._arrivals, 0
            live_pass()
            time.sleep(min(SHORTEST_WAIT_S + WAIT_PER_ARRIVAL_S * arrivals, LONGEST_WAIT_S))


# Call after the data's commit.
new_data = _Coalescer().new_data
