"""Kombu's transport for a broker in PostgreSQL, with the faults in its use of NOTIFY mended."""

from typing import Any

from kombu.transport import pgmq

from models.db.connections import connect_as_owner

# A crash empties the table, and the trigger notifies only while the queue has a row there.
_ENABLE = """
    SELECT pgmq.enable_notify_insert(%(queue)s, 0)
    WHERE NOT EXISTS (SELECT FROM pgmq.notify_insert_throttle WHERE queue_name = %(queue)s)
"""


class Channel(pgmq.Channel):
    def _maybe_enable_notify(self, queue: str, queue_name: str | None = None) -> None:
        """Kombu does this for whoever declares a queue, so a producer would LISTEN and never read.

        PostgreSQL keeps every notification until all listeners have read it. Its queue would fill
        within days, and from then on no task could be queued and no alert stored.
        """

    def basic_consume(self, queue: str, *args: Any, **options: Any) -> Any:
        name = self._queue_name(queue)
        with connect_as_owner() as connection:
            # It replaces a trigger, and two workers that do so at once can deadlock.
            connection.execute("SELECT pg_advisory_xact_lock(hashtext('nabz notify'))")
            connection.execute(_ENABLE, {"queue": name})
        self.connection._register_notify_queue(name)
        return super().basic_consume(queue, *args, **options)


class Transport(pgmq.Transport):
    Channel = Channel

    def drain_events(self, connection: Any, timeout: Any = None, **options: Any) -> Any:
        # Kombu reads notifications only when it has nothing to do, which a busy worker never has.
        self._get_notify_waiter().wait(0)
        return super().drain_events(connection, timeout=timeout, **options)
