"""Feeds a board's serial input: one decimal sample a line, and `-` while the leads are off."""

import threading
from contextlib import suppress

import serial

from ecg.source import Source
from nabz.simulator.link import PlaybackError, Stopped
from nabz.simulator.player import Pace, Sent
from nabz.simulator.tape import DEFAULT_FS, Tape

BAUD = 115_200
_WRITES_PER_S = 20
# Opening the port resets most development boards.
BOOT_S = 2.0


def feed(source: Source, port: str, speed: float, fs: int | None = None, lead: int = 0) -> Sent:
    """Blocks until the whole waveform is written. Values are microvolts if it is calibrated."""
    if not source.waveform:
        raise PlaybackError("The recording has no waveform to feed to a board.")
    tape = Tape(source, fs or DEFAULT_FS, lead)
    stop = threading.Event()
    try:
        with serial.Serial(port, BAUD, write_timeout=10) as board, suppress(Stopped):
            stop.wait(BOOT_S)
            pace = Pace(tape.fs, speed, 0, stop)
            start = 0
            while start < tape.length:
                end, _, _, samples = tape.stretch(start, start + tape.fs // _WRITES_PER_S)
                pace.wait_for(end)
                lines = ["-"] * (end - start) if samples is None else samples.tolist()
                board.write("".join(f"{line}\n" for line in lines).encode())
                start = end
            board.flush()
    except (serial.SerialException, ValueError) as error:
        raise PlaybackError(f"The serial port failed: {error}") from None
    return Sent(duration_s=tape.length / tape.fs)
