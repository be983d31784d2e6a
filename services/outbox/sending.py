"""Working through the outbox, in threads, so that a slow server never holds up the sweep."""

import logging
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from sqlalchemy import ColumnElement, delete, select, update

from models.base import now
from models.db.connections import TenantSession, tenant
from models.outbox import MAIL, WEBHOOK, Delivery
from services.outbox.errors import DeliveryError
from services.outbox.mail import mail_folder, send_mail
from services.outbox.webhook import call_webhook

log = logging.getLogger(__name__)

FIRST_WAIT_S = 2
# An urgent mail should follow within a minute of its server's return.
LONGEST_WAIT_S = {MAIL: 60, WEBHOOK: 300}
GIVE_UP_AFTER = timedelta(days=3)
KEEP_FOR = timedelta(days=30)

# A clinic's mail (None) or one of its webhooks.
Lane = tuple[int, uuid.UUID | None]
# Apart, so that dead webhooks delay no mail. Each busy thread holds a database connection.
_mailers, _callers = ThreadPoolExecutor(2, "mail"), ThreadPoolExecutor(3, "webhook")
_busy: set[Lane] = set()
_busy_lock = threading.Lock()


def deliver(clinic_id: int) -> None:
    with tenant(clinic_id) as session:
        start_due_deliveries(session)


def start_due_deliveries(session: TenantSession) -> None:
    for lane in due_lanes(session):
        with _busy_lock:
            if lane not in _busy:
                _busy.add(lane)
                (_callers if lane[1] else _mailers).submit(_run, lane)


def forget_old_deliveries(session: TenantSession) -> None:
    old = Delivery.created_at < now() - KEEP_FOR
    session.execute(delete(Delivery).where(old, Delivery.due_at.is_(None)))
    # The files hold addresses, also of patients who have since been erased.
    for path in mail_folder().glob("*.eml"):
        if path.name < f"{now() - KEEP_FOR:%Y%m%d}":
            path.unlink(missing_ok=True)


def due_lanes(session: TenantSession) -> list[Lane]:
    due = select(Delivery.clinic_id, Delivery.webhook_id).where(Delivery.due_at <= now())
    return [(row.clinic_id, row.webhook_id) for row in session.execute(due.distinct())]


def _run(lane: Lane) -> None:
    try:
        drain(lane)
    except Exception:
        log.exception("The outbox of clinic %d stopped; the sweep will start it again", lane[0])
    finally:
        with _busy_lock:
            _busy.discard(lane)


def drain(lane: Lane) -> None:
    """Send what is due. A row is locked while it is sent, so a killed worker leaves it due."""
    clinic_id, webhook_id = lane
    is_due = (Delivery.webhook_id == webhook_id) & (Delivery.due_at <= now())
    while True:
        with tenant(clinic_id) as session:
            first = select(Delivery).where(is_due).order_by(Delivery.attempts, Delivery.created_at)
            delivery = session.scalar(first.limit(1).with_for_update(skip_locked=True))
            if delivery is None:
                return
            _attempt(session, delivery, is_due)


def _attempt(session: TenantSession, delivery: Delivery, is_due: ColumnElement[bool]) -> None:
    try:
        (send_mail if delivery.channel == MAIL else call_webhook)(delivery)
    except DeliveryError as error:
        failure = error
    except Exception as error:
        log.exception("Delivery %s failed", delivery.id)
        failure = DeliveryError(f"An internal error ({type(error).__name__})")
    else:
        delivery.attempts += 1
        delivery.sent_at, delivery.due_at, delivery.body, delivery.error = now(), None, "", None
        return
    log.warning("Delivery %s (%s) was not sent: %s", delivery.id, delivery.channel, failure)
    wait_s = min(FIRST_WAIT_S * 2 ** min(delivery.attempts, 20), LONGEST_WAIT_S[delivery.channel])
    retry_at = now() + timedelta(seconds=wait_s)
    delivery.attempts += 1
    delivery.due_at, delivery.error = retry_at, str(failure)
    if failure.final or now() - delivery.created_at > GIVE_UP_AFTER:
        delivery.due_at, delivery.body = None, ""
    if failure.unreachable:
        session.flush()
        # The others wait too, rather than each running into the same time-out.
        young = Delivery.created_at > now() - GIVE_UP_AFTER
        behind = select(Delivery.id).where(is_due, young).with_for_update(skip_locked=True)
        session.execute(
            update(Delivery)
            .where(Delivery.id.in_(behind))
            .values(due_at=retry_at, error=str(failure), attempts=Delivery.attempts + 1)
        )
