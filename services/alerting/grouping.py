"""Which alert an occurrence belongs to, and whether it is news."""

import math
import uuid
from datetime import timedelta
from typing import Any

from sqlalchemy import func, select

from models.alert import ACKNOWLEDGED, FALSE_ALARM, OPEN, UNRESOLVED, Alert, Occurrence
from models.base import now
from models.beats import MINUTE_S, BeatMinute
from models.db.connections import TenantSession
from models.recording import Recording
from services.alerting import notices

# What ended longer ago than this is not announced as happening now.
PAST_AFTER = timedelta(minutes=30)
# A repeat after this much quiet is news again.
URGENT_QUIET, ROUTINE_QUIET = timedelta(hours=1), timedelta(days=7)
# The urgent kinds, and how many times more severe a repeat must be to be news sooner.
WORSE_BY = {"vf": 2.0, "vt": 2.0, "pause": 1.5, "bradycardia": 1.25, "tachycardia": 1.2}
RATE_KINDS = ("bradycardia", "tachycardia")


def lock_alerts_of(session: TenantSession, patient_id: uuid.UUID) -> None:
    """Whoever writes a patient's alerts holds this, or two recordings could raise one each."""
    key = func.hashtextextended(f"alerts of {patient_id}", 0)
    session.execute(select(func.pg_advisory_xact_lock(key)))


class Grouping:
    """Gathers one recording's changes, so that `finish` announces each alert at most once."""

    def __init__(self, session: TenantSession, recording: Recording) -> None:
        self.session, self.recording = session, recording
        self._alerts: dict[uuid.UUID, Alert] = {}
        self._candidates: dict[str, list[Alert]] = {}
        self._news: dict[uuid.UUID, str] = {}
        self._locked = False

    def add(self, occurrence: Occurrence, alert_id: uuid.UUID | None = None) -> None:
        """Place a new occurrence. With `alert_id`, it is a piece of one that is known there."""
        occurrence.recording_id, occurrence.withdrawn = self.recording.id, False
        if alert_id is not None:
            alert = self._touch(alert_id)
            occurrence.created_at = alert.created_at
        else:
            occurrence.created_at = now()
            if found := self._alert_for(occurrence):
                alert = self._touch(found.id)
                self._judge_repeat(alert, occurrence)
            else:
                alert = self._raise(occurrence)
            self._stretch(alert, occurrence)
        occurrence.alert_id = alert.id
        self.session.add(occurrence)

    def changed(self, occurrence: Occurrence, *, grew: bool = False) -> None:
        alert = self._touch(occurrence.alert_id)
        if occurrence.withdrawn or not alert.urgent or self._is_past(occurrence):
            return
        is_unresolved = alert.state in UNRESOLVED
        if alert.past and grew and is_unresolved:
            # A backlog has caught up, and the episode is still going on.
            alert.past, self._news[alert.id] = False, "repeated"
        told_at = max(alert.announced_at, alert.handled_at or alert.announced_at)
        # A slow night is one episode, and closing its alert at 38 bpm must not hide 22 bpm.
        rate_moved = grew and alert.kind in RATE_KINDS and alert.state != OPEN
        if rate_moved or (is_unresolved and occurrence.created_at > told_at):
            if _is_worse(alert, occurrence):
                alert.past = False
                self._news.setdefault(alert.id, "worsened")
        else:
            # An episode gets longer as it goes on, which is no news.
            alert.seen_severity = max(alert.seen_severity, occurrence.severity)

    def remove(self, occurrence: Occurrence) -> None:
        self._touch(occurrence.alert_id)
        self.session.delete(occurrence)

    def finish(self) -> None:
        for alert in self._alerts.values():
            was_withdrawn = alert.withdrawn
            _follow_occurrences(self.session, alert)
            if news := self._news.get(alert.id):
                alert.state = OPEN
                notices.announce(self.session, alert, news)
            elif alert.withdrawn != was_withdrawn:
                notices.record(self.session, alert, "withdrawn" if alert.withdrawn else "restored")
            else:
                notices.show(self.session, alert)

    def _lock(self) -> None:
        if not self._locked:
            lock_alerts_of(self.session, self.recording.patient_id)
            self._locked = True

    def _touch(self, alert_id: uuid.UUID) -> Alert:
        if alert_id not in self._alerts:
            self._lock()
            self._alerts[alert_id] = self.session.get_one(Alert, alert_id, populate_existing=True)
        return self._alerts[alert_id]

    def _is_past(self, occurrence: Occurrence) -> bool:
        # A file's own clock proves nothing, and nobody wears an upload.
        ended_at = self.recording.time_at(occurrence.end_s)
        return self.recording.kind == "upload" or now() - ended_at > PAST_AFTER

    def _is_near(self, alert: Alert, occurrence: Occurrence) -> bool:
        quiet = URGENT_QUIET if alert.urgent else ROUTINE_QUIET
        return (
            self.recording.time_at(occurrence.start_s) <= alert.ended_at + quiet
            and self.recording.time_at(occurrence.end_s) >= alert.started_at - quiet
        )

    def _alert_for(self, occurrence: Occurrence) -> Alert | None:
        kind = occurrence.kind
        if kind not in self._candidates:
            self._lock()
            states = Alert.state.in_(UNRESOLVED) if kind in WORSE_BY else Alert.state != FALSE_ALARM
            query = (
                select(Alert)
                .where(Alert.patient_id == self.recording.patient_id, Alert.kind == kind, states)
                .order_by(Alert.state.not_in(UNRESOLVED), Alert.past, Alert.ended_at.desc())
            )
            self._candidates[kind] = list(self.session.scalars(query))
        return next((a for a in self._candidates[kind] if self._belongs(a, occurrence)), None)

    def _belongs(self, alert: Alert, occurrence: Occurrence) -> bool:
        if not alert.urgent:
            # Known AF is not new, even though its alert was resolved.
            return alert.state in UNRESOLVED or self._is_near(alert, occurrence)
        if not self._is_past(occurrence):
            return not alert.past
        return alert.past or (self.recording.kind != "upload" and self._is_near(alert, occurrence))

    def _judge_repeat(self, alert: Alert, occurrence: Occurrence) -> None:
        is_past = self._is_past(occurrence)
        alert.past = alert.past and is_past
        if alert.state not in UNRESOLVED or alert.id in self._news:
            return
        was_seen = alert.state == ACKNOWLEDGED
        # More old findings add nothing to an alert that still waits to be read.
        may_be_news = was_seen or (alert.urgent and not is_past)
        if (
            alert.withdrawn
            or (was_seen and alert.kind == "vf")
            or (may_be_news and not self._is_near(alert, occurrence))
            or (alert.urgent and self._is_another_upload(alert))
        ):
            self._news[alert.id] = "repeated"
        elif may_be_news and alert.urgent and _is_worse(alert, occurrence):
            self._news[alert.id] = "worsened"

    def _is_another_upload(self, alert: Alert) -> bool:
        known = select(Occurrence.id).filter_by(alert_id=alert.id, recording_id=self.recording.id)
        return self.recording.kind == "upload" and not self.session.scalar(known.limit(1))

    def _raise(self, occurrence: Occurrence) -> Alert:
        recording = self.recording
        alert = Alert(
            id=uuid.uuid4(),
            patient_id=recording.patient_id,
            kind=occurrence.kind,
            urgent=occurrence.kind in WORSE_BY,
            state=OPEN,
            past=self._is_past(occurrence),
            started_at=recording.time_at(occurrence.start_s),
            ended_at=recording.time_at(occurrence.end_s),
            recording_id=recording.id,
            device_id=recording.device_id,
        )
        self.session.add(alert)
        self.session.flush()
        self._alerts[alert.id], self._news[alert.id] = alert, "raised"
        self._candidates[alert.kind].insert(0, alert)
        return alert

    def _stretch(self, alert: Alert, occurrence: Occurrence) -> None:
        alert.started_at = min(alert.started_at, self.recording.time_at(occurrence.start_s))
        alert.ended_at = max(alert.ended_at, self.recording.time_at(occurrence.end_s))


