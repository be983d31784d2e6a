"""What a doctor does with an alert."""

import uuid

from models.alert import ACKNOWLEDGED, FALSE_ALARM, OPEN, RESOLVED, UNRESOLVED, Alert
from models.base import now
from models.db.connections import TenantSession
from services.alerting import notices
from services.alerting.grouping import lock_alerts_of

# The states from which each can be reached.
REACHABLE_FROM = {
    ACKNOWLEDGED: (OPEN,),
    RESOLVED: UNRESOLVED,
    FALSE_ALARM: UNRESOLVED,
    OPEN: (RESOLVED, FALSE_ALARM),
}


def set_state(
    session: TenantSession, alert: Alert, state: str | None, user_id: uuid.UUID, note: str
) -> bool:
    """False if a colleague was quicker. The note is kept either way; with no state it is all."""
    lock_alerts_of(session, alert.patient_id)
    session.refresh(alert, with_for_update={"key_share": True})
    if state is None or alert.state not in REACHABLE_FROM[state]:
        if note:
            alert.note = note
            notices.record(session, alert, "noted", user_id, note)
        return state is None
    alert.state, alert.handled_by_id, alert.handled_at = state, user_id, now()
    alert.note, alert.seen_severity = note, alert.severity
    if state == OPEN:
        alert.announced_at = now()
    notices.record(session, alert, "reopened" if state == OPEN else state, user_id, note)
    return True
