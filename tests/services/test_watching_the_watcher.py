from datetime import timedelta

import psutil
import psycopg
import pytest

from models.base import now
from models.db.connections import engine, tenant
from models.installation import PROBED_AT, SWEPT_AT, age_s, remember
from services import housekeeping
from services.outbox import probe
from tests.support.channels import receiver
from tests.support.server import eventually, running
from tests.support.settings import set_settings


def probe_age_s():
    with tenant(None) as session:
        return age_s(session, PROBED_AT)


@pytest.fixture
def probed(database):
    """Sets the probe's age, and afterwards makes it as if there had never been one."""
    yield lambda **ago: remember(PROBED_AT, (now() - timedelta(**ago)).isoformat())
    with psycopg.connect(database) as connection:
        connection.execute("DELETE FROM installation WHERE name = %s", [PROBED_AT])


@pytest.mark.parametrize("minutes", [5, -5])
def test_a_late_probe_shows_in_the_banner_the_open_page_and_the_metrics(
    cast, probed, monkeypatch, minutes
):
    set_settings(monkeypatch, metrics_token="test")
    doctor = cast.signed_in(cast.doctor)
    probed(seconds=20)
    assert 'id="unchecked" class="notice urgent" role="alert" hidden' in doctor.get("/alerts").text
    probed(minutes=minutes)
    assert 'id="unchecked" class="notice urgent" role="alert">' in doctor.get("/alerts").text
    assert "min" in doctor.get("/updates", headers={"Accept": "application/json"}).json["unchecked"]
    metrics = doctor.get("/metrics", headers={"Authorization": "Bearer test"}).text
    assert float(metrics.split("\nnabz_probe_age_seconds ")[1].split()[0]) == pytest.approx(
        300, abs=30
    )


def test_the_heartbeat_is_withheld_while_the_periodic_jobs_do_not_run(probed, monkeypatch):
    with receiver() as outside:
        set_settings(monkeypatch, heartbeat_url=f"http://{outside.host}/alive")
        for swept in (now() - timedelta(minutes=5), now()):
            remember(SWEPT_AT, swept.isoformat())
            probe.arrive()
            with probe._pinging:
                assert len(outside.calls) == (swept > now() - timedelta(minutes=1))


@pytest.mark.slow
def test_the_probe_goes_through_a_running_service_and_stops_with_its_live_worker(tmp_path):
    with (
        receiver() as outside,
        running(tmp_path, "demo", heartbeat_url=f"http://{outside.host}/alive") as server,
    ):
        socket_dir = (tmp_path / "data/postgres/postmaster.pid").read_text().splitlines()[4]
        eventually(lambda: outside.calls, 300, "the first heartbeat")
        with psycopg.connect(host=socket_dir, user="postgres", autocommit=True) as connection:
            listening = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN \"pgmq%'"
            workers = [
                p for p in psutil.Process(server.process.pid).children() if "-Q" in p.cmdline()
            ]
            assert connection.execute(listening).fetchone()[0] <= len(workers)

            live = [worker for worker in workers if "live" in worker.cmdline()]
            for worker in live:
                worker.suspend()
            try:
                stuck = "SELECT 1 FROM pgmq.q_live WHERE message::text LIKE '%workers.probe%'"
                eventually(lambda: connection.execute(stuck).fetchall(), 60, "a probe that waits")
                heard = len(outside.calls)
            finally:
                for worker in live:
                    worker.resume()
        eventually(lambda: len(outside.calls) > heard, 60, "a heartbeat after the stall")


def test_readiness_fails_and_says_why_when_the_database_takes_no_write(app, cast, database):
    def set_read_only(value):
        with psycopg.connect(database, autocommit=True) as connection:
            connection.execute("SET default_transaction_read_only = off")
            connection.execute(
                f"ALTER DATABASE postgres SET default_transaction_read_only = {value}"
            )
        engine().dispose()

    client = app.test_client()
    set_read_only("on")
    try:
        replies = [client.get("/readyz"), client.get(f"/d/{cast.key}/store/360")]
    finally:
        set_read_only("off")
    assert [(r.status_code, "is read-only" in r.text) for r in replies] == [(503, True)] * 2
    assert client.get("/readyz").status_code == 200


def test_a_listener_that_has_stopped_reading_is_cut_off_before_it_fills_the_queue(
    database, monkeypatch
):
    with (
        psycopg.connect(database, autocommit=True) as deaf,
        psycopg.connect(database, autocommit=True) as other,
    ):
        deaf.execute("LISTEN flood")
        state = f"SELECT wait_event FROM pg_stat_activity WHERE pid = {deaf.info.backend_pid}"

        def is_stalled():
            other.execute(
                "SELECT pg_notify('flood', i || repeat('x', 7000)) FROM generate_series(1, 50) i"
            )
            return other.execute(state).fetchone() == ("ClientWrite",)

        eventually(is_stalled)
        is_stalled()
        housekeeping.keep_house()
        assert other.execute(state).fetchone()
        monkeypatch.setattr(housekeeping, "QUEUE_SHARE", 0)
        housekeeping.keep_house()
        eventually(lambda: not other.execute(state).fetchone())


def test_stale_messages_and_a_long_database_log_are_cut_back(database, monkeypatch, tmp_path):
    (tmp_path / "postgres").mkdir()
    (log := tmp_path / "postgres/log").write_text("old lines, then new")
    set_settings(monkeypatch, database_url=database, data_dir=tmp_path)
    monkeypatch.setattr(housekeeping, "LONGEST_LOG_BYTES", 3)
    with psycopg.connect(database, autocommit=True) as connection:
        added = """INSERT INTO pgmq.q_bulk (enqueued_at, vt, message)
            SELECT now() - age, now() + '1 day', '"test"'
            FROM unnest('{1 min, 2 h}'::interval[]) age"""
        connection.execute(added)
        housekeeping.keep_house()
        assert (
            connection.execute("DELETE FROM pgmq.q_bulk WHERE message = '\"test\"'").rowcount == 1
        )
    assert (log.read_text(), log.with_suffix(".old").read_text()) == ("", "new")
