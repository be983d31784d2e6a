"""No test here can reach past its own server: names and connections both pass through `network`."""

import base64
import hashlib
import hmac
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from sqlalchemy import select, update

from models.base import now
from models.outbox import Delivery, Webhook
from services.outbox import sending, webhook
from tests.support.alerts import Findings, act, outbox_of, vt
from tests.support.settings import set_settings

PUBLIC = "100.200.1.1"


@pytest.fixture
def network(database, monkeypatch):
    net = SimpleNamespace(answers=["127.0.0.1"], status=204, calls=[], dialled=[], drips=False)

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            net.calls.append((self.path, self.headers, body.decode()))
            while net.drips:
                self.wfile.write(b"H")
                threading.Event().wait(0.05)
            self.send_response(net.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()

    def connect(address, timeout_s):
        net.dialled.append(address[0])
        connection = socket.socket()
        connection.settimeout(timeout_s)
        connection.connect(server.server_address)
        return connection

    monkeypatch.setattr(webhook, "resolve", lambda _host: net.answers)
    monkeypatch.setattr(socket, "create_connection", connect)
    net.url = f"http://hooks.test.example:{server.server_port}/nabz?team=1"
    yield net
    net.drips = False
    server.shutdown()
    server.server_close()


def add_webhook(cast, network):
    network.answers = [PUBLIC]
    page = cast.signed_in(cast.admin).post("/admin/delivery", data={"url": network.url})
    with cast.session() as session:
        added = session.scalars(select(Webhook)).one()
    assert added.secret in page.text
    return added


def call(cast, hook):
    with cast.session() as session:
        session.execute(update(Delivery).where(Delivery.due_at.is_not(None)).values(due_at=now()))
    sending.drain((cast.clinic.id, hook.id))
    return outbox_of(cast, "webhook")


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "0.0.0.0", "10.1.2.3", "172.16.0.9", "192.168.1.9", "169.254.7.7"),
        *("100.64.0.9", "224.0.0.9", "::", "::1", "fe80::9", "fd00::9", "fec0::9", "ff0e::9"),
        *("::ffff:127.0.0.1", "::10.1.2.3", "64:ff9b::a01:203", "2002:a01:203::"),
    ],
)
def test_an_address_that_is_not_public_is_not_permitted(address):
    assert not webhook.is_permitted(ip_address(address))


def test_public_addresses_and_the_operators_networks_are_permitted(monkeypatch):
    set_settings(monkeypatch, webhook_networks="10.1.0.0/16, 127.0.0.1")
    for address in (PUBLIC, f"::ffff:{PUBLIC}", "2a00::9", "10.1.2.3", "127.0.0.1"):
        assert webhook.is_permitted(ip_address(address))
    assert not webhook.is_permitted(ip_address("10.2.0.1"))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://hooks.test.example/", "private or loopback"),
        ("ftp://hooks.test.example/", "Give an http"),
        ("http://hooks.test.example:99999/", "Give an http"),
        ("http://hooks..example/", "Give an http"),
        ("http://[/", "Give an http"),
        ("http://a:b@hooks.test.example/", "Leave out the user"),
    ],
)
def test_the_form_names_what_is_wrong_with_an_address(cast, network, url, cause):
    assert cause in cast.signed_in(cast.admin).post("/admin/delivery", data={"url": url}).text
    with cast.session() as session:
        assert session.scalars(select(Webhook)).all() == []


def test_a_call_is_signed_and_carries_a_link_and_no_patient(cast, network):
    hook = add_webhook(cast, network)
    assert hook.secret not in cast.signed_in(cast.admin).get("/admin/delivery").text
    (alert,) = Findings(cast).are(vt(3500), live=True)
    act(cast, alert, "acknowledged", "A private note")
    assert all(delivery.sent_at for delivery in call(cast, hook))

    events = []
    for path, headers, body in network.calls:
        signed = f"{headers['Webhook-Id']}.{headers['Webhook-Timestamp']}.{body}".encode()
        digest = hmac.new(hook.secret.encode(), signed, hashlib.sha256).digest()
        assert headers["Webhook-Signature"] == f"v1,{base64.b64encode(digest).decode()}"
        assert (path, headers["Host"].split(":")[0]) == ("/nabz?team=1", "hooks.test.example")
        events.append(json.loads(body))
        assert events[-1]["data"].keys() == {"id", "url", "state", "urgent", "past"}
        assert events[-1]["data"]["url"].endswith(f"/alerts/{alert.id}")
    assert [event["type"] for event in events] == ["alert.raised", "alert.acknowledged"]
    assert network.dialled == [PUBLIC, PUBLIC]


def test_a_name_that_turns_private_is_not_dialled_until_the_operator_allows_it(
    cast, network, monkeypatch
):
    hook = add_webhook(cast, network)
    Findings(cast).are(vt(3500), live=True)
    network.answers = [PUBLIC, "127.0.0.1"]
    assert "private or loopback" in call(cast, hook)[0].error
    assert network.dialled == []

    network.answers = ["127.0.0.1"]
    set_settings(monkeypatch, webhook_networks="127.0.0.1/32")
    assert call(cast, hook)[0].sent_at


def test_a_redirect_is_not_followed_and_a_retry_keeps_its_id(cast, network):
    hook = add_webhook(cast, network)
    Findings(cast).are(vt(3500), live=True)
    network.status = 307
    assert "redirects are not followed" in call(cast, hook)[0].error
    network.status = 200
    (sent,) = call(cast, hook)
    assert [(path, headers["Webhook-Id"]) for path, headers, _ in network.calls] == [
        ("/nabz?team=1", str(sent.id))
    ] * 2


def test_a_receiver_that_drips_its_answer_is_cut_off(cast, network, monkeypatch):
    monkeypatch.setattr(webhook, "TIMEOUT_S", 0.4)
    hook = add_webhook(cast, network)
    Findings(cast).are(vt(3500), live=True)
    network.drips = True
    assert "did not answer in time" in call(cast, hook)[0].error


def test_another_clinic_neither_hears_of_an_alert_nor_reaches_the_webhook(cast, outsiders, network):
    hook = add_webhook(outsiders, network)
    Findings(cast).are(vt(3500), live=True)
    assert outbox_of(cast, "webhook") == outbox_of(outsiders, "webhook") == []
    for action in ("test", "remove"):
        path = f"/admin/webhooks/{hook.id}/{action}"
        assert cast.signed_in(cast.admin).post(path).status_code == 404
        assert outsiders.signed_in(outsiders.admin).post(path).status_code == 302
