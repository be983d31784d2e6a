from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import select

from ecg.synthetic import synthesize
from models.alert import Alert
from models.correction import Correction
from services import lessons
from tests.support.batches import Sensor
from tests.support.clinic import steady
from tests.support.review import Desk, upload
from workers import full


def carry_over(cast):
    lessons.carry_over(cast.clinic.id, str(cast.patient.id))


def test_relabelling_cards_changes_summary_and_episodes_and_undo_restores_them(cast):
    desk = upload(cast, "vt")
    before = desk.everything()
    ventricular = desk.summary()["counts"]["V"]
    assert ventricular >= 12 and desk.episodes("vt")
    made = desk.relabel_cards("V", "F")
    assert (desk.summary()["counts"]["V"], desk.episodes("vt")) == (0, [])
    assert desk.summary()["counts"]["F"] >= ventricular
    assert (desk.beats(automatic=True).label == "V").sum() == ventricular
    for _ in made:
        desk.do("undo")
    assert desk.everything()[:2] == before[:2]
    assert desk.summary() == before[3]


def test_corrections_survive_an_analysis_that_moves_beats_and_renumbers_clusters(cast, monkeypatch):
    desk = upload(cast)
    time_s = desk.beats().time_s[desk.beats().label == "N"]
    desk.relabel_cards("V", "P")
    desk.do("relabel", label="S", start_s=time_s[5], end_s=time_s[5])
    desk.do("relabel", label="X", start_s=time_s[9], end_s=time_s[9])
    desk.do("add", label="F", time_s=time_s[20] + 0.3)
    desk.do("mark", kind="noise", start_s=time_s[40] + 0.2, end_s=time_s[46] + 0.2)
    corrected, analyze = desk.beats(), full.analyze

    def another_model(*arguments, **options):
        analysis = analyze(*arguments, **options)
        beats = analysis.beats
        moved = replace(beats, time_s=beats.time_s + 0.04, cluster=beats.cluster + 7)
        return replace(analysis, beats=moved)

    monkeypatch.setattr(full, "analyze", another_model)
    desk.analyse_again()
    assert desk.beats().time_s[0] == pytest.approx(corrected.time_s[0] + 0.04)
    assert desk.beats().label.tolist() == corrected.label.tolist()
    assert desk.summary()["paced_beats"] == corrected.paced.sum() > 0
    assert len(desk.episodes("noise")) == 1


def test_a_rejected_episode_leaves_the_api_the_summary_and_the_alerts(cast):
    desk = upload(cast, "vt")

    def is_alerted():
        with cast.session() as session:
            return not session.scalar(select(Alert.withdrawn).where(Alert.kind == "vt"))

    assert is_alerted()
    desk.do("reject", id=desk.episodes("vt")[0].id)
    desk.analyse_again()
    listed = cast.api().get(f"/api/v1{desk.url}/episodes").json["items"]
    assert "vt" not in {episode["kind"] for episode in listed} | set(desk.summary()["episodes"])
    assert not is_alerted()
    desk.do("undo")
    assert len(desk.episodes("vt")) == 1
    assert is_alerted()


def test_a_confirmation_shows_at_once_outlasts_analysis_and_can_be_undone(cast):
    desk = upload(cast, "vt")
    desk.do("confirm", id=desk.episodes("vt")[0].id)
    assert desk.episodes("vt")[0].evidence["confirmed"]
    desk.analyse_again()
    assert desk.episodes("vt")[0].evidence["confirmed"]
    desk.do("undo")
    assert "confirmed" not in desk.episodes("vt")[0].evidence


def test_marked_and_rejected_af_change_the_burden(cast):
    desk = upload(cast, "sinus")
    desk.do("mark", kind="af", start_s=30, end_s=90)
    assert desk.summary()["af_burden_pct"] == pytest.approx(50, abs=1)
    desk.do("reject", id=desk.episodes("af")[0].id)
    assert desk.summary()["af_burden_pct"] == 0


