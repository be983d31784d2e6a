"""Values that all of an installation's processes share, on whichever machine."""

import math
from datetime import datetime

from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, Session, mapped_column

from models.base import Base, now
from models.credentials import new_secret
from models.db.connections import tenant
from models.settings import settings


class InstallationValue(Base):
    __tablename__ = "installation"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]


def secret_key() -> str:
    """The operator's key, or else one made at the first start."""
    if settings().secret_key:
        return settings().secret_key
    with tenant(None) as session:
        fresh = insert(InstallationValue).values(name="secret_key", value=new_secret())
        session.execute(fresh.on_conflict_do_nothing())
        return session.get_one(InstallationValue, "secret_key").value


def remember(name: str, value: str) -> None:
    with tenant(None) as session:
        row = insert(InstallationValue).values(name=name, value=value)
        session.execute(row.on_conflict_do_update(index_elements=["name"], set_={"value": value}))


def sweep_age_s(session: Session) -> float:
    """How long ago the scheduler, the broker and a worker last worked together."""
    swept = session.get(InstallationValue, "swept_at")
    return (now() - datetime.fromisoformat(swept.value)).total_seconds() if swept else math.inf
