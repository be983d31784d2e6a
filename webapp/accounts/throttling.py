"""Limits on guessing. They count the same whether or not an address has an account."""

import hmac
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from flask import current_app, request
from werkzeug.exceptions import TooManyRequests

from models import throttle
from models.database import tenant
from webapp.db import db

WINDOW_S = 15 * 60
# One source uses up its own allowance first, so it cannot lock the account's owner out.
PER_ACCOUNT_AND_SOURCE, PER_ACCOUNT, PER_SOURCE = 5, 25, 100
CODES_PER_ACCOUNT = 5
RESETS_PER_ACCOUNT, RESETS_PER_SOURCE = 3, 20
EVEN_TIME_S = 0.2

Limits = dict[str, int]


def _hidden(value: str | None) -> str:
    """People type passwords into the address field, so nothing is kept as it came."""
    secret = current_app.config["SECRET_KEY"].encode()
    return hmac.new(secret, (value or "").encode(errors="replace"), "sha256").hexdigest()[:32]


def for_password(email: str) -> Limits:
    account, source = _hidden(email), _hidden(request.remote_addr)
    return {
        f"source:{source}": PER_SOURCE,
        f"password:{account}:{source}": PER_ACCOUNT_AND_SOURCE,
        f"password:{account}": PER_ACCOUNT,
    }


def for_code(email: str) -> Limits:
    return {f"code:{_hidden(email)}": CODES_PER_ACCOUNT}


def for_reset(email: str) -> Limits:
    return {
        f"reset-source:{_hidden(request.remote_addr)}": RESETS_PER_SOURCE,
        f"reset:{_hidden(email)}": RESETS_PER_ACCOUNT,
    }


def charge(limits: Limits) -> None:
    """Count an attempt, or answer 429. It is counted first, so parallel guesses cannot slip by."""
    with tenant(None) as session:
        waits_s = (throttle.attempt(session, key, most, WINDOW_S) for key, most in limits.items())
        wait_s = next(filter(None, waits_s), 0)
    if wait_s:
        message = f"Too many attempts. Try again in {math.ceil(wait_s / 60)} min."
        raise TooManyRequests(message, retry_after=wait_s)


def refund(limits: Limits) -> None:
    """Take a successful attempt back."""
    with tenant(None) as session:
        for key in limits:
            throttle.refund(session, key)


def forgive_passwords(email: str) -> None:
    throttle.forget(db, f"password:{_hidden(email)}")


@contextmanager
def evenly_timed() -> Iterator[None]:
    """Hide how much work the block did, which depends on whether an account exists."""
    end = time.monotonic() + EVEN_TIME_S
    yield
    time.sleep(max(0, end - time.monotonic()))
