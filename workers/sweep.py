"""Running the periodic jobs that are due, a clinic at a time."""

import logging
import time

from models.base import now
from models.clinic import all_clinics
from models.db.connections import tenant
from models.installation import remember
from workers.periodic import EVERY_S, Job

log = logging.getLogger(__name__)

_due: dict[Job, float] = {}


def sweep() -> None:
    remember("swept_at", now().isoformat())
    clinics = all_clinics()
    for function, every_s in EVERY_S.items():
        if time.monotonic() < _due.get(function, 0):
            continue
        _due[function] = time.monotonic() + every_s
        for clinic in clinics:
            try:
                with tenant(clinic.id) as session:
                    function(session)
            except Exception:
                log.exception("Job %s failed in clinic %d", function.__name__, clinic.id)
