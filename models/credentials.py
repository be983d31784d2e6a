"""Making and hashing secrets. No secret is stored as it was given."""

import hashlib
import secrets

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

# OWASP's argon2id setting: small enough that parallel logins cannot exhaust memory.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def new_secret() -> str:
    """160 random bits, safe in a URL path and as a command-line argument."""
    return secrets.token_hex(20)


def digest(secret: str) -> str:
    """A fast hash, which is enough for a random secret."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def hash_password(password: str) -> str:
    return _hasher.hash(password)


def password_matches(password_hash: str | None, password: str) -> bool:
    if password_hash is None:
        # Take as long as a real check, so that timing does not tell which accounts exist.
        _hasher.hash(password)
        return False
    try:
        return _hasher.verify(password_hash, password)
    except VerificationError:
        return False
