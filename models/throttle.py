"""Counting attempts in the database, so that a limit holds across processes and machines."""

import math
from datetime import datetime, timedelta

from sqlalchemy import case, delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, Session, mapped_column

from models.base import Base, now


class Throttle(Base):
    """No clinic's: attempts are counted before the caller is known."""

    __tablename__ = "throttles"
    # A flood of bad keys must not compete with beats for the write-ahead log.
    __table_args__ = {"prefixes": ["UNLOGGED"]}

    key: Mapped[str] = mapped_column(primary_key=True)
    attempts: Mapped[int]
    resets_at: Mapped[datetime]


def attempt(session: Session, key: str, most: int, within_s: int) -> int:
    """Count an attempt. Returns the seconds to wait, or 0 while within the limit."""
    has_lapsed = Throttle.resets_at <= func.now()
    fresh_end = func.now() + timedelta(seconds=within_s)
    attempts, resets_at = session.execute(
        insert(Throttle)
        .values(key=key, attempts=1, resets_at=fresh_end)
        .on_conflict_do_update(
            index_elements=[Throttle.key],
            set_={
                "attempts": case((has_lapsed, 1), else_=Throttle.attempts + 1),
                "resets_at": case((has_lapsed, fresh_end), else_=Throttle.resets_at),
            },
        )
        .returning(Throttle.attempts, Throttle.resets_at)
    ).one()
    return 0 if attempts <= most else _seconds_until(resets_at)


def wait_s(session: Session, key: str, most: int) -> int:
    """The seconds until another attempt is within the limit."""
    spent = (Throttle.key == key, Throttle.attempts >= most, Throttle.resets_at > func.now())
    resets_at = session.scalar(select(Throttle.resets_at).where(*spent))
    return _seconds_until(resets_at) if resets_at else 0


def _seconds_until(moment: datetime) -> int:
    return max(1, math.ceil((moment - now()).total_seconds()))


def forget(session: Session, key_prefix: str) -> None:
    session.execute(delete(Throttle).where(Throttle.key.startswith(key_prefix, autoescape=True)))
