"""Encrypting the few secrets that Nabz must be able to read again."""

import base64
import hashlib

from cryptography.fernet import Fernet
from flask import current_app


def cipher(purpose: str) -> Fernet:
    key = hashlib.sha256(f"{purpose}:{current_app.config['SECRET_KEY']}".encode()).digest()
    return Fernet(base64.urlsafe_b64encode(key))
