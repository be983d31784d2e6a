"""An external PostgreSQL, Redis and RabbitMQ."""

import os
import secrets
import shutil
import socket
import subprocess
from contextlib import contextmanager

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tests.support.server import eventually


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def using_database(url):
    """Point this process's sessions, and so `make_cast`, at another database."""
    from models.db.connections import engine
    from models.settings import configure, settings

    def switch(to):
        engine().dispose()
        configure(database_url=to)

    before = settings().database_url
    switch(url)
    try:
        yield
    finally:
        switch(before)


@pytest.fixture
def external_database():
    """A new, empty database."""
    if not (url := os.environ.get("NABZ_TEST_POSTGRES_URL")):
        pytest.skip("needs a PostgreSQL to create databases in: set NABZ_TEST_POSTGRES_URL")
    name = f"nabz_test_{secrets.token_hex(4)}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        yield make_conninfo(url, dbname=name)
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Redis:
    """A server of the test's own, which keeps nothing on disk."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"redis://127.0.0.1:{self.port}"

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        eventually(lambda: is_listening(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def redis(tmp_path):
    if not shutil.which("redis-server"):
        pytest.skip("needs redis-server on PATH")
    server = Redis(tmp_path)
    server.start()
    yield server
    server.kill()


@pytest.fixture
def rabbitmq_url():
    if not (url := os.environ.get("NABZ_TEST_RABBITMQ_URL")):
        pytest.skip("needs a RabbitMQ: set NABZ_TEST_RABBITMQ_URL")
    return url
