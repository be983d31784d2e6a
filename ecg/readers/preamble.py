"""What the lines above a text table say: the rate, the unit, the lead and the start."""

import re
from datetime import datetime
from itertools import pairwise

from ecg.readers import cells, channels, dates, limits, people
from ecg.source import Person

_HERTZ = (
    r"hz|h[eé]rt?[zsc]\w*|hercios|гц|герц\w*|赫兹|赫茲|ヘルツ|헤르츠|هرتز|הרץ|เฮิรตซ์|sps|samples?/s"
)
_NUMBER = r"(?<![\w.])(\d{1,6}(?:[.,]\d+)?)"
_IN_HERTZ = re.compile(rf"{_NUMBER}[ _\"']*(k?)(?:{_HERTZ})(?![a-z])")
# A spreadsheet splits an unquoted 511,562 over two cells.
_SPLIT_RATE = re.compile(rf"(?<=\d)\"?[;\t|,] ?\"?(?=\d{{1,3}} ?(?:{_HERTZ}))")
_RATE_WORDS = (
    r"sampl\w*[ _-]?(?:rate|freq\w*)\w*|(?<![a-z])(?:fs|sr|s?freq|srate)(?![a-z])|abtast\w*"
    r"|messrate|muestreo|chantillonnage|campionamento|amostragem|дискретизации|نمونه.?برداری"
)
_KEYED_RATE = re.compile(rf"(?:{_RATE_WORDS})[ (\[]*(?:hz)?[\s)\]:=,;|\"']*{_NUMBER}")
_INTERVAL = re.compile(
    rf"(?:^|sampl\w* )(?:interval|period)[\s:=,;\"]*{_NUMBER} ?(m?)s|{_NUMBER} ?(m)sec/sample"
)
# Half of a rate whose decimals were split off into another cell.
_STRAY = re.compile(rf"(?:{_HERTZ})[,;\t]\d{{3}}[,;\t]")
_NOT_A_RATE = re.compile(r"filt|notch|mains|pass\b|cut.?off|band|power|[hl]pf|netz")
_SETTING = re.compile(r"[\W_]*([^\d,;:=\t|]{1,30}?)[\"\s]*[,;:=\t|][\"\s]*([^,;\t|\"]+)[\s,;|\"]*")
_UNIT_WORDS = re.compile(r"[(\[]?(m?s(ec\w*)?|[un]s|[hms:.]{4,}\w*|a\.?u\.?|adu|bpm|-|)[)\]]?")
_MOMENT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}T\d\d?:[\d:.]+(?:[apAP]m)?(?:Z|[-+][\d:]+)?")
_INTERVAL_UNIT = re.compile(
    r"(?:\bunits?\W+|(?:rr|ibi|intervals?)\W+(?:are )?(?:in )?)(1/1024|samples|ms|sec|s\b|milli)"
)
_PERSON_KEYS = {
    "name": r"(patient|subject|full)? ?name|patient|nom|nombre|nome|naam|имя|نام|名前|姓名",
    "born": r".*birth.*|dob|geburtsdatum|.*(naissance|nacimiento|nascita|рождения|تولد)|生年月日",
    "number": r"patient ?id|mrn|record number",
}


def stated_rate(lines: list[str]) -> float | None:
    """The rate on a line that names it as such, else the only likely figure in hertz."""
    unnamed = set()
    for line in (text[:500].casefold() for text in lines):
        line = _SPLIT_RATE.sub(",", line)
        keyed = _KEYED_RATE.search(line)
        in_hertz = _IN_HERTZ.search(line, keyed.start(1) if keyed else 0)
        if in_hertz and (not keyed or in_hertz.start() == keyed.start(1)):
            rate = _rate(in_hertz[1], 1000 if in_hertz[2] else 1)
            if keyed:
                return rate
            if rate >= 100 and not _NOT_A_RATE.search(line) and not _STRAY.search(line):
                unnamed.add(rate)
        elif keyed:
            return _rate(keyed[1], 1)
        elif (step := _INTERVAL.search(line)) and (size := cells.number(step[1] or step[3])):
            return (1000 if step[2] or step[4] else 1) / size
    return unnamed.pop() if len(unnamed) == 1 else None


