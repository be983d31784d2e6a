"""Everything that a clinic owns, for when it leaves. No password, key or token goes with it."""

import json
from collections.abc import Iterator
from typing import Any

from sqlalchemy import select

from ecg.writers.archive import Member
from models.audit import AuditEntry
from models.db.connections import TenantSession
from models.patient import Patient
from models.tables import load_tables
from webapp.audit.lines import as_csv
from webapp.exchange import everything

# Columns are listed rather than dumped, so that a new secret is not handed out by accident.
_TABLES = {
    "clinics": "name phone letterhead time_zone classifier two_step idle_minutes "
    "retention_days created_at",
    "users": "id name email role patient_id is_active created_at last_sign_in_at",
    "care_team": "patient_id doctor_id",
    "devices": "id name fs firmware created_at retired_at",
    "assignments": "device_id patient_id started_at ended_at",
}


def _rows(session: TenantSession, name: str) -> list[dict[str, Any]]:
    table = load_tables().tables[name]
    query = select(*(table.c[column] for column in _TABLES[name].split()))
    return [dict(row) for row in session.execute(query).mappings()]


def members(session: TenantSession) -> Iterator[Member]:
    tables = {name: _rows(session, name) for name in _TABLES}
    yield "clinic.json", [json.dumps(tables, default=str, ensure_ascii=False, indent=1).encode()]
    yield "audit.csv", as_csv(session, select(AuditEntry).order_by(AuditEntry.id))
    for patient in session.scalars(select(Patient).order_by(Patient.created_at)).all():
        for name, pieces in everything.members(session, patient):
            yield f"patients/{patient.id}/{name}", pieces
