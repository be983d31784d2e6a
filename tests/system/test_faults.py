"""Things die under steady traffic. Every acknowledged beat and its alert must be there once."""

import http.client
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from email import message_from_bytes

import psutil
import pytest
from psycopg.conninfo import make_conninfo

from tests.support.clinic import make_cast
from tests.support.outside import Api, assert_233_arrived, replay_233
from tests.support.server import environment, eventually, running
from tests.support.services import free_port, is_listening, using_database

SLOW_RR = 697


class Sensor(threading.Thread):
    """Sends a heart at 31 bpm, 20 beats a second, and repeats each until it is acknowledged."""

    def __init__(self, key, *ports):
        super().__init__(daemon=True)
        self.key, self.ports, self.acknowledged, self.statuses = key, ports, [], set()
        self.stopping = threading.Event()

    def run(self):
        for sample in range(100_000, 100_000 + 8000 * SLOW_RR, SLOW_RR):
            for _ in range(3000):
                if self.attempt(sample):
                    self.acknowledged.append(sample)
                    break
                time.sleep(0.1)
            if self.stopping.wait(0.05):
                return

    def attempt(self, sample):
        link = http.client.HTTPConnection(
            "127.0.0.1", self.ports[sample % len(self.ports)], timeout=5
        )
        with suppress(OSError, http.client.HTTPException):
            link.request("GET", f"/d/{self.key}/store/{sample}")
            self.statuses.add(status := link.getresponse().status)
            return status == 200

    def goes_on(self, api, patient_id):
        """Wait until beats sent from now on are labelled."""
        target = len(self.acknowledged) + 20

        def labelled():
            with suppress(OSError):
                recordings = api.items(f"/patients/{patient_id}/recordings")
                return sum(sum(r["summary"]["counts"].values()) for r in recordings) >= target

        eventually(labelled, 180, "labels after the fault")

    def assert_nothing_lost_or_doubled(self, api, patient_id):
        self.stopping.set()
        self.join()
        (recording,) = api.items(f"/patients/{patient_id}/recordings")

        def labelled():
            beats = api.items(f"/recordings/{recording['id']}/beats")
            return all(beat["label"] for beat in beats[:-1]) and beats

        assert [round(360 * beat["time_s"]) for beat in eventually(labelled)] == self.acknowledged
        alerts = [a["kind"] for a in api.items("/alerts") if a["patient_id"] == str(patient_id)]
        assert alerts == ["bradycardia"]
        assert self.statuses <= {200, 503}


def seed(app, url):
    with using_database(url):
        cast = make_cast(app)
        return cast, cast.token(cast.doctor)


def parts(server, word):
    found = [p for p in psutil.Process(server.process.pid).children(True) if word in p.cmdline()]
    assert found
    return found


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_killing_any_part_or_all_of_nabz_serve_loses_nothing(app, tmp_path):
    port, pgdata = free_port(), tmp_path / "data/postgres"

    def postmaster():
        return psutil.Process(int((pgdata / "postmaster.pid").read_text().split()[0]))

    with running(tmp_path, port=port) as server:
        socket_dir = (pgdata / "postmaster.pid").read_text().splitlines()[4]
        cast, token = seed(app, make_conninfo(host=socket_dir, user="postgres", dbname="postgres"))
        api, sensor = Api(server.url, token), Sensor(cast.key, port)
        sensor.start()
        sensor.goes_on(api, cast.patient.id)
        for word in ("gunicorn", "worker"):
            kill(parts(server, word))
            sensor.goes_on(api, cast.patient.id)
        os.kill(postmaster().pid, signal.SIGINT)
        sensor.goes_on(api, cast.patient.id)

        top, database = psutil.Process(server.process.pid), postmaster()
        kill([top, *top.children(True), database, *database.children()])
    with running(tmp_path, port=port):
        sensor.goes_on(api, cast.patient.id)
        sensor.assert_nothing_lost_or_doubled(api, cast.patient.id)

        def mailed():
            mails = (tmp_path / "data/mail").glob("*.eml")
            count = Counter(message_from_bytes(mail.read_bytes())["To"] for mail in mails)
            return len(count) >= 2 and count

        assert eventually(mailed) == {cast.doctor.email: 1, cast.patient_user.email: 1}


def test_on_external_postgresql_and_redis_a_lost_queue_loses_nothing(
    app, external_database, redis, data_dir, tmp_path
):
    with running(tmp_path, database_url=external_database, broker_url=redis.url) as server:
        cast, token = seed(app, external_database)
        assert replay_233(data_dir, server.url, cast.key).wait(300) == 0
        assert_233_arrived(data_dir, Api(server.url, token), cast.patient.id)

        cast, token = seed(app, external_database)
        api, sensor = Api(server.url, token), Sensor(cast.key, int(server.url.rpartition(":")[2]))
        sensor.start()
        sensor.goes_on(api, cast.patient.id)
        redis.kill()
        count = len(sensor.acknowledged)
        eventually(lambda: len(sensor.acknowledged) > count + 20, what="ingest without a broker")
        redis.start()
        sensor.goes_on(api, cast.patient.id)
        sensor.assert_nothing_lost_or_doubled(api, cast.patient.id)
    assert not (tmp_path / "data/postgres").exists()


@contextmanager
def node(folder, *command, **settings):
    """A process with a working directory and data folder that no other shares."""
    folder.mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", *command],
        cwd=folder,
        env=environment(**settings),
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("broker", ["redis", "rabbitmq_url"])
def test_two_web_instances_and_two_worker_nodes_share_only_database_and_broker(
    app, external_database, broker, request, tmp_path
):
    service, ports = request.getfixturevalue(broker), (free_port(), free_port())
    settings = {"database_url": external_database, "broker_url": getattr(service, "url", service)}
    celery = ("celery", "--quiet", "-A", "workers")
    with ExitStack() as stack:

        def start(name, *command):
            return stack.enter_context(node(tmp_path / name, *command, **settings))

        for port in ports:
            web = ("-c", "python:webapp.gunicorn_config", f"--bind=127.0.0.1:{port}", "wsgi:app")
            start(f"web{port}", "gunicorn", *web)
        workers = [start(name, *celery, "worker", "-c", "1", "-n", name) for name in ("one", "two")]
        start("scheduler", *celery, "beat")
        eventually(lambda: all(map(is_listening, ports)))
        first, second = (Api(f"http://127.0.0.1:{port}", "") for port in ports)
        assert first.http.get(f"{first.base}/patients", timeout=120).status_code == 401
        cast, token = seed(app, external_database)
        for api in (first, second):
            api.http.headers["Authorization"] = f"Bearer {token}"

        sensor = Sensor(cast.key, *ports)
        sensor.start()
        sensor.goes_on(first, cast.patient.id)
        rr_list = ("rr.csv", "rr_ms\n" + "800\n" * 99)
        uploads = f"/patients/{cast.neighbour.id}/recordings"
        assert first.http.post(first.base + uploads, files={"file": rr_list}).status_code == 202
        eventually(lambda: second.items(uploads)[0]["status"] == "done", 180)
        assert second.items(uploads)[0]["summary"]["beats"] == 100
        os.killpg(workers[0].pid, signal.SIGKILL)
        sensor.goes_on(second, cast.patient.id)
        sensor.assert_nothing_lost_or_doubled(second, cast.patient.id)
