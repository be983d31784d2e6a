"""Which channels of a file are ECG, and what their units are worth."""

import re
import unicodedata
from collections.abc import Sequence

from ecg.errors import InputError
from ecg.readers import limits
from ecg.readers.reading import Reading

_MILLIVOLTS_PER = {"v": 1000.0, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_UNIT_SPELLINGS = (
    (r"volts?|вольт|ولت", "v"),
    (r"milli|میلی", "m"),
    (r"mi[ck]ro|μ|мк|میکرو", "u"),
    ("м", "m"),
    ("в", "v"),
    (r"[\s_\u200c]", ""),
)
_ECG = re.compile(r"e[ck]g|экг|ele[ck]tro[ck]ardio|نوار قلب|心电|心電")
_LEAD = re.compile(r"(lead|ml|d)?[ _-]?(i{1,3}|av[rlf]|v[1-9]r?|v[xyz]?|mcl\d?|c[mc]5)|lead.*")
_OTHER = re.compile(
    r"eeg|eog|emg|eda\b|gsr|resp|pleth|ppg|bvp|s[pa]o2|co2|flow|thora|abdo|chest belt|snor|temp"
    r"|press|accel|gyro|magn|marker|event|annot|status|trigger|labels?$|batter|position|light|quality"
    r"|pulse|heart.?rate|peak|lead.?off|activity|steps"
    r"|(^|[^a-z])(acc[xyz]?|a?bp|art|pap|cvp|icp|hrv?|bpm|rr|ibi|lo|loc|roc|chin|leg)([^a-z]|$)"
    r"|^(fp[12z]|[fcpo]z|f[3478]|[cp][34]|o[12]|t[3-8])([^a-z0-9]|$)"
)


class NotARecordingError(InputError):
    """The file holds no ECG and no beats, so it is passed over when it comes with one that does."""


def millivolts_per(unit: str) -> float | None:
    """What one `unit` is in millivolts, or None if it is no voltage."""
    unit = unicodedata.normalize("NFKC", unit).casefold()
    for spelling, plain in _UNIT_SPELLINGS:
        unit = re.sub(spelling, plain, unit)
    return _MILLIVOLTS_PER.get(unit)


def is_other(name: str) -> bool:
    """Whether the name says that the channel holds something other than an ECG."""
    return bool(_OTHER.search(name.casefold()))


def is_lead(name: str) -> bool:
    """Whether the name is that of a standard lead, such as II or V5."""
    return bool(_LEAD.fullmatch(re.sub(r"\s*[(\[].*", "", name.casefold()).strip("'\" ")))


def is_ecg(name: str) -> bool:
    return bool(_ECG.search(name.casefold()) or is_lead(name)) and not is_other(name)


def lead_name(name: str) -> str:
    """The usual name of "Lead II (Einthoven)" or "MDC_ECG_LEAD_AVR"."""
    bare = re.sub(r"(?i)^(mdc_ecg_)?lead[ _]|\s*[(,].*", "", name.strip()[:100])
    return re.sub(r"(?i)^av([rlf])$", lambda found: f"aV{found[1].upper()}", bare)


def pick_ecg(names: Sequence[str], reading: Reading, keep_unknown: bool = False) -> list[int]:
    """The chosen channel, else those named as ECG, else those not named as anything else."""
    if (chosen := reading.chosen("column", names)) is not None:
        return [chosen]
    return likely_ecg(names, keep_unknown)


def likely_ecg(names: Sequence[str], keep_unknown: bool = False) -> list[int]:
    named = [i for i, name in enumerate(names) if is_ecg(name)]
    possible = [i for i, name in enumerate(names) if not is_other(name)]
    picked = named if named and not keep_unknown else possible
    if not picked:
        listed = ", ".join(name[:20] for name in names[:8]) or "none"
        raise NotARecordingError(f"The file has no ECG channel. Its channels are: {listed}.")
    limits.check_leads(len(picked))
    return picked


def distinct(names: Sequence[str]) -> list[str]:
    """Printable lead names, none empty and no two alike."""
    result: list[str] = []
    for number, raw in enumerate(names, 1):
        name = "".join(filter(str.isprintable, raw)).strip()[:40]
        name = name or ("ECG" if len(names) == 1 else f"ECG{number}")
        result.append(f"{name} ({number})" if name in result else name)
    return result
