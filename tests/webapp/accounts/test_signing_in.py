import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import update

from models import settings
from models.base import now
from models.sign_in import SignIn
from models.throttle import Throttle
from models.user import ApiToken
from tests.support.accounts import (
    AS_BROWSER,
    NEW_PASSWORD,
    choose_password,
    entries,
    is_signed_in,
    log_in,
    mails,
    new_address,
    rows,
    shown,
    visitor,
)
from tests.support.clinic import PASSWORD
from tests.support.server import environment
from tests.support.settings import set_settings
from webapp.accounts import throttling
from webapp.app import create_app


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(throttling, "EVEN_TIME_S", 0)


@pytest.fixture
def with_mail(monkeypatch):
    set_settings(monkeypatch, smtp_url="smtp://mail.test.example")


def age_sign_ins(cast, column=SignIn.active_at, **by):
    with cast.session() as session:
        session.execute(update(SignIn).values({column: column - timedelta(**by)}))


def test_a_wrong_password_and_an_unknown_address_get_the_same_replies(cast):
    def replies(address):
        client = visitor(cast.app)
        found = [log_in(client, address, "wrong") for _ in range(6)]
        token = r'"csrf-token" content="[^"]*'
        return [(r.status_code, re.sub(token, "", r.text.replace(address, ""))) for r in found]

    known = replies(cast.doctor.email)
    assert known == replies(new_address())
    assert [status for status, _ in known] == [200] * 5 + [429]
    assert len(entries(cast, what="wrong_password", actor_id=cast.doctor.id)) == 5


def test_one_source_cannot_lock_an_account_but_many_do_until_the_window_ends(cast, monkeypatch):
    monkeypatch.setattr(throttling, "PER_ACCOUNT", 7)
    guesser = visitor(cast.app)
    for _ in range(10):
        log_in(guesser, cast.doctor, "wrong")
    assert log_in(guesser, cast.doctor).status_code == 429
    assert log_in(visitor(cast.app), cast.doctor).status_code == 302
    for _ in range(2):
        log_in(visitor(cast.app), cast.doctor, "wrong")
    assert log_in(visitor(cast.app), cast.doctor).status_code == 429
    with cast.session() as session:
        session.execute(update(Throttle).values(resets_at=now()))
    assert log_in(guesser, cast.doctor).status_code == 302


def test_many_right_sign_ins_at_once_all_pass_and_many_wrong_ones_do_not(cast):
    def attempt(password):
        return log_in(cast.app.test_client(), cast.doctor, password).status_code

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(attempt, [PASSWORD] * 8)) == [302] * 8
        assert sorted(pool.map(attempt, ["wrong"] * 8)) == [200] * 5 + [429] * 3


def test_a_throttle_holds_across_processes(cast, database):
    count = (
        "from models import throttle\nfrom models.db import connections as database\n"
        "with database.tenant(None) as s: print(throttle.attempt(s, 'test-shared', 1, 600))"
    )
    with cast.app.test_request_context():
        throttling.charge({"test-shared": 1})
    other = [sys.executable, "-c", count]
    assert int(subprocess.check_output(other, env=environment(database_url=database))) > 0


def test_a_forwarded_header_neither_dodges_a_throttle_nor_makes_a_cookie_secure(cast):
    client, form = visitor(cast.app), {"email": cast.doctor.email, "password": "wrong"}
    for n in range(6):
        claims = {"X-Forwarded-For": f"192.0.2.{n}", "X-Forwarded-Proto": "https"}
        reply = client.post("/login", data=form, headers=claims)
    assert reply.status_code == 429
    assert "Strict-Transport-Security" not in reply.headers


def test_behind_a_trusted_proxy_the_cookie_is_secure_and_forms_need_their_token(cast, monkeypatch):
    with monkeypatch.context() as patch:
        set_settings(patch, trusted_proxies="1")
        settings.configure()
        client = create_app().test_client()
    settings.configure()
    proxied = {"X-Forwarded-For": "198.51.100.1, 192.0.2.9", "X-Forwarded-Proto": "https"}
    proxied["Referer"] = "https://localhost/login"
    page = client.get("/login", headers=proxied)
    assert re.fullmatch(
        r"__Host-nabz=\S+; Secure; HttpOnly; Path=/; SameSite=Lax", page.headers["Set-Cookie"]
    )
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    form = {"email": cast.doctor.email, "password": PASSWORD}
    assert client.post("/login", data=form, headers=proxied).status_code == 400
    form["csrf_token"] = re.search(r'csrf-token" content="([^"]*)', page.text)[1]
    assert client.post("/login", data=form, headers=proxied).status_code == 302
    assert [sign_in.address for sign_in in rows(cast, SignIn)] == ["192.0.2.9"]