def _rate(text: str, factor: int) -> float:
    """511,562 has decimals and 1,000 has none: only one reading is a rate for an ECG."""
    rate = (cells.number(text) or 0.0) * factor
    grouped = re.fullmatch(r"[1-9]\d?[.,]\d{3}", text) and rate * 1000 <= limits.MAX_FS
    return rate * 1000 if grouped else rate


def _settings(lines: list[str]) -> list[tuple[str, str]]:
    matches = (_SETTING.fullmatch(line[:200]) for line in lines)
    return [(match[1].casefold(), match[2].strip()) for match in matches if match]


def _scale(value: str) -> float | None:
    # A code page without the micro sign leaves a question mark in its place.
    return channels.millivolts_per(re.sub(r"^[?\ufffd]+|^Â", "μ", value).replace("μμ", "μ"))


def millivolts_per_unit(lines: list[str]) -> float | None:
    return next((scale for _, value in _settings(lines) if (scale := _scale(value))), None)


def is_apple_watch(lines: list[str]) -> bool:
    """In any language: a rate in hertz, and either the watch's model or its lead in microvolts."""
    text = "\n".join(lines[:40]).casefold()
    lead_one = any(re.search(r"\bi$|^i\b", value, re.IGNORECASE) for _, value in _settings(lines))
    return bool(_IN_HERTZ.search(_SPLIT_RATE.sub(",", text))) and bool(
        re.search(r"watch\d", text) or (lead_one and millivolts_per_unit(lines) == 1e-3)
    )


def lead(lines: list[str]) -> str:
    named = (value for key, value in _settings(lines) if key == "lead" and channels.is_ecg(value))
    return next(named, "")


def is_setting(line: str) -> bool:
    """Whether the line is a key with its value, rather than the names of columns."""
    if any(re.fullmatch(r"unit\w*|einheit|lead", key) for key, _ in _settings([line])):
        return not channels.is_other(line) and "time" not in line.casefold()
    return bool(_KEYED_RATE.search(line[:500].casefold()))


def is_units(row: list[str]) -> bool:
    units = [
        bool(_UNIT_WORDS.fullmatch(cell.casefold()) or _scale(cell.strip("()[]"))) for cell in row
    ]
    return sum(units) >= max(1, len(row) / 2)


def keyed_names(rows: list[list[str]]) -> list[str]:
    """LabChart's rows, such as `ChannelTitle=` and `Range=`, each with a cell per channel."""
    keyed = {row[0].casefold(): row[1:] for row in rows if row and row[0].endswith("=")}
    names = keyed.get("channeltitle=", [])
    units = keyed.get("unitname=", []), keyed.get("range=", [])
    for i, name in enumerate(names):
        stated = (row[i].rpartition(" ")[2] for row in units if i < len(row) and row[i] != "*")
        names[i] = f"{name} ({unit})" if (unit := next(stated, "")) else name
    return names


def interval_unit(lines: list[str]) -> str | None:
    """From a line such as "RR intervals in 1/1024 s" or "Unit: samples"."""
    for line in lines[-50:]:
        if found := _INTERVAL_UNIT.search(line[:200].casefold()):
            return {"1/1024": "1/1024s", "sec": "s", "milli": "ms"}.get(found[1], found[1])
    return None


def started_at(lines: list[str]) -> datetime | None:
    lines = [
        line[:500] for line in lines[:200] if not re.search("(?i)birth|export|dob", line[:500])
    ]
    # The day and the time may each have a line.
    for line in (*lines, *(f"{a[1]} {b[1]}" for a, b in pairwise(_settings(lines)))):
        if (match := _MOMENT.search(dates.joined(line))) and (moment := cells.moment(match[0])):
            return moment
    return None


def person(lines: list[str]) -> Person | None:
    found: dict[str, str] = {}
    for line in lines[:50]:
        if keyed := re.fullmatch(r"[\W_]*([^\d,;:=\t|\"]{1,30})\"?[,;:=\t|](.*)", line[:200]):
            key, value = keyed[1].strip().casefold().replace("_", " "), keyed[2].strip(' ,;|\t"')
            for field, pattern in _PERSON_KEYS.items():
                if re.fullmatch(pattern, key):
                    found.setdefault(field, value)
    # A row of column names may begin with "Name" too.
    name = found.get("name", "")
    if len(re.findall("[,;|\t]", name)) > 1 or re.search(r"(?i)\d|e[ck]g|\brr|lead|time", name):
        name = ""
    return people.person(name, found.get("born"), found.get("number"))
