"""Raising and reading alerts in tests, and a mail server to send them to."""

import email
import email.policy
import socket
import uuid
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy import select, update

from ecg.results import Episode
from models.alert import Alert, AlertEvent, Occurrence
from models.base import now
from models.episode import load_episodes
from models.outbox import Delivery
from models.recording import Recording
from services import alerting
from services.episodes import reconcile
from services.results import lock_recording
from tests.support.clinic import steady

SLOW_MINUTE = steady(32, rr_s=60 / 31)
HOUR_S = 3600


def vt(start_s, beats=8):
    evidence = {"beats": beats, "mean_hr": 180.0, "urgent": beats >= 6}
    return Episode("vt", start_s, start_s + (beats - 1) / 3, evidence)


def pause(start_s, length_s=3.5):
    return Episode("pause", start_s, start_s + length_s, {"urgent": length_s >= 3})


def af(start_s, end_s):
    return Episode("af", start_s, end_s, {"mean_hr": 110.0})


class Findings:
    """A recording, an hour long and ending `ago_s` ago, whose episodes the test dictates."""

    def __init__(self, cast, kind="batch", ago_s=0, patient=None):
        self.cast, self.id = cast, uuid.uuid4()
        with cast.session() as session:
            session.add(
                Recording(
                    id=self.id,
                    patient_id=(patient or cast.patient).id,
                    device_id=None if kind == "upload" else cast.device.id,
                    kind=kind,
                    status="done",
                    end_s=HOUR_S,
                    clock_zero=now() - timedelta(seconds=HOUR_S + ago_s),
                )
            )

    def are(self, *episodes, live=False):
        with self.cast.session() as session:
            recording = lock_recording(session, self.id)
            changed = reconcile(session, self.id, load_episodes(session, self.id), episodes)
            session.flush()
            alerting.episodes_changed(session, recording, changed, live=live)
        return alerts_of(self.cast)


def alerts_of(cast):
    with cast.session() as session:
        return session.scalars(select(Alert).order_by(Alert.created_at, Alert.kind)).all()


def history_of(cast):
    with cast.session() as session:
        return session.scalars(select(AlertEvent.action).order_by(AlertEvent.at)).all()


def outbox_of(cast, channel="mail"):
    with cast.session() as session:
        query = select(Delivery).filter_by(channel=channel).order_by(Delivery.created_at)
        return session.scalars(query).all()


def mailed(cast):
    """Who has been mailed, in order: "doctor", "patient" and so on."""
    return [mail.recipient.partition("@")[0] for mail in outbox_of(cast)]


def act(cast, alert, state, note="", user=None):
    client = cast.signed_in(user or cast.doctor)
    return client.post(f"/alerts/{alert.id}", data={"state": state, "note": note})


def run_job(cast, function):
    with cast.session() as session:
        function(session)


def age(cast, **time):
    """Make the clinic's recordings and alerts that much older."""
    by = timedelta(**time)
    cast.let_pass(by.total_seconds())
    names = ("started_at", "ended_at", "created_at", "announced_at", "escalated_at", "handled_at")
    with cast.session() as session:
        session.execute(update(Alert).values({name: getattr(Alert, name) - by for name in names}))
        session.execute(update(Occurrence).values(created_at=Occurrence.created_at - by))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Mailbox:
    """What a real SMTP server on loopback has accepted. `on_data` may refuse a mail."""

    def __init__(self):
        self.port, self.mails, self.on_data = free_port(), [], lambda envelope: None
        self.url = f"smtp://127.0.0.1:{self.port}"

    async def handle_DATA(self, _server, _session, envelope):
        if refusal := self.on_data(envelope):
            return refusal
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @contextmanager
    def serving(self, **options):
        from aiosmtpd.controller import Controller

        controller = Controller(
            self, "127.0.0.1", self.port, ready_timeout=60, server_hostname="localhost", **options
        )
        controller.start()
        try:
            yield self
        finally:
            controller.stop()
