"""A few diary entries and a message, so that the demo patient's pages have something to show."""

from datetime import timedelta

from models.base import now
from models.db.connections import TenantSession
from models.message import Message
from models.symptom import Symptom
from models.user import User

_ENTRIES = (
    (52, "skipped", "Demo entry: while reading."),
    (29, "palpitations", "Demo entry: on the stairs, for about a minute."),
    (7, "dizzy", ""),
)


def add_diary(session: TenantSession, account: User) -> None:
    """`account` is a patient's."""
    session.add(account)
    session.flush()
    for hours_ago, kind, note in _ENTRIES:
        at = now() - timedelta(hours=hours_ago)
        session.add(
            Symptom(patient_id=account.patient_id, felt_at=at, created_at=at, kind=kind, note=note)
        )
    session.add(
        Message(
            patient_id=account.patient_id,
            author_id=account.id,
            from_patient=True,
            body="Demo message: I felt dizzy for a moment, and noted it in my diary.",
            sent_at=now() - timedelta(hours=6),
        )
    )
