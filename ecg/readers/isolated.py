"""Reads a stranger's file in a process of its own, on a budget, so that it can harm no other work.

The child answers one line of JSON with another, and a request for samples with their bytes.
"""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from datetime import date, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecg.errors import InputError, MissingRateError, QuestionError
from ecg.readers import limits, read_with, scratch
from ecg.readers.reading import Choices, Reading
from ecg.results import Episode
from ecg.source import Person, Samples, Source, Waveform

TOO_SLOW = "Reading the file took far longer than its size allows: export it as EDF or plain CSV."
TOO_MUCH_MEMORY = "Reading the file took more memory than is allowed: export it as EDF or CSV."
_CRASHED = "The file is damaged in a way that stopped its reader."
_LOOK_EVERY_S = 0.25
# A busy machine must not fail an honest file, so the clock is only a backstop to processor time.
_CLOCK_PER_PROCESSOR = 10


@dataclass(frozen=True)
class Budget:
    processor_s: float
    scratch_bytes: int
    memory_bytes: int = 3 * 2**30

    @classmethod
    def for_size(cls, n_bytes: int) -> "Budget":
        return cls(
            processor_s=min(30 + 10 * n_bytes / 2**20, 6 * 3600),
            scratch_bytes=min(2**28 + 100 * n_bytes, 4 * limits.MAX_BYTES),
        )


@contextmanager
def read_isolated(
    folder: Path, reading: Reading, budget: Budget, check: Callable[[], None] = lambda: None
) -> Iterator[Source]:
    """As `read_with`. The waveform can be read until the block ends.

    `check` is called from another thread a few times a second; its `InputError` stops the reading.
    """
    with scratch.scratch_folder() as own:
        child = _Child(own, budget, check)
        try:
            request = {"folder": str(folder), "choices": asdict(reading.choices), **asdict(budget)}
            yield _source(child.ask(request, reading), child)
        finally:
            child.close()


class _Child:
    def __init__(self, own: Path, budget: Budget, check: Callable[[], None]) -> None:
        # None of the server's settings, which hold its secrets.
        kept = ("PATH", "LANG", "LC_ALL", "LD_LIBRARY_PATH", "PYTHONUTF8")
        environment = {name: os.environ[name] for name in kept if name in os.environ}
        environment |= {"TMPDIR": str(own), "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        self._stopped_by: InputError | None = None
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, args=(own, budget, check), daemon=True)
        self._watcher.start()

    def _watch(self, own: Path, budget: Budget, check: Callable[[], None]) -> None:
        deadline = time.monotonic() + _CLOCK_PER_PROCESSOR * budget.processor_s
        try:
            while not self._closed.wait(_LOOK_EVERY_S):
                check()
                if time.monotonic() > deadline:
                    raise InputError(TOO_SLOW)
                if scratch.bytes_in(own) > budget.scratch_bytes:
                    raise InputError(limits.TOO_MUCH_SCRATCH)
        except InputError as error:
            self._stopped_by = error
            self._process.kill()

    def ask(self, request: dict[str, Any], reading: Reading | None = None) -> dict[str, Any]:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()
        if not (line := self._process.stdout.readline()).endswith(b"\n"):
            raise self._why_it_ended()
        answer = json.loads(line)
        if reading:
            reading.options, reading.first_rows = answer["options"], answer["first_rows"]
        if error := answer.get("error"):
            if not (asks := answer.get("asks")):
                raise InputError(error)
            likely = answer["likely"]
            raise MissingRateError(error) if asks == "fs" else QuestionError(error, asks, likely)
        return answer

    def receive(self, count: int, dtype: type) -> np.ndarray:
        assert self._process.stdout
        wanted = count * np.dtype(dtype).itemsize
        if len(raw := self._process.stdout.read(wanted)) < wanted:
            raise self._why_it_ended()
        return np.frombuffer(raw, dtype)

    def _why_it_ended(self) -> BaseException:
        status = self._process.wait()
        if self._stopped_by:
            return self._stopped_by
        if status in (-signal.SIGTERM, -signal.SIGINT):
            # The service is stopping. The file is not at fault, and will be read again.
            return SystemExit()
        causes: dict[int, str] = {-signal.SIGXCPU: TOO_SLOW, -signal.SIGKILL: TOO_MUCH_MEMORY}
        return InputError(causes.get(status, _CRASHED))

    def close(self) -> None:
        self._closed.set()
        self._process.kill()
        self._watcher.join()
        with suppress(BrokenPipeError), self._process:
            pass


