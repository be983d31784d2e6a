"""RR intervals from sports watches and wristbands: Garmin FIT, Polar `.hrm` and Empatica."""

import re
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ecg.errors import InputError
from ecg.readers import cells, decoding, intervals, limits
from ecg.readers.channels import NotARecordingError
from ecg.readers.reading import Reading
from ecg.source import Source

_POLAR_RR = "238"
_EMPATICA_START = r"\s*\"?(1\d{9}(?:[.,]\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)\"?"
_EMPATICA_IBI = re.compile(rf"{_EMPATICA_START}\s*[,;\t]\s*\"?IBI\W*\n", re.IGNORECASE)
# Its other files give the start, then the rate, then a sensor's values.
_EMPATICA_OTHER = re.compile(rf"{_EMPATICA_START}(, ?\1)*\n(1|4|32|64)\.0+(, ?[\d.]+)*\n")


def looks_like_fit(head: bytes) -> bool:
    return head[8:12] == b".FIT"


def read_fit(path: Path, reading: Reading) -> Source:
    import fitdecode

    limits.check_fits_memory(path)
    rr_s: list[float] = []
    # Intervals carry no time, but the messages between them do, and show where the strap was lost.
    stamps: list[datetime | None] = []
    now = None
    try:
        with warnings.catch_warnings(action="ignore"), fitdecode.FitReader(path) as messages:
            for message in messages:
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                if message.name in ("hrv", "beat_intervals"):
                    values = message.get_value("time", fallback=None)
                    per_s = 1 if message.name == "hrv" else 1000
                    for value in values if isinstance(values, tuple) else [values]:
                        if value:
                            rr_s.append(float(value) / per_s)
                            stamps.append(now)
                elif message.name in ("record", "event", "file_id"):
                    field = "time_created" if message.name == "file_id" else "timestamp"
                    stamp = message.get_value(field, fallback=None)
                    now = stamp if isinstance(stamp, datetime) else now
    # fitdecode answers damage with errors of every kind.
    except Exception as error:
        raise InputError("The FIT file is truncated or damaged.") from error
    if not rr_s:
        raise NotARecordingError(
            "The FIT file is a log of heart rates, which holds no beats: turn on Log HRV in the "
            "watch, and wear a chest strap."
        )
    time_s = None
    if all(stamps):
        time_s = np.maximum.accumulate([stamp.timestamp() for stamp in stamps if stamp])
    reading.note("the intervals of its HRV messages")
    beats = intervals.to_beats(np.array(rr_s), time_s)
    return Source(None, *beats, started_at=stamps[0], format="Garmin FIT")


def looks_like_hrm(head: str) -> bool:
    return bool(re.search(r"(?im)^\W*\[Params\]", head[:1000]))


def read_hrm(path: Path, reading: Reading) -> Source:
    limits.check_fits_memory(path)
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for raw in decoding.lines_of(path):
        if (line := raw.strip(' \t,;"')).startswith("["):
            lines = sections.setdefault(line.casefold(), [])
        elif line:
            lines.append(line)
    pairs = (line.partition("=") for line in sections.get("[params]", []))
    settings = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    if settings.get("interval") != _POLAR_RR:
        raise NotARecordingError(
            "The Polar file is a log of heart rates, which holds no beats: record with the "
            "watch's rate set to R-R."
        )
    rr_ms = [cells.number(line.split()[0]) for line in sections.get("[hrdata]", []) if line.split()]
    reading.note("the intervals under [HRData], in ms")
    start = cells.moment(f"{settings.get('date')}T{settings.get('starttime')}")
    beats = intervals.to_beats(np.array(rr_ms, dtype=np.float64) / 1000, None)
    return Source(None, *beats, started_at=start, format="Polar HRM")


def looks_like_empatica(head: str) -> bool:
    return bool(_EMPATICA_IBI.match(head) or _EMPATICA_OTHER.match(head))


def read_empatica(path: Path, head: str, reading: Reading) -> Source:
    if not (first := _EMPATICA_IBI.match(head)):
        raise NotARecordingError("This file of Empatica's holds no beats: supply IBI.csv.")
    limits.check_fits_memory(path)
    mark = next(mark for mark in ";\t," if mark in first[0])
    lines = filter(str.strip, "\n".join(decoding.lines_of(path))[first.end() :].split("\n"))
    pairs = ([cells.number(cells.clean(cell)) for cell in line.split(mark)[:2]] for line in lines)
    rows = np.array([p for p in pairs if len(p) == 2 and None not in p], dtype=np.float64)
    if not len(rows) or not (np.diff(rows[:, 0]) > 0).all() or not np.abs(rows).max() < 1e8:
        raise InputError("The Empatica file holds no intervals, or holds them out of order.")
    # Each row is the time of a beat, and the interval that it ends. Doubtful beats are left out.
    time_s, rr_s = rows.T
    beats = intervals.to_beats(rr_s, time_s, exact=True)
    start = cells.from_epoch(cells.number(first[1]) or 0) or cells.moment(f"{first[1]}Z")
    reading.note("intervals from the pulse at the wrist, in s")
    start = start and start + timedelta(seconds=time_s[0] - rr_s[0])
    return Source(None, *beats, started_at=start, format="Empatica")
