"""A correction to a long recording shows at once, and as the whole recording would show it."""

from datetime import UTC, datetime

import numpy as np
import pytest
from sqlalchemy import select

from ecg.synthetic import synthesize_beats
from models.alert import Alert
from models.beats import BeatMinute, BeatQuarter
from services import partial_results, republishing
from tests.support.reports import submit
from tests.support.review import Desk

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
FIGURES = ("beats", "counts", "mean_hr", "analysable_pct", "af_burden_pct", "longest_pause_s")


def desk_of(cast, rhythm):
    time_s = synthesize_beats(partial_results.LONG_S + 600, rhythm=rhythm, seed=2).time_s
    return Desk(cast, cast.upload_rr(time_s, NOON).id)


def shown(desk):
    with desk.cast.session() as session:
        totals = [
            session.execute(
                select(t.start_s, t.n, t.s, t.v, t.q, t.rr_count).order_by(t.start_s)
            ).all()
            for t in (BeatMinute, BeatQuarter)
        ]
    summary, beats = desk.summary(), desk.beats()
    episodes = [(row.kind, round(row.start_s), round(row.end_s)) for row in desk.episodes()]
    return (
        totals,
        beats.time_s.tolist(),
        "".join(beats.label),
        episodes,
        {key: summary[key] for key in FIGURES},
    )


def redo(desk):
    republishing.redo_owed_results(desk.cast.clinic.id, str(desk.id))
    assert not desk.cast.recordings()[0].results_owed


@pytest.mark.parametrize("rhythm", ["ventricular_ectopy", "bradycardia", "paroxysmal_af"])
def test_each_correction_gives_what_working_out_the_whole_gives(cast, rhythm):
    desk, random = desk_of(cast, rhythm), np.random.default_rng(0)
    end_s = float(desk.beats().time_s[-1])
    for at_s in (0, *random.uniform(1000, 9000, 3).tolist(), end_s - 40):
        action, body = [
            ("relabel", {"label": "X", "end_s": at_s + 5}),
            ("mark", {"kind": "noise", "end_s": at_s + 35}),
            ("mark", {"kind": "flutter", "end_s": at_s + 30}),
        ][random.integers(3)]
        desk.do(action, start_s=at_s, **body)
        if random.random() < 0.3:
            desk.do("undo")
        assert cast.recordings()[0].results_owed
        at_once = shown(desk)
        redo(desk)
        assert at_once == shown(desk), (action, at_s, body)


def test_an_alert_follows_at_once_and_a_signature_waits_for_the_whole(cast):
    desk = desk_of(cast, "sinus")
    desk.do("relabel", label="X", start_s=5000, end_s=5005)
    with cast.session() as session:
        assert session.scalar(select(Alert.urgent).where(Alert.kind == "pause"))
    page = submit(desk.client, f"{desk.url}/report", conclusion="A pause.", sign="").text
    assert "still being worked in" in page


def test_a_cards_labels_show_at_once(cast):
    desk = desk_of(cast, "ventricular_ectopy")
    assert desk.summary()["counts"]["V"] > 100
    desk.relabel_cards("V", "Q")
    at_once = shown(desk)
    assert at_once[-1]["counts"]["V"] == 0
    redo(desk)
    assert at_once[:3] == shown(desk)[:3]


def test_a_worker_drops_its_results_if_a_correction_came_meanwhile(cast, monkeypatch):
    desk, work_out = desk_of(cast, "sinus"), republishing.work_out
    desk.do("mark", kind="flutter", start_s=100, end_s=130)

    def overtaken(*arguments):
        results = work_out(*arguments)
        desk.do("mark", kind="flutter", start_s=5000, end_s=5030)
        return results

    monkeypatch.setattr(republishing, "work_out", overtaken)
    republishing.redo_owed_results(cast.clinic.id, str(desk.id))
    assert len(desk.episodes("flutter")) == 2 and cast.recordings()[0].results_owed
