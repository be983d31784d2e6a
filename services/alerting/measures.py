"""Routine alerts on a figure for a whole recording: ventricular burden and the QTc interval."""

from typing import Any

from sqlalchemy import func, select

from models.alert import LONG_QT, VENTRICULAR_BURDEN, Occurrence
from models.alert_rules import rules_for
from models.beats import BeatMinute, minutes_within
from models.db.connections import TenantSession
from models.recording import Recording
from services.alerting.grouping import Grouping

WINDOW_S = 24 * 3600
# Four ventricular beats in a watch's half minute are no burden.
LEAST_BEATS = 500


def check_burden(session: TenantSession, recording: Recording) -> None:
    """Over a whole upload, or a session's last day. Call under `lock_recording`."""
    limit = rules_for(session, [recording.patient_id])[recording.patient_id].burden_percent
    start_s, end_s = recording.start_s, recording.end_s
    if recording.kind != "upload":
        start_s = max(start_s, end_s - WINDOW_S)
    beats, percent = _burden(session, recording, start_s, end_s)
    known = _known(session, recording, VENTRICULAR_BURDEN)
    # Timing alone cannot tell a ventricular early beat from an atrial one.
    if recording.timing_only or not (0 < limit < percent and beats >= LEAST_BEATS):
        if known is None:
            return
        # It has passed, and stands as it was, unless those beats have since been relabelled.
        start_s, end_s, limit = known.start_s, known.end_s, known.evidence["limit_percent"]
        beats, percent = _burden(session, recording, start_s, end_s)
    evidence = {
        "percent": round(percent, 1),
        "limit_percent": limit,
        "beats": beats,
        "timing_only": recording.timing_only,
    }
    occurrence = known or Occurrence(kind=VENTRICULAR_BURDEN)
    stands = percent > limit and not recording.timing_only
    _note(session, recording, occurrence, (start_s, end_s), evidence, percent, stands)


def check_qtc(session: TenantSession, recording: Recording) -> None:
    """By the median in the recording's summary. Call under `lock_recording`."""
    qtc_ms = ((recording.summary or {}).get("intervals") or {}).get("qtc_ms")
    limit = rules_for(session, [recording.patient_id])[recording.patient_id].qtc_ms
    known = _known(session, recording, LONG_QT)
    if not 0 < limit < (qtc_ms or 0):
        if known is None:
            return
        limit = known.evidence["limit_ms"]
    evidence = {"qtc_ms": qtc_ms, "limit_ms": limit}
    occurrence, span_s = known or Occurrence(kind=LONG_QT), (recording.start_s, recording.end_s)
    _note(session, recording, occurrence, span_s, evidence, qtc_ms or 0, (qtc_ms or 0) > limit)


def _known(session: TenantSession, recording: Recording, kind: str) -> Occurrence | None:
    return session.scalar(select(Occurrence).filter_by(recording_id=recording.id, kind=kind))


def _note(
    session: TenantSession,
    recording: Recording,
    occurrence: Occurrence,
    span_s: tuple[float, float],
    evidence: dict[str, Any],
    severity: float,
    stands: bool,
) -> None:
    if (occurrence.evidence, occurrence.withdrawn) == (evidence, not stands):
        return
    (occurrence.start_s, occurrence.end_s), occurrence.evidence = span_s, evidence
    occurrence.severity, occurrence.withdrawn = severity, not stands
    grouping = Grouping(session, recording)
    if occurrence in session:
        grouping.changed(occurrence)
    else:
        grouping.add(occurrence)
    grouping.finish()


def _burden(
    session: TenantSession, recording: Recording, start_s: float, end_s: float
) -> tuple[int, float]:
    m = BeatMinute
    beats, ventricular = session.execute(
        select(func.sum(m.n + m.s + m.v + m.f + m.q), func.sum(m.v)).where(
            m.recording_id == recording.id, minutes_within(start_s, end_s)
        )
    ).one()
    return (beats, 100 * ventricular / beats) if beats else (0, 0.0)
