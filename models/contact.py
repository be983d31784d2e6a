"""The ways, besides mail, in which a doctor can be reached."""

import uuid
from typing import Any

from sqlalchemy import CheckConstraint, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, CreatedAt, Id, refers

PUSH, GATEWAY = "push", "gateway"


class Contact(ClinicOwned):
    """A browser's Web Push subscription, or an address at one of the operator's gateways."""

    __tablename__ = "contacts"
    __table_args__ = (
        UniqueConstraint("clinic_id", "id"),
        refers("user_id", "users"),
        CheckConstraint("channel IN ('push', 'gateway')", name="channel"),
    )

    id: Mapped[Id]
    user_id: Mapped[uuid.UUID] = mapped_column(index=True)
    channel: Mapped[str]
    # The browser's description, or the gateway's name.
    name: Mapped[str]
    # The push service's URL, or a phone number or chat id.
    address: Mapped[str]
    # What a push is encrypted to: `p256dh` and `auth`.
    keys: Mapped[dict[str, Any]] = mapped_column(server_default="{}")
    created_at: Mapped[CreatedAt]
    # Why the last attempt failed, until one succeeds.
    error: Mapped[str | None]
