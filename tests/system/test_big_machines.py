import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from kombu import Connection, Consumer, Queue

from models.db import embedded, schema
from models.db.connections import conninfo
from nabz import supervisor
from services.pgmq_transport import Transport
from tests.support.settings import set_settings

pytestmark = pytest.mark.slow


def test_a_new_database_fits_a_big_machine_and_its_workers_starting_at_once(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="nabz-test-") as folder:
        processes = {"web_processes": 8, "live_workers": 8, "bulk_workers": 4}
        set_settings(monkeypatch, data_dir=folder, database_url="", **processes)
        try:
            supervisor._size_database()
            schema.migrate()

            def start_a_worker(_):
                options = {"conn_string": conninfo(), "init_extension": False, "use_notify": True}
                with Connection(transport=Transport, transport_options=options) as broker:
                    channel = broker.channel()
                    ready.wait()
                    Consumer(channel, [Queue("live")]).consume()

            ready = threading.Barrier(8, timeout=120)
            with ThreadPoolExecutor(8) as workers:
                list(workers.map(start_a_worker, range(8)))
            with psycopg.connect(conninfo()) as connection:
                (allowed,) = connection.execute("SHOW max_connections").fetchone()
                notifying = "SELECT queue_name FROM pgmq.notify_insert_throttle"
                assert connection.execute(notifying).fetchall() == [("live",)]
            assert int(allowed) >= 8 * 25 + 13 * 10
        finally:
            embedded.stop(Path(folder).resolve())
