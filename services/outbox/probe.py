"""Watching the watcher: a probe that takes the same way as an alert.

The scheduler sends it through the broker to a live worker, which puts it in the outbox. It has
arrived when a sending thread takes it from there.
"""

import logging
import threading
import urllib.request
from contextlib import closing

from sqlalchemy import select

from models.base import now
from models.clinic import all_clinics
from models.db.connections import tenant
from models.installation import PROBED_AT, SWEPT_AT, age_s, remember
from models.outbox import PROBE, Delivery
from models.settings import SetupError, settings
from services.outbox.queueing import queue

log = logging.getLogger(__name__)

EVERY_S = 15
# From this age on, doctors and admins see a banner.
LATE_S = 60
_PING_TIMEOUT_S = 10
_pinging = threading.Lock()


def start() -> None:
    """The live worker's part. The outbox belongs to clinics, so the first one's is used."""
    if not (clinics := all_clinics()):
        arrive()
        return
    with tenant(clinics[0].id) as session:
        # As an alert does, so that it fails where an alert would.
        session.announce("probe")
        if not session.scalar(select(Delivery.id).filter_by(channel=PROBE).limit(1)):
            queue(session, Delivery(channel=PROBE, subject="Probe", body="", urgent=True))


def arrive() -> None:
    remember(PROBED_AT, now().isoformat())
    with tenant(None) as session:
        is_sweeping = age_s(session, SWEPT_AT) < LATE_S
    if is_sweeping and heartbeat_url() and _pinging.acquire(blocking=False):
        threading.Thread(target=_ping, name="heartbeat", daemon=True).start()


def heartbeat_url() -> str:
    url = settings().heartbeat_url
    if url and not url.startswith(("http://", "https://")):
        raise SetupError("NABZ_HEARTBEAT_URL must be an http:// or https:// address")
    return url


def _ping() -> None:
    """The operator's dead man's switch, which raises its own alarm when these calls stop."""
    try:
        with closing(urllib.request.urlopen(heartbeat_url(), timeout=_PING_TIMEOUT_S)):
            pass
    except Exception as error:
        # The address is often a secret, and an error may quote it.
        log.warning("The heartbeat was not sent (%s)", type(error).__name__)
    finally:
        _pinging.release()
