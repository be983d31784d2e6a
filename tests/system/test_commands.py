import contextlib
import socket
import stat
import subprocess

import psycopg
import pytest

from tests.support.clinic import steady
from tests.support.server import NABZ, environment, eventually
from tests.support.services import free_port


def nabz(*arguments, **settings):
    command = [NABZ, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True)


def assert_refused(done, cause):
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert cause in line


def test_a_taken_port_gets_a_one_line_cause(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = nabz("serve", "--data-dir", tmp_path, "--port", port)
    assert_refused(done, f"port {port}: Address already in use")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://user:hidden@127.0.0.1:{port}/nabz", "Cannot reach the database"),
        ("mysql://user:hidden@127.0.0.1:{port}/nabz", "is not a postgresql:// URL"),
    ],
)
def test_an_unusable_database_gets_a_one_line_cause_without_its_password(tmp_path, url, cause):
    done = nabz(
        "serve", "--data-dir", tmp_path, "--port", 0, database_url=url.format(port=free_port())
    )
    assert_refused(done, cause)
    assert "hidden" not in done.stderr


def test_an_unreachable_broker_gets_a_one_line_cause(tmp_path, database):
    settings = {"database_url": database, "broker_url": f"redis://127.0.0.1:{free_port()}"}
    assert_refused(nabz("serve", "--data-dir", tmp_path, "--port", 0, **settings), "the broker")


def digest_of_everything(url):
    with psycopg.connect(url) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        rows = "SELECT count(*), sum(hashtextextended(t::text, 0)) FROM {} t"
        digests = {name: connection.execute(rows.format(name)).fetchone() for (name,) in tables}
        rules = "SELECT tablename, policyname, qual FROM pg_policies ORDER BY 1, 2"
        rights = """SELECT relname, relforcerowsecurity, relacl::text FROM pg_class
            WHERE relname = ANY(%s) ORDER BY 1"""
        return (
            digests,
            connection.execute(rules).fetchall(),
            connection.execute(rights, [list(digests)]).fetchall(),
        )


@contextlib.contextmanager
def no_writes(url):
    """The server that other tests left running writes by itself, for its probe."""
    with psycopg.connect(url) as connection:
        tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        lock = f"LOCK {', '.join(name for (name,) in tables)} IN SHARE MODE NOWAIT"

        def is_locked():
            with contextlib.suppress(psycopg.errors.LockNotAvailable), connection.transaction():
                connection.execute(lock)
                return True
            return False

        eventually(is_locked)
        yield


def test_a_backup_restores_every_row_rule_and_right_into_a_new_folder(database, cast, tmp_path):
    from models.db import embedded

    cast.send(steady(40, rr_s=1.9))
    cast.upload_rr([0, 1, 2, 3, 4])
    file, folder = tmp_path / "nabz.backup", tmp_path / "a folder with spaces"
    with no_writes(database):
        assert nabz("backup", file, data_dir=embedded_folder()).returncode == 0
        original = digest_of_everything(database)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    restored = embedded.conninfo(folder)
    (tmp_path / "cut").write_bytes(file.read_bytes()[:-2000])
    assert_refused(nabz("restore", tmp_path / "cut", "--data-dir", folder), "pg_restore")
    assert nabz("restore", file, "--data-dir", folder).returncode == 0
    assert digest_of_everything(restored) == original
    assert all(original[0][table][0] for table in ("peaks", "beat_minutes", "alerts", "uploads"))
    assert_refused(nabz("restore", file, "--data-dir", folder), "in use")


def embedded_folder():
    from models.settings import settings

    return settings().data_dir
