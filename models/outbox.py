"""Mails, messages and webhook calls, stored with the change that causes them and then sent."""

import uuid
from datetime import datetime

from sqlalchemy import CheckConstraint, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from models.base import Blank, ClinicOwned, CreatedAt, Id, Off, Zero, link, now, refers
from models.contact import Contact
from models.credentials import new_secret

# Besides the channels of a `Contact`.
MAIL, WEBHOOK, PROBE = "mail", "webhook", "probe"


class Webhook(ClinicOwned):
    __tablename__ = "webhooks"
    __table_args__ = (UniqueConstraint("clinic_id", "id"),)

    id: Mapped[Id]
    url: Mapped[str]
    # Signs each call, so unlike a password it cannot be kept as a hash.
    secret: Mapped[str] = mapped_column(default=new_secret)
    created_at: Mapped[CreatedAt]


class Delivery(ClinicOwned):
    """Waiting while `due_at` is set; after that sent, or given up if `sent_at` is empty."""

    __tablename__ = "outbox"
    __table_args__ = (
        refers("webhook_id", "webhooks"),
        refers("user_id", "users"),
        refers("contact_id", "contacts"),
        refers("alert_id", "alerts", "SET NULL"),
        CheckConstraint(
            "channel IN ('mail', 'webhook', 'push', 'gateway', 'probe')", name="channel"
        ),
        CheckConstraint("(channel = 'webhook') = (webhook_id IS NOT NULL)", name="webhook"),
        Index("waiting", "clinic_id", "due_at", postgresql_where=text("due_at IS NOT NULL")),
        Index(None, "clinic_id", "created_at"),
    )

    id: Mapped[Id]
    channel: Mapped[str]
    recipient: Mapped[Blank]
    # The address's owner, so that erasing a patient erases their mails.
    user_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    webhook_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    contact_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    # Set while this is among an alert's latest notices, whose refusal escalates it.
    alert_id: Mapped[uuid.UUID | None] = mapped_column(index=True)
    # It goes before whatever else waits.
    urgent: Mapped[Off]
    # A mail's subject, or a webhook's event.
    subject: Mapped[str]
    # Wiped once sent or given up, since it may hold a one-time link.
    body: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=now)
    due_at: Mapped[datetime | None] = mapped_column(default=now)
    attempts: Mapped[Zero]
    sent_at: Mapped[datetime | None]
    error: Mapped[str | None]
    # The other side turned this address down, as opposed to being away.
    refused: Mapped[Off]

    webhook: Mapped[Webhook | None] = link("Delivery.webhook_id", "Webhook")
    contact: Mapped[Contact | None] = link("Delivery.contact_id", "Contact")
