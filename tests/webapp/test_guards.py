from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import delete, select

from models.note import Note
from models.patient import CareTeamMember
from services.outbox import queue_mail
from tests.support.alerts import Mailbox
from tests.support.channels import send_all
from tests.support.settings import set_settings
from webapp import events


def test_what_an_admin_does_to_a_patients_account_shows_to_the_patient_and_their_doctor(cast):
    patient, doctor = cast.signed_in(cast.patient_user), cast.signed_in(cast.doctor)
    assert "an admin of your clinic" not in patient.get("/today").text
    cast.signed_in(cast.admin).post(f"/admin/people/{cast.patient_user.id}/link")
    for page in (patient.get("/today").text, doctor.get(f"/patients/{cast.patient.id}").text):
        assert cast.admin.email in page and "made a password link" in page
    assert cast.patient_user.email in page and "not the e-mail address in the record" in page


@pytest.mark.parametrize("loss", ["deactivated", "leaves the team"])
def test_a_live_stream_sends_nothing_more_once_its_doctor_may_not_see_it(cast, monkeypatch, loss):
    monkeypatch.setattr(events, "CHECK_RIGHTS_S", 0)
    monkeypatch.setattr(events, "REFRESH_S", 0)
    admin = cast.signed_in(cast.admin)
    with cast.signed_in(cast.doctor).get(f"/patients/{cast.patient.id}/live/events") as stream:
        messages = iter(stream.response)
        assert [next(messages)[:5] for _ in range(3)] == [b"retry", b"data:", b"data:"]

        def lose_access():
            if loss == "deactivated":
                url = f"/admin/people/{cast.doctor.id}/deactivate"
                admin.post(url, data={"successor": cast.colleague.id})
            else:
                with cast.session() as session:
                    session.execute(delete(CareTeamMember))

        # In a thread, since the stream holds this one's request context.
        with ThreadPoolExecutor(1) as other:
            other.submit(lose_access).result()
        assert next(messages, None) is None


def test_deeply_nested_json_is_a_bad_request(cast):
    recording = cast.upload_rr(range(10))
    nested = {"data": "[" * 100_000, "content_type": "application/json"}
    for client, path in (
        (cast.signed_in(cast.doctor), f"/recordings/{recording.id}/corrections"),
        (cast.signed_in(cast.doctor), "/account/notifications/push"),
        (cast.api(), f"/api/v1/patients/{cast.patient.id}/studies"),
    ):
        assert client.post(path, **nested).status_code == 400, path


def test_a_notes_limit_counts_a_line_break_once(cast):
    note = {"note-text": "\r\n".join("x" * 5000)}
    cast.signed_in(cast.doctor).post(f"/patients/{cast.patient.id}", data=note)
    with cast.session() as session:
        assert len(session.scalar(select(Note.text))) == 9999


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("http://127.0.0.1:8000", "[127.0.0.1]"),
        ("http://[::1]:8000", "[IPv6:::1]"),
        ("https://nabz.example", "nabz.example"),
    ],
)
def test_smtp_is_greeted_with_a_name_or_a_bracketed_address(cast, monkeypatch, url, name):
    class Greeted(Mailbox):
        async def handle_DATA(self, _server, session, _envelope):
            self.mails.append(session.host_name)
            return "250 OK"

    with Greeted().serving() as mailbox:
        set_settings(monkeypatch, public_url=url, smtp_url=mailbox.url)
        with cast.session() as session:
            queue_mail(session, cast.admin.email, "Test", "mails/test.txt")
        send_all(cast)
    assert mailbox.mails == [name]
