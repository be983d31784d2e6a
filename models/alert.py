"""Alerts, the episodes behind them, and what was done about them."""

import uuid
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ARRAY,
    CheckConstraint,
    ColumnElement,
    Index,
    Subquery,
    UniqueConstraint,
    Uuid,
    case,
    func,
    select,
    text,
)
from sqlalchemy.orm import Mapped, mapped_column

from ecg.results import UNUSABLE
from ecg.rhythm import KINDS
from models.base import Blank, ClinicOwned, CreatedAt, Id, Off, Zero, link, now, refers
from models.patient import Patient
from models.recording import Recording
from models.user import User

OPEN, ACKNOWLEDGED, RESOLVED, FALSE_ALARM = "open", "acknowledged", "resolved", "false_alarm"
STATES = (OPEN, ACKNOWLEDGED, RESOLVED, FALSE_ALARM)
UNRESOLVED = (OPEN, ACKNOWLEDGED)
# The kinds that are not episodes. DEVICE_SILENT stands for "not monitored", whatever the cause.
DEVICE_SILENT, SYMPTOM = "device_silent", "symptom"
VENTRICULAR_BURDEN, LONG_QT = MEASURED_KINDS = "ventricular_burden", "long_qt"
# Why a patient is not monitored. The last two are Nabz's own fault.
SILENT, UNREADABLE, NO_BEATS = "silent", "unreadable", "no_beats"
ANALYSIS_FAILED, ANALYSIS_BEHIND = OUR_FAULTS = "analysis_failed", "analysis_behind"
RATE_KINDS, ATRIAL_KINDS = ("bradycardia", "tachycardia"), ("af", "flutter")
# An episode of any other kind raises an alert when it is urgent, and then an urgent one.
ROUTINE_KINDS = (*ATRIAL_KINDS, *MEASURED_KINDS)
# Gravest first.
ALERT_KINDS = (
    *(kind for kind in KINDS if kind not in UNUSABLE),
    *(SYMPTOM, *MEASURED_KINDS, DEVICE_SILENT),
)


class Alert(ClinicOwned):
    """One finding and its repeats. Times, count and evidence follow its occurrences."""

    __tablename__ = "alerts"
    __table_args__ = (
        UniqueConstraint("clinic_id", "id"),
        refers("patient_id", "patients"),
        refers("recording_id", "recordings", "SET NULL"),
        refers("device_id", "devices", "SET NULL"),
        refers("handled_by_id", "users", "SET NULL"),
        CheckConstraint(
            "state IN ('open', 'acknowledged', 'resolved', 'false_alarm')", name="state"
        ),
        Index(None, "patient_id", "kind", "ended_at"),
        Index(
            "unresolved_alerts",
            "clinic_id",
            "patient_id",
            postgresql_where=text("state IN ('open', 'acknowledged')"),
        ),
    )

    id: Mapped[Id]
    patient_id: Mapped[uuid.UUID]
    kind: Mapped[str]
    urgent: Mapped[Off]
    state: Mapped[str] = mapped_column(server_default=OPEN)
    # Found in an upload or in old data, so not happening now.
    past: Mapped[Off]
    # Re-analysis or a correction has removed all its episodes. A doctor still closes it.
    withdrawn: Mapped[Off]
    count: Mapped[int] = mapped_column(server_default="1")
    started_at: Mapped[datetime]
    ended_at: Mapped[datetime]

    # The worst occurrence.
    recording_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    start_s: Mapped[float | None]
    evidence: Mapped[dict[str, Any]] = mapped_column(server_default="{}")
    severity: Mapped[float] = mapped_column(server_default="0")
    device_id: Mapped[uuid.UUID | None]

    created_at: Mapped[CreatedAt]
    updated_at: Mapped[datetime] = mapped_column(default=now, onupdate=now)
    # When it last went from answered to open. Escalation counts from here.
    opened_at: Mapped[datetime] = mapped_column(default=now, server_default=func.now())
    # How far along its escalation chain it is.
    step: Mapped[Zero]
    # Counts the times that it came back after an answer. It shows the worst of the latest spell.
    spell: Mapped[Zero]
    # When doctors were last told, and how bad it was then.
    announced_at: Mapped[datetime] = mapped_column(default=now)
    told_severity: Mapped[float] = mapped_column("seen_severity", server_default="0")
    # The doctors it went to by the rota or by name. They may read it without being in the team.
    paged_ids: Mapped[list[uuid.UUID]] = mapped_column(ARRAY(Uuid), server_default="{}")
    # From then on, all the clinic's doctors see it.
    escalated_at: Mapped[datetime | None]
    handled_by_id: Mapped[uuid.UUID | None]
    handled_at: Mapped[datetime | None]
    note: Mapped[Blank]

    patient: Mapped[Patient] = link("Alert.patient_id", "Patient")
    handled_by: Mapped[User | None] = link("Alert.handled_by_id", "User")

    def open(self) -> None:
        """Wait for a person again, from the first step of the chain."""
        self.state, self.opened_at, self.step = OPEN, now(), 0


