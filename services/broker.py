"""The connection to the broker. The database is the truth; a message only wakes a worker."""

import warnings
from typing import Any

from celery import Celery
from kombu import Exchange, Queue

from models.db import connections
from models.settings import SetupError, settings

# Live beats never wait behind a day-long upload, nor mail and upkeep behind either.
LIVE, BULK, CHORES = "live", "bulk", "chores"

# Kombu's connection check calls a function of pgmq's that warns at every call.
warnings.filterwarnings("ignore", r"list_queues\(\) now returns")
app = Celery("nabz")


def _broker() -> dict[str, Any]:
    if settings().broker_url:
        return {
            "broker_url": settings().broker_url,
            "worker_prefetch_multiplier": 1,
            "broker_transport_options": {"socket_connect_timeout": 3, "max_retries": 1},
        }
    return {
        "broker_url": "pgmq://database",
        "broker_transport": "services.pgmq_transport:Transport",
        # No limit: an acknowledgement lost in a database restart would hold its place for ever.
        "worker_prefetch_multiplier": 0,
        "broker_transport_options": {
            "conn_string": connections.conninfo(),
            "init_extension": False,
            "pool_size": 4,
            "pool_timeout": 3,
            "max_retries": 1,
            # Wake on NOTIFY; polling is only the fallback.
            "use_notify": True,
            "wait_time_seconds": 0,
            "polling_interval": 0.5,
        },
    }


# Lazy, so that importing a task does not start a database.
app.add_defaults(_broker)
app.conf.update(
    task_queues=[Queue(name, Exchange(name), routing_key=name) for name in (LIVE, BULK, CHORES)],
    task_default_queue=CHORES,
    task_ignore_result=True,
    task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    worker_cancel_long_running_tasks_on_connection_loss=True,
    worker_enable_remote_control=False,
)


def check_broker() -> None:
    try:
        with app.connection_for_write() as connection:
            connection.connect()
    except Exception as error:
        # Each transport has its own errors.
        raise SetupError(f"Cannot reach the broker: {error}") from error
