"""What release 3a2dca2 stored opens whole under today's code.

Today's code is reached only through the `nabz` command, HTTP and SQL.
"""

import io
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from base64 import b64decode
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psycopg
import pytest
import requests

from tests.support.outside import Api
from tests.support.server import NABZ, environment, eventually, running

pytestmark = pytest.mark.xdist_group("release")

RELEASE = "3a2dca2"
HERE = Path(__file__).resolve().parent
# However slow the machine, the release's open session is still open when today's code starts.
IDLE_S = 3600
TASKS = [
    "workers.corrections.carry_over",
    "workers.full.analyze_recording",
    "workers.live.advance",
    "workers.outbox.sending.deliver",
    "workers.sweep.sweep",
]
# Running workers move these on, or delete from them. Their columns must still be there.
WORKED_ON = {
    *("alembic_version", "installation", "live_states", "outbox", "throttles", "chunks"),
    *("recordings", "streams", "uploads", "beat_minutes", "beat_quarters", "episodes"),
}


@pytest.fixture(scope="module")
def release():
    """A folder that the release has filled, and what it expects of it."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parents[1], capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the git history, with commit {RELEASE}")
    # Not under pytest's folder: each new run closes that to the account PostgreSQL uses for root.
    with tempfile.TemporaryDirectory(prefix="nabz-release-") as name:
        folder = Path(name)
        (code := folder / "code").mkdir()
        subprocess.run(["tar", "-x", "-C", code], input=archive.stdout, check=True)
        done = subprocess.run(
            [sys.executable, "-P", HERE / "fill_with_release.py", folder],
            env=environment(device_idle_s=IDLE_S) | {"PYTHONPATH": str(code)},
            cwd=code,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        yield folder, json.loads((folder / "expected.json").read_text())


@contextmanager
def database_of(folder):
    socket_dir = (folder / "data/postgres/postmaster.pid").read_text().splitlines()[4]
    with psycopg.connect(host=socket_dir, user="postgres", autocommit=True) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        yield connection


def assert_rows_kept(folder, expected):
    """Each of the release's rows is there, with the same value in each of its columns."""
    with database_of(folder) as connection:
        for table, rows in expected["rows"].items():
            columns = expected["columns"][table]
            query = f"SELECT to_jsonb(t) FROM (SELECT {columns} FROM {table}) t"
            found = [row for (row,) in connection.execute(query)]
            if table not in WORKED_ON:
                assert [row for row in rows if row not in found] == [], table


def assert_holds(today, then, where):
    """Fields may be added to an answer, and nothing else may change."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in today, f"{where}: {name} is gone"
            assert_holds(today[name], value, f"{where}: {name}")
    elif isinstance(then, list):
        assert len(today) == len(then), where
        for one, other in zip(today, then, strict=True):
            assert_holds(one, other, where)
    else:
        assert today == then, where


def browser():
    http = requests.Session()
    http.trust_env = False
    return http


def assert_finished_work_reads_the_same(url, expected):
    api = Api(url, expected["token"])
    for path, answer in expected["answers"].items():
        assert_holds(api.http.get(api.base + path).json(), answer, path)
    upload = f"{api.base}/recordings/{expected['upload_id']}"
    assert api.http.get(f"{upload}/report.pdf").content == b64decode(expected["pdf"])
    exported = zipfile.ZipFile(io.BytesIO(api.http.get(f"{upload}/export?format=wfdb").content))
    (samples,) = (exported.read(name) for name in exported.namelist() if name.endswith(".dat"))
    assert samples == b64decode(expected["samples"])


def assert_people_get_in_and_pages_open(url, expected):
    still_signed_in = browser().get(
        url + expected["report"], headers={"Cookie": expected["cookie"]}
    )
    assert "Ectopy." in still_signed_in.text

    doctor = browser()
    token = re.search(r'name="csrf_token"[^>]* value="([^"]*)"', doctor.get(f"{url}/login").text)
    doctor.post(f"{url}/login", data=expected["doctor"] | {"csrf_token": token[1]})
    pages = [path for path in expected["answers"] if not path.endswith(("/beats", "/episodes"))]
    pages += ["/alerts", f"/recordings/{expected['upload_id']}/review", expected["report"]]
    for page in pages:
        reply = doctor.get(url + page)
        assert reply.status_code == 200 and "/login" not in reply.url, page
    assert doctor.get(f"{url}{expected['report']}/report.pdf").content == b64decode(expected["pdf"])


def assert_open_session_goes_on(url, session):
    for batch in session["next_batches"]:
        reply = browser().post(f"{url}/d/{session['key']}/batch", data=b64decode(batch))
        assert reply.status_code == 200, reply.text
    api = Api(url, session["token"])
    (recording,) = api.items(f"/patients/{session['patient_id']}/recordings")
    assert recording["id"] == session["recording_id"]

    def labelled():
        beats = api.items(f"/recordings/{recording['id']}/beats")
        time_s = np.array([beat["time_s"] for beat in beats if beat["label"]])
        return time_s.max(initial=0) > 86 and time_s[(time_s > 3) & (time_s < 85)].tolist()

    true_s = [time_s for time_s in session["beats_s"] if 3 < time_s < 85]
    assert eventually(labelled, 300, "labels after the upgrade") == pytest.approx(true_s, abs=0.05)


def assert_waiting_upload_is_analysed(url, expected):
    api = Api(url, expected["token"])
    waiting = f"{api.base}/recordings/{expected['waiting_id']}"
    eventually(lambda: api.http.get(waiting).json()["status"] == "done", 300, "the queued upload")
    assert api.http.get(waiting).json()["summary"]["beats"] > 20


def assert_everything_opens(folder, server, expected):
    assert_rows_kept(folder, expected)
    assert_finished_work_reads_the_same(server.url, expected)
    assert_people_get_in_and_pages_open(server.url, expected)
    assert_open_session_goes_on(server.url, expected["open"])
    assert_waiting_upload_is_analysed(server.url, expected)
    assert browser().get(f"{server.url}/d/{expected['key']}/store/360").text == "OK"


def test_the_release_stored_one_of_everything(release):
    _, expected = release
    for table in (
        *("uploads", "peaks", "chunks", "live_states", "beat_minutes", "episodes", "corrections"),
        *("alerts", "alert_occurrences", "alert_events", "outbox", "reports", "audit_log"),
    ):
        assert expected["rows"][table], table
    assert {alert["state"] for alert in expected["rows"]["alerts"]} == {"open", "acknowledged"}
    assert expected["queued_tasks"] == TASKS


def test_the_releases_data_folder_opens_whole_and_its_queued_tasks_run(release):
    folder, expected = release
    with running(folder, device_idle_s=IDLE_S) as server:
        with database_of(folder) as connection:
            left = " UNION ALL ".join(
                f"SELECT 1 FROM pgmq.q_{queue} WHERE enqueued_at < pg_postmaster_start_time()"
                for queue in ("live", "bulk", "chores")
            )
            eventually(lambda: not connection.execute(left).fetchall(), 300, "the queued tasks")
        # The sweep would do a discarded task's work all the same, so only the log can tell.
        assert "unregistered task" not in server.log.read_text()
        assert_everything_opens(folder, server, expected)
    assert "Traceback" not in server.log.read_text()


def test_the_releases_backup_restores_whole(release):
    folder, expected = release
    (restored := folder / "restored").mkdir()
    command = [NABZ, "restore", folder / "backup", "--data-dir", restored / "data"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with running(restored, device_idle_s=IDLE_S) as server:
        assert_everything_opens(restored, server, expected)
    assert "Traceback" not in server.log.read_text()
