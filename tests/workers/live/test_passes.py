from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import func, select

from ecg.synthetic import synthesize_beats
from models.beats import BeatQuarter, current_summary, load_beats, pack, unpack
from models.episode import load_episodes
from tests.support.clinic import steady
from workers import full, live
from workers.live import passes, timing


def results(cast, index=0):
    recording = cast.recordings()[index]
    with cast.session() as session:
        return recording, load_beats(session, recording.id), load_episodes(session, recording.id)


def samples_of(beats):
    return np.round(beats.time_s * 360).astype(int).tolist()


def test_beats_survive_packing():
    beats = synthesize_beats(300, rhythm="ventricular_ectopy")
    beats.paced[3], beats.cluster[4] = True, 7
    for name, values in vars(unpack(pack(beats).tobytes())).items():
        assert np.array_equal(values, getattr(beats, name))


def test_a_beat_is_labelled_when_the_next_arrives_and_the_last_when_the_session_ends(cast):
    samples = steady(20)
    cast.send(samples)
    cast.work()
    recording, beats, _ = results(cast)
    assert (recording.status, samples_of(beats)) == ("live", samples[:-1])

    cast.let_pass(100)
    cast.work()
    recording, beats, _ = results(cast)
    assert (recording.status, samples_of(beats)) == ("done", samples)
    assert (recording.summary["beats"], recording.summary["mean_hr"]) == (20, 75)


def test_a_restart_ends_the_session_before_it(cast):
    cast.send([*steady(5, first_s=4000), 300])
    cast.work()
    assert [r.status for r in cast.recordings()] == ["done", "live"]
    assert len(results(cast)[1]) == 5


def test_a_single_beat_is_a_recording_with_no_rate(cast):
    cast.send([300])
    cast.work()
    cast.let_pass(100)
    cast.work()
    recording, beats, _ = results(cast)
    assert (recording.status, len(beats), recording.summary["mean_hr"]) == ("done", 1, None)


def test_live_labels_do_not_depend_on_how_arrivals_are_grouped(cast, outsiders):
    samples = samples_of(synthesize_beats(70, rhythm="ventricular_ectopy", seed=3))
    for sample in samples:
        cast.send([sample])
        live.advance(cast.clinic.id, [str(cast.recordings()[0].id)])
    outsiders.send(samples)
    outsiders.work()
    one_by_one, at_once = results(cast)[1], results(outsiders)[1]
    assert one_by_one.label.tolist() == at_once.label.tolist()
    assert set(at_once.label) != {"N"}


@pytest.mark.parametrize("rhythm", ["ventricular_ectopy", "atrial_ectopy"])
def test_the_short_way_for_calm_beats_changes_no_result(cast, outsiders, monkeypatch, rhythm):
    samples = samples_of(synthesize_beats(100, rhythm=rhythm, seed=1))
    samples += [samples[-1] + 1300 + sample for sample in steady(45)]
    real, taken, states = passes.calm_tail, [], []

    def counting(*arguments):
        if tail_s := real(*arguments):
            taken.extend(arguments[1].labelled.label)
        return tail_s

    monkeypatch.setattr(passes, "calm_tail", counting)
    for clinic, way in ((cast, passes.can_append), (outsiders, lambda *_: False)):
        monkeypatch.setattr(passes, "can_append", way)
        clinic.send(samples[:30])
        states.append([])
        for sample in samples[30:]:
            clinic.send([sample])
            live.advance(clinic.clinic.id, [str(clinic.recordings()[0].id)])
            recording, beats, episodes = results(clinic)
            found = [(e.kind, e.start_s, e.end_s) for e in episodes]
            with clinic.session() as session:
                counts = current_summary(session, recording)["counts"]
            states[-1].append((recording.current_hr, pack(beats).tobytes(), found, counts))
    assert len(taken) > 40 and set(taken) != {"N"}
    assert states[0] == states[1]
    assert "pause" in {kind for kind, *_ in found}


def test_a_late_beat_is_labelled_and_takes_back_the_pause_that_it_left(cast):
    samples = steady(40, rr_s=1.1, first_s=300)
    cast.send(samples[:20] + samples[22:])
    cast.work()
    assert [e.kind for e in results(cast)[2]] == ["pause"]
    cast.send([samples[21], samples[20]])
    cast.work()
    _, beats, episodes = results(cast)
    assert (samples_of(beats), episodes) == (samples[:-1], [])


def test_a_session_goes_on_after_a_silence_which_becomes_a_gap(cast):
    before, after = steady(20), steady(20, first_s=1000)
    cast.send(before)
    cast.let_pass(1000)
    cast.work()
    assert cast.recordings()[0].status == "done"
    cast.send(after)
    cast.work()
    recording, beats, episodes = results(cast)
    assert (recording.status, samples_of(beats)) == ("live", before + after[:-1])
    assert [e.kind for e in episodes] == ["gap"]
    assert recording.current_hr == 75


def test_an_episode_longer_than_the_live_window_stays_one_row(cast):
    samples, ids = steady(320, rr_s=1.9), set()
    for first in range(0, len(samples), 20):
        cast.send(samples[first : first + 20])
        cast.work()
        ids |= {episode.id for episode in results(cast)[2]}
    recording, beats, (episode,) = results(cast)
    assert (episode.kind, ids) == ("bradycardia", {episode.id})
    assert episode.end_s - episode.start_s > 600
    assert recording.refined_to_s > 300
    assert samples_of(beats) == samples[:-1]


def test_the_chart_totals_count_every_labelled_beat(cast):
    cast.send(steady(150, first_s=850))
    cast.work()
    with cast.session() as session:
        quarters = session.execute(select(func.count(), func.sum(BeatQuarter.n))).one()
    assert tuple(quarters) == (2, 149)


def test_tasks_delivered_twice_and_to_two_workers_store_each_beat_once(cast):
    samples = steady(100, rr_s=1.9)
    cast.send(samples)
    cast.let_pass(100)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: cast.work(), range(3)))
    cast.work()
    recording, beats, episodes = results(cast)
    assert (recording.status, samples_of(beats), len(episodes)) == ("done", samples, 1)


def test_a_recording_that_always_fails_shows_its_cause_and_holds_up_no_other(cast, monkeypatch):
    real = timing.classify_many_live

    def fussy(hearts):
        if any(time_s[0] > 1000 for time_s, _ in hearts):
            raise ZeroDivisionError
        return real(hearts)

    monkeypatch.setattr(timing, "classify_many_live", fussy)
    cast.send(steady(5, first_s=4000) + steady(5))
    cast.work()
    broken, fine = cast.recordings()
    assert (broken.status, fine.status, len(results(cast, 1)[1])) == ("failed", "live", 4)
    doctor = cast.signed_in(cast.doctor)
    assert "ZeroDivisionError" in doctor.get(f"/recordings/{broken.id}").text

    monkeypatch.undo()
    doctor.post(f"/recordings/{broken.id}/analysis")
    cast.work()
    recording, beats, _ = results(cast)
    assert (recording.status, recording.error, len(beats)) == ("done", None, 5)


def test_a_recording_that_kills_its_worker_is_given_up(cast, monkeypatch):
    def die(*_, **__):
        raise SystemExit

    monkeypatch.setattr(full, "analyze", die)
    cast.send(steady(5))
    cast.let_pass(100)
    deaths = 0
    for _ in range(full.MAX_ATTEMPTS + 2):
        try:
            cast.work()
        except SystemExit:
            deaths += 1
    (recording,) = cast.recordings()
    assert (deaths, recording.status) == (full.MAX_ATTEMPTS, "failed")
    assert "stopped 3 times" in recording.error
