"""Erasing a patient."""

from sqlalchemy import delete, select

from models.device import Assignment, lock_device
from models.outbox import Delivery
from models.patient import Patient
from webapp.audit import trail
from webapp.db import db


def erase(patient: Patient) -> None:
    """Foreign keys take everything with the row. The audit log keeps an id that names nobody."""
    worn = select(Assignment.device_id).where(Assignment.patient_id == patient.id)
    for device_id in db.scalars(worn.distinct().order_by(Assignment.device_id)).all():
        # Ingest takes this lock before it opens a recording.
        lock_device(db, device_id)
    db.execute(delete(Delivery).where(Delivery.body.contains(str(patient.id))))
    db.execute(delete(Patient).where(Patient.id == patient.id))
    db.announce(patient.id)
    trail.record("change", patient_id=patient.id)
