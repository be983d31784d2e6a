"""MATLAB variables, through SciPy, or through h5py for version 7.3."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecg.errors import InputError, QuestionError
from ecg.readers import channels, evidence, intervals, limits, roles
from ecg.readers.channels import NotARecordingError
from ecg.readers.lazy import from_leads
from ecg.readers.reading import BEAT_UNITS, Reading, listed
from ecg.source import Source

_RATE = re.compile(r"f ?s|sr|s?freq(uency)?|srate|rate|hz|sampl\w* ?(rate|freq\w*)( hz)?|fs hz")
_FEWEST_VALUES = 20
_DEEPEST = 4


def looks_like_matlab(path: Path, head: bytes) -> bool:
    """Version 4 has no mark."""
    return (
        head.startswith(b"MATLAB ")
        and head[126:128] in (b"IM", b"MI")
        or (path.suffix.lower() == ".mat" and b"\0" in head[:4])
    )


def read(path: Path, reading: Reading) -> Source:
    variables = _variables(path)
    single = {_own(name): v.flat[0] for name, v in variables.items() if v.size == 1}
    numbers = {name: float(v) for name, v in single.items() if not isinstance(v, str)}
    stated = next((value for name, value in numbers.items() if _RATE.fullmatch(name)), None)
    # BIOPAC gives the interval between samples.
    if not stated and numbers.get("isi") and single.get("isi units") == "ms":
        stated = 1000 / numbers["isi"]
    series = _series(variables)
    clocks = [name for name in series if _is_clock(name, series[name])]
    names = [name for name in series if name not in clocks]
    if not names:
        raise NotARecordingError("The MATLAB file has no variable of ECG samples or RR intervals.")
    picked = _pick(names, series, reading)
    name, unit = picked[0], reading.choices.unit
    if unit in BEAT_UNITS or (not unit and roles.is_rr(_own(name))):
        reading.note(f"variable {name} as RR intervals")
        values = series[name]
        unit_s = intervals.settle_unit(values, roles.beat_unit(_own(name)), stated, None, reading)
        return Source(None, *intervals.to_beats(values * unit_s, None), format="MATLAB")

    if not stated and (timed := [c for c in clocks if len(series[c]) == len(series[name])]):
        stated = _rate_of(timed[0], series[timed[0]])
    units = (text for key, text in single.items() if key in ("unit", "units"))
    scale = channels.millivolts_per(str(next(units, ""))) or roles.voltage_unit(name)[1]
    leads = {name: series[name] * (scale or 1) for name in picked}
    reading.options["column"] = names
    waveform = from_leads(leads, stated, bool(scale), reading, pick=False)
    return Source(waveform, format="MATLAB")


def _own(name: str) -> str:
    return roles.words(name.rpartition(".")[2])


def _is_clock(name: str, values: np.ndarray) -> bool:
    return bool((np.diff(values) > 0).all()) or roles.is_time(_own(name))


def _rate_of(name: str, times: np.ndarray) -> float | None:
    """Only from even times in seconds, or in the unit that their name gives."""
    steps_s = np.diff(times) * (roles.time_unit_s(_own(name)) or 1.0)
    if not 0 < steps_s.max() < 1.5 * np.median(steps_s):
        return None
    fs = round(1 / float(steps_s.mean()), 3)
    return fs if limits.MIN_FS <= fs <= limits.MAX_FS else None


def _pick(names: list[str], series: dict[str, np.ndarray], reading: Reading) -> list[str]:
    if (index := reading.chosen("column", names)) is not None:
        return [names[index]]
    possible = [name for name in names if not channels.is_other(_own(name))]
    found = (
        [name for name in possible if channels.is_ecg(name) or channels.is_ecg(_own(name))]
        or [name for name in names if roles.is_rr(_own(name))][:1]
        or [name for name in possible if evidence.complexes_apart(series[name])]
        or possible
    )
    one_matrix = len({name.partition(" ")[0] for name in found}) == 1
    leads = all(channels.is_lead(_own(name)) for name in found)
    if not (one_matrix or leads and len({len(series[name]) for name in found}) == 1):
        message = f"Nothing says which variable is the ECG: choose {listed(found or names)}."
        raise QuestionError(message, "column", names)
    return found


def _series(variables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each vector, and each lead of a matrix, whichever way it lies."""
    series = {}
    for name, values in variables.items():
        values = np.squeeze(values)
        if values.dtype.kind == "U" or not 0 < values.ndim <= 2:
            continue
        if max(values.shape) < _FEWEST_VALUES or values.size > max(values.shape) * limits.MAX_LEADS:
            continue
        values = np.where(np.abs(values.astype(np.float64)) < 1e30, values, np.nan)
        if values.ndim == 1:
            series[name] = values.astype(np.float64)
        else:
            rows = values if len(values) < values.shape[1] else values.T
            series |= {f"{name} {i}": row.astype(np.float64) for i, row in enumerate(rows, 1)}
    limits.check_channels(len(series))
    return series


def _variables(path: Path) -> dict[str, np.ndarray]:
    limits.check_fits_memory(path)
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_hdf5:
                return _hdf5(path)
            from scipy.io import loadmat

            found = loadmat(path, simplify_cells=True)
            return dict(_flat({k: v for k, v in found.items() if not k.startswith("__")}, "", 0))
    except InputError:
        raise
    # Both libraries answer damage with errors of every kind.
    except Exception as error:
        raise InputError("The MATLAB file is truncated or damaged.") from error


def _flat(value: Any, name: str, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, inner in value.items() if depth < _DEEPEST else ():
            yield from _flat(inner, f"{name}.{key}".lstrip("."), depth + 1)
    elif isinstance(value, list) or np.asarray(value).dtype.kind == "O":
        items = value if isinstance(value, list) else np.ravel(value)
        for number, inner in enumerate(items[: limits.MAX_LEADS] if depth < _DEEPEST else (), 1):
            yield from _flat(inner, f"{name}({number})", depth + 1)
    elif np.asarray(value).dtype.kind in "iufU":
        yield name, np.asarray(value)


def _hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    found: dict[str, np.ndarray] = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf" or name[0] == "#":
            return
        # HDF5 can keep a variable's values in any other file.
        if item.external or item.is_virtual:
            raise InputError("The MATLAB file refers to data in another file.")
        if item.nbytes + sum(v.nbytes for v in found.values()) > limits.MAX_WHOLE_BYTES:
            raise InputError("The MATLAB file is too large: save the ECG as EDF or WFDB.")
        values = np.asarray(item[()])
        if item.attrs.get("MATLAB_class") == b"char":
            values = np.array("".join(map(chr, values.ravel()[:100])))
        found[name.replace("/", ".")] = values

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