class _RemoteWaveform(Waveform):
    def __init__(self, child: _Child, stretches: list[list[int]], **facts: Any) -> None:
        super().__init__(**facts)
        self._child, self._stretches = child, [(start, stop) for start, stop in stretches]

    def read(self, lead: int, start: int, stop: int) -> Samples:
        self._child.ask({"lead": lead, "start": start, "stop": stop})
        return self._child.receive(stop - start, np.float32)

    def stretches(self) -> list[tuple[int, int]]:
        return self._stretches


def _source(answer: dict[str, Any], child: _Child) -> Source:
    if person := answer["person"]:
        person["birth_date"] = person["birth_date"] and date.fromisoformat(person["birth_date"])
    return Source(
        answer["waveform"] and _RemoteWaveform(child, **answer["waveform"]),
        child.receive(answer["beats"], np.float64) if answer["beats"] else None,
        tuple(Episode(**gap) for gap in answer["gaps"]),
        started_at=answer["started_at"] and datetime.fromisoformat(answer["started_at"]),
        format=answer["format"],
        person=person and Person(**person),
        reading=answer["reading"],
    )


def _described(source: Source) -> dict[str, Any]:
    waveform = source.waveform
    return {
        "waveform": waveform
        and {
            "fs": waveform.fs,
            "leads": waveform.leads,
            "n_samples": int(waveform.n_samples),
            "calibrated": bool(waveform.calibrated),
            "stretches": [[int(start), int(stop)] for start, stop in waveform.stretches()],
        },
        "beats": 0 if source.beat_times_s is None else len(source.beat_times_s),
        "gaps": [asdict(gap) for gap in source.gaps],
        "started_at": source.started_at,
        "format": source.format,
        "person": source.person and asdict(source.person),
        "reading": source.reading,
    }


def _serve(requests: IO[bytes], out: IO[bytes]) -> None:
    def answer(fields: dict[str, Any], values: np.ndarray | None = None) -> None:
        fields |= {"options": reading.options, "first_rows": reading.first_rows}
        out.write(json.dumps(fields, default=str).encode() + b"\n")
        out.write(b"" if values is None else values.tobytes())
        out.flush()

    request = json.loads(requests.readline())
    reading = Reading(Choices(**request["choices"]))
    _confine(request)
    try:
        source = read_with(Path(request["folder"]), reading)
        answer(_described(source), source.beat_times_s)
        reading = Reading()
        for line in requests:
            assert source.waveform
            answer({}, source.waveform.read(**json.loads(line)).astype(np.float32))
    except QuestionError as error:
        answer({"error": str(error), "asks": error.asks, "likely": error.options})
    except InputError as error:
        short = isinstance(error.__cause__, MemoryError)
        answer({"error": TOO_MUCH_MEMORY if short else str(error)})
    except MemoryError:
        answer({"error": TOO_MUCH_MEMORY})
    except Exception as error:
        answer({"error": f"The file could not be read ({type(error).__name__}). It is kept."})


def _confine(request: dict[str, Any]) -> None:
    seconds = int(request["processor_s"]) + 1
    for kind, most in (
        (resource.RLIMIT_CPU, (seconds, seconds + 5)),
        (resource.RLIMIT_AS, (request["memory_bytes"],) * 2),
        (resource.RLIMIT_FSIZE, (request["scratch_bytes"],) * 2),
        (resource.RLIMIT_CORE, (0, 0)),
    ):
        # A lower limit may be in force already, and macOS takes none on memory.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, most)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_LOOK_EVERY_S)
    shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    # What a library prints must not be taken for an answer.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    _serve(sys.stdin.buffer, answers)
