"""FHIR R4 bundles of a recording or of a patient, written an entry at a time."""

import base64
import json
import math
import uuid
from collections.abc import Iterable, Iterator, Sequence

from sqlalchemy import Select, select

from ecg.results import UNUSABLE
from ecg.rhythm import is_urgent
from models.base import now
from models.beats import current_summary
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.episode import StoredEpisode, load_episodes
from models.patient import Patient
from models.recording import WITHDRAWN, Recording, shown_to_patient
from models.report import Report
from models.source import open_source
from models.study import Study
from models.upload import Upload
from webapp.exchange import fhir_resources as resources
from webapp.exchange.fhir_resources import LOINC, Resource, concept, reference
from webapp.exchange.files import has_data
from webapp.reports import service as reports
from webapp.reports.basis import Signed
from webapp.reports.pdf import render

MIMETYPE = "application/fhir+json"
# Samples as text are bulky: a longer recording gives only strips around its findings.
WHOLE_ECG_UP_TO_S = 3600
_STRIP_S = 30
_MOST_STRIPS = 120
_LEAD_IN_S = 5
# A FHIR string may hold a megabyte.
_MOST_STRIP_SAMPLES = 100_000


def of_recording(session: TenantSession, recording: Recording, as_doctor: bool) -> Iterator[bytes]:
    """A doctor's bundle has a draft report if none is signed; a patient's only released ones."""

    def entries() -> Iterator[Resource]:
        yield _patient(session, recording.patient)
        signed = [
            one
            for one in _standing(session, recording.patient, as_doctor)
            if one.report.recording_id == recording.id
            or (one.report.recording_id is None and one.covers(recording))
        ]
        yield from _observed(session, [recording], signed, with_ecg=True)
        if as_doctor and not signed:
            draft = reports.draft_for(recording)
            draft.id = uuid.uuid5(recording.id, "draft")
            yield _report(session, draft, [])

    return _bundle(entries())


def of_patient(session: TenantSession, patient: Patient, as_doctor: bool) -> Iterator[bytes]:
    """The studies, each recording's rate and findings, and the signed reports. No samples."""

    def entries() -> Iterator[Resource]:
        yield _patient(session, patient)
        ordered = select(Study).where(Study.patient_id == patient.id).order_by(Study.created_at)
        yield from map(resources.service_request, session.scalars(ordered).all())
        counted = [r for r in recordings_of(session, patient) if has_data(r) and not r.held]
        yield from _observed(
            session, counted, _standing(session, patient, as_doctor), with_ecg=False
        )

    return _bundle(entries())


def _standing(session: TenantSession, patient: Patient, as_doctor: bool) -> list[Signed]:
    signed = session.scalars(signed_reports(patient, as_doctor)).all()
    amended = {report.amends_id for report in signed}
    return [Signed(session, report) for report in signed if report.id not in amended]


def _observed(
    session: TenantSession, recordings: Iterable[Recording], signed: list[Signed], with_ecg: bool
) -> Iterator[Resource]:
    """The observations, then the reports. Only what was signed as it now stands is final."""
    results: dict[uuid.UUID, list[str]] = {one.report.id: [] for one in signed}
    for recording in recordings:
        for entry, source in _recording(session, recording, with_ecg):
            if source is not None:
                covering = [one for one in signed if one.covers(source)]
                entry["status"] = "final" if covering else "preliminary"
                if recording.held == WITHDRAWN:
                    entry["status"] = "entered-in-error"
                for one in covering:
                    results[one.report.id].append(entry["id"])
            yield entry
    for one in signed:
        if one.report.study_id:
            yield resources.service_request(session.get_one(Study, one.report.study_id))
        yield _report(session, one.report, results[one.report.id])


def recordings_of(
    session: TenantSession, patient: Patient, as_doctor: bool = True
) -> Sequence[Recording]:
    query = select(Recording).where(Recording.patient_id == patient.id)
    query = query if as_doctor else query.where(shown_to_patient())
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
    session: TenantSession, recording: Recording, with_ecg: bool
) -> Iterator[tuple[Resource, Recording | StoredEpisode | None]]:
    """Each resource, an observation together with the row that it tells of."""
    device = None
    if recording.device:
        device = resources.sensor(recording.device)
    elif upload := session.get(Upload, recording.id):
        device = resources.recorder(uuid.uuid5(recording.id, "device"), upload.format)
    if device:
        yield device, None
    shared: Resource = {"device": device and reference(device["id"])}
    if recording.synthetic:
        test_data = concept(f"{resources.TERMS}/v3-ActReason", "HTEST", "test health data")
        shared["meta"] = {"security": test_data["coding"]}

    summary = current_summary(session, recording) or {}
    yield resources.heart_rate(recording, summary.get("mean_hr"), **shared), recording
    for entry in resources.readings(recording, summary, **shared):
        yield entry, recording
    findings = [row for row in load_episodes(session, recording.id) if row.kind not in UNUSABLE]
    for episode in findings:
        yield resources.finding(recording, episode, **shared), episode
    if with_ecg and not recording.timing_only:
        yield from ((strip, recording) for strip in _ecg(session, recording, findings, shared))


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
    shown = reports.content_of(session, report)
    undated = shown.get("undated")
    pdf = {
        "contentType": "application/pdf",
        "title": "Arrhythmia report",
        "data": base64.b64encode(report.pdf or render(report, shown)).decode(),
    }
    return resources.resource(
        "DiagnosticReport",
        report.id,
        status=status,
        category=[
            concept(f"{resources.TERMS}/v2-0074", "EC", "Electrocardiac (e.g., EKG, EEC, Holter)")
        ],
        code=concept(LOINC, *resources.HOLTER),
        basedOn=report.study_id and [reference(report.study_id)],
        subject=reference(report.patient_id),
        effectivePeriod=not undated and resources.period(report.start_at, report.end_at),
        issued=(report.signed_at or now()).isoformat(timespec="seconds"),
        resultsInterpreter=report.signed_by and [{"display": report.signed_by}],
        result=[reference(id_) for id_ in result_ids],
        conclusion=report.conclusion,
        presentedForm=[pdf],
    )
