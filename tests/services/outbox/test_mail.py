import datetime
import ipaddress
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from sqlalchemy import delete, update

from models.base import now
from models.outbox import Delivery
from models.patient import Patient
from services.outbox import mail, queue_mail, sending
from tests.support.alerts import Mailbox, outbox_of, run_job
from tests.support.server import eventually
from tests.support.settings import set_settings


@pytest.fixture
def mailbox(database, monkeypatch):
    mailbox = Mailbox()
    set_settings(monkeypatch, smtp_url=mailbox.url)
    return mailbox


def queue(cast, *addresses, subject="Hello"):
    with cast.session() as session:
        for to in addresses or [cast.doctor.email]:
            queue_mail(session, to, subject, "mails/message.txt", url="http://127.0.0.1/a?b=c")


def send(cast):
    """Everything that waits, however long it was told to."""
    with cast.session() as session:
        session.execute(update(Delivery).where(Delivery.due_at.is_not(None)).values(due_at=now()))
    sending.drain((cast.clinic.id, None))
    return outbox_of(cast)


def test_with_no_smtp_server_a_mail_is_a_private_file_and_its_body_is_wiped(cast):
    queue(cast)
    (sent,) = send(cast)
    (path,) = mail.mail_folder().glob(f"*{sent.id}.eml")
    assert "http://127.0.0.1/a?b=c" in path.read_text()
    assert (path.stat().st_mode & 0o077, sent.body, sent.due_at) == (0, "", None)


def test_old_mails_are_forgotten_in_the_outbox_and_in_the_folder(cast):
    queue(cast, cast.admin.email, cast.doctor.email)
    with cast.session() as session:
        older = update(Delivery).values(created_at=now() - 2 * sending.KEEP_FOR)
        session.execute(older.filter_by(recipient=cast.admin.email))
    old, new = send(cast)
    run_job(cast, sending.forget_old_deliveries)
    assert [one.id for one in outbox_of(cast)] == [new.id]
    assert [len(list(mail.mail_folder().glob(f"*{one.id}.eml"))) for one in (old, new)] == [0, 1]


def test_a_rolled_back_change_mails_nobody(cast):
    with pytest.raises(ZeroDivisionError), cast.session() as session:
        queue_mail(session, cast.doctor.email, "Hello", "mails/test.txt")
        session.flush()
        raise ZeroDivisionError
    assert outbox_of(cast) == []


def test_mails_wait_while_the_server_is_down_and_then_arrive_once(cast, mailbox, caplog):
    queue(cast, cast.doctor.email, cast.patient_user.email)
    for waiting in send(cast):
        assert waiting.due_at > now() and "connection refused" in waiting.error
    assert "not sent" in caplog.text and "@" not in caplog.text
    with mailbox.serving(), ThreadPoolExecutor(3) as workers:
        list(workers.map(send, [cast] * 3))
    assert sorted(m["To"] for m in mailbox.mails) == [cast.doctor.email, cast.patient_user.email]


def test_a_mail_is_marked_sent_only_after_the_server_took_it(cast, mailbox):
    seen = []
    mailbox.on_data = lambda _: seen.append(outbox_of(cast)[0].sent_at)
    queue(cast)
    with mailbox.serving():
        assert send(cast)[0].sent_at is not None
    assert seen == [None]


def test_one_refused_mail_holds_up_no_other_and_is_given_up_after_days(cast, mailbox):
    mailbox.on_data = lambda envelope: "550 No" if cast.admin.email in envelope.rcpt_tos else None
    queue(cast, cast.admin.email, cast.doctor.email)
    with mailbox.serving():
        assert [one.sent_at is not None for one in send(cast)] == [False, True]
        with cast.session() as session:
            older = Delivery.created_at - sending.GIVE_UP_AFTER
            session.execute(update(Delivery).values(created_at=older))
        refused = send(cast)[0]
    assert (refused.due_at, refused.sent_at, refused.body) == (None, None, "")
    assert refused.error == "The mail server refused the mail (550)"


def test_typed_text_adds_no_header_and_no_recipient(cast, mailbox):
    queue(cast, subject="نبض <b>\r\nBcc: other@test.example")
    queue(cast, "a@test.example\r\nBcc: other@test.example")
    with mailbox.serving():
        assert send(cast)[1].error == "This is not an e-mail address"
    (only,) = mailbox.mails
    assert (only["Subject"], only["Bcc"]) == ("نبض <b> Bcc: other@test.example", None)
    assert only.get_content_type() == "text/plain"


def test_a_server_that_never_answers_does_not_hold_up_the_sweep(cast, mailbox):
    queue(cast)
    with socket.create_server(("127.0.0.1", mailbox.port)) as silent:
        silent.settimeout(60)
        run_job(cast, sending.start_due_deliveries)
        with silent.accept()[0]:
            run_job(cast, sending.start_due_deliveries)
            assert outbox_of(cast)[0].attempts == 0
    eventually(lambda: outbox_of(cast)[0].attempts == 1)


def test_a_server_that_drips_its_answer_is_cut_off(cast, mailbox, monkeypatch):
    monkeypatch.setattr(mail, "TIMEOUT_S", 0.3)
    queue(cast)
    with socket.create_server(("127.0.0.1", mailbox.port)) as slow, ThreadPoolExecutor(1) as worker:
        sent = worker.submit(send, cast)
        with slow.accept()[0] as connection, pytest.raises(OSError):
            for _ in range(1000):
                connection.sendall(b"220-wait\r\n")
                threading.Event().wait(0.05)
        assert "did not answer in time" in sent.result()[0].error


@pytest.fixture
def certificate(tmp_path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=Test")
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = datetime.timedelta(days=1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now() - day, now() + day)
        .add_extension(loopback, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path = tmp_path / "server.pem"
    path.write_bytes(key.private_bytes(pem, *plain) + signed.public_bytes(pem))
    return path


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_a_password_goes_only_to_a_server_with_a_trusted_certificate(
    cast, mailbox, certificate, monkeypatch, scheme
):
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate)
    passwords = []

    def sign_in(_server, _session, _envelope, _mechanism, given):
        passwords.append(given.password)
        return AuthResult(success=True)

    set_settings(monkeypatch, smtp_url=f"{scheme}://nabz:p%40ss@127.0.0.1:{mailbox.port}")
    queue(cast)
    secured = {"ssl_context" if scheme == "smtps" else "tls_context": tls}
    with mailbox.serving(authenticator=sign_in, auth_require_tls=False, **secured):
        assert "certificate" in send(cast)[0].error and passwords == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert send(cast)[0].sent_at and passwords == [b"p@ss"]


def test_a_wrong_setting_is_named_without_its_password_and_loses_no_mail(cast, monkeypatch):
    set_settings(monkeypatch, smtp_url="mail://nabz:hunter2@127.0.0.1")
    queue(cast)
    (waiting,) = send(cast)
    assert waiting.due_at and "NABZ_SMTP_URL" in waiting.error and "hunter2" not in waiting.error


def test_erasing_a_patient_erases_their_mails(cast):
    queue(cast, cast.neighbour_user.email)
    with cast.session() as session:
        session.execute(delete(Patient).where(Patient.id == cast.neighbour.id))
    assert outbox_of(cast) == []
