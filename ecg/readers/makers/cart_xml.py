"""The XML of resting ECG carts: HL7 annotated ECG, GE MUSE and Philips Sierra."""

import base64
import re
import struct
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import ElementTree
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import cells, channels, decoding, limits, people
from ecg.readers.channels import NotARecordingError
from ecg.readers.lazy import from_leads
from ecg.readers.reading import Reading
from ecg.source import Source

Floats = NDArray[np.float64]
_ROOT = re.compile(r"<(?:\w+:)?(AnnotatedECG|RestingECG|restingecgdata)[\s>]")
_TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_LONGEST_OFFSET_S = 600


def read(path: Path, head: str, reading: Reading) -> Source:
    if not (found := _ROOT.search(head)):
        raise NotARecordingError(
            "The file is XML or HTML, but not HL7 aECG, GE MUSE or Philips Sierra: export the ECG "
            "as one of those, or as CSV or EDF."
        )
    name, reader = {
        "AnnotatedECG": ("HL7 aECG", _hl7),
        "RestingECG": ("GE MUSE", _muse),
        "restingecgdata": ("Philips Sierra", _sierra),
    }[found[1]]
    try:
        root = _parse(path)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return reader(root, reading)
    except InputError:
        raise
    # A field that is missing, or is no number.
    except (ParseError, ValueError, LookupError, ArithmeticError, struct.error) as error:
        raise InputError(f"The {name} file is truncated or damaged.") from error


def _parse(path: Path) -> Element:
    raw = limits.whole_file(path)
    try:
        return ElementTree.fromstring(raw)
    except (ParseError, ValueError, LookupError):
        # An editor saved it in another encoding than the one that it declares.
        text = raw.decode(decoding.encoding_of(path) or "utf-8", "replace")
        return ElementTree.fromstring(text.strip("\ufeff\0\x1a \r\n"))


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _attribute(element: Element, path: str, name: str) -> str:
    return "" if (found := element.find(path)) is None else found.get(name, "")


def _hl7(root: Element, reading: Reading) -> Source:
    # Median beats lie deeper, under `derivation`.
    every = root.findall("component/series")
    every = [s for s in every if _attribute(s, "code", "code") != "REPRESENTATIVE_BEAT"]
    if not every:
        raise NotARecordingError("The HL7 aECG file holds no rhythm strip.")
    starts = [_attribute(series, "effectiveTime/low", "value") for series in every]
    index = reading.choose("recording", starts)
    sets = [_sequence_set(each) for each in every[index].findall("component/sequenceSet")]
    step_s, first_s = sets[0][1], min(start_s for start_s, _, _ in sets)
    # A printed layout is stored as it is drawn: a few leads at a time, and one throughout.
    leads: dict[str, Floats] = {}
    for start_s, its_step_s, its_leads in sets:
        if its_step_s != step_s or not start_s - first_s <= _LONGEST_OFFSET_S:
            raise InputError("The parts of the HL7 aECG file differ in rate, or lie far apart.")
        limits.check_rate(1 / step_s)
        at = round((start_s - first_s) / step_s)
        for name, values in its_leads.items():
            known = leads.get(name, np.empty(0))
            if (short := at + len(values) - len(known)) > 0:
                known = np.append(known, np.full(short, np.nan))
            known[at : at + len(values)] = values
            leads[name] = known
            limits.check_leads(len(leads))
    named = root.find(".//subjectDemographicPerson/name")
    start = starts[index] or _attribute(every[index], ".//head", "value")
    return Source(
        from_leads(leads, round(1 / step_s, 3), True, reading),
        started_at=cells.compact_moment(start)
        or cells.compact_moment(_attribute(root, "effectiveTime/*", "value")),
        format="HL7 aECG",
        person=people.person(
            "" if named is None else " ".join(named.itertext()),
            _attribute(root, ".//subjectDemographicPerson/birthTime", "value")[:8],
            _attribute(root, ".//trialSubject/id", "extension"),
        ),
    )


def _sequence_set(element: Element) -> tuple[float, float, dict[str, Floats]]:
    """Its start and its step in seconds, and its leads in millivolts."""
    start_s, step_s, leads = 0.0, 0.0, {}

    def seconds(sequence: Element, path: str) -> float:
        unit_s = _SECONDS[_attribute(sequence, path, "unit") or "s"]
        return float(_attribute(sequence, path, "value") or 0) * unit_s

    def millivolts(sequence: Element, path: str) -> float:
        value = float(_attribute(sequence, path, "value") or 0)
        per_unit = channels.millivolts_per(_attribute(sequence, path, "unit"))
        if value and not per_unit:
            raise InputError("A lead of the HL7 aECG file is not in a unit of voltage.")
        return value * (per_unit or 0)

    for sequence in element.findall("component/sequence"):
        code = _attribute(sequence, "code", "code")
        if code.startswith("TIME"):
            step_s = seconds(sequence, "value/increment")
            if code == "TIME_RELATIVE":
                start_s = seconds(sequence, "value/head")
            elif start := cells.compact_moment(_attribute(sequence, "value/head", "value")):
                start_s = start.timestamp()
        else:
            counts = np.array(_text(sequence, "value/digits").split(), dtype=np.float64)
            if not (scale := millivolts(sequence, "value/scale")):
                raise InputError("A lead of the HL7 aECG file has no scale.")
            leads[channels.lead_name(code)] = counts * scale + millivolts(sequence, "value/origin")
    return start_s, step_s, leads


