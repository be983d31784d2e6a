"""FHIR R4 bundles of a recording or of a patient, written an entry at a time."""

import base64
import json
import math
import uuid
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from sqlalchemy import Select, select

from ecg.results import UNUSABLE
from ecg.rhythm import is_urgent
from models.base import now
from models.beats import current_summary
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.episode import StoredEpisode, load_episodes
from models.patient import Patient
from models.recording import Recording
from models.report import Report
from models.source import open_source
from models.upload import Upload
from webapp.exchange import fhir_resources as resources
from webapp.exchange.fhir_resources import LOINC, Resource, concept, reference
from webapp.exchange.files import has_data
from webapp.reports import service as reports

MIMETYPE = "application/fhir+json"
# Samples as text are bulky: a longer recording gives only strips around its findings.
WHOLE_ECG_UP_TO_S = 3600
_STRIP_S = 30
_MOST_STRIPS = 120
_LEAD_IN_S = 5
# A FHIR string may hold a megabyte.
_MOST_STRIP_SAMPLES = 100_000


def of_recording(session: TenantSession, recording: Recording, as_doctor: bool) -> Iterator[bytes]:
    """A doctor's bundle has a draft report if none is signed; a patient's only a released one."""

    def entries() -> Iterator[Resource]:
        yield _patient(session, recording.patient)
        report = reports.latest_signed(session, recording, released=not as_doctor)
        results = []
        for entry in _recording(session, recording, report is not None, with_ecg=True):
            results += [entry["id"]] if entry["resourceType"] == "Observation" else []
            yield entry
        if report is None and as_doctor:
            report = reports.draft_for(recording)
            report.id = uuid.uuid5(recording.id, "draft")
        if report is not None:
            yield _report(session, report, results)

    return _bundle(entries())


def of_patient(session: TenantSession, patient: Patient, as_doctor: bool) -> Iterator[bytes]:
    """Every recording's rate and findings, and the signed reports. It holds no samples."""
    signed = session.scalars(signed_reports(patient, as_doctor)).all()
    reported = {report.recording_id for report in signed}
    amended = {report.amends_id for report in signed}
    observed = (
        entry
        for recording in recordings_of(session, patient)
        if has_data(recording)
        for entry in _recording(session, recording, recording.id in reported, with_ecg=False)
    )
    standing = (_report(session, report, []) for report in signed if report.id not in amended)
    return _bundle(chain([_patient(session, patient)], observed, standing))


def recordings_of(session: TenantSession, patient: Patient) -> Sequence[Recording]:
    query = select(Recording).where(Recording.patient_id == patient.id)
    return session.scalars(query.order_by(Recording.clock_zero)).all()


def signed_reports(patient: Patient, as_doctor: bool) -> Select[Report]:
    is_visible = (Report.signed_at if as_doctor else Report.released_at).is_not(None)
    query = select(Report).where(Report.patient_id == patient.id, is_visible)
    return query.order_by(Report.signed_at)


def _bundle(entries: Iterable[Resource]) -> Iterator[bytes]:
    head = {
        "resourceType": "Bundle",
        "id": str(uuid.uuid4()),
        "type": "collection",
        "timestamp": now().isoformat(timespec="seconds"),
    }
    before, seen = json.dumps(head)[:-1] + ', "entry": [\n', set()
    for resource in entries:
        # One device may have made several recordings.
        if resource["id"] not in seen:
            seen.add(resource["id"])
            entry = {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource}
            yield (before + json.dumps(entry, ensure_ascii=False)).encode()
            before = ",\n"
    yield b"\n]}\n"


def _patient(session: TenantSession, patient: Patient) -> Resource:
    return resources.patient(patient, session.get_one(Clinic, patient.clinic_id).name)


def _recording(
    session: TenantSession, recording: Recording, is_signed: bool, with_ecg: bool
) -> Iterator[Resource]:
    device = None
    if recording.device:
        device = resources.sensor(recording.device)
    elif upload := session.get(Upload, recording.id):
        device = resources.recorder(uuid.uuid5(recording.id, "device"), upload.format)
    if device:
        yield device
    shared: Resource = {"device": device and reference(device["id"])}
    if recording.synthetic:
        test_data = concept(f"{resources.TERMS}/v3-ActReason", "HTEST", "test health data")
        shared["meta"] = {"security": test_data["coding"]}

    # What the analysis found stays preliminary until a doctor has signed for it.
    status = "final" if is_signed else "preliminary"
    mean_hr = (current_summary(session, recording) or {}).get("mean_hr")
    yield resources.heart_rate(recording, mean_hr, status=status, **shared)
    findings = [row for row in load_episodes(session, recording.id) if row.kind not in UNUSABLE]
    for episode in findings:
        yield resources.finding(recording, episode, status=status, **shared)
    if with_ecg and not recording.timing_only:
        yield from _ecg(session, recording, findings, shared)


def _ecg(
    session: TenantSession, recording: Recording, findings: list[StoredEpisode], shared: Resource
) -> Iterator[Resource]:
    with open_source(session, recording) as source:
        if (waveform := source.waveform) is None:
            return
        size = min(math.ceil(_STRIP_S * waveform.fs), _MOST_STRIP_SAMPLES)
        starts: Iterable[int] = range(0, waveform.n_samples, size)
        if waveform.duration_s > WHOLE_ECG_UP_TO_S:
            worst = sorted(
                (row.episode for row in findings), key=lambda e: (not is_urgent(e), -e.duration_s)
            )
            times_s = (max(e.start_s - _LEAD_IN_S, 0) for e in worst[: _MOST_STRIPS - 1])
            starts = sorted({0, *(round(time_s * waveform.fs) for time_s in times_s)})
        for start in starts:
            stop = min(start + size, waveform.n_samples)
            if start < stop and (
                strip := resources.sampled_ecg(recording, waveform, start, stop, **shared)
            ):
                yield strip


def _report(session: TenantSession, report: Report, result_ids: list[str]) -> Resource:
    status = "preliminary" if not report.signed_at else "amended" if report.amends_id else "final"
    pdf = {
        "contentType": "application/pdf",
        "title": "Arrhythmia report",
        "data": base64.b64encode(reports.pdf_of(session, report)).decode(),
    }
    return resources.resource(
        "DiagnosticReport",
        report.id,
        status=status,
        category=[
            concept(f"{resources.TERMS}/v2-0074", "EC", "Electrocardiac (e.g., EKG, EEC, Holter)")
        ],
        code=concept(LOINC, "18754-2", "Ambulatory cardiac rhythm monitor (Holter) study"),
        subject=reference(report.patient_id),
        effectivePeriod=resources.period(report.start_at, report.end_at),
        issued=(report.signed_at or now()).isoformat(timespec="seconds"),
        resultsInterpreter=report.signed_by and [{"display": report.signed_by}],
        result=[reference(id_) for id_ in result_ids],
        conclusion=report.conclusion,
        presentedForm=[pdf],
    )
