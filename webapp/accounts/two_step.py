"""Time-based codes (RFC 6238) and recovery codes."""

import hmac
import re
import secrets
import time
import unicodedata

import pyotp
from cryptography.fernet import InvalidToken

from models.credentials import digest
from models.user import User
from webapp.accounts.sealing import cipher
from webapp.db import db

STEP_S = 30
RECOVERY_CODES = 10
# Without the characters that are misread on paper. Sixteen of them hold 79 bits.
_ALPHABET = "23456789abcdefghjkmnpqrstuvwxyz"


def new_sealed_secret() -> str:
    return cipher("two-step").encrypt(pyotp.random_base32().encode()).decode()


def unseal(sealed: str) -> pyotp.TOTP | None:
    """None if the installation's secret key has changed. Recovery codes still work then."""
    try:
        return pyotp.TOTP(cipher("two-step").decrypt(sealed).decode())
    except InvalidToken:
        return None


def _as_typed(code: str) -> str:
    """Without spaces and dashes, and with any keyboard's digits as ASCII."""
    plain = "".join(str(unicodedata.digit(c)) if c.isdigit() else c for c in code.lower())
    return re.sub(r"[^0-9a-z]", "", plain)


def step_of(sealed: str, code: str) -> int | None:
    """The time step whose code this is, allowing a clock to be one step out."""
    totp, step = unseal(sealed), int(time.time()) // STEP_S
    for near in (step + 1, step, step - 1):
        if totp and hmac.compare_digest(totp.generate_otp(near), _as_typed(code)):
            return near
    return None


def _recovery_hash(user: User, code: str) -> str:
    return digest(f"{user.id}:{_as_typed(code)}")


def new_recovery_codes(user: User) -> list[str]:
    """Replace the person's codes and return them. They cannot be shown again."""
    codes = [
        "-".join("".join(secrets.choice(_ALPHABET) for _ in range(4)) for _ in range(4))
        for _ in range(RECOVERY_CODES)
    ]
    user.recovery_hashes = [_recovery_hash(user, code) for code in codes]
    return codes


def spend(user: User, code: str) -> bool:
    """Accept a code of either kind, once."""
    # Two requests with one code must not both pass.
    db.refresh(user, with_for_update={"key_share": True, "of": User})
    step = step_of(user.totp_secret or "", code)
    if step is not None and step > user.totp_step:
        user.totp_step = step
        return True
    if (used := _recovery_hash(user, code)) in user.recovery_hashes:
        user.recovery_hashes = [kept for kept in user.recovery_hashes if kept != used]
        return True
    return False
