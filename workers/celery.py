"""The Celery app. The database is the truth and the broker only a doorbell."""

import gc
import pkgutil
import warnings
from typing import Any

from celery import Celery, signals
from kombu import Exchange, Queue

import workers
from models import database, logs
from models.base import load_tables
from models.settings import SetupError, settings

# Live beats never wait behind a day-long upload, nor mail and upkeep behind either.
LIVE, BULK, CHORES = "live", "bulk", "chores"
SWEEP_EVERY_S = 2.0

load_tables()
# Kombu's connection check calls a function of pgmq's that warns at every call.
warnings.filterwarnings("ignore", r"list_queues\(\) now returns")
app = Celery("nabz", include=[f"workers.{m.name}" for m in pkgutil.iter_modules(workers.__path__)])


def _broker() -> dict[str, Any]:
    if settings().broker_url:
        return {
            "broker_url": settings().broker_url,
            "worker_prefetch_multiplier": 1,
            "broker_transport_options": {"socket_connect_timeout": 3, "max_retries": 1},
        }
    return {
        "broker_url": "pgmq://database",
        # No limit: an acknowledgement lost in a database restart would hold its place for ever.
        "worker_prefetch_multiplier": 0,
        "broker_transport_options": {
            "conn_string": database.conninfo(),
            "init_extension": False,
            "pool_size": 4,
            "pool_timeout": 3,
            "max_retries": 1,
            # Wake on NOTIFY; polling is only the fallback.
            "use_notify": True,
            "notify_throttle_interval_ms": 0,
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
    beat_schedule={
        "sweep": {
            "task": "workers.sweep.sweep",
            "schedule": SWEEP_EVERY_S,
            "options": {"expires": 5 * SWEEP_EVERY_S},
        }
    },
)


def check_broker() -> None:
    try:
        with app.connection_for_write() as connection:
            connection.connect()
    except Exception as error:
        # Each transport has its own errors.
        raise SetupError(f"Cannot reach the broker: {error}") from error


@signals.celeryd_after_setup.connect
def _warm_up(**_: object) -> None:
    if LIVE in app.amqp.queues.consume_from:
        from ecg.warm_up import warm_up_timing, warm_up_waveform

        warm_up_timing()
        warm_up_waveform()
        # A full collection would stop a pass while it walks all that is loaded by now.
        gc.collect()
        gc.freeze()


@signals.setup_logging.connect
def _use_our_logging(**_: object) -> None:
    logs.configure()
