"""A doctor's note in a patient's record."""

import uuid

from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, CreatedAt, Id, link, refers
from models.user import User


class Note(ClinicOwned):
    __tablename__ = "notes"
    __table_args__ = (refers("patient_id", "patients"), refers("author_id", "users", "SET NULL"))

    id: Mapped[Id]
    patient_id: Mapped[uuid.UUID] = mapped_column(index=True)
    author_id: Mapped[uuid.UUID | None]
    text: Mapped[str]
    created_at: Mapped[CreatedAt]

    author: Mapped[User | None] = link("Note.author_id", "User")
