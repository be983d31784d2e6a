"""Exports with a whole recording in one cell or one JSON list, as Withings and Fitbit write."""

import csv
import json
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ecg.errors import InputError
from ecg.readers import cells, channels, decoding, limits, roles
from ecg.readers.channels import NotARecordingError
from ecg.readers.lazy import from_leads
from ecg.readers.reading import Reading
from ecg.source import Source

# A row of a table, or an object of JSON. Its keys are in lower case, with spaces between words.
Record = dict[str, Any]
# A shorter list is a packet of one long recording.
_FEWEST_SAMPLES = 1500
_VALUES = r"([-+\d.eE{} ]{{3000,}}+)"
# In quotes, in brackets, or bare between separators that it does not use itself.
_LONG_LIST = re.compile(
    rf'"\[?{_VALUES.format(",;")}\]?"|\[{_VALUES.format(",;")}\]'
    rf"|(?<=[;\t]){_VALUES.format(',')}|(?<=,){_VALUES.format('')}"
)
_RATE = re.compile(r"(sampl\w* )?(freq\w*|rate)( hz)?|fs")
_START = re.compile(r"(reading|start|record\w*)? ?(date|time|timestamp|at)")
# Fitbit's export leaves out the rate and the scale that its web API documents.
_FITBIT_FS, _FITBIT_COUNTS_PER_MV = 250.0, 10922.0


def holds_recordings(head: str) -> bool:
    found = _LONG_LIST.search(head)
    if not found or not re.search("[a-zA-Z]{4}.*\n", head[: found.start()][-2000:]):
        return False
    return len(_samples(found[found.lastindex or 0])) >= _FEWEST_SAMPLES


def read_table(path: Path, reading: Reading) -> Source:
    limits.check_fits_memory(path)
    lines = decoding.lines_of(path)
    first = next(i for i, line in enumerate(lines) if _LONG_LIST.search(line))
    # Titles may stand above the row of names.
    above = lines[:first][::-1] or [""]
    title = max(above, key=lambda line: len(re.findall(r"\w[\"' ]*[,;\t|][\"' ]*\w", line)))
    lines = lines[first:]
    mark = max(",;\t|", key=title.count)
    lists: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        lists.append(found[found.lastindex or 0])
        return f"\t{len(lists) - 1}" if mark != "\t" else f"|{len(lists) - 1}"

    records = []
    try:
        # The csv module refuses a cell this long.
        names, *rows = csv.reader(
            [title, *(_LONG_LIST.sub(set_aside, x) for x in lines)],
            delimiter=mark,
            skipinitialspace=True,
        )
        for row in rows:
            values = [lists[int(c[1:])] if re.fullmatch(r"[\t|]\d+", c) else c for c in row]
            records.append(dict(zip(map(_key, names), values, strict=False)))
    except (csv.Error, IndexError, ValueError) as error:
        raise InputError("The table of recordings is damaged: a row cannot be read.") from error
    return _read(records, "Table of recordings", reading)


def read_json(path: Path, reading: Reading) -> Source:
    limits.check_fits_memory(path)
    try:
        records = list(_objects(json.loads("\n".join(decoding.lines_of(path)))))
    except (ValueError, RecursionError) as error:
        raise NotARecordingError("The JSON file is damaged: export the ECG as CSV.") from error
    return _read(records, "JSON", reading)


def _key(name: str) -> str:
    return roles.words(name.strip()[:100])


def _objects(value: Any) -> Iterator[Record]:
    if isinstance(value, dict):
        yield {_key(key): inner for key, inner in value.items()}
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _objects(inner) if isinstance(inner, dict | list) else ()


def _samples(value: Any) -> list[Any]:
    if isinstance(value, str):
        return re.split(r" *[,;] *| +", value.strip()) if len(value) >= 3000 else []
    is_numbers = isinstance(value, list) and value and isinstance(value[0], int | float)
    return value if is_numbers else []


def _signals(record: Record) -> list[str]:
    long = [key for key, value in record.items() if len(_samples(value)) >= _FEWEST_SAMPLES]
    return [key for key in long if not channels.is_other(key) and not roles.is_time(key)]


def _start(record: Record) -> datetime | None:
    texts = (str(value)[:60] for key, value in record.items() if _START.fullmatch(key))
    moments = (cells.moment(t) or cells.from_epoch(cells.number(t) or 0) for t in texts)
    return next(filter(None, moments), None)


def _read(records: list[Record], kind: str, reading: Reading) -> Source:
    records = [record for record in records if _signals(record)]
    if not records:
        raise NotARecordingError("The file holds no list of ECG samples: export the ECG as CSV.")
    names = [f"{start:%Y-%m-%d %H:%M:%S}" if (start := _start(r)) else "" for r in records]
    record = records[reading.choose("recording", names)]

    def number(key: str) -> float | None:
        return cells.number(str(record.get(key))[:30])

    fs = next((number(key) for key in record if _RATE.fullmatch(key)), None)
    scale = None
    if "waveform samples" in record:
        kind, fs = "Fitbit", fs or _FITBIT_FS
        scale = 1 / (number("scaling factor") or _FITBIT_COUNTS_PER_MV)
    elif "signal" in record and "wearposition" in record:
        kind, scale = "Withings", 1e-3
    leads = {}
    for key in _signals(record):
        parsed = [cells.number(str(value)[:30]) for value in _samples(record[key])]
        name, unit = ("I", scale) if scale else roles.voltage_unit(key)
        leads[name], calibrated = np.array(parsed, dtype=np.float64) * (unit or 1), bool(unit)
    waveform = from_leads(leads, fs, calibrated, reading)
    stated_s = number("duration") or 0
    if kind == "Withings" and waveform.duration_s < 0.9 * stated_s:
        raise InputError(
            f"The recording should last {stated_s:g} s and has {waveform.duration_s:.0f}: a "
            "spreadsheet may have cut its cell short. Supply the file as it was exported."
        )
    return Source(waveform, started_at=_start(record), format=kind)
