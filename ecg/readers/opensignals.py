"""OpenSignals text files from BITalino and biosignalsplux: a JSON comment describes the table."""

import json
import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from ecg.errors import InputError
from ecg.readers import cells, channels
from ecg.readers.layout import Column, Layout
from ecg.readers.reading import Reading
from ecg.readers.roles import Clock
from ecg.readers.timing import SEQUENCE_PERIOD


@dataclass(frozen=True)
class Description:
    fs: float | None
    leads: list[Column]
    # The sequence number, which shows lost samples.
    clock: Clock | None
    started_at: datetime | None


def describe(layout: Layout, reading: Reading) -> Description | None:
    line = next((text for text in layout.preamble if re.match(r"\W*#\s*\{", text)), None)
    if line is None or "sampling rate" not in line.casefold():
        return None
    try:
        devices = _devices(line)
        described = [pair for device in devices for pair in _sensors(device)]
        fs = float(devices[0]["sampling rate"])
        start = cells.moment(f"{devices[0].get('date')} {devices[0].get('time')}")
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError("The OpenSignals header is damaged: its JSON cannot be read.") from error
    if len(described) > len(layout.columns):
        raise InputError(
            f"The OpenSignals header lists {len(described)} columns, "
            f"but the rows have {len(layout.columns)}."
        )
    analog = [
        replace(column, name=label if sensor in ("", "RAW", "CUSTOM") else f"{sensor} {label}")
        for column, (label, sensor) in zip(layout.columns, described, strict=False)
        if sensor is not None
    ]
    names = [column.name.replace("XYZ", "ACC").replace("ECGBIT", "ECG") for column in analog]
    leads = [replace(analog[i], name=names[i]) for i in channels.pick_ecg(names, reading)]
    return Description(fs, leads, _sequence(layout.columns[0], described[0][0]), start)


def _devices(line: str) -> list[dict[str, Any]]:
    # A spreadsheet quotes the line, or splits it into cells, when it saves the file again.
    if '""' in line.replace(': ""', "").replace(':""', ""):
        line = line.replace('""', '"')
    found = json.JSONDecoder().raw_decode(line[line.index("{") :])[0]
    devices = [found] if "column" in map(str.lower, found) else list(found.values())
    devices = [{key.lower(): value for key, value in device.items()} for device in devices]
    return sorted(devices, key=lambda device: device.get("position", 0))


def _sensors(device: dict[str, Any]) -> list[tuple[str, str | None]]:
    """Each column's label and sensor. The analogue channels come last; the rest have none."""
    labels = [str(label) for label in device["column"]]
    sensors = [str(sensor).upper() for sensor in device.get("sensor") or []]
    if not sensors:
        return [(label, "" if re.match("A|CH", label) else None) for label in labels]
    digital: list[str | None] = [None] * (len(labels) - len(sensors))
    return list(zip(labels, [*digital, *sensors], strict=True))


def _sequence(column: Column, label: str) -> Clock | None:
    steps = np.diff(column.known)
    if label.lower() != "nseq" or not len(steps) or (steps == 1).mean() < 0.85:
        return None
    # BITalino counts in four bits, biosignalsplux in sixteen or more.
    return Clock(column, None, SEQUENCE_PERIOD if column.known.max() < SEQUENCE_PERIOD else 2**16)
