"""Who read, changed or exported what. The application can only add to this table."""

import uuid

from sqlalchemy import ARRAY, BigInteger, Identity, Index, Uuid
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Blank, ClinicOwned, CreatedAt


class AuditEntry(ClinicOwned):
    """Knows a patient only by id, and has no foreign key: it outlives an erasure, nameless."""

    __tablename__ = "audit_log"
    __table_args__ = (
        Index(None, "clinic_id", "at"),
        Index(None, "patient_id", "at"),
        Index(None, "actor_id", "at"),
    )

    id: Mapped[int] = mapped_column(BigInteger, Identity(always=True), primary_key=True)
    at: Mapped[CreatedAt]
    actor_id: Mapped[uuid.UUID | None]
    # A user's role, or "operator" or "system".
    actor_role: Mapped[str]
    # For staff only: a patient's own addresses are details of theirs.
    actor_email: Mapped[Blank]
    address: Mapped[Blank]
    # read, list, change, export, refused or account.
    action: Mapped[str]
    # A route's endpoint, or the name of a command or periodic job.
    what: Mapped[str]
    patient_id: Mapped[uuid.UUID | None]
    # The patients that a list showed.
    listed: Mapped[list[uuid.UUID]] = mapped_column(ARRAY(Uuid), server_default="{}")
    # The recording, device, person or other row concerned.
    object_id: Mapped[uuid.UUID | None]
    # Counts and names of fields, never their values.
    detail: Mapped[Blank]
