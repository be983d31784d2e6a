"""A push service and an SMS gateway on loopback, and a browser's side of Web Push."""

import hmac
import json
import os
import threading
from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from sqlalchemy import func, select

from models.base import now
from models.outbox import Delivery
from services.outbox import sending


@contextmanager
def receiver():
    """Notes each request in `calls`, and answers it with `status`."""
    seen = SimpleNamespace(status=200, calls=[])

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen.calls.append(SimpleNamespace(path=self.path, headers=self.headers, body=body))
            self.send_response(seen.status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        seen.host = f"127.0.0.1:{server.server_port}"
        try:
            yield seen
        finally:
            server.shutdown()


def send_all(cast):
    """Work through the clinic's outbox here and now."""
    destination = func.coalesce(Delivery.webhook_id, Delivery.contact_id)
    with cast.session() as session:
        lanes = session.scalars(
            select(destination).where(Delivery.due_at <= now()).distinct()
        ).all()
    for lane in lanes:
        sending.drain((cast.clinic.id, lane))


def _decode(text):
    return urlsafe_b64decode(text + "==")


def _hkdf(salt, secret, info, length):
    return hmac.digest(hmac.digest(salt, secret, "sha256"), info + b"\x01", "sha256")[:length]


def _point(raw):
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), raw)


class Phone:
    """Written from RFC 8291 and RFC 8292, apart from the library that sends."""

    def __init__(self, endpoint):
        self.key, self.auth = ec.generate_private_key(ec.SECP256R1()), os.urandom(16)
        self.public = self.key.public_key().public_bytes(
            Encoding.X962, PublicFormat.UncompressedPoint
        )
        keys = {"p256dh": self.public, "auth": self.auth}
        self.subscription = {
            "endpoint": endpoint,
            "keys": {
                name: urlsafe_b64encode(raw).decode().rstrip("=") for name, raw in keys.items()
            },
        }

    def read(self, call):
        assert call.headers["Content-Encoding"] == "aes128gcm"
        salt, length = call.body[:16], call.body[20]
        sender, sealed = call.body[21 : 21 + length], call.body[21 + length :]
        shared = self.key.exchange(ec.ECDH(), _point(sender))
        secret = _hkdf(self.auth, shared, b"WebPush: info\0" + self.public + sender, 32)
        key = _hkdf(salt, secret, b"Content-Encoding: aes128gcm\0", 16)
        nonce = _hkdf(salt, secret, b"Content-Encoding: nonce\0", 12)
        padded = AESGCM(key).decrypt(nonce, sealed, None).rstrip(b"\0")
        assert padded.endswith(b"\x02")
        return json.loads(padded[:-1])


def vapid_claims(call, server_key):
    """The claims of a push's token. Raises unless `server_key` signed it."""
    token, key = call.headers["Authorization"].removeprefix("vapid t=").split(", k=")
    assert key == server_key
    signed, _, signature = token.rpartition(".")
    r, s = (int.from_bytes(half) for half in (_decode(signature)[:32], _decode(signature)[32:]))
    _point(_decode(key)).verify(
        utils.encode_dss_signature(r, s), signed.encode(), ec.ECDSA(hashes.SHA256())
    )
    return json.loads(_decode(signed.partition(".")[2]))
