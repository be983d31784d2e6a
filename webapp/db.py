"""The request's database session."""

from typing import cast

from flask import g
from werkzeug.local import LocalProxy

from models.db.connections import TenantSession


def _session() -> TenantSession:
    if "db" not in g:
        g.db = TenantSession()
    return g.db


# Sees no clinic until the caller is identified. Routes commit it themselves.
db = cast(TenantSession, LocalProxy(_session))


def close_db(_error: BaseException | None = None) -> None:
    if session := g.pop("db", None):
        session.close()
