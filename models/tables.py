"""The list of modules that define tables."""

import importlib

from sqlalchemy import MetaData

from models.base import Base

MODULES = (
    "alert",
    "alert_rules",
    "audit",
    "beats",
    "chunks",
    "clinic",
    "consent",
    "contact",
    "correction",
    "device",
    "episode",
    "identity_provider",
    "installation",
    "message",
    "note",
    "on_call",
    "outbox",
    "patient",
    "recording",
    "report",
    "sign_in",
    "stream",
    "study",
    "symptom",
    "throttle",
    "upload",
    "upload_samples",
    "user",
)


def load_tables() -> MetaData:
    """Import every table, so that keys and relationships resolve."""
    for module in MODULES:
        importlib.import_module(f"models.{module}")
    return Base.metadata
