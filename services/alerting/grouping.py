"""Putting occurrences under alerts, and applying `rule.news` to each."""

import math
import uuid
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import distinct_on

from models.alert import FALSE_ALARM, OPEN, RATE_KINDS, ROUTINE_KINDS, UNRESOLVED, Alert, Occurrence
from models.base import now
from models.beats import MINUTE_S, BeatMinute
from models.db.connections import TenantSession
from models.recording import Recording
from services.alerting import clocks, notices, rule


def lock_alerts_of(session: TenantSession, patient_id: uuid.UUID) -> None:
    """Whoever writes a patient's alerts holds this, or two recordings could raise one each."""
    key = func.hashtextextended(f"alerts of {patient_id}", 0)
    session.execute(select(func.pg_advisory_xact_lock(key)))


@dataclass
class _Change:
    occurrence: Occurrence
    is_new: bool = False
    has_grown: bool = False
    is_apart: bool = False


@dataclass
class _Touched:
    alert: Alert
    is_raised: bool = False
    changes: list[_Change] = field(default_factory=list)


class Grouping:
    """Gathers one recording's changes, so that `finish` announces each alert at most once."""

    def __init__(self, session: TenantSession, recording: Recording) -> None:
        self.session, self.recording = session, recording
        self._touched: dict[uuid.UUID, _Touched] = {}
        self._candidates: dict[str, list[Alert]] = {}
        self._locked = False

    def add(self, occurrence: Occurrence) -> None:
        occurrence.recording_id, occurrence.withdrawn = self.recording.id, False
        occurrence.announced, occurrence.seen_severity = False, 0
        found = self._alert_for(occurrence)
        touched = self._touch(found.id) if found else self._raise(occurrence)
        alert = touched.alert
        is_apart = found is not None and self._is_apart(alert, occurrence)
        touched.changes.append(_Change(occurrence, is_new=True, is_apart=is_apart))
        alert.started_at = min(alert.started_at, self.recording.time_at(occurrence.start_s))
        alert.ended_at = max(alert.ended_at, self.recording.time_at(occurrence.end_s))
        occurrence.alert_id, occurrence.spell = alert.id, alert.spell
        self.session.add(occurrence)

    def add_piece(self, piece: Occurrence, whole: Occurrence) -> None:
        """What people know of an episode, they know of the pieces that it splits into."""
        for name in ("alert_id", "recording_id", "spell", "announced", "seen_severity"):
            setattr(piece, name, getattr(whole, name))
        piece.created_at, piece.withdrawn = whole.created_at, False
        self.session.add(piece)
        self.changed(piece)

    def changed(self, occurrence: Occurrence, *, grew: bool = False) -> None:
        self._touch(occurrence.alert_id).changes.append(_Change(occurrence, has_grown=grew))

    def remove(self, occurrence: Occurrence) -> None:
        self._touch(occurrence.alert_id)
        self.session.delete(occurrence)

    def finish(self) -> None:
        for touched in self._touched.values():
            alert, was_withdrawn = touched.alert, touched.alert.withdrawn
            news = rule.RAISED if touched.is_raised else self._news(touched)
            _follow_occurrences(self.session, alert)
            if news:
                is_live = any(self._is_live(change.occurrence) for change in touched.changes)
                self._announce(alert, news, is_live)
            elif alert.withdrawn != was_withdrawn:
                notices.record(self.session, alert, "withdrawn" if alert.withdrawn else "restored")
            else:
                notices.show(self.session, alert)

    def lock(self) -> None:
        if not self._locked:
            lock_alerts_of(self.session, self.recording.patient_id)
            self._locked = True

    def _announce(self, alert: Alert, news: str, is_live: bool) -> None:
        if alert.state != OPEN or (alert.past and is_live):
            alert.open()
        alert.past = alert.past and not is_live
        silent = (Occurrence.alert_id == alert.id) & ~Occurrence.announced & ~Occurrence.withdrawn
        self.session.execute(update(Occurrence).where(silent).values(announced=True))
        notices.announce(self.session, alert, news)

    def _news(self, touched: _Touched) -> str | None:
        alert = touched.alert
        changes = [change for change in touched.changes if not change.occurrence.withdrawn]
        if not alert.urgent and alert.state not in UNRESOLVED:
            return None
        seen: dict[int, float] = {}
        if alert.urgent and alert.state != OPEN:
            seen = _seen_by_spell(self.session, alert)
            # What was seen may just have been taken back, and with it the cover for the rest.
            changes += map(_Change, _worst_unseen(self.session, alert))
        for change in changes:
            if change.occurrence.announced:
                alert.told_severity = max(alert.told_severity, change.occurrence.severity)
        standing = rule.Standing(
            alert.kind,
            alert.urgent,
            alert.state == OPEN,
            alert.past,
            alert.withdrawn,
            alert.told_severity,
            now() - (alert.handled_at or now()),
        )
        found = [(rule.news(standing, self._finding(change, seen)), change) for change in changes]
        news = [(why, change.occurrence) for why, change in found if why]
        if news and alert.state != OPEN:
            # The page must lead with this, and not with something worse from before the answer.
            alert.spell += 1
            for _, occurrence in news:
                occurrence.spell = alert.spell
            for change in changes:
                if change.is_new:
                    change.occurrence.spell = alert.spell
        return news[0][0] if news else None

    def _finding(self, change: _Change, seen: dict[int, float]) -> rule.Finding:
        occurrence = change.occurrence
        return rule.Finding(
            occurrence.severity,
            self._is_live(occurrence),
            change.is_new,
            change.has_grown,
            change.is_apart,
            occurrence.announced,
            max(occurrence.seen_severity, seen.get(occurrence.spell, 0)),
        )

    def _touch(self, alert_id: uuid.UUID) -> _Touched:
        if alert_id not in self._touched:
            self.lock()
            alert = self.session.get_one(Alert, alert_id, populate_existing=True)
            self._touched[alert_id] = _Touched(alert)
        return self._touched[alert_id]

    @cached_property
    def _now_s(self) -> float:
        return clocks.now_s(self.session, self.recording)

    def _is_live(self, occurrence: Occurrence) -> bool:
        # A file's own clock proves nothing, and nobody wears an upload.
        if self.recording.kind == "upload" or occurrence.recording_id != self.recording.id:
            return False
        return self._now_s - occurrence.end_s <= rule.PAST_AFTER.total_seconds()

    def _is_near(self, alert: Alert, occurrence: Occurrence) -> bool:
        quiet = rule.URGENT_QUIET if alert.urgent else rule.ROUTINE_QUIET
        return (
            self.recording.time_at(occurrence.start_s) <= alert.ended_at + quiet
            and self.recording.time_at(occurrence.end_s) >= alert.started_at - quiet
        )

    def _is_apart(self, alert: Alert, occurrence: Occurrence) -> bool:
        if alert.urgent and self.recording.kind == "upload":
            here = select(Occurrence.id).filter_by(
                alert_id=alert.id, recording_id=self.recording.id
            )
            if not self.session.scalar(here.limit(1)):
                return True
        # More routine or old findings add nothing to an alert that still waits to be read.
        may_be_news = alert.state != OPEN or (alert.urgent and self._is_live(occurrence))
        return may_be_news and not self._is_near(alert, occurrence)

    def _alert_for(self, occurrence: Occurrence) -> Alert | None:
        kind = occurrence.kind
        if kind not in self._candidates:
            self.lock()
            states: Any = Alert.state.in_(UNRESOLVED)
            if kind in ROUTINE_KINDS:
                # Known AF is not new, even though its alert was resolved.
                states |= (Alert.state != FALSE_ALARM) & ~Alert.withdrawn
            query = (
                select(Alert)
                .where(Alert.patient_id == self.recording.patient_id, Alert.kind == kind, states)
                .order_by(Alert.state.not_in(UNRESOLVED), Alert.past, Alert.ended_at.desc())
            )
            self._candidates[kind] = list(self.session.scalars(query))
        return next((a for a in self._candidates[kind] if self._belongs(a, occurrence)), None)

    def _belongs(self, alert: Alert, occurrence: Occurrence) -> bool:
        if not alert.urgent:
            return alert.state in UNRESOLVED or self._is_near(alert, occurrence)
        if self._is_live(occurrence):
            return not alert.past
        return alert.past or (self.recording.kind != "upload" and self._is_near(alert, occurrence))

    def _raise(self, occurrence: Occurrence) -> _Touched:
        recording = self.recording
        alert = Alert(
            id=uuid.uuid4(),
            patient_id=recording.patient_id,
            kind=occurrence.kind,
            urgent=occurrence.kind not in ROUTINE_KINDS,
            state=OPEN,
            past=not self._is_live(occurrence),
            started_at=recording.time_at(occurrence.start_s),
            ended_at=recording.time_at(occurrence.end_s),
            recording_id=recording.id,
            device_id=recording.device_id,
        )
        self.session.add(alert)
        self.session.flush()
        self._candidates[alert.kind].insert(0, alert)
        return self._touched.setdefault(alert.id, _Touched(alert, is_raised=True))