def _muse(root: Element, reading: Reading) -> Source:
    strips = [w for w in root.iter("Waveform") if _text(w, "WaveformType").lower() == "rhythm"]
    if not strips:
        raise NotARecordingError("The GE MUSE file holds no rhythm strip: export its waveforms.")
    strip, leads = strips[0], {}
    for lead in strip.findall("LeadData"):
        raw = base64.b64decode(_text(lead, "WaveFormData"))
        counts = np.frombuffer(raw, f"<i{int(_text(lead, 'LeadSampleSize') or 2)}")
        if len(counts) < int(_text(lead, "LeadSampleCountTotal") or 0):
            raise InputError("The GE MUSE file is truncated: a lead is shorter than it announces.")
        step = float(_text(lead, "LeadAmplitudeUnitsPerBit").replace(",", "."))
        step *= channels.millivolts_per(_text(lead, "LeadAmplitudeUnits")) or 1e-3
        leads[channels.lead_name(_text(lead, "LeadID"))] = counts * step
    fs = float(_text(strip, "SampleBase")) * 10.0 ** int(_text(strip, "SampleExponent") or 0)

    def day(path: str) -> str:
        """MUSE writes the month first, whatever the country."""
        return re.sub(r"^(\d\d)-(\d\d)-(\d{4})$", r"\3-\1-\2", _text(root, path))

    return Source(
        from_leads(leads, fs, True, reading),
        started_at=cells.moment(f"{day('.//AcquisitionDate')}T{_text(root, './/AcquisitionTime')}"),
        format="GE MUSE",
        person=people.person(
            f"{_text(root, './/PatientFirstName')} {_text(root, './/PatientLastName')}",
            day(".//DateofBirth"),
            _text(root, ".//PatientID"),
        ),
    )


def _sierra(root: Element, reading: Reading) -> Source:
    if (stored := root.find(".//parsedwaveforms")) is None:
        raise NotARecordingError("The Philips file holds no waveforms: export it with them.")
    fs = float(stored.get("samplespersecond") or _text(root, ".//samplingrate"))
    microvolts = stored.get("resolution") or _text(root, ".//signalresolution")
    step = float(microvolts or _text(root, ".//signalcharacteristics/resolution")) / 1000
    names = stored.get("leadlabels", "").split() or _TWELVE
    length = int(float(stored.attrib["durationperchannel"]) * fs / 1000)
    method = stored.get("compression") or stored.get("compressmethod") or "Uncompressed"
    if method == "XLI" and stored.get("compressflag") != "False":
        leads = _xli(base64.b64decode(stored.text or ""), len(names))
    elif method in ("XLI", "Uncompressed"):
        plain = stored.get("dataencoding") == "Plain"
        counts = (
            np.array((stored.text or "").split(), dtype=np.float64)
            if plain
            else np.frombuffer(base64.b64decode(stored.text or ""), "<i2")
        )
        leads = list(counts[: length * len(names)].reshape(len(names), length))
    else:
        raise InputError(f"The Philips file is compressed in an unknown way ({method[:20]!r}).")
    scaled = {name: lead[:length] * step for name, lead in zip(names, leads, strict=False)}
    day, time = (_attribute(root, "dataacquisition", name) for name in ("date", "time"))
    return Source(
        from_leads(scaled, fs, True, reading),
        started_at=cells.moment(f"{day}T{time}"),
        format="Philips Sierra",
        person=people.person(
            f"{_text(root, 'patient//firstname')} {_text(root, 'patient//lastname')}",
            _text(root, "patient//dateofbirth"),
            _text(root, "patient//patientid"),
        ),
    )


def _xli(raw: bytes, count: int) -> list[NDArray[np.int64]]:
    from sierraecg.xli import xli_decode

    leads: list[NDArray[np.int64]] = []
    at = 0
    # A lead at a time: the library would follow a negative length for ever.
    while at < len(raw) and len(leads) < min(count, limits.MAX_LEADS):
        end = at + 8 + struct.unpack_from("<I", raw, at)[0]
        if end > len(raw):
            raise InputError("The Philips Sierra file is truncated: it ends inside a lead.")
        leads.append(xli_decode(raw[at:end], [])[0].astype(np.int64))
        at = end
    if len(leads) >= 6:
        # The other limb leads are stored as what is left once I and II have predicted them.
        one, two = leads[:2]
        leads[2] = two - one - leads[2]
        leads[3] = -leads[3] - (one + two) // 2
        leads[4] = (one - leads[2]) // 2 - leads[4]
        leads[5] = (two + leads[2]) // 2 - leads[5]
    return leads