class Occurrence(ClinicOwned):
    """An episode, or one stretch of it, under an alert. It outlives the episode."""

    __tablename__ = "alert_occurrences"
    __table_args__ = (
        refers("alert_id", "alerts"),
        refers("recording_id", "recordings"),
        refers("episode_id", "episodes", "SET NULL"),
        Index(None, "recording_id", "end_s"),
        Index(
            "orphaned_occurrences",
            "clinic_id",
            postgresql_where=text(
                "episode_id IS NULL AND NOT withdrawn AND kind <> 'ventricular_burden'"
            ),
        ),
    )

    id: Mapped[Id]
    alert_id: Mapped[uuid.UUID] = mapped_column(index=True)
    recording_id: Mapped[uuid.UUID]
    episode_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    kind: Mapped[str]
    start_s: Mapped[float]
    end_s: Mapped[float]
    evidence: Mapped[dict[str, Any]]
    # Comparable within a kind only; more is worse.
    severity: Mapped[float]
    withdrawn: Mapped[Off]
    spell: Mapped[Zero]
    # A notice has gone out since it joined its alert.
    announced: Mapped[Off]
    # The worst that it was when a person answered the alert; 0 if none has.
    seen_severity: Mapped[float] = mapped_column(server_default="0")
    created_at: Mapped[datetime] = mapped_column(default=now)

    recording: Mapped[Recording] = link("Occurrence.recording_id", "Recording")


class AlertEvent(ClinicOwned):
    """A line of an alert's history. Without a user, Nabz itself acted."""

    __tablename__ = "alert_events"
    __table_args__ = (refers("alert_id", "alerts"), refers("user_id", "users", "SET NULL"))

    id: Mapped[Id]
    alert_id: Mapped[uuid.UUID] = mapped_column(index=True)
    at: Mapped[datetime] = mapped_column(default=now)
    action: Mapped[str]
    user_id: Mapped[uuid.UUID | None]
    note: Mapped[Blank]

    user: Mapped[User | None] = link("AlertEvent.user_id", "User")


def urgency() -> ColumnElement[int]:
    """3 urgent and live, 2 urgent but past or acknowledged, 1 routine or withdrawn."""
    stands = Alert.urgent & ~Alert.withdrawn
    return case((stands & ~Alert.past & (Alert.state == OPEN), 3), (stands, 2), else_=1)


def unresolved_by_patient() -> Subquery:
    """`patient_id`, the highest `urgency`, and how many are `unresolved`, `open` and `urgent`."""
    return (
        select(
            Alert.patient_id,
            func.max(urgency()).label("urgency"),
            func.count().label("unresolved"),
            func.count().filter(Alert.state == OPEN).label("open"),
            func.count().filter(urgency() > 1).label("urgent"),
        )
        .where(Alert.state.in_(UNRESOLVED))
        .group_by(Alert.patient_id)
        .subquery()
    )
