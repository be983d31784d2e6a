"""FHIR R4 resources, as JSON-ready dictionaries."""

import re
import uuid
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from ecg.rhythm.kinds import CONDUCTION, episode_name
from ecg.source import ArrayWaveform, Waveform
from ecg.writers.counts import MISSING, scale_of
from models.device import Device
from models.episode import StoredEpisode
from models.patient import Patient
from models.recording import Recording
from models.study import Study
from webapp.formatting import VERDICTS

Resource = dict[str, Any]

LOINC = "http://loinc.org"
_SNOMED = "http://snomed.info/sct"
_UCUM = "http://unitsofmeasure.org"
_MDC = "urn:iso:std:iso:11073:10101"
TERMS = "http://terminology.hl7.org/CodeSystem"
_ANY_LEAD = 131328
# ISO/IEEE 11073 numbers the leads upwards from the code for any lead.
_LEADS = {"I": 1, "II": 2, "III": 61, "AVR": 62, "AVL": 63, "AVF": 64} | {
    f"V{n}": 2 + n for n in range(1, 7)
}
_FINDINGS = {
    "af": "49436004",
    "vt": "25569003",
    "vf": "71908006",
    "svt": "6456007",
    "bradycardia": "48867003",
    "tachycardia": "3424008",
    "flutter": "5370000",
    "av_block_2": "195042002",
    "av_block_3": "27885002",
    "idioventricular": "49260003",
    "first_degree_av_block": "270492004",
    "bundle_branch_block": "6374002",
    "long_qt": "111975006",
    "paced": "10370003",
}
_INTERVALS = {
    "pr_ms": ("8625-6", "P-R interval"),
    "qrs_ms": ("8633-0", "QRS duration"),
    "qt_ms": ("8634-8", "Q-T interval"),
    "qtc_ms": ("8636-3", "Q-T interval corrected"),
}
HOLTER = ("18754-2", "Ambulatory cardiac rhythm monitor (Holter) study")
_REQUEST_STATUS = {"signed": "completed", "released": "completed", "cancelled": "revoked"}


def concept(system: str, code: str, display: str) -> Resource:
    return {"coding": [{"system": system, "code": code, "display": display}], "text": display}


def reference(id_: uuid.UUID | str) -> Resource:
    return {"reference": f"urn:uuid:{id_}"}


def period(start: datetime, end: datetime) -> Resource:
    return {
        "start": start.isoformat(timespec="milliseconds"),
        "end": end.isoformat(timespec="milliseconds"),
    }


def resource(kind: str, id_: uuid.UUID, **fields: Any) -> Resource:
    """FHIR allows no empty element."""
    return {"resourceType": kind, "id": str(id_)} | {k: v for k, v in fields.items() if v}


def patient(row: Patient, clinic_name: str) -> Resource:
    number = {
        "type": concept(f"{TERMS}/v2-0203", "MR", "Medical record number"),
        "value": row.record_number,
        "assigner": {"display": clinic_name},
    }
    contacts = (("phone", row.phone), ("email", row.email))
    return resource(
        "Patient",
        row.id,
        identifier=row.record_number and [number],
        name=[{"text": row.name}],
        gender=row.sex,
        birthDate=row.birth_date and row.birth_date.isoformat(),
        telecom=[{"system": system, "value": value} for system, value in contacts if value],
        address=row.address and [{"text": row.address}],
        managingOrganization={"display": clinic_name},
    )


def sensor(row: Device) -> Resource:
    return resource(
        "Device",
        row.id,
        status="inactive" if row.retired_at else "active",
        deviceName=[{"name": row.name, "type": "user-friendly-name"}],
        type={"text": "ECG sensor"},
        version=row.firmware and [{"type": {"text": "Firmware"}, "value": row.firmware}],
    )


def recorder(id_: uuid.UUID, file_format: str) -> Resource:
    """Whatever made an uploaded file, of which only the file's format is known."""
    return resource(
        "Device", id_, type={"text": "ECG recorder"}, note=[{"text": f"Uploaded as {file_format}"}]
    )


def observation(
    recording: Recording,
    id_: uuid.UUID,
    category: str,
    span_s: tuple[float, float],
    **fields: Any,
) -> Resource:
    code, display = category.lower().replace(" ", "-"), category
    return resource(
        "Observation",
        id_,
        category=[concept(f"{TERMS}/observation-category", code, display)],
        subject=reference(recording.patient_id),
        effectivePeriod=not recording.undated and period(*map(recording.time_at, span_s)),
        **fields,
    )


