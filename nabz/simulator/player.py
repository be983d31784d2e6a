"""Sends a recording to a server at a device's pace, in either protocol."""

import itertools
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from ecg.batch_format import COUNTER_RANGE, MAX_SAMPLES, Batch, encode
from ecg.source import Source
from nabz.simulator.link import Link, PlaybackError, Stopped
from nabz.simulator.tape import DEFAULT_FS, Tape, natural_fs

_BATCH_S = 1
_CATCH_UP_BATCH_S = 10


@dataclass
class Sent:
    """What the server has acknowledged."""

    beats: int = 0
    duration_s: float = 0.0
    requests: int = 0
    retries: int = 0


class Pace:
    """The device's sample counter, which runs at `speed` times real time."""

    def __init__(self, fs: int, speed: float, head_start_s: float, stop: threading.Event) -> None:
        self._per_s = fs * speed
        self._head_start = head_start_s * fs
        self._began = time.monotonic()
        self._stop = stop
        self.unlimited = speed == 0 or math.isinf(speed)

    def now(self) -> int:
        """The counter. With no speed limit it stays at 0, for only the data moves time on."""
        if self.unlimited:
            return 0
        return int(self._head_start + (time.monotonic() - self._began) * self._per_s)

    def wait_for(self, sample: int) -> None:
        wait_s = 0.0 if self.unlimited else (sample - self.now()) / self._per_s
        if self._stop.wait(min(max(wait_s, 0), threading.TIMEOUT_MAX)):
            raise Stopped


@dataclass
class Player:
    """One simulated device. Each call of `play` is one power-on, so one recording."""

    url: str
    key: str
    protocol: str = "store"
    # Times real time. 0 sends as fast as the server answers.
    speed: float = 1.0
    # The device's rate. By default 360 Hz for `store`, and the source's own for `batch`.
    fs: int | None = None
    lead: int = 0
    # The device has been on for this long already, and sends that backlog at once.
    head_start_s: float = 0.0
    # Start the source again at its end, with the counter running on, until `stop` is set.
    loop: bool = False
    battery_percent: int | None = None
    # How long an unreachable server is retried. May be infinite.
    patience_s: float = 120.0
    stop: threading.Event = field(default_factory=threading.Event)
    on_trouble: Callable[[str], None] = lambda message: None
    sent: Sent = field(default_factory=Sent, init=False)

    def play(self, source: Source) -> Sent:
        """Blocks until all is acknowledged or `stop` is set. Raises PlaybackError.

        The device's R peaks are `source.beat_times_s`; only `batch` also sends the waveform.
        """
        store = self.protocol == "store"
        if store and source.beat_times_s is not None:
            source = replace(source, waveform=None)
        tape = Tape(source, self.fs or (DEFAULT_FS if store else natural_fs(source)), self.lead)
        if not (len(tape) if store else tape.length):
            raise PlaybackError("The recording has no beats to send.")
        self.sent = Sent()
        link = Link(self.url, self.key, self.stop, self.patience_s, self.on_trouble)
        pace = Pace(tape.fs, self.speed, self.head_start_s, self.stop)
        send = self._send_beats if store else self._send_batches
        with closing(link), suppress(Stopped):
            for beats, counter in send(tape, link, pace, secrets.randbits(32)):
                self.sent.beats += beats
                self.sent.duration_s = counter / tape.fs
                self.sent.requests += 1
                self.sent.retries = link.retries
        return self.sent

    def _laps(self, tape: Tape) -> Iterator[int]:
        """The counter at each start of the tape."""
        return itertools.count(0, tape.length) if self.loop else iter([0])

    def _send_beats(
        self, tape: Tape, link: Link, pace: Pace, boot: int
    ) -> Iterator[tuple[int, int]]:
        for lap in self._laps(tape):
            for peak in (lap + tape.peaks).tolist():
                pace.wait_for(peak)
                link.deliver(f"/store/{peak % COUNTER_RANGE}?boot={boot}", "OK")
                yield 1, peak

    def _send_batches(
        self, tape: Tape, link: Link, pace: Pace, boot: int
    ) -> Iterator[tuple[int, int]]:
        longest = min(_CATCH_UP_BATCH_S * tape.fs, MAX_SAMPLES)
        sequence = 0
        for lap in self._laps(tape):
            start = 0
            while start < tape.length:
                backlog = longest if pace.unlimited else pace.now() - lap - start
                span = min(max(backlog, _BATCH_S * tape.fs), longest)
                stop, state, peaks, samples = tape.stretch(start, start + span)
                pace.wait_for(lap + stop)
                batch = Batch(
                    boot=boot,
                    sequence=sequence,
                    first=(lap + start) % COUNTER_RANGE,
                    span=stop - start,
                    sent_at=0,
                    fs=tape.fs,
                    state=state,
                    peaks=peaks,
                    samples=samples,
                    units_per_mv=tape.units_per_mv,
                    battery_percent=self.battery_percent,
                    firmware="nabz-replay",
                )
                # A sped-up counter that ran past the recording's end would date it too early.
                latest = math.inf if self.loop or self.speed == 1 else tape.length
                body = partial(_stamped, batch, pace, lap + stop, latest)
                link.deliver("/batch", f"OK {sequence}", body)
                yield len(peaks), lap + stop
                start, sequence = stop, (sequence + 1) % COUNTER_RANGE


def _stamped(batch: Batch, pace: Pace, earliest: int, latest: float) -> bytes:
    sent_at = int(min(max(pace.now(), earliest), latest))
    return encode(replace(batch, sent_at=sent_at % COUNTER_RANGE))
