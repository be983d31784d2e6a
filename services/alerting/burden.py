"""The routine alert for a high share of ventricular beats."""

from sqlalchemy import func, select

from models.alert import VENTRICULAR_BURDEN, Occurrence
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
    known = session.scalar(
        select(Occurrence).where(
            Occurrence.recording_id == recording.id, Occurrence.kind == VENTRICULAR_BURDEN
        )
    )
    if not (0 < limit < percent and beats >= LEAST_BEATS):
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
    if known is not None and known.evidence == evidence:
        return
    occurrence = known or Occurrence(kind=VENTRICULAR_BURDEN)
    occurrence.start_s, occurrence.end_s, occurrence.evidence = start_s, end_s, evidence
    occurrence.severity, occurrence.withdrawn = percent, percent <= limit
    grouping = Grouping(session, recording)
    if known is None:
        grouping.add(occurrence)
    else:
        grouping.changed(occurrence)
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
