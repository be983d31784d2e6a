"""Who is calling: a cookie on pages, a token on the API."""

import uuid
from typing import Any

from flask import Request, abort, redirect, request, url_for
from flask_login import LoginManager
from sqlalchemy import select
from sqlalchemy.orm import joinedload

from models.base import now
from models.credentials import digest, password_matches
from models.user import ApiToken, User
from webapp.db import db
from webapp.errors import is_api_request

login_manager = LoginManager()
login_manager.session_protection = None


def _enter_as(clinic_id: int, user_id: uuid.UUID) -> User | None:
    db.enter(clinic_id)
    user = db.get(User, user_id, options=[joinedload(User.clinic)])
    if user is None or not user.is_active or user.clinic.suspended_at is not None:
        db.enter(None)
        return None
    return user


def user_with_password(email: str, password: str) -> User | None:
    email = email.strip().lower()
    db.enter(None, lookup=email)
    user = db.scalar(select(User).where(User.email == email))
    if not password_matches(user.password_hash if user else None, password) or user is None:
        return None
    return _enter_as(user.clinic_id, user.id)


@login_manager.user_loader
def _from_cookie(identity: str) -> User | None:
    if is_api_request():
        return None
    clinic_id, _, user_id = identity.partition(":")
    return _enter_as(int(clinic_id), uuid.UUID(user_id))


@login_manager.request_loader
def _from_token(incoming: Request) -> User | None:
    scheme, _, secret = incoming.headers.get("Authorization", "").partition(" ")
    if not is_api_request() or scheme.lower() != "bearer":
        return None
    token_hash = digest(secret.strip())
    db.enter(None, lookup=token_hash)
    token = db.scalar(select(ApiToken).where(ApiToken.token_hash == token_hash))
    if token is None or token.revoked_at is not None or token.expires_at <= now():
        return None
    return _enter_as(token.clinic_id, token.user_id)


@login_manager.unauthorized_handler
def _ask_to_sign_in() -> Any:
    if is_api_request():
        abort(401, "Send a valid token as 'Authorization: Bearer TOKEN'.")
    back_to = request.full_path.rstrip("?") if request.method == "GET" else None
    return redirect(url_for("accounts.login", next=back_to))
