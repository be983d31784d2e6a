"""Putting mails, messages and webhook calls into the outbox."""

import json
import uuid
from functools import cache, partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from sqlalchemy import select

from models.base import now
from models.contact import Contact
from models.db.connections import TenantSession
from models.outbox import MAIL, WEBHOOK, Delivery, Webhook
from models.settings import settings
from models.user import User
from services import enqueue
from services.broker import CHORES


@cache
def _templates() -> Environment:
    # Mails are plain text, so there is no markup to escape.
    return Environment(
        loader=FileSystemLoader(Path(__file__).resolve().parents[2] / "templates"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )


def queue_mail(
    session: TenantSession, to: str, subject: str, template: str, **context: Any
) -> Delivery:
    """Send `template`, such as "mails/alert.txt", once the session commits.

    The template gets `context` and `public_url`. It must name no patient and no finding.
    """
    body = _templates().get_template(template).render(public_url=settings().public_url, **context)
    owner_id = session.scalar(select(User.id).where(User.email == to.lower()))
    one_line = " ".join(subject.split())
    return queue(
        session, Delivery(channel=MAIL, recipient=to, user_id=owner_id, subject=one_line, body=body)
    )


def queue_webhook(session: TenantSession, webhook: Webhook, event: str, **data: Any) -> Delivery:
    id_ = uuid.uuid4()
    body = json.dumps(
        {"id": str(id_), "type": event, "timestamp": now().isoformat(), "data": data}, default=str
    )
    return queue(
        session, Delivery(id=id_, channel=WEBHOOK, webhook_id=webhook.id, subject=event, body=body)
    )


def queue_message(
    session: TenantSession, contact: Contact, subject: str, body: str, url: str
) -> Delivery:
    """A push, SMS or chat message. It must name no patient and no finding."""
    delivery = Delivery(channel=contact.channel, contact_id=contact.id, user_id=contact.user_id)
    delivery.subject, delivery.body = subject, json.dumps({"body": body, "url": url})
    return queue(session, delivery)


def queue(session: TenantSession, delivery: Delivery) -> Delivery:
    session.add(delivery)
    if not any(
        isinstance(action, partial) and action.func is _enqueue for action in session.pending
    ):
        session.after_commit(partial(_enqueue, session.clinic_id))
    return delivery


def _enqueue(clinic_id: int | None) -> None:
    enqueue.task(enqueue.DELIVER, CHORES, clinic_id, expires_s=10)