def heart_rate(recording: Recording, mean_hr: float | None, **fields: Any) -> Resource:
    return observation(
        recording,
        uuid.uuid5(recording.id, "heart rate"),
        "Vital Signs",
        (recording.start_s, recording.end_s),
        code=concept(LOINC, "8867-4", "Heart rate") | {"text": "Mean heart rate"},
        valueQuantity=mean_hr
        and {"value": mean_hr, "unit": "beats/minute", "system": _UCUM, "code": "/min"},
        dataAbsentReason=not mean_hr
        and concept(f"{TERMS}/data-absent-reason", "unknown", "Unknown"),
        **fields,
    )


def service_request(study: Study) -> Resource:
    return resource(
        "ServiceRequest",
        study.id,
        status=_REQUEST_STATUS.get(study.state, "active"),
        intent="order",
        code=concept(LOINC, *HOLTER) | {"text": study.name},
        subject=reference(study.patient_id),
        occurrencePeriod=period(study.start_at, study.end_at),
        authoredOn=study.created_at.isoformat(timespec="seconds"),
        requester=study.ordered_by and {"display": study.ordered_by.name},
        reasonCode=[{"text": study.indication}],
        note=study.referrer and [{"text": f"Referred by {study.referrer}"}],
    )


def _coded(kind: str, text: str) -> Resource:
    code = _FINDINGS.get(kind)
    return {"text": text} | ({"coding": [{"system": _SNOMED, "code": code}]} if code else {})


def readings(recording: Recording, summary: dict[str, Any], **fields: Any) -> Iterator[Resource]:
    """The intervals, the conduction and a strip's verdict."""

    def whole(name: str, **more: Any) -> Resource:
        span_s = recording.start_s, recording.end_s
        return observation(
            recording, uuid.uuid5(recording.id, name), "Procedure", span_s, **more, **fields
        )

    for key, code in _INTERVALS.items():
        if value := (summary.get("intervals") or {}).get(key):
            quantity = {"value": value, "unit": "ms", "system": _UCUM, "code": "ms"}
            yield whole(key, code=concept(LOINC, *code), valueQuantity=quantity)
    impressions = {code: CONDUCTION[code].name for code in summary.get("conduction") or ()}
    if rhythm := summary.get("rhythm"):
        impressions[rhythm] = VERDICTS[rhythm]
    for kind, text in impressions.items():
        yield whole(
            kind,
            code=concept(LOINC, "8601-7", "EKG impression"),
            valueCodeableConcept=_coded(kind, text),
        )


def finding(recording: Recording, episode: StoredEpisode, **fields: Any) -> Resource:
    value = _coded(episode.kind, episode_name(episode.episode))
    reason = episode.evidence.get("reason")
    return observation(
        recording,
        episode.id,
        "Procedure",
        (episode.start_s, episode.end_s),
        code=concept(LOINC, "8884-9", "Heart rate rhythm"),
        valueCodeableConcept=value,
        note=reason and [{"text": reason}],
        **fields,
    )


def sampled_ecg(
    recording: Recording, waveform: Waveform, start: int, stop: int, **fields: Any
) -> Resource | None:
    """None if every sample is missing."""
    window = np.array([waveform.read(lead, start, stop) for lead in range(len(waveform.leads))])
    if np.isnan(window).all():
        return None
    origin = {"unit": "mV", "system": _UCUM, "code": "mV"} if waveform.calibrated else {}
    components = []
    for name, samples in zip(waveform.leads, window, strict=True):
        scale = scale_of(ArrayWaveform(samples, waveform.fs), 0)
        data = " ".join(map(str, scale.counts(samples).tolist())).replace(str(MISSING), "E")
        sampled = {
            "origin": {"value": scale.centre} | origin,
            "period": 1000 / waveform.fs,
            "factor": 1 / scale.gain,
            "dimensions": 1,
            "data": data,
        }
        components.append({"code": _lead(name), "valueSampledData": sampled})
    return observation(
        recording,
        uuid.uuid5(recording.id, f"ecg {start}"),
        "Procedure",
        (start / waveform.fs, stop / waveform.fs),
        code=concept(LOINC, "11524-6", "EKG study"),
        component=components,
        **fields,
    )


def _lead(name: str) -> Resource:
    bare = re.sub(r"^(E[CK]G|LEAD)[ _-]*", "", name.upper())
    display = f"MDC_ECG_ELEC_POTL_{bare}" if bare in _LEADS else "MDC_ECG_ELEC_POTL"
    return concept(_MDC, str(_ANY_LEAD + _LEADS.get(bare, 0)), display) | {"text": name}
