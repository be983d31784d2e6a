"""Queueing tasks. A lost message only costs time, since the sweep finds whatever is owed."""

import logging
import os
import threading
import time
import uuid
from collections import defaultdict
from contextlib import suppress
from typing import Any

from services.broker import BULK, LIVE, app

log = logging.getLogger(__name__)

# Queued messages outlive an upgrade, so a task keeps its name wherever its code moves.
LIVE_PASS = "workers.live.advance"
FULL_ANALYSIS = "workers.full.analyze_recording"
CARRY_OVER = "workers.corrections.carry_over"
REDO_RESULTS = "workers.corrections.redo_results"
DELIVER = "workers.outbox.sending.deliver"
SWEEP = "workers.sweep.sweep"
PROBE = "workers.probe"

# An enqueue costs several beats' worth of analysis, so a busy process queues many at once.
ENQUEUE_EVERY_S, BUSY_ENQUEUE_EVERY_S, BUSY_RECORDINGS = 0.05, 0.15, 4
RECORDINGS_PER_TASK = 50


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


def live_pass(clinic_id: int, recording_ids: list[uuid.UUID]) -> None:
    for first in range(0, len(recording_ids), RECORDINGS_PER_TASK):
        some = [str(id_) for id_ in recording_ids[first : first + RECORDINGS_PER_TASK]]
        task(LIVE_PASS, LIVE, clinic_id, some, expires_s=10)


def full_analysis(clinic_id: int, recording_id: uuid.UUID) -> None:
    task(FULL_ANALYSIS, BULK, clinic_id, str(recording_id))


class _Coalescer:
    """Queues from its own thread, so a device's reply never waits for the broker."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[int, set[uuid.UUID]] = defaultdict(set)
        self._wake = threading.Event()
        self._thread: threading.Thread | None = None

    def new_data(self, clinic_id: int, recording_id: uuid.UUID) -> None:
        with self._lock:
            self._waiting[clinic_id].add(recording_id)
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._run, name="enqueue", daemon=True)
                self._thread.start()
        self._wake.set()

    def _run(self) -> None:
        while self._wake.wait():
            self._wake.clear()
            with self._lock:
                waiting, self._waiting = self._waiting, defaultdict(set)
            for clinic_id, recording_ids in waiting.items():
                live_pass(clinic_id, list(recording_ids))
            is_busy = sum(map(len, waiting.values())) >= BUSY_RECORDINGS
            time.sleep(BUSY_ENQUEUE_EVERY_S if is_busy else ENQUEUE_EVERY_S)


# Call after the data's commit.
new_data = _Coalescer().new_data
