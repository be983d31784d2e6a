"""A limit on a whole exchange. A socket's own time-out starts anew with every byte."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def deadline(seconds: float, current: Callable[[], socket.socket | None]) -> Iterator[None]:
    """Cut `current()` off after `seconds`, and raise TimeoutError for what that breaks."""
    passed = threading.Event()

    def cut() -> None:
        passed.set()
        if connection := current():
            with suppress(OSError):
                # Beneath TLS, whose own shutdown is not safe from another thread.
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    timer = threading.Timer(seconds, cut)
    timer.daemon = True
    timer.start()
    try:
        yield
    except Exception as error:
        if passed.is_set():
            raise TimeoutError from error
        raise
    finally:
        timer.cancel()
