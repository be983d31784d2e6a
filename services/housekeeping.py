"""Bounding what would otherwise grow for ever, and belongs to no clinic."""

import logging
import os

from psycopg import sql

from models.db.connections import connect_as_owner
from models.db.schema import QUEUES
from models.settings import settings

log = logging.getLogger(__name__)

# The share of PostgreSQL's notification queue from which whoever holds it up is cut off.
QUEUE_SHARE = 0.1
STALE_MESSAGE_S = 3600
LONGEST_LOG_BYTES = 16 << 20

# They connect and listen again once they are awake.
_END_STALLED_LISTENERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user AND wait_event = 'ClientWrite'
        AND query LIKE 'LISTEN %%' AND pg_notification_queue_usage() > %s
"""


def keep_house() -> None:
    with connect_as_owner(autocommit=True) as connection:
        # One listener that has stopped reading fills the queue, and then every NOTIFY fails.
        if ended := connection.execute(_END_STALLED_LISTENERS, [QUEUE_SHARE]).rowcount:
            log.warning("Cut off %d listeners that had stopped reading notifications", ended)
        for queue in () if settings().broker_url else QUEUES:
            # Messages for a worker that is away, or that a killed one held. The sweep stands in.
            stale = sql.SQL("DELETE FROM pgmq.{} WHERE enqueued_at < now() - %s * interval '1 s'")
            connection.execute(stale.format(sql.Identifier(f"q_{queue}")), [STALE_MESSAGE_S])
    _rotate_database_log()


def _rotate_database_log() -> None:
    """The embedded server appends to one file, which it cannot reopen."""
    path = settings().data_dir / "postgres" / "log"
    if path.is_file() and path.stat().st_size > LONGEST_LOG_BYTES:
        with open(path, "rb") as file:
            file.seek(-LONGEST_LOG_BYTES, os.SEEK_END)
            path.with_suffix(".old").write_bytes(file.read())
        os.truncate(path, 0)
