"""Running the web server, the workers and the scheduler as one service."""

import ctypes
import fcntl
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from sqlalchemy import text

from models.db import connections, embedded
from models.db.schema import migrate, owner_transaction
from models.installation import secret_key
from models.settings import SetupError, configure, settings
from services.broker import BULK, CHORES, LIVE, check_broker
from services.outbox.gateway import check_gateways
from services.outbox.mail import smtp_server
from services.outbox.probe import heartbeat_url
from services.outbox.webhook import allowed_networks

log = logging.getLogger(__name__)

RESTART_AFTER_S = 1
STOP_WITHIN_S = 4
_PR_SET_PDEATHSIG = 1
# The most database connections that a process opens, with the database as its broker. The rest is
# for the chores worker, the scheduler, this process, and commands such as `nabz backup`.
WEB_CONNECTIONS, WORKER_CONNECTIONS, OTHER_CONNECTIONS = 18, 13, 45


@dataclass
class Child:
    name: str
    arguments: list[str]
    niceness: int = 0
    pass_fds: tuple[int, ...] = ()
    process: subprocess.Popen[bytes] | None = None
    started_at: float = 0

    def start(self, environment: dict[str, str]) -> None:
        self.process = subprocess.Popen(
            # -P: a folder named `models` in the working directory must not shadow ours.
            [sys.executable, "-P", "-m", *self.arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self.pass_fds,
            # Its own group, so that Ctrl-C reaches only us and a stop reaches its children too.
            process_group=0,
            preexec_fn=_die_with_parent(),
        )
        self.started_at = time.monotonic()
        if self.niceness:
            os.setpriority(os.PRIO_PROCESS, self.process.pid, self.niceness)

    def signal(self, number: int) -> None:
        if self.process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, number)


def _die_with_parent() -> Callable[[], object] | None:
    """On Linux, leave no orphan that holds the port when the supervisor is killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Service:
    """Use through `service()`."""

    def __init__(self, listener: socket.socket, url: str) -> None:
        self.url = url
        self.stopping = threading.Event()
        self._asked_to_stop = False
        self._environment = os.environ | {
            "NABZ_DATABASE_URL": connections.conninfo(),
            # A pool of math threads per process would only fight for the cores.
            "OMP_NUM_THREADS": "1",
            # Each Celery process would print six lines about running as root.
            "PYTHONWARNINGS": "ignore:You're running the worker with superuser",
        }
        self._children = _children(listener)

    def start(self) -> None:
        for child in self._children:
            child.start(self._environment)

    def ask_to_stop(self, *_: object) -> None:
        """A signal handler. It takes no lock: a second signal can arrive in the middle of it."""
        self._asked_to_stop = True

    def wait_until_serving(self, address: tuple[str, int]) -> None:
        """The socket is open already, so this request waits in its queue for the web server."""
        with socket.create_connection(address, timeout=0.5) as probe:
            probe.sendall(b"HEAD /login HTTP/1.0\r\n\r\n")
            while not self._asked_to_stop:
                with suppress(TimeoutError):
                    probe.recv(1)
                    return
                if self._children[0].process and self._children[0].process.poll() is not None:
                    raise SetupError("The web server did not start: see the log above")

    def run(self) -> None:
        """Restart whatever stops, until SIGTERM or Ctrl-C."""
        while not self._asked_to_stop:
            if not settings().database_url:
                embedded.revive(settings().data_dir)
            for child in self._children:
                assert child.process is not None
                has_rested = time.monotonic() - child.started_at > RESTART_AFTER_S
                if has_rested and child.process.poll() is not None:
                    log.warning("%s stopped (%d); restarting", child.name, child.process.returncode)
                    child.signal(signal.SIGKILL)
                    child.start(self._environment)
            time.sleep(0.25)

    def stop(self) -> None:
        self.stopping.set()
        for child in self._children:
            child.signal(signal.SIGTERM)
        deadline = time.monotonic() + STOP_WITHIN_S
        for child in self._children:
            if child.process is not None:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(max(deadline - time.monotonic(), 0))
                # Unfinished work is still owed in the database.
                child.signal(signal.SIGKILL)
                child.process.wait()


def _children(listener: socket.socket) -> list[Child]:
    celery = ["celery", "--quiet", "-A", "workers"]
    alone = ["--pool=solo", "--without-gossip", "--without-mingle", "--without-heartbeat"]
    web = ["gunicorn", "-c", "python:webapp.gunicorn_config", f"--bind=fd://{listener.fileno()}"]
    queues = [LIVE] * settings().live_workers + [BULK] * settings().bulk_workers + [CHORES]
    return [
        Child("web", [*web, "webapp.app:create_app()"], pass_fds=(listener.fileno(),)),
        *(
            Child(
                f"{queue} worker",
                [*celery, "worker", *alone, "-Q", queue, "-n", f"{queue}{i}-{os.getpid()}@%h"],
                # Not lower: starved while it holds a recording, it would stall that live view.
                niceness=min(19, os.nice(0) + 5) if queue == BULK else 0,
            )
            for i, queue in enumerate(queues)
        ),
        Child("scheduler", [*celery, "beat"]),
    ]


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise SetupError(f"Cannot listen on {host} port {port}: {why}") from error


def connections_needed() -> int:
    workers = settings().live_workers + settings().bulk_workers
    web = settings().web_processes
    return WEB_CONNECTIONS * web + WORKER_CONNECTIONS * workers + OTHER_CONNECTIONS


def _size_database() -> None:
    with owner_transaction() as connection:
        allowed = int(connection.scalar(text("SHOW max_connections")))
    if allowed >= (needed := connections_needed()):
        return
    if settings().database_url:
        log.warning(
            "These processes may open %d connections, and the database allows %d", needed, allowed
        )
    else:
        embedded.restart_with(settings().data_dir, "max_connections", needed)


@contextmanager
def _own_embedded_database() -> Iterator[None]:
    embedded.server(settings().data_dir)
    with open(settings().data_dir / "serve.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(f"Another Nabz is serving {settings().data_dir}") from None
        try:
            yield
        finally:
            embedded.stop(settings().data_dir)


@contextmanager
def service(host: str, port: int) -> Iterator[Service]:
    """Migrate and start everything; yield once requests are answered; then stop it all."""
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        port = listener.getsockname()[1]
        reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        url = f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}"
        public_url = settings().public_url if settings().has_public_url else url
        configure(public_url=public_url, data_dir=settings().data_dir)
        # Until there are children to stop, SIGTERM unwinds like Ctrl-C.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        # A mistyped setting should stop the start, not the first alert.
        smtp_server()
        allowed_networks()
        check_gateways()
        heartbeat_url()
        if not settings().database_url:
            stack.enter_context(_own_embedded_database())
        _size_database()
        migrate()
        secret_key()
        check_broker()
        running = Service(listener, url)
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop_signal, running.ask_to_stop)
        stack.callback(running.stop)
        running.start()
        running.wait_until_serving((reachable, port))
        yield running
