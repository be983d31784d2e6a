"""Who is told of an alert at each step of its escalation."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, select

from models.alert import Alert
from models.db.connections import TenantSession
from models.on_call import ALL_DOCTORS, CARE_TEAM, ON_CALL, ChainStep, on_call_now
from models.patient import CareTeamMember
from models.user import User

# What is not happening now should not wake the other doctors.
ESCALATE_PAST_AFTER = timedelta(hours=24)
# Once the chain is used up, everyone in it is reminded.
REMIND_EVERY, MOST_REMINDERS = timedelta(hours=1), 24
# A routine alert goes further only when an address refuses it.
_NEVER = timedelta.max

# CARE_TEAM, ON_CALL, ALL_DOCTORS or one doctor's id.
Target = str | uuid.UUID


@dataclass(frozen=True)
class Step:
    """Due this long after the alert opened. With no targets it is a reminder."""

    after: timedelta
    targets: tuple[Target, ...] = ()


def clinic_chain(session: TenantSession, escalate_minutes: int) -> list[Step]:
    """The admin's steps. Whatever they are, someone is told at once and everyone in the end."""
    targets: dict[int, tuple[Target, ...]] = {}
    for row in session.scalars(select(ChainStep)):
        targets[row.after_minutes] = (*targets.get(row.after_minutes, ()), row.doctor_id or row.who)
    targets.setdefault(0, (CARE_TEAM, ON_CALL))
    if not any(ALL_DOCTORS in some for some in targets.values()):
        targets[max(targets) + escalate_minutes] = (ALL_DOCTORS,)
    return [Step(timedelta(minutes=minutes), targets[minutes]) for minutes in sorted(targets)]


def chain_of(alert: Alert, clinics: list[Step]) -> list[Step]:
    if alert.urgent and not alert.past:
        last = clinics[-1].after
        return clinics + [Step(last + i * REMIND_EVERY) for i in range(1, MOST_REMINDERS + 1)]
    after = ESCALATE_PAST_AFTER if alert.urgent else _NEVER
    return [Step(timedelta(0), (CARE_TEAM,)), Step(after, (ALL_DOCTORS,))]


def active_users(session: TenantSession, *where: ColumnElement[bool]) -> Sequence[User]:
    return session.scalars(select(User).where(User.is_active, *where).order_by(User.email)).all()


def care_team(session: TenantSession, patient_id: uuid.UUID) -> Sequence[User]:
    members = select(CareTeamMember.doctor_id).where(CareTeamMember.patient_id == patient_id)
    return active_users(session, User.role == "doctor", User.id.in_(members))


def doctors_of(session: TenantSession, alert: Alert, steps: Sequence[Step]) -> list[User]:
    """The active doctors that these steps name. Those on call or named may read this alert."""
    targets = {target for step in steps for target in step.targets}
    paged = {target for target in targets if isinstance(target, uuid.UUID)}
    if ON_CALL in targets:
        paged |= on_call_now(session)
    if new := paged - set(alert.paged_ids):
        alert.paged_ids = [*alert.paged_ids, *new]
    team = care_team(session, alert.patient_id) if CARE_TEAM in targets else ()
    return [
        doctor
        for doctor in active_users(session, User.role == "doctor")
        if ALL_DOCTORS in targets or doctor.id in paged or doctor in team
    ]
