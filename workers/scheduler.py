"""The scheduler that `celery beat` runs."""

import time
from typing import Any

from celery import beat

from services import enqueue


class SteadyScheduler(beat.Scheduler):
    """Goes by the monotonic clock. Celery's own waits for a wall clock that has stepped back."""

    def __init__(self, *args: Any, **options: Any) -> None:
        self._due: dict[str, float] = {}
        super().__init__(*args, **options)

    def setup_schedule(self) -> None:
        self.merge_inplace(self.app.conf.beat_schedule)

    def tick(self, *_: Any, **__: Any) -> float:
        """Send what is due, and return the seconds until the next."""
        for name, entry in self.schedule.items():
            if time.monotonic() >= self._due.get(name, 0):
                self._due[name] = time.monotonic() + entry.schedule.seconds
                self.apply_entry(entry)
        return max(min(self._due.values()) - time.monotonic(), 0)

    def apply_entry(self, entry: beat.ScheduleEntry, producer: Any = None) -> None:
        enqueue.task(entry.task, entry.options["queue"], expires_s=entry.options["expires"])
