"""Alerts from the patient's diary."""

import uuid
from datetime import timedelta

from sqlalchemy import select

from models.alert import OPEN, SYMPTOM, UNRESOLVED, Alert
from models.alert_rules import OFF, URGENT, rules_for
from models.base import now
from models.db.connections import TenantSession
from models.symptom import Symptom, rhythm_at
from services.alerting import notices, rule
from services.alerting.grouping import lock_alerts_of

# Someone who fainted this morning is still urgent; one who writes up last month is not.
PAST_AFTER = timedelta(days=1)


def report(session: TenantSession, symptom: Symptom) -> Alert | None:
    """Call whenever an entry is saved. Returns the alert, if this told the care team.

    Changing or removing the entry afterwards takes nothing back: a doctor closes the alert.
    """
    level = rules_for(session, [symptom.patient_id])[symptom.patient_id].for_symptom(symptom.kind)
    is_past = now() - symptom.felt_at > PAST_AFTER
    told_as = f"{symptom.kind} {'earlier' if is_past else 'now'}"
    if level == OFF or symptom.alerted_as in (told_as, f"{symptom.kind} now"):
        return None
    symptom.alerted_as = told_as
    lock_alerts_of(session, symptom.patient_id)
    alert = session.scalar(
        select(Alert)
        .filter_by(
            patient_id=symptom.patient_id, kind=SYMPTOM, past=is_past, urgent=level == URGENT
        )
        .where(Alert.state.in_(UNRESOLVED), Alert.evidence["symptom"].as_string() == symptom.kind)
    )
    action = rule.REPEATED if alert else rule.RAISED
    if alert is None:
        alert = Alert(id=uuid.uuid4(), patient_id=symptom.patient_id, kind=SYMPTOM, count=0)
        alert.urgent, alert.past, alert.started_at = level == URGENT, is_past, symptom.felt_at
    # An alert that is on its way needs no second notice within the hour.
    is_news = alert.state != OPEN or abs(now() - alert.announced_at) > rule.URGENT_QUIET
    if alert.state != OPEN:
        alert.open()
    alert.count, alert.evidence = alert.count + 1, {"symptom": symptom.kind}
    alert.started_at, alert.ended_at = min(alert.started_at, symptom.felt_at), symptom.felt_at
    if then := rhythm_at(session, symptom.patient_id, symptom.felt_at):
        recording = then.recording
        alert.recording_id = recording.id
        alert.start_s = min(max(then.at_s, recording.start_s), recording.end_s)
    session.add(alert)
    session.flush()
    if is_news:
        notices.announce(session, alert, action)
    else:
        notices.show(session, alert)
    return alert
