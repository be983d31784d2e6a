"""The on-call rota and the escalation chain, which a clinic's admin edits."""

import uuid
from datetime import date, datetime, time, timedelta

from sqlalchemy import ARRAY, CheckConstraint, SmallInteger, select
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, Id, link, now, refers
from models.clinic import Clinic
from models.db.connections import TenantSession
from models.user import User

CARE_TEAM, ON_CALL, ALL_DOCTORS, ONE_DOCTOR = "care_team", "on_call", "all_doctors", "doctor"


class Shift(ClinicOwned):
    """Weekly, or on one date. It ends on the next day if `ends` is not after `begins`."""

    __tablename__ = "shifts"
    __table_args__ = (refers("doctor_id", "users"),)

    id: Mapped[Id]
    doctor_id: Mapped[uuid.UUID]
    # The days on which it begins; Monday is 0.
    weekdays: Mapped[list[int]] = mapped_column(ARRAY(SmallInteger), server_default="{}")
    on_date: Mapped[date | None]
    # On the clinic's wall clock.
    begins: Mapped[time]
    ends: Mapped[time]

    doctor: Mapped[User] = link("Shift.doctor_id", "User")

    def covers(self, local: datetime) -> bool:
        at, day = local.time(), local.date()
        if self.begins < self.ends:
            return self.begins <= at < self.ends and self._begins_on(day)
        if at >= self.begins:
            return self._begins_on(day)
        return at < self.ends and self._begins_on(day - timedelta(days=1))

    def _begins_on(self, day: date) -> bool:
        return day == self.on_date if self.on_date else day.weekday() in self.weekdays


class ChainStep(ClinicOwned):
    """Whom an urgent alert goes to once it has been open for so long."""

    __tablename__ = "chain_steps"
    __table_args__ = (
        refers("doctor_id", "users"),
        CheckConstraint("(who = 'doctor') = (doctor_id IS NOT NULL)", name="doctor"),
    )

    id: Mapped[Id]
    after_minutes: Mapped[int]
    # CARE_TEAM, ON_CALL, ALL_DOCTORS or ONE_DOCTOR.
    who: Mapped[str]
    doctor_id: Mapped[uuid.UUID | None]

    doctor: Mapped[User | None] = link("ChainStep.doctor_id", "User")


def on_call_now(session: TenantSession) -> set[uuid.UUID]:
    """A shift on a date stands in for the weekly ones, as cover for a holiday does."""
    shifts = session.scalars(select(Shift).join(Shift.doctor).where(User.is_active)).all()
    if not shifts:
        return set()
    local = now().astimezone(session.get_one(Clinic, session.clinic_id).zone)
    current = [shift for shift in shifts if shift.covers(local)]
    return {shift.doctor_id for shift in [s for s in current if s.on_date] or current}
