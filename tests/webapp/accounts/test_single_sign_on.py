"""OpenID Connect, against a provider of our own on loopback."""

import base64
import hashlib
import html
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet
from sqlalchemy import update

from models.identity_provider import IdentityProvider
from models.user import User
from tests.support.accounts import entries, is_signed_in, rows, visitor
from tests.support.clinic import PASSWORD
from tests.support.settings import set_settings


class Provider(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.issuer = f"http://127.0.0.1:{self.server_port}"
        self.key = self.signing_key = ECKey.generate_key(auto_kid=True)
        self.discovery = {"issuer": self.issuer, "jwks_uri": f"{self.issuer}/keys"} | {
            f"{name}_endpoint": f"{self.issuer}/{name}" for name in ("authorization", "token")
        }
        self.asked, self.claims, self.requests = {}, {}, 0


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        keys = KeySet([self.server.key]).as_dict(private=False)
        self.answer(200, keys if self.path == "/keys" else self.server.discovery)

    def do_POST(self):
        provider = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        challenge = base64.urlsafe_b64encode(
            hashlib.sha256(form["code_verifier"].encode()).digest()
        )
        if (
            self.headers["Authorization"]
            != f"Basic {base64.b64encode(b'nabz:test%3Asecret').decode()}"
            or challenge.decode().rstrip("=") != provider.asked["code_challenge"]
            or (form["code"], form["redirect_uri"]) != ("granted", provider.asked["redirect_uri"])
        ):
            return self.answer(400, {"error": "invalid_grant"})
        claims = {
            "iss": provider.issuer,
            "aud": "nabz",
            "sub": "1",
            "nonce": provider.asked["nonce"],
        }
        claims |= {"iat": int(time.time()), "exp": int(time.time()) + 60, "email_verified": True}
        header = {"alg": "ES256", "kid": provider.key.kid}
        self.answer(
            200, {"id_token": jwt.encode(header, claims | provider.claims, provider.signing_key)}
        )

    def answer(self, status, body):
        self.server.requests += 1
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def provider(monkeypatch):
    set_settings(monkeypatch, webhook_networks="127.0.0.1/32")
    with Provider() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def set_up(cast, provider):
    form = {"issuer": provider.issuer, "client_id": "nabz", "client_secret": "test:secret"}
    return cast.signed_in(cast.admin).post(
        "/admin/single-sign-on", data=form | {"password": PASSWORD}
    )


def sign_in(cast, provider, user, back_to=None, state=None, **claims):
    """The browser's client, once it has been to the provider and back."""
    client = visitor(cast.app)
    page = client.get("/login/provider", query_string={"clinic": cast.clinic.name}).text
    url = html.unescape(re.search(r'href="([^"]+)">Go to', page)[1])
    provider.asked, provider.claims = (
        dict(parse_qsl(urlsplit(url).query)),
        {"email": user.email} | claims,
    )
    path = back_to or urlsplit(provider.asked["redirect_uri"]).path
    answer = {"code": "granted", "state": state or provider.asked["state"]}
    client.led_to = client.get(path, query_string=answer).location
    return client


def test_a_doctor_signs_in_and_is_known_by_subject_from_then_on(cast, provider):
    assert set_up(cast, provider).status_code == 302
    assert "secret" not in rows(cast, IdentityProvider)[0].client_secret
    assert cast.doctor.name in sign_in(cast, provider, cast.doctor).get("/patients").text
    assert len(entries(cast, what="provider_linked")) == 1
    renamed = sign_in(cast, provider, cast.colleague)
    assert cast.doctor.name in renamed.get("/patients").text
    assert not is_signed_in(sign_in(cast, provider, cast.doctor, sub="someone else"))


@pytest.mark.parametrize(
    "fault",
    [
        {"aud": "other"},
        {"iss": "other"},
        {"nonce": "old"},
        {"exp": 1},
        {"email_verified": False},
        {"state": "forged"},
    ],
    ids=str,
)
def test_a_wrong_token_or_state_signs_nobody_in(cast, provider, fault):
    set_up(cast, provider)
    assert not is_signed_in(sign_in(cast, provider, cast.doctor, **fault))


def test_a_token_signed_with_another_key_signs_nobody_in(cast, provider):
    set_up(cast, provider)
    provider.signing_key = ECKey.generate_key()
    assert not is_signed_in(sign_in(cast, provider, cast.doctor))


def test_one_clinics_provider_signs_in_none_of_anothers_people(cast, outsiders, provider):
    set_up(cast, provider)
    set_up(outsiders, provider)
    assert not is_signed_in(sign_in(cast, provider, outsiders.doctor))
    theirs = f"/login/provider/{outsiders.clinic.id}"
    assert not is_signed_in(sign_in(cast, provider, outsiders.doctor, back_to=theirs))


def test_patients_and_the_deactivated_stay_out_and_the_second_step_is_still_asked(cast, provider):
    set_up(cast, provider)
    with cast.session() as session:
        session.execute(update(User).where(User.id == cast.colleague.id).values(is_active=False))
        session.execute(update(User).where(User.id == cast.doctor.id).values(totp_secret="sealed"))
    assert not is_signed_in(sign_in(cast, provider, cast.patient_user))
    assert not is_signed_in(sign_in(cast, provider, cast.colleague))
    halfway = sign_in(cast, provider, cast.doctor)
    assert halfway.led_to == "/login/code" and not is_signed_in(halfway)


def test_a_provider_in_a_network_that_the_operator_has_not_allowed_is_never_called(
    cast, provider, monkeypatch
):
    set_settings(monkeypatch, webhook_networks="")
    assert "private or loopback address" in set_up(cast, provider).text
    assert provider.requests == 0 and rows(cast, IdentityProvider) == []
