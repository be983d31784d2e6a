"""Periodic upkeep, a clinic at a time."""

import logging
import time
from collections.abc import Callable

from models.base import now
from models.clinic import all_clinics
from models.database import TenantSession, tenant
from models.installation import remember
from workers.celery import app

log = logging.getLogger(__name__)

Chore = Callable[[TenantSession], None]
_every_s: dict[Chore, float] = {}
_due: dict[Chore, float] = {}


def chore(every_s: float = 0) -> Callable[[Chore], Chore]:
    """Run a function in each clinic's session, at most this often in each worker process.

    It must be quick, idempotent and safe beside another run of itself.
    """

    def register(function: Chore) -> Chore:
        _every_s[function] = every_s
        return function

    return register


@app.task
def sweep() -> None:
    remember("swept_at", now().isoformat())
    clinics = all_clinics()
    for function, every_s in _every_s.items():
        if time.monotonic() < _due.get(function, 0):
            continue
        _due[function] = time.monotonic() + every_s
        for clinic in clinics:
            try:
                with tenant(clinic.id) as session:
                    function(session)
            except Exception:
                log.exception("Chore %s failed in clinic %d", function.__name__, clinic.id)
