"""Every address here is a server of the test's own, on loopback."""

import json
import re
import time

import pytest

from models.contact import Contact
from models.settings import SetupError
from services.outbox import gateway
from tests.support.accounts import rows
from tests.support.alerts import Findings, Mailbox, af, age, mailed, outbox_of, sweep, vt
from tests.support.channels import Phone, receiver, send_all, vapid_claims
from tests.support.settings import set_settings

PAGE = "/account/notifications"
PRIVATE = ("Test patient", "entricular", "bpm", "beats")


@pytest.fixture
def service(database, monkeypatch):
    with receiver() as seen:
        sms = f"SMS=json://{seen.host}/sms?:to={{to}}"
        set_settings(monkeypatch, webhook_networks="127.0.0.1", gateways=sms)
        yield seen


def subscribe(cast, service):
    phone = Phone(f"http://{service.host}/push/1")
    reply = cast.signed_in(cast.doctor).post(f"{PAGE}/push", json=phone.subscription)
    assert reply.status_code == 200, reply.text
    send_all(cast)
    assert phone.read(service.calls.pop())["title"] == "Nabz: Test"
    return phone


def add_number(cast, number="+1 (555) 555-0100"):
    reply = cast.signed_in(cast.doctor).post(PAGE, data={"gateway": "SMS", "address": number})
    send_all(cast)
    return reply


def is_warned(cast):
    return "cannot reach you" in cast.signed_in(cast.doctor).get("/patients").text


def test_a_push_is_encrypted_to_the_phone_signed_and_says_only_how_urgent_it_is(cast, service):
    phone = subscribe(cast, service)
    routine, urgent = Findings(cast).are(af(3000, 3100), vt(3500), live=True)
    send_all(cast)

    first, second = service.calls
    assert phone.read(first) == {
        "title": "Nabz: Urgent alert",
        "body": "Sign in to see it.",
        "url": f"http://127.0.0.1:8000/alerts/{urgent.id}",
        "urgent": True,
    }
    assert phone.read(second)["title"] == "Nabz: Routine alert"
    assert str(routine.id) in phone.read(second)["url"]
    assert [call.headers["Urgency"] for call in service.calls] == ["high", "normal"]
    assert int(first.headers["TTL"]) > 0 and b"alert" not in first.body
    key = re.search('data-key="([^"]+)"', cast.signed_in(cast.doctor).get(PAGE).text)[1]
    claims = vapid_claims(first, key)
    assert claims["aud"].startswith("http://127.0.0.1") and 0 < claims["exp"] - time.time() <= 86400


def test_an_sms_goes_to_the_doctors_number_for_urgent_alerts_only(cast, service):
    assert add_number(cast).status_code == 302
    assert "Test" in json.loads(service.calls.pop().body)["message"]
    Findings(cast, "upload").are(vt(100))
    *_, urgent = Findings(cast).are(af(3000, 3100), vt(3500), live=True)
    send_all(cast)

    (call,) = service.calls
    sms = json.loads(call.body)
    assert sms["to"] == "+15555550100"
    assert sms["message"].startswith("Nabz: Urgent alert") and str(urgent.id) in sms["message"]
    assert not any(word in call.body.decode() for word in PRIVATE)


@pytest.mark.parametrize("address", ["x/../y", "a@b", "1?host=x", "a b", "{to}", "+", "http://x"])
def test_an_address_at_a_gateway_is_a_number_or_an_id_and_never_a_url(cast, service, address):
    assert "country code" in add_number(cast, address).text
    assert (rows(cast, Contact), service.calls) == ([], [])


@pytest.mark.parametrize(
    "setting", ["SMS", "SMS=json://host/", "SMS=json://{to}/{to}", "SMS=nosuch://secret/{to}"]
)
def test_a_mistyped_gateway_stops_the_start_without_quoting_it(monkeypatch, setting):
    set_settings(monkeypatch, gateways=setting)
    with pytest.raises(SetupError, match="NABZ_GATEWAYS") as refusal:
        gateway.check_gateways()
    assert "secret" not in str(refusal.value)


def test_a_push_address_is_under_the_webhooks_rules_at_first_and_at_every_push(
    cast, service, monkeypatch
):
    phone = subscribe(cast, service)
    set_settings(monkeypatch, webhook_networks="")
    reply = cast.signed_in(cast.colleague).post(f"{PAGE}/push", json=phone.subscription)
    assert reply.status_code == 400 and "private or loopback" in reply.text
    Findings(cast).are(vt(3500), live=True)
    send_all(cast)
    assert service.calls == [] and "private or loopback" in outbox_of(cast, "push")[-1].error


@pytest.mark.parametrize("keys", [None, {}, {"p256dh": "AAAA", "auth": "AAAA"}, {"auth": 1}, "é"])
def test_a_subscription_with_unusable_keys_is_refused(cast, service, keys):
    body = {"endpoint": f"http://{service.host}/push/1", "keys": keys}
    assert cast.signed_in(cast.doctor).post(f"{PAGE}/push", json=body).status_code == 400


@pytest.mark.parametrize(("add", "status"), [(subscribe, 410), (lambda c, _: add_number(c), 400)])
def test_a_refusal_escalates_at_once_and_warns_the_doctor(cast, service, add, status):
    add(cast, service)
    assert not is_warned(cast)
    service.status = status
    Findings(cast).are(vt(3500), live=True)
    send_all(cast)
    for _ in range(3):
        sweep(cast)
        send_all(cast)
    assert mailed(cast) == ["doctor", "patient", "colleague"]
    assert is_warned(cast)


def test_a_push_service_that_is_busy_is_tried_again_and_escalates_nothing(cast, service):
    phone = subscribe(cast, service)
    service.status = 503
    Findings(cast).are(vt(3500), live=True)
    send_all(cast)
    age(cast, seconds=10)
    sweep(cast)
    service.status = 201
    send_all(cast)
    assert [phone.read(call)["title"] for call in service.calls] == ["Nabz: Urgent alert"] * 2
    assert "colleague" not in mailed(cast) and not is_warned(cast)


@pytest.mark.parametrize("episode", [vt(3500), af(3000, 3100)])
def test_a_refused_mail_address_escalates_at_once_and_warns_the_doctor(cast, monkeypatch, episode):
    class Picky(Mailbox):
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address == cast.doctor.email:
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

    with Picky().serving() as mailbox:
        set_settings(monkeypatch, smtp_url=mailbox.url)
        Findings(cast).are(episode, live=True)
        for _ in range(3):
            send_all(cast)
            sweep(cast)
    (told,) = (mail for mail in mailbox.mails if mail["To"] == cast.colleague.email)
    assert "could not be reached" in told.get_content() and is_warned(cast)
    assert told["Importance"] == ("high" if episode.kind == "vt" else None)


def test_tests_are_rationed_and_nobody_else_can_touch_a_doctors_contact(cast, service):
    subscribe(cast, service)
    (contact,) = rows(cast, Contact)
    doctor = cast.signed_in(cast.doctor)
    assert "Wait half" in doctor.post(f"{PAGE}/{contact.id}/test", follow_redirects=True).text
    assert cast.signed_in(cast.colleague).post(f"{PAGE}/{contact.id}/remove").status_code == 404
    doctor.post(f"{PAGE}/{contact.id}/remove")
    assert rows(cast, Contact) == []
