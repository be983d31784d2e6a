"""Writing the audit log. `webapp.access` notes whom a request touches, so no view can forget."""

import uuid
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from flask import Flask, Response, before_render_template, g, request
from flask_login import current_user
from sqlalchemy import event, exists, func, select
from sqlalchemy.orm import Session

from models.audit import AuditEntry
from models.db.connections import tenant
from models.patient import Patient
from models.user import STAFF, User
from webapp.db import db

# Live streams, viewer windows and API polling make one entry in this time, not thousands.
FOLD_WITHIN = timedelta(minutes=10)
_EXPORT_TYPES = ("application/pdf", "application/zip", "application/fhir+json", "text/csv")


def is_page_load() -> bool:
    """Whether a person opened this address, rather than a script."""
    return request.headers.get("Accept", "").startswith("text/html")


def _caller(user: User) -> dict[str, Any]:
    is_staff = user.role in STAFF
    return {
        "clinic_id": user.clinic_id,
        "actor_id": user.id,
        "actor_role": user.role,
        "actor_email": user.email if is_staff else "",
        "address": (request.remote_addr or "")[:64] if is_staff else "",
        "what": request.endpoint,
    }


@dataclass
class _Visit:
    """What one request has touched."""

    caller: dict[str, Any]
    patient_ids: set[uuid.UUID] = field(default_factory=set)
    refused_id: uuid.UUID | None = None
    listed: set[uuid.UUID] | None = None
    is_written: bool = False

    def entries(self, action: str) -> list[dict[str, Any]]:
        named = (request.view_args or {}).items()
        ids = (v for name, v in named if isinstance(v, uuid.UUID) and name != "patient_id")
        shared = self.caller | {"action": action, "object_id": next(ids, None)}
        shared["listed"] = []
        if self.refused_id:
            return [shared | {"action": "refused", "patient_id": self.refused_id}]
        entries = [shared | {"patient_id": patient_id} for patient_id in self.patient_ids]
        others = (self.listed or set()) - self.patient_ids
        if self.listed is not None and (others or not entries):
            shared["action"] = "list" if action == "read" else action
            entries.append(shared | {"patient_id": None, "listed": sorted(others)})
        return entries

    def before_commit(self, session: Session) -> None:
        """A change and its entry are committed together or not at all."""
        if not self.is_written and not session.in_nested_transaction():
            session.add_all(AuditEntry(**entry) for entry in self.entries("change"))
            self.is_written = True

    def on_load(self, _session: Session, row: object) -> None:
        patient_id = vars(row).get("id" if isinstance(row, Patient) else "patient_id")
        if patient_id and self.listed is not None and not g.get("is_rendering"):
            self.listed.add(patient_id)


def _visit() -> _Visit:
    if "visit" not in g:
        g.visit = _Visit(_caller(current_user))
        if request.method not in ("GET", "HEAD"):
            event.listen(g.db, "before_commit", g.visit.before_commit)
    return g.visit


def note_patient(patient_id: uuid.UUID) -> None:
    _visit().patient_ids.add(patient_id)


def note_refusal(patient_id: uuid.UUID) -> None:
    _visit().refused_id = patient_id


def note_list() -> None:
    """The view lists patients: those whose rows it loads from now on are named in the entry."""
    # The banner that every page has is not what the caller came to read.
    if not g.get("is_rendering") and (visit := _visit()).listed is None:
        visit.listed = set()
        event.listen(g.db, "loaded_as_persistent", visit.on_load)


def record(action: str, *, by: User | None = None, **fields: Any) -> None:
    """Add an entry to the request's transaction, in place of the automatic one."""
    db.add(AuditEntry(**_caller(by or current_user) | {"action": action} | fields))
    if "visit" in g:
        g.visit.is_written = True


def record_about(user: User, what: str | None = None, *, by: User | None = None) -> None:
    """An entry about someone's account."""
    what = what or request.endpoint
    record("account", by=by, what=what, object_id=user.id, patient_id=user.patient_id)


def _is_repeat(session: Session, entry: dict[str, Any]) -> bool:
    same = ("actor_id", "action", "what", "address", "patient_id", "object_id", "listed")
    recent = exists().where(
        AuditEntry.at > func.now() - FOLD_WITHIN,
        *(getattr(AuditEntry, name) == entry[name] for name in same),
    )
    return bool(session.scalar(select(recent)))


def _write_reads(response: Response) -> Response:
    """Runs before the reply is sent, so a read that cannot be logged is not served."""
    visit: _Visit | None = g.pop("visit", None)
    if visit is None or visit.is_written:
        return response
    shows_nothing = response.location or response.status_code == 404 or response.status_code >= 500
    if shows_nothing and not visit.refused_id:
        return response
    if (response.mimetype == "text/event-stream" or request.endpoint == "updates.events") and not (
        visit.patient_ids or visit.listed
    ):
        # The counts in the menu name nobody.
        return response
    is_download = response.headers.get("Content-Disposition", "").startswith("attachment")
    is_export = is_download or response.mimetype in _EXPORT_TYPES
    # Holding one pooled connection while waiting for a second could starve the pool.
    db.close()
    with tenant(visit.caller["clinic_id"]) as session:
        for entry in visit.entries("export" if is_export else "read"):
            if is_export or is_page_load() or not _is_repeat(session, entry):
                session.add(AuditEntry(**entry))
    return response


def _start_rendering(_app: Flask, **_: object) -> None:
    g.is_rendering = True


def register(app: Flask) -> None:
    app.after_request(_write_reads)
    before_render_template.connect(_start_rendering, app)
