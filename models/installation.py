"""Values that all of an installation's processes share, on whichever machine."""

import math
from collections.abc import Callable
from datetime import datetime

from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, Session, mapped_column

from models.base import Base, now
from models.credentials import new_secret
from models.db.connections import tenant
from models.settings import settings

# When the periodic jobs last ran, and when the probe last came through.
SWEPT_AT, PROBED_AT = "swept_at", "probed_at"


class InstallationValue(Base):
    __tablename__ = "installation"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[str]


def secret_key() -> str:
    """The operator's key, or else one made at the first start."""
    return settings().secret_key or kept("secret_key", new_secret)


def kept(name: str, make: Callable[[], str]) -> str:
    """The value of this name, which whoever asks first gets to make."""
    with tenant(None) as session:
        if (found := session.get(InstallationValue, name)) is None:
            session.execute(
                insert(InstallationValue).values(name=name, value=make()).on_conflict_do_nothing()
            )
            found = session.get_one(InstallationValue, name)
        return found.value


def remember(name: str, value: str) -> None:
    with tenant(None) as session:
        row = insert(InstallationValue).values(name=name, value=value)
        session.execute(row.on_conflict_do_update(index_elements=["name"], set_={"value": value}))


def age_s(session: Session, name: str) -> float:
    """How long ago a moment was. One in the future is as stale: the clock has stepped back."""
    found = session.get(InstallationValue, name, populate_existing=True)
    return abs((now() - datetime.fromisoformat(found.value)).total_seconds()) if found else math.inf