def _is_worse(alert: Alert, occurrence: Occurrence) -> bool:
    return occurrence.severity >= WORSE_BY[alert.kind] * alert.seen_severity


def _telling_moment_s(session: TenantSession, occurrence: Occurrence) -> float:
    """Its start; but hours of a slow or fast rate may begin mildly, so then its worst minute."""
    start_s, end_s = occurrence.start_s, occurrence.end_s
    if occurrence.kind not in RATE_KINDS or end_s - start_s < 3 * MINUTE_S:
        return start_s
    rate = BeatMinute.rr_count / BeatMinute.rr_sum_s
    minute_s = session.scalar(
        select(BeatMinute.start_s)
        .where(BeatMinute.recording_id == occurrence.recording_id, BeatMinute.rr_count > 0)
        .where(BeatMinute.start_s.between(math.ceil(start_s), math.floor(end_s - MINUTE_S)))
        .order_by(rate if occurrence.kind == "bradycardia" else rate.desc())
        .limit(1)
    )
    return start_s if minute_s is None else minute_s + MINUTE_S / 2


def _follow_occurrences(session: TenantSession, alert: Alert) -> None:
    """Take times, count and evidence from the occurrences that stand, or else from the others."""
    second = Recording.clock_rate * timedelta(seconds=1)
    alike: dict[str, Any] = {"partition_by": Occurrence.withdrawn}
    worst, alert.count, alert.started_at, alert.ended_at = session.execute(
        select(
            Occurrence,
            func.count().over(**alike),
            func.min(Recording.clock_zero + Occurrence.start_s * second).over(**alike),
            func.max(Recording.clock_zero + Occurrence.end_s * second).over(**alike),
        )
        .join(Occurrence.recording)
        .where(Occurrence.alert_id == alert.id)
        .order_by(Occurrence.withdrawn, Occurrence.severity.desc(), Occurrence.start_s)
        .limit(1)
    ).one()
    alert.recording_id, alert.start_s = worst.recording_id, _telling_moment_s(session, worst)
    alert.evidence, alert.severity = worst.evidence, worst.severity
    alert.withdrawn = worst.withdrawn
