"""Arrhythmia reports. A trigger keeps a signed one from changing."""

import uuid
from datetime import datetime
from typing import Any

from sqlalchemy import UniqueConstraint
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Blank, ClinicOwned, CreatedAt, Id, link, refers
from models.patient import Patient


class Report(ClinicOwned):
    """A draft follows the data. Signing stores `content` and `pdf`, which outlive the recording."""

    __tablename__ = "reports"
    __table_args__ = (
        UniqueConstraint("clinic_id", "id"),
        refers("patient_id", "patients"),
        refers("recording_id", "recordings", "SET NULL"),
        refers("study_id", "studies", "SET NULL"),
        refers("amends_id", "reports"),
    )

    id: Mapped[Id]
    patient_id: Mapped[uuid.UUID] = mapped_column(index=True)
    # Without one, the report covers all of the patient's recordings in the period.
    recording_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    study_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    start_at: Mapped[datetime]
    end_at: Mapped[datetime]
    conclusion: Mapped[Blank]
    # The strips that a person chose, as `Pick`s. None leaves the choice to Nabz.
    picks: Mapped[list[dict[str, Any]] | None] = mapped_column(JSONB(none_as_null=True))
    amends_id: Mapped[uuid.UUID | None] = mapped_column(unique=True)
    amendment_reason: Mapped[Blank]
    created_at: Mapped[CreatedAt]

    signed_at: Mapped[datetime | None]
    # The name as it was signed, whatever becomes of the account.
    signed_by: Mapped[Blank]
    content: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    pdf: Mapped[bytes | None] = mapped_column(deferred=True)
    # From then on the patient sees it.
    released_at: Mapped[datetime | None]

    patient: Mapped[Patient] = link("Report.patient_id", "Patient")
