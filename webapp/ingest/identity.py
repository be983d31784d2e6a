"""Which device is calling."""

import ipaddress
from typing import NoReturn

from flask import abort, request
from sqlalchemy import or_, select
from werkzeug.exceptions import TooManyRequests
from werkzeug.wrappers import Request

from models import throttle
from models.clinic import Clinic
from models.credentials import digest
from models.db.connections import TenantSession
from models.device import Device
from models.settings import settings

BAD_KEYS_A_MINUTE = 30
_FORWARDING_HEADERS = ("X-Forwarded-For", "Forwarded", "X-Real-IP")


def canonical_address(address: str) -> str:
    """One spelling per address. Raises ValueError for anything else."""
    parsed = ipaddress.ip_address(address.strip())
    return str(getattr(parsed, "ipv4_mapped", None) or parsed)


def credential(path_key: str | None, request: Request = request) -> str:
    """The key's hash or, when no key is sent, the source address."""
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    key = path_key or (bearer.strip() if scheme.lower() == "bearer" else request.args.get("key"))
    if key is not None:
        return digest(key)
    if not settings().trusted_proxies and any(h in request.headers for h in _FORWARDING_HEADERS):
        # Neither the header nor the address of the proxy that wrote it says who is calling.
        abort(401, "Unknown device: send its key.")
    try:
        return canonical_address(request.remote_addr or "")
    except ValueError:
        abort(401, "Unknown device: send its key.")


def _refuse(session: TenantSession) -> NoReturn:
    """Only failures are counted and slowed: good devices may share the caller's address."""
    key = f"device:{digest(request.remote_addr or '')}"
    wait_s = throttle.attempt(session, key, BAD_KEYS_A_MINUTE, 60)
    session.commit()
    if wait_s:
        raise TooManyRequests("Too many unknown keys from this address.", retry_after=wait_s)
    abort(401, "Unknown device: send its key.")


def identify(session: TenantSession, presented: str) -> Device:
    """The device with this credential, or 401. Moves the session into its clinic."""
    session.enter(None, lookup=presented)
    device = session.scalar(
        select(Device).where(or_(Device.key_hash == presented, Device.source_address == presented))
    )
    if device is None or device.retired_at is not None:
        _refuse(session)
    session.enter(device.clinic_id)
    if session.get_one(Clinic, device.clinic_id).suspended_at is not None:
        abort(403, "This clinic is suspended.")
    return device
