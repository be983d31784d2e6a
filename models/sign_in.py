"""Signed-in browsers, and the one-time links that set a password."""

import uuid
from datetime import datetime, timedelta

from sqlalchemy import delete, update
from sqlalchemy.orm import Mapped, Session, mapped_column

from models.base import Blank, ClinicOwned, CreatedAt, Id, link, now, refers
from models.credentials import digest, new_secret
from models.user import ApiToken, User

LONGEST_SIGN_IN = timedelta(hours=12)
INVITATION_LIFE = timedelta(hours=72)
RESET_LIFE = timedelta(hours=1)


class SignIn(ClinicOwned):
    """A cookie counts only while its row is here, so a copied cookie can be ended too."""

    __tablename__ = "sign_ins"
    __table_args__ = (refers("user_id", "users"),)

    id: Mapped[Id]
    user_id: Mapped[uuid.UUID] = mapped_column(index=True)
    secret_hash: Mapped[str] = mapped_column(unique=True)
    browser: Mapped[Blank]
    address: Mapped[Blank]
    created_at: Mapped[CreatedAt]
    active_at: Mapped[CreatedAt]

    user: Mapped[User] = link("SignIn.user_id", "User")

    @property
    def ends_at(self) -> datetime:
        idle = timedelta(minutes=self.user.clinic.idle_minutes)
        return min(self.active_at + idle, self.created_at + LONGEST_SIGN_IN)


class PasswordLink(ClinicOwned):
    """An invitation or a reset. Each person has one at most."""

    __tablename__ = "password_links"
    __table_args__ = (refers("user_id", "users"),)

    user_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    token_hash: Mapped[str] = mapped_column(unique=True)
    expires_at: Mapped[datetime]


def link_life(user: User) -> timedelta:
    return INVITATION_LIFE if user.password_hash is None else RESET_LIFE


def issue_link(session: Session, user: User) -> str:
    """Replace the person's link, and return the new one's path. It cannot be shown again."""
    token = new_secret()
    session.execute(delete(PasswordLink).where(PasswordLink.user_id == user.id))
    expires_at = now() + link_life(user)
    session.add(PasswordLink(user_id=user.id, token_hash=digest(token), expires_at=expires_at))
    return f"/password/{token}"


def end_sign_ins(session: Session, user: User) -> None:
    """Sign the person out everywhere, and void their link."""
    session.execute(delete(SignIn).where(SignIn.user_id == user.id))
    session.execute(delete(PasswordLink).where(PasswordLink.user_id == user.id))


def end_all_access(session: Session, user: User) -> None:
    """As `end_sign_ins`, and revoke their API tokens."""
    end_sign_ins(session, user)
    live = (ApiToken.user_id == user.id) & ApiToken.revoked_at.is_(None)
    session.execute(update(ApiToken).where(live).values(revoked_at=now()))