def _seen_by_spell(session: TenantSession, alert: Alert) -> dict[int, float]:
    """The worst that a person saw, as far as it still stands."""
    rows = session.execute(
        select(
            Occurrence.spell, func.max(func.least(Occurrence.seen_severity, Occurrence.severity))
        )
        .where(Occurrence.alert_id == alert.id, ~Occurrence.withdrawn)
        .group_by(Occurrence.spell)
    )
    return {row[0]: row[1] for row in rows}


def _worst_unseen(session: TenantSession, alert: Alert) -> list[Occurrence]:
    """In each spell, the worst of those that have joined or grown without a notice."""
    unseen = (
        select(Occurrence)
        .filter_by(alert_id=alert.id, withdrawn=False)
        .where(Occurrence.seen_severity < Occurrence.severity)
        .ext(distinct_on(Occurrence.spell))
    )
    return list(session.scalars(unseen.order_by(Occurrence.spell, Occurrence.severity.desc())))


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
    row = session.execute(
        select(
            Occurrence,
            func.count().over(**alike),
            func.min(Recording.clock_zero + Occurrence.start_s * second).over(**alike),
            func.max(Recording.clock_zero + Occurrence.end_s * second).over(**alike),
        )
        .join(Occurrence.recording)
        .where(Occurrence.alert_id == alert.id)
        .order_by(Occurrence.withdrawn, Occurrence.spell.desc(), Occurrence.severity.desc())
        .order_by(Occurrence.start_s)
        .limit(1)
    ).first()
    if row is None:
        alert.withdrawn, alert.recording_id, alert.start_s = True, None, None
        return
    worst, alert.count, alert.started_at, alert.ended_at = row
    alert.recording_id, alert.start_s = worst.recording_id, _telling_moment_s(session, worst)
    alert.evidence, alert.severity = worst.evidence, worst.severity
    alert.withdrawn, alert.told_severity = worst.withdrawn, min(alert.told_severity, worst.severity)
