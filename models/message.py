"""The thread between a patient and their care team."""

import uuid
from datetime import datetime

from sqlalchemy import Index, text
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, Id, link, now, refers
from models.user import User


class Message(ClinicOwned):
    __tablename__ = "messages"
    __table_args__ = (
        refers("patient_id", "patients"),
        refers("author_id", "users", "SET NULL"),
        Index(None, "patient_id", "sent_at"),
        Index("unread", "clinic_id", "patient_id", postgresql_where=text("read_at IS NULL")),
    )

    id: Mapped[Id]
    patient_id: Mapped[uuid.UUID]
    author_id: Mapped[uuid.UUID | None]
    from_patient: Mapped[bool]
    body: Mapped[str]
    sent_at: Mapped[datetime] = mapped_column(default=now)
    # When the other side first saw it. The care team reads as one.
    read_at: Mapped[datetime | None]

    author: Mapped[User | None] = link("Message.author_id", "User")