@pytest.mark.parametrize("elsewhere", ["https://test.example", "//test.example", "/\\test.example"])
def test_signing_in_leads_to_no_other_site(cast, elsewhere):
    form = {"email": cast.doctor.email, "password": PASSWORD}
    reply = visitor(cast.app).post("/login", data=form, query_string={"next": elsewhere})
    assert reply.location == "/"


def test_a_copied_cookie_ends_with_the_sign_out(cast):
    client, copy = cast.signed_in(cast.doctor), visitor(cast.app)
    copy.set_cookie("nabz", client.get_cookie("nabz").value)
    assert is_signed_in(copy)
    client.post("/logout")
    assert not is_signed_in(copy)


def test_pages_keep_a_sign_in_alive_and_live_streams_do_not(cast):
    client = cast.signed_in(cast.doctor)
    age_sign_ins(cast, minutes=20)
    client.get("/patients", headers=AS_BROWSER)
    age_sign_ins(cast, minutes=20)
    stream = {"Accept": "text/event-stream"}
    with client.get(f"/patients/{cast.patient.id}/live/events", headers=stream) as reply:
        assert reply.status_code == 200
    assert 500 < client.get("/account/presence").json["left_s"] <= 600
    age_sign_ins(cast, minutes=11)
    assert client.get("/patients", headers=AS_BROWSER).location.startswith("/login")


def test_even_a_busy_sign_in_ends_after_twelve_hours(cast):
    client = cast.signed_in(cast.doctor)
    age_sign_ins(cast, SignIn.created_at, hours=12)
    assert not is_signed_in(client)


def test_a_password_change_needs_the_old_one_and_ends_other_sign_ins(cast, with_mail):
    here, there = cast.signed_in(cast.doctor), cast.signed_in(cast.doctor)
    form = {"current": "wrong", "password": NEW_PASSWORD, "again": NEW_PASSWORD}
    assert "not your password" in here.post("/account/password", data=form).text
    here.post("/account/password", data=form | {"current": PASSWORD})
    assert (is_signed_in(here), is_signed_in(there)) == (True, False)
    assert [log_in(there, cast.doctor, p).status_code for p in (PASSWORD, NEW_PASSWORD)] == [
        200,
        302,
    ]
    assert "password was changed" in mails(cast, cast.doctor.email)[0]


def test_a_forgotten_password_is_reset_by_mail_with_no_hint_of_who_exists(cast, with_mail):
    old, api, client = cast.signed_in(cast.doctor), cast.api(), visitor(cast.app)
    for address in (cast.doctor.email, new_address()):
        reply = client.post("/password", data={"email": address}, headers={"Host": "test.example"})
        assert (reply.status_code, reply.location) == (302, "/login")
    (mail,) = mails(cast, cast.doctor.email)
    link = re.search(r"http://127.0.0.1:8000(/password/\w+)", mail)[1]
    assert is_signed_in(old)
    weak = {"short": "at least 12", "password1234": "too common", cast.doctor.email: "too common"}
    for password, cause in weak.items():
        assert cause in choose_password(client, link, password).text.replace("At least", "")
    choose_password(client, link, "رمز عبور بلند و تازه ☕")
    assert (is_signed_in(client), is_signed_in(old)) == (True, False)
    assert api.get("/api/v1/patients").status_code == 401


def test_reset_mails_cannot_flood_an_inbox(cast, with_mail):
    for _ in range(5):
        visitor(cast.app).post("/password", data={"email": cast.doctor.email})
    assert len(mails(cast, cast.doctor.email)) == throttling.RESETS_PER_ACCOUNT


def test_a_token_is_shown_once_expires_and_can_be_revoked(cast):
    client, form = cast.signed_in(cast.doctor), {"name": "Script", "days": 7, "password": PASSWORD}

    def status(token):
        bearer = {"Authorization": f"Bearer {token}"}
        return visitor(cast.app).get("/api/v1/patients", headers=bearer).status_code

    assert 'id="token"' not in client.post("/account/tokens", data=form | {"password": "x"}).text
    first = shown(client.post("/account/tokens", data=form), "token")
    (stored,) = rows(cast, ApiToken)
    assert first not in repr(vars(stored)) + client.get("/account").text
    assert timedelta(days=6) < stored.expires_at - now() <= timedelta(days=7)
    second = shown(client.post("/account/tokens", data=form), "token")
    client.post(f"/account/tokens/{stored.id}/revoke")
    assert (status(first), status(second)) == (401, 200)
    with cast.session() as session:
        session.execute(update(ApiToken).values(expires_at=now()))
    assert status(second) == 401
    assert client.get("/api/v1/patients").status_code == 401
