"""A patient's record and care team."""

import uuid
from datetime import date

from sqlalchemy import CheckConstraint, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from models.base import Blank, ClinicOwned, CreatedAt, Id, now, refers
from models.user import User

SEXES = ("female", "male", "other", "unknown")


class Patient(ClinicOwned):
    __tablename__ = "patients"
    __table_args__ = (
        UniqueConstraint("clinic_id", "id"),
        UniqueConstraint("clinic_id", "record_number"),
        CheckConstraint("sex IN ('female', 'male', 'other', 'unknown')", name="sex"),
    )

    id: Mapped[Id]
    name: Mapped[str]
    birth_date: Mapped[date | None]
    sex: Mapped[str] = mapped_column(server_default="unknown")
    record_number: Mapped[str | None]
    conditions: Mapped[Blank]
    medication: Mapped[Blank]
    phone: Mapped[Blank]
    email: Mapped[Blank]
    address: Mapped[Blank]
    created_at: Mapped[CreatedAt]

    doctors: Mapped[list[User]] = relationship(
        secondary="care_team",
        primaryjoin="Patient.id == foreign(CareTeamMember.patient_id)",
        secondaryjoin="User.id == foreign(CareTeamMember.doctor_id)",
        order_by=User.name,
        viewonly=True,
    )

    @property
    def age(self) -> int | None:
        born, today = self.birth_date, now().date()
        if born is None:
            return None
        return today.year - born.year - ((today.month, today.day) < (born.month, born.day))


class CareTeamMember(ClinicOwned):
    __tablename__ = "care_team"
    __table_args__ = (refers("patient_id", "patients"), refers("doctor_id", "users"))

    patient_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    doctor_id: Mapped[uuid.UUID] = mapped_column(primary_key=True, index=True)
