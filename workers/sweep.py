"""Running the periodic jobs that are due, a clinic at a time."""

import logging
import time

from models.base import now
from models.clinic import all_clinics
from models.db.connections import tenant
from models.installation import SWEPT_AT, remember
from workers.periodic import EVERY_S, ONCE_EVERY_S

log = logging.getLogger(__name__)

_due: dict[object, float] = {}


def _is_due(job: object, every_s: float) -> bool:
    if is_due := time.monotonic() >= _due.get(job, 0):
        _due[job] = time.monotonic() + every_s
    return is_due


def sweep() -> None:
    remember(SWEPT_AT, now().isoformat())
    clinics = all_clinics()
    for job in (job for job, every_s in EVERY_S.items() if _is_due(job, every_s)):
        for clinic in clinics:
            try:
                with tenant(clinic.id) as session:
                    job(session)
            except Exception:
                log.exception("Job %s failed in clinic %d", job.__name__, clinic.id)
    for upkeep in (job for job, every_s in ONCE_EVERY_S.items() if _is_due(job, every_s)):
        try:
            upkeep()
        except Exception:
            log.exception("Job %s failed", upkeep.__name__)
