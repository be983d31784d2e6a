"""One made-up heart, written in each maker's format from that format's description."""

import base64
import binascii
import io
import json
import struct
import zipfile
from datetime import UTC, date, datetime

import numpy as np

from ecg.source import Person
from tests.ecg.readers.devices import apple_watch, lines, millivolts, rr_ms

START = datetime.fromisoformat("2026-03-01T10:15:00")
PERSON = Person("Demo Patient", date(1970, 2, 13), "R7")


def steps(fs, microvolts, seconds=10, seed=1):
    return np.round(millivolts(fs, seconds, seed) * 1000 / microvolts).astype("<i2")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(**sheets):
    from openpyxl import Workbook

    book, packed = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row) if isinstance(row, list) else sheet.cell(*row)
    book.save(packed)
    return packed.getvalue()


def kardia(leads=1, seconds=10):
    def block(name, data):
        body = name + struct.pack("<I", len(data)) + data
        return body + struct.pack("<I", sum(body))

    names = [b"ecg ", *(b"ecg%d" % n for n in range(2, leads + 1))]
    return b"".join(
        [
            b"ALIVE\0\0\0\4\0\0\0",
            block(b"info", b"2026-03-01T10:15:00.000+00:00".ljust(264, b"\0")),
            block(b"fmt ", struct.pack("<BHH3x", 1, 300, 500)),
            *(block(name, steps(300, 0.5, seconds).tobytes()) for name in names),
            block(b"ann ", bytes(4)),
        ]
    )


def dicom(seconds=10):
    from pydicom import Dataset, dcmwrite
    from pydicom.uid import ExplicitVRLittleEndian

    def item(**fields):
        made = Dataset()
        made.update(fields)
        return made

    def group(label, origin, counts):
        channel = item(
            ChannelSourceSequence=[item(CodeMeaning="Lead II")],
            ChannelSensitivity="1.25",
            ChannelSensitivityCorrectionFactor="2",
            ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
        )
        return item(
            MultiplexGroupLabel=label,
            WaveformOriginality=origin,
            NumberOfWaveformChannels=1,
            NumberOfWaveformSamples=len(counts),
            SamplingFrequency="500",
            ChannelDefinitionSequence=[channel],
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=counts.tobytes(),
        )

    counts, out = steps(500, 2.5, seconds), io.BytesIO()
    data = item(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1",
        SOPInstanceUID="1.2.3",
        PatientName="Patient^Demo",
        PatientID="R7",
        PatientBirthDate="19700213",
        AcquisitionDateTime="20260301101500",
        WaveformSequence=[group("MEDIAN", "DERIVED", counts[:500]), group("", "ORIGINAL", counts)],
    )
    data.file_meta = item(TransferSyntaxUID=ExplicitVRLittleEndian)
    dcmwrite(out, data, enforce_file_format=True)
    return out.getvalue()


def hl7(seconds=10, parts=None):
    """`parts` lists each sequence set's lead, first sample and last."""
    counts = steps(500, 5, seconds)
    sets = "".join(
        f"""<component><sequenceSet><component><sequence><code code="TIME_RELATIVE"/>
        <value><head value="{2 * first}" unit="ms"/><increment value="2" unit="ms"/></value>
        </sequence></component><component><sequence><code code="MDC_ECG_LEAD_{lead}"/>
        <value><origin value="-0.1" unit="mV"/><scale value="5" unit="uV"/>
        <digits>{" ".join(map(str, counts[first:last] + 20))}</digits></value>
        </sequence></component></sequenceSet></component>"""
        for lead, first, last in parts or [("II", 0, None)]
    )
    return f"""<?xml version="1.0"?><AnnotatedECG xmlns="urn:hl7-org:v3"><componentOf>
    <trialSubject><id extension="R7"/><subjectDemographicPerson>
    <name><given>Demo</given><family>Patient</family></name><birthTime value="19700213"/>
    </subjectDemographicPerson></trialSubject></componentOf><component><series>
    <code code="RHYTHM"/><effectiveTime><low value="20260301101500"/></effectiveTime>{sets}
    </series></component></AnnotatedECG>""".encode()


