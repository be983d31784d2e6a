"""Running the periodic jobs that are due, a clinic at a time."""

import logging
import math
import time

from sqlalchemy import exists, or_, select

from models.alert import UNRESOLVED, Alert
from models.base import now
from models.clinic import all_clinics
from models.db.connections import tenant
from models.device import Assignment
from models.installation import SWEPT_AT, remember
from models.outbox import Delivery
from models.recording import Recording
from models.stream import Stream
from models.study import UNDER_WAY, Study
from workers.periodic import EVERY_S, ONCE_EVERY_S

log = logging.getLogger(__name__)

# An idle clinic costs one query at the first interval. It still gets every job at the second, so
# work that `_IS_BUSY` does not know of is late and never lost.
LOOK_EVERY_S, IDLE_EVERY_S = 10, 180

_IS_BUSY = select(
    or_(
        exists().where(Recording.status != "done"),
        exists().where(Alert.state.in_(UNRESOLVED)),
        exists().where(Delivery.due_at.is_not(None)),
        exists().where(Stream.assignment_id == Assignment.id, Assignment.ended_at.is_(None)),
        exists().where(Study.state.in_(UNDER_WAY)),
    )
)
_ran_at: dict[object, float] = {}
_is_busy: dict[int, bool] = {}


def _is_due(what: object, every_s: float) -> bool:
    if is_due := time.monotonic() >= _ran_at.get(what, -math.inf) + every_s:
        _ran_at[what] = time.monotonic()
    return is_due


def sweep() -> None:
    remember(SWEPT_AT, now().isoformat())
    for clinic in all_clinics():
        sweep_clinic(clinic.id)
    for job in (job for job, every_s in ONCE_EVERY_S.items() if _is_due(job, every_s)):
        try:
            job()
        except Exception:
            log.exception("Job %s failed", job.__name__)


def sweep_clinic(clinic_id: int) -> None:
    if _is_due(clinic_id, LOOK_EVERY_S):
        with tenant(clinic_id) as session:
            _is_busy[clinic_id] = bool(session.scalar(_IS_BUSY))
    # Spread out, so that many idle clinics do not all fall due in one sweep.
    least_s = 0 if _is_busy.get(clinic_id, True) else IDLE_EVERY_S + clinic_id % 60
    for job, every_s in EVERY_S.items():
        if _is_due((job, clinic_id), max(every_s, least_s)):
            try:
                with tenant(clinic_id) as session:
                    job(session)
            except Exception:
                log.exception("Job %s failed in clinic %d", job.__name__, clinic_id)
