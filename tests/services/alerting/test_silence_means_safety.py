"""A made-up heart, doctor and server do things in any order, and a model checks the promise.

The model imports nothing from the alerting code. It knows what the heart did, because it played it,
and what the doctor saw, because it read the API. Everything else is real: ingest, both analyses,
corrections, the pages and the periodic jobs.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import event, select
from sqlalchemy.exc import OperationalError

from ecg.batch_format import State
from models.alert import AlertEvent
from models.db.connections import TenantSession, engine
from tests.support.alerts import age, outbox_of, sweep
from tests.support.batches import FS, Sensor
from tests.support.clinic import make_cast

pytestmark = pytest.mark.slow

# From the table in docs/alerts.md, with a little room for measuring.
ABOUT_AS_BAD = {"pause": 1.55, "bradycardia": 1.17, "tachycardia": 1.17}
LATELY_S = 4 * 3600 + 120
EXAMPLES = int(os.environ.get("NABZ_TEST_EXAMPLES", 12))
# Shrinking a failure would take many minutes.
PHASES = [Phase.generate]
NOTICES = ("raised", "repeated", "worsened", "continues")

RATES = st.sampled_from(
    [("bradycardia", bpm) for bpm in (38, 35, 25)] + [("tachycardia", bpm) for bpm in (160, 200)]
)
PAUSES = st.sampled_from([("pause", seconds) for seconds in (3.5, 4.5, 9)])
ANSWERS = st.sampled_from(["acknowledged", "acknowledged", "resolved"])


def size_of(kind, figure):
    return 1 / figure if kind == "bradycardia" else figure


@dataclass(eq=False)
class Finding:
    kind: str
    size: float
    is_live: bool
    recording_id: str
    start_s: float
    end_s: float
    # The server's clock, and the count of answers so far, when its last data came.
    clock_s: float = 0
    answers_before: int = 0
    is_rejected: bool = False


@dataclass
class Answer:
    clock_s: float
    was_live: bool
    # How bad each finding of the kind was then, and no worse than the alert showed.
    seen: dict = field(default_factory=dict)


class Clinic(RuleBasedStateMachine):
    def __init__(self, app):
        super().__init__()
        self.cast = make_cast(app)
        self.api, self.doctor = self.cast.api(), self.cast.signed_in(self.cast.doctor)
        self.sensor = Sensor(self.cast, [], [])
        self.findings, self.answers, self.rejections = [], [], []
        self.going_on, self.clock_s = None, 0
        self.notices, self.may_announce = 0, False
        self.mails_when_answered = {}
        self.play(70, 30)
        self.session_id = str(self.cast.recordings()[0].id)

    def let_pass(self, seconds):
        age(self.cast, seconds=seconds)
        self.clock_s += seconds

    def play(self, bpm, seconds, state=State.MEASURED, late_s=0, analyse=True):
        start_s = self.sensor.at / FS
        beats_s = start_s + seconds - 0.01 - np.arange(0, seconds - 0.2, 60 / bpm) if bpm else []
        if bpm and self.going_on and self.going_on.kind == "pause":
            self.going_on.size += min(beats_s) - start_s
            self.note(self.going_on)
        self.sensor.peaks = np.rint(np.sort(beats_s) * FS).astype(np.int64)
        if not late_s:
            self.let_pass(seconds)
        self.sensor.send(seconds, state, samples=False, late_s=late_s, analyse=analyse)
        return start_s, start_s + seconds

    def recover(self):
        self.play(70, 24)
        self.going_on = None

    def note(self, finding):
        finding.clock_s, finding.answers_before = self.clock_s, len(self.answers)
        self.may_announce = True
        if finding not in self.findings:
            self.findings.append(finding)

    def happen(self, kind, figure, **how):
        """A pause of so many seconds, or a rate for about 45 s."""
        if kind == "pause":
            return self.play(0, figure, **how)
        return self.play(figure, round(45 * figure / 60) * 60 / figure, **how)

    def alerts(self):
        items = self.api.get("/api/v1/alerts").json["items"]
        return [alert for alert in items if alert["kind"] in ABOUT_AS_BAD]

    def mails(self, alert, user):
        mails = outbox_of(self.cast)
        return sum(mail.recipient == user.email and alert["id"] in mail.body for mail in mails)

    @rule(what=RATES | PAUSES, worker_dies=st.booleans())
    def a_finding_begins(self, what, worker_dies):
        self.recover()
        span_s = self.happen(*what, analyse=not worker_dies)
        if worker_dies:
            self.kill_the_worker_before_it_commits()
        self.going_on = Finding(what[0], size_of(*what), True, self.session_id, *span_s)
        self.note(self.going_on)

    def kill_the_worker_before_it_commits(self):
        def die(session):
            if any(isinstance(row, AlertEvent) for row in session.new):
                raise OperationalError("", None, Exception())

        event.listen(TenantSession, "before_flush", listener := lambda session, *_: die(session))
        with suppress(OperationalError):
            self.sensor.analyse_live()
        event.remove(TenantSession, "before_flush", listener)
        self.sensor.analyse_live()

    @precondition(
        lambda self: (
            self.going_on and self.going_on.size < 35 + 200 * (self.going_on.kind != "pause")
        )
    )
    @rule(much=st.booleans())
    def it_goes_on(self, much):
        finding = self.going_on
        figure = {"pause": (1, 8), "bradycardia": (38, 22), "tachycardia": (160, 240)}[
            finding.kind
        ][much]
        _, finding.end_s = self.happen(finding.kind, figure)
        size = size_of(finding.kind, figure)
        finding.size = finding.size + size if finding.kind == "pause" else max(finding.size, size)
        self.note(finding)

    @initialize(what=RATES | PAUSES, state=ANSWERS, much=st.sampled_from([True, True, False]))
    def at_first(self, what, state, much):
        self.a_finding_is_answered_and_goes_on(what, state, much)

    @rule(what=RATES | PAUSES, state=ANSWERS, much=st.booleans())
    def a_finding_is_answered_and_goes_on(self, what, state, much):
        """Chance alone seldom puts these three steps in a row."""
        self.a_finding_begins(what, worker_dies=False)
        self.the_doctor_answers(0, state)
        self.it_goes_on(much)

    @rule(what=RATES)
    def a_strip_arrives(self, what):
        self.recover()
        self.play(0, 290, State.NOT_MEASURING, analyse=False)
        self.note(Finding(what[0], size_of(*what), True, self.session_id, *self.play(what[1], 10)))
        self.play(0, 200, State.NOT_MEASURING)

    @rule(what=RATES | PAUSES)
    def a_backlog_arrives(self, what):
        self.recover()
        self.let_pass(2500)
        span_s = self.happen(*what, late_s=2450)
        self.going_on = Finding(what[0], size_of(*what), False, self.session_id, *span_s)
        self.note(self.going_on)
        self.play(70, 24, late_s=2426)
        self.going_on = None
        self.play(0, 2426, State.ALL_DROPPED, late_s=0.01)

    @rule(what=PAUSES)
    def a_file_is_uploaded(self, what):
        # Each file is longer than the last, or it would be set aside as a duplicate.
        after = [0.8] * (30 + len(self.findings))
        recording = self.cast.upload_rr(np.cumsum([0] + [0.8] * 30 + [what[1]] + after))
        self.note(Finding("pause", what[1], False, str(recording.id), 24, 24 + what[1]))

    @rule(pick=st.integers(0, 9), state=ANSWERS)
    def the_doctor_answers(self, pick, state):
        if not (waiting := [alert for alert in self.alerts() if alert["state"] == "open"]):
            return
        alert = waiting[pick % len(waiting)]
        kind, evidence = alert["kind"], alert["evidence"]
        name = {"pause": "duration_s", "bradycardia": "min_hr", "tachycardia": "max_hr"}[kind]
        self.doctor.post(f"/alerts/{alert['id']}", data={"state": state})
        shown = 0 if alert["withdrawn"] else size_of(kind, evidence[name])
        known = (f for f in self.findings if f.kind == kind and not f.is_rejected)
        seen = {finding: min(finding.size, shown) for finding in known}
        self.answers.append(Answer(self.clock_s, not alert["past"], seen))
        self.mails_when_answered[alert["id"]] = self.mails(alert, self.cast.doctor)

    @precondition(lambda self: any(not finding.is_rejected for finding in self.findings))
    @rule(pick=st.integers(0, 9))
    def the_doctor_rejects_an_episode(self, pick):
        self.recover()
        standing = [finding for finding in self.findings if not finding.is_rejected]
        finding = standing[pick % len(standing)]
        url, middle_s = f"/recordings/{finding.recording_id}", (finding.start_s + finding.end_s) / 2
        (episode,) = (
            episode
            for episode in self.api.get(f"/api/v1{url}/episodes").json["items"]
            if episode["kind"] == finding.kind and episode["start_s"] < middle_s < episode["end_s"]
        )
        reply = self.doctor.post(
            f"{url}/corrections", json={"action": "reject", "id": episode["id"]}
        )
        assert reply.status_code == 200, reply.text
        finding.is_rejected, self.may_announce = True, True
        self.rejections.append((finding, reply.json["id"]))

    @precondition(lambda self: self.rejections)
    @rule()
    def the_doctor_undoes_a_rejection(self):
        self.recover()
        finding, correction_id = self.rejections.pop()
        undo = {"action": "undo", "id": correction_id}
        reply = self.doctor.post(f"/recordings/{finding.recording_id}/corrections", json=undo)
        assert reply.status_code == 200, reply.text
        finding.is_rejected, self.may_announce = False, True

    @rule()
    def everything_is_analysed_again(self):
        for recording in self.cast.recordings():
            self.doctor.post(f"/recordings/{recording.id}/analysis")
        self.cast.work()

    @rule(hours=st.sampled_from([-6, -0.5, 0.7, 6]))
    def the_clock_steps(self, hours):
        self.let_pass(3600 * hours)
        sweep(self.cast)

    @rule()
    def the_workers_restart_and_get_their_tasks_twice(self):
        engine().dispose()
        for _ in range(2):
            self.cast.work()
            sweep(self.cast)

    @rule(minutes=st.sampled_from([11, 90, 300]))
    def nobody_answers_for_a_while(self, minutes):
        self.recover()
        waiting = [a for a in self.alerts() if a["state"] == "open" and not a["withdrawn"]]
        sweep(self.cast)
        self.play(0, 60 * minutes, State.ALL_DROPPED)
        sweep(self.cast)
        for alert in waiting:
            assert alert["past"] or self.mails(alert, self.cast.colleague)

    def is_answered(self, finding):
        for count, answer in enumerate(self.answers):
            is_timely = (
                count >= finding.answers_before or finding.clock_s - answer.clock_s <= LATELY_S
            )
            if is_timely and (answer.was_live or not finding.is_live):
                seen = [
                    s
                    for f, s in answer.seen.items()
                    if f.kind == finding.kind and not f.is_rejected
                ]
                if finding.size < ABOUT_AS_BAD[finding.kind] * max(seen, default=0):
                    return True
        return False

    @invariant()
    def nothing_urgent_goes_unheard(self):
        on_their_way = [
            alert
            for alert in self.alerts()
            if alert["state"] == "open"
            and alert["urgent"]
            and not alert["withdrawn"]
            and self.mails(alert, self.cast.doctor) > self.mails_when_answered.get(alert["id"], 0)
        ]
        for finding in self.findings:
            its = [alert for alert in on_their_way if alert["kind"] == finding.kind]
            is_on_its_way = any(not (alert["past"] and finding.is_live) for alert in its)
            assert finding.is_rejected or is_on_its_way or self.is_answered(finding), finding

    @invariant()
    def nothing_unchanged_is_announced_again(self):
        ours = [alert["id"] for alert in self.alerts()]
        told = select(AlertEvent).where(
            AlertEvent.action.in_(NOTICES), AlertEvent.alert_id.in_(ours)
        )
        with self.cast.session() as session:
            notices = len(session.scalars(told).all())
        assert notices == self.notices or self.may_announce
        self.notices, self.may_announce = notices, False


def test_nothing_urgent_goes_unheard_and_nothing_unchanged_is_announced_twice(app):
    run_state_machine_as_test(
        lambda: Clinic(app),
        settings=settings(max_examples=EXAMPLES, stateful_step_count=20, phases=PHASES),
    )