def muse(seconds=10):
    def strip(kind, counts):
        return f"""<Waveform><WaveformType>{kind}</WaveformType><SampleBase>500</SampleBase>
        <SampleExponent>0</SampleExponent><LeadData><LeadID>II</LeadID>
        <LeadSampleCountTotal>{len(counts)}</LeadSampleCountTotal>
        <LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>
        <LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>
        <WaveFormData>{base64.encodebytes(counts.tobytes()).decode()}</WaveFormData></LeadData></Waveform>"""

    counts = steps(500, 4.88, seconds)
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
    <!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG><PatientDemographics>
    <PatientID>R7</PatientID><DateofBirth>02-13-1970</DateofBirth>
    <PatientLastName>Patient</PatientLastName><PatientFirstName>Demo</PatientFirstName>
    </PatientDemographics><TestDemographics><AcquisitionTime>10:15:00</AcquisitionTime>
    <AcquisitionDate>03-01-2026</AcquisitionDate></TestDemographics>
    {strip("Median", counts[:500])}{strip("Rhythm", counts)}</RestingECG>""".encode()


def _xli(counts):
    """Second differences, high bytes first, as ten-bit codes that use no dictionary."""
    left = 2 * counts[1:-1].astype(int) - counts[:-2] - counts[2:]
    words = np.array([*counts[:2], *(left[1:] + 64), 0]).astype(">i2")
    planes = words.view(np.uint8).reshape(-1, 2).T.ravel()
    bits = "".join(f"{code:010b}" for code in [*planes, 1023]) + "0" * 7
    data = int(bits[: len(bits) // 8 * 8], 2).to_bytes(len(bits) // 8, "big")
    return struct.pack("<IHh", len(data), 1, left[0]) + data


def sierra(seconds=10, compressed=True):
    counts = steps(500, 5, seconds)
    data = _xli(counts) if compressed else counts.tobytes()
    return f"""<?xml version="1.0" encoding="utf-16"?>
    <restingecgdata xmlns="http://www3.medical.philips.com">
    <dataacquisition date="2026-03-01" time="10:15:00"/><patient><generalpatientdata>
    <patientid>R7</patientid><name><lastname>Patient</lastname><firstname>Demo</firstname></name>
    <age><dateofbirth>1970-02-13</dateofbirth></age></generalpatientdata></patient><waveforms>
    <parsedwaveforms dataencoding="Base64" {'compression="XLI"' * compressed} leadlabels="II"
    durationperchannel="{1000 * seconds}" samplespersecond="500" resolution="5"
    >{base64.b64encode(data).decode()}</parsedwaveforms></waveforms>
    </restingecgdata>""".encode("utf-16")


def _default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("1" if value < 0 else "0") * (value != 0)
    small = -128 <= value < 128
    return f"1111111110{value & 255:08b}" if small else f"1111111111{value & 65535:016b}"


def _scp_lead(counts, code, differences, microvolts=5):
    values = counts.astype(int)
    values[differences:] = np.diff(values, differences)
    data = values.astype("<i2").tobytes()
    if code:
        bits = "".join(map(code, values.tolist())) + "0" * 7
        data = int(bits[: len(bits) // 8 * 8], 2).to_bytes(len(bits) // 8, "big")
    return struct.pack("<HHBBH", 1000 * microvolts, 2000, differences, 0, len(data)) + data


def _scp_file(sections, first_byte=1):
    def section(number, data):
        data += bytes(len(data) % 2)
        body = struct.pack("<HIBB6x", number, 16 + len(data), 20, 20) + data
        return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body

    bodies = {number: section(number, data) for number, data in sections.items()}
    at = 6 + 16 + 10 * (len(bodies) + 1)
    pointers = struct.pack("<HII", 0, at - 6, 6 + first_byte)
    for number, body in bodies.items():
        pointers += struct.pack("<HII", number, len(body), at + first_byte)
        at += len(body)
    return struct.pack("<HI", 0, at) + section(0, pointers) + b"".join(bodies.values())


def scp(seconds=10, table="default", differences=2, reference=False):
    counts = steps(500, 5, seconds).copy()
    tags = {0: b"Patient\0", 1: b"Demo\0", 2: b"R7\0", 10: struct.pack("<HBB", 1970, 2, 13)}
    tags |= {25: struct.pack("<HBB", 2026, 3, 1), 26: bytes([10, 15, 0]), 255: b""}
    sections = {
        1: b"".join(struct.pack("<BH", tag, len(data)) + data for tag, data in tags.items()),
        3: struct.pack("<BBIIB", 1, 4 + reference, 1, len(counts), 2),
    }
    code = None
    if table == "default":
        sections[2], code = struct.pack("<H", 19999), _default_code
    elif table == "own":
        # 0 is zero; 10 is followed by sixteen bits.
        sections[2] = struct.pack("<HH3BhI3BhI", 1, 2, 1, 1, 1, 0, 0, 2, 18, 1, 0, 1)
        code = lambda value: f"10{value & 65535:016b}" if value else "0"  # noqa: E731
    if reference:
        peak = int(counts[200:-200].argmax()) + 200
        beat = counts[peak - 100 : peak + 100].copy()
        counts[peak - 50 : peak + 51] -= beat[50:151]
        sections[4] = struct.pack("<3HH3I", 400, 101, 1, 0, peak - 49, peak + 1, peak + 51)
        sections[5] = _scp_lead(beat, code, differences)
    return _scp_file(sections | {6: _scp_lead(counts, code, differences)})


def heal_force(seconds=10):
    counts = (np.repeat(steps(150, 10, seconds), 3) + 512).reshape(-1, 4)
    nibbles = counts[:, 3:] >> np.array([8, 4, 0]) & 15
    data = (counts[:, :3] | nibbles << 10).astype("<u2").tobytes()
    start = b"\x19\4\0" + struct.pack(">HBB", 2026, 3, 1) + b"\x1a\3\0\x0a\x0f\0"
    rhythm = struct.pack("<HHBBH", 10_000, 150, 0, 0, len(data)) + data
    return _scp_file({1: start, 3: b"\3\4", 6: rhythm}, first_byte=0)


def matlab(version="5", **variables):
    variables = variables or {"ecg_mV": millivolts(250), "Fs": 250}
    out = io.BytesIO()
    if version != "7.3":
        from scipy.io import savemat

        savemat(out, variables, format=version)
        return out.getvalue()
    import h5py

    with h5py.File(out, "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(value) for name, value in variables.items()})
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + out.getvalue()[128:]


def fit(intervals_ms, lost=()):
    """A record a second, with the intervals that ended in it. `lost` ones are left out."""
    from fitdecode.utils import compute_crc

    body = b"\x40\0\0" + struct.pack("<HB3B", 20, 1, 253, 4, 0x86)
    body += b"\x41\0\0" + struct.pack("<HB3B", 78, 1, 0, 10, 0x84)
    start = int(START.replace(tzinfo=UTC).timestamp()) - 631_065_600
    seconds = np.cumsum(intervals_ms) // 1000
    for second in range(int(seconds.max(initial=5)) + 1):
        body += struct.pack("<BI", 0, start + second)
        if own := [
            int(intervals_ms[i]) for i in np.flatnonzero(seconds == second) if i not in lost
        ]:
            body += struct.pack("<B5H", 1, *own, *[65535] * (5 - len(own)))
    whole = struct.pack("<BBHI4s", 12, 16, 2000, len(body), b".FIT") + body
    return whole + struct.pack("<H", compute_crc(whole))


def polar_hrm(values, interval=238):
    head = f"[Params]\nVersion=106\nDate=20260301\nStartTime=10:15:00.0\nInterval={interval}\n"
    zones = "[HRZones]\n190\n171\n900\n\n[Summary-123]\n211\t0\t211\n"
    return f"{head}\n{zones}\n[HRData]\n{lines(map(int, values))}".encode()


def empatica(intervals_ms, keep=slice(None)):
    rows = np.column_stack([np.cumsum(intervals_ms), intervals_ms])[keep] / 1000
    head = f"{START.replace(tzinfo=UTC).timestamp():.6f}, IBI\n"
    return (head + lines(f"{at:.6f},{rr:.6f}" for at, rr in rows)).encode()


def withings(days=(1,), seconds=10):
    rows = (
        f'"2026-03-{day:02} 10:15:00",ECG,300,{seconds},1,'
        f'"{",".join(map(str, steps(300, 1, seconds, day)))}",'
        for day in days
    )
    return lines(["date,type,frequency,duration,wearposition,signal,doctor_name", *rows]).encode()


def fitbit(as_json=False, seconds=10):
    counts = np.round(millivolts(250, seconds) * 10922).astype(int).tolist()
    if as_json:
        reading = {"startTime": "2026-03-01T10:15:00.000", "waveformSamples": counts}
        reading |= {"samplingFrequencyHz": "250", "scalingFactor": 10922}
        return json.dumps({"ecgReadings": [reading]}).encode()
    head = "reading_id,reading_time,result_classification,heart_rate,waveform_samples\n"
    return f"{head}0,Sun Mar 01 10:15:00 UTC 2026,NSR,66,[{'  '.join(map(str, counts))}]\n".encode()


def apple_export(ecgs=2, routes=3):
    folder = "apple_health_export"
    members = {f"{folder}/export.xml": "<HealthData/>"}
    members |= {f"{folder}/workout-routes/{n}.gpx": "<gpx/>" for n in range(routes)}
    for day in range(1, ecgs + 1):
        text = apple_watch().replace("2026-03-01", f"2026-03-{day:02}")
        members[f"{folder}/electrocardiograms/ecg_2026-03-{day:02}.csv"] = text
    return zipped(members)


def some_intervals():
    return rr_ms()[:40]
