import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg

from models.db import embedded, schema
from models.db.connections import conninfo
from nabz import supervisor
from tests.support.settings import set_settings


def test_a_new_database_fits_a_big_machine_and_its_workers_starting_at_once(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="nabz-test-") as folder:
        processes = {"web_processes": 8, "live_workers": 8, "bulk_workers": 4}
        set_settings(monkeypatch, data_dir=folder, database_url="", **processes)
        try:
            supervisor._size_database()
            schema.migrate()

            def start_a_worker(_):
                with psycopg.connect(conninfo(), autocommit=True) as connection:
                    ready.wait()
                    connection.execute("SELECT pgmq.enable_notify_insert('live', 0)")
                    return int(connection.execute("SHOW max_connections").fetchone()[0])

            ready = threading.Barrier(8, timeout=60)
            with ThreadPoolExecutor(8) as workers:
                assert min(workers.map(start_a_worker, range(8))) >= 8 * 25 + 13 * 10
        finally:
            embedded.stop(Path(folder).resolve())