def test_vf_comes_back_whichever_of_two_corrections_over_it_is_undone_first(cast):
    desk = upload(cast, "vf")
    (vf,) = desk.episodes("vf")
    rejected = desk.do("reject", id=vf.id)
    marked = desk.do("mark", kind="noise", start_s=vf.start_s - 1, end_s=vf.end_s + 1)
    desk.do("undo", id=rejected["id"])
    assert desk.episodes("vf") == desk.episodes("pause") == []
    desk.do("undo", id=marked["id"])
    assert [row.episode for row in desk.episodes("vf")] == [vf.episode]


def test_a_relabelled_shape_reaches_later_recordings_of_that_patient_only(cast):
    earlier, taught, analysed = upload(cast), upload(cast), upload(cast)
    is_v = taught.beats().label == "V"
    made = taught.relabel_cards("V", "P")
    assert "Later beats" in made[-1]["words"]
    carry_over(cast)
    later, neighbours = upload(cast), upload(cast, patient=cast.neighbour)
    for desk in (analysed, later):
        assert np.array_equal(desk.beats().paced, is_v)
        assert desk.summary()["counts"]["V"] == 0
    for desk in (earlier, neighbours):
        assert not desk.beats().paced.any()

    # A correction of the later recording's own, and its undoing, leave the lesson in force.
    at_s = later.beats().time_s[is_v][0]
    later.do("relabel", label="N", start_s=at_s, end_s=at_s)
    assert later.beats().paced.sum() == is_v.sum() - 1
    later.do("undo")
    assert np.array_equal(later.beats().paced, is_v)

    for _ in made:
        taught.do("undo")
    carry_over(cast)
    assert np.array_equal(later.beats().label == "V", is_v)
    with cast.session() as session:
        assert not any(session.scalars(select(Correction.owed)))


def test_a_relabelled_shape_labels_beats_as_they_arrive_and_in_the_next_session(cast):
    heart = synthesize(150, rhythm="ventricular_ectopy", seed=1)
    sensor = Sensor.of(cast, *heart)
    sensor.send(90, each_s=30, analyse=True)
    desk = Desk(cast, sensor.results()[0].id)
    desk.analyse_again()
    desk.relabel_cards("V", "P")

    def check(desk, after_s):
        automatic, beats = (b[b.time_s > after_s] for b in (desk.beats(True), desk.beats()))
        assert cast.recordings()[-1].status == "live"
        assert beats.paced.sum() == (automatic.label == "V").sum() > 0
        assert "V" not in beats.label

    sensor.send(60, each_s=5, analyse=True)
    check(desk, 90)
    restarted = Sensor.of(cast, *heart, boot=2)
    restarted.send(90, each_s=10, analyse=True)
    check(Desk(cast, restarted.results()[0].id), 0)


def test_a_rejected_episode_and_marked_noise_hold_while_more_data_arrives(cast):
    sensor = Sensor.of(cast, *synthesize(120, rhythm="vt", seed=1))
    sensor.send(60, each_s=10, analyse=True)
    desk = Desk(cast, sensor.results()[0].id)
    desk.do("reject", id=desk.episodes("vt")[0].id)
    desk.do("mark", kind="noise", start_s=50, end_s=55)
    (noise,) = desk.episodes("noise")

    def check():
        assert desk.episodes("vt") == desk.episodes("pause") == []
        assert [(row.id, row.episode) for row in desk.episodes("noise")] == [
            (noise.id, noise.episode)
        ]
        assert np.ptp(np.searchsorted(desk.beats().time_s, [50, 55])) == 0

    sensor.send(60, each_s=10, analyse=True)
    check()
    sensor.finish()
    check()
    assert np.ptp(np.searchsorted(desk.beats(automatic=True).time_s, [50, 55])) > 3


def test_a_correction_keeps_the_pause_that_only_the_live_pass_knows_of(cast):
    cast.send([*steady(30), round(28.2 * 360)])
    cast.work()
    desk = Desk(cast, cast.recordings()[0].id)
    (pause,) = desk.episodes("pause")
    desk.do("relabel", label="V", start_s=5, end_s=5)
    assert [row.id for row in desk.episodes("pause")] == [pause.id]
    desk.do("reject", id=pause.id)
    cast.send(steady(10, first_s=29))
    cast.work()
    assert desk.episodes("pause") == []
    assert desk.beats().label[5] == "V"
