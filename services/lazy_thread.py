"""A background thread that starts with its first job, so also in a process forked later."""

import threading
from collections.abc import Callable


class LazyThread:
    def __init__(self, name: str, run: Callable[[], object]) -> None:
        self._name, self._run = name, run
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def ensure_running(self) -> None:
        with self._lock:
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
                self._thread.start()
