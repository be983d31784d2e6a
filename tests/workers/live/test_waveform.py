from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import delete, func, select, update

from ecg.batch_format import State
from ecg.evaluation.matching import match
from ecg.synthetic import synthesize
from models.chunks import LiveState, StoredChunk
from models.db.connections import connect_as_owner
from models.source import open_source
from tests.support.batches import FS, Sensor
from workers.live import passes, turns, waveform

ECG = synthesize(130)


@pytest.fixture
def sensor(cast):
    return Sensor.of(cast, *ECG)


def assert_every_beat_once(beats, expected_s):
    counts = match(np.asarray(expected_s), beats.time_s).counts
    assert (counts.missed, counts.false) == (0, 0)


def true_beats_s(until_s):
    return ECG[1].time_s[ECG[1].time_s < until_s]


def spans(episodes, kind):
    return [(e.start_s, e.end_s, e.evidence.get("reason")) for e in episodes if e.kind == kind]


def with_pause(cast, at_s, length_s):
    """A sensor whose heart stops after the last beat before `at_s`."""
    ecg, beats = ECG
    cut = round((beats.time_s[beats.time_s < at_s][-1] + 0.5) * FS)
    signal = ecg.read(0, 0, ecg.n_samples)
    still = signal[cut] + np.random.default_rng(0).normal(0, 0.01, round(length_s * FS))
    times_s = beats.time_s + length_s * (beats.time_s > cut / FS)
    return Sensor(cast, np.insert(signal, cut, still), times_s)


def test_beats_come_from_the_samples_whatever_the_device_found(cast):
    sensor = Sensor(cast, ECG[0].read(0, 0, 32 * FS), peaks_s=[3.1, 3.4])
    sensor.send(32, each_s=2, analyse=True)
    recording, beats, episodes = sensor.results()
    assert (recording.status, recording.timing_only, episodes) == ("live", False, [])
    assert recording.current_hr == pytest.approx(70, abs=10)
    assert beats.time_s[-1] > 29
    assert_every_beat_once(beats, true_beats_s(beats.time_s[-1] + 0.2))
    sensor.finish()
    recording, beats, _ = sensor.results()
    assert (recording.status, recording.end_s, recording.lead) == ("done", 32, "ECG")
    assert_every_beat_once(beats, true_beats_s(32))


def test_live_labels_do_not_depend_on_the_size_of_batches_or_passes(cast, outsiders):
    ectopy = synthesize(40, rhythm="ventricular_ectopy", seed=1)
    steady, backlog = Sensor.of(cast, *ectopy), Sensor.of(outsiders, *ectopy)
    steady.send(40, each_s=1, analyse=True)
    backlog.send(40, each_s=10)
    backlog.analyse_live()
    one, other = steady.results()[1], backlog.results()[1]
    assert one.time_s == pytest.approx(other.time_s)
    assert one.label.tolist() == other.label.tolist()
    assert "V" in one.label


def test_a_long_backlog_is_worked_off_over_several_passes(sensor):
    sensor.send(130, each_s=1)
    sensor.cast.let_pass(100)
    assert passes._one_pass([sensor.cast.clinic.id])
    recording = sensor.results()[0]
    assert recording.status == "live"
    assert recording.end_s == pytest.approx(turns.BACKLOG_S, abs=1)
    sensor.analyse_live()
    recording, beats, _ = sensor.results()
    assert recording.status == "queued"
    assert_every_beat_once(beats, true_beats_s(130))


@pytest.mark.parametrize("loss", [delete(LiveState), update(LiveState).values(state=b"other")])
def test_a_lost_or_unreadable_state_is_rebuilt_with_no_beat_lost_or_doubled(cast, sensor, loss):
    sensor.send(70, each_s=10, analyse=True)
    with cast.session() as session:
        assert session.execute(loss).rowcount == 1
    waveform.memory.clear()
    sensor.send(10, analyse=True)
    beats = sensor.results()[1]
    assert beats.time_s[-1] > 77
    assert_every_beat_once(beats, true_beats_s(beats.time_s[-1] + 0.2))


def test_a_session_that_ended_in_silence_goes_on_with_every_beat_once(sensor):
    for _ in range(3):
        sensor.send(10, analyse=True)
        sensor.finish()
    sensor.send(10, analyse=True)
    recording, beats, episodes = sensor.results()
    assert (recording.status, episodes) == ("live", [])
    assert_every_beat_once(beats, true_beats_s(beats.time_s[-1] + 0.2))


@pytest.mark.parametrize("samples", [True, False])
def test_a_pause_is_a_real_pause_and_is_known_while_it_lasts(cast, samples):
    sensor = with_pause(cast, 20, 8)
    sensor.send(26, samples=samples, each_s=2, analyse=True)
    (pause,) = [e for e in sensor.results()[2] if e.kind == "pause"]
    assert pause.evidence["ongoing"] and pause.evidence["urgent"]
    sensor.send(14, samples=samples, each_s=2, analyse=True)
    sensor.finish()
    (pause,) = [e for e in sensor.results()[2] if e.kind == "pause"]
    assert pause.duration_s == pytest.approx(8.9, abs=0.3)
    assert "maybe_lost_data" not in pause.evidence


@pytest.mark.parametrize("samples", [True, False])
def test_declared_gaps_keep_their_cause_and_are_no_pause(sensor, samples):
    sensor.send(5, State.LEAD_OFF, analyse=True)
    sensor.send(15, samples=samples, each_s=5, analyse=True)
    sensor.send(20, State.LEAD_OFF, each_s=5, analyse=True)
    assert sensor.results()[0].current_hr is None
    sensor.send(10, samples=samples, analyse=True)
    sensor.send(10, State.ALL_DROPPED, analyse=True)
    sensor.batch(5)
    sensor.send(10, samples=samples, analyse=True)
    sensor.send(15, State.NOT_MEASURING, analyse=True)
    for _ in ("live", "in full"):
        recording, _, episodes = sensor.results()
        assert recording.timing_only != samples
        assert {episode.kind for episode in episodes} == {"gap"}
        assert spans(episodes, "gap") == [
            (0, 5, "lead_off"),
            (20, 40, "lead_off"),
            (50, 60, "dropped"),
            (60, 65, "missing"),
            (75, 90, "not_measuring"),
        ]
        sensor.finish()


@pytest.mark.parametrize("cut_by_s", [-0.01, 0.01, 0.4])
def test_dropped_samples_are_a_gap_that_loses_no_beat_even_one_cut_in_two(sensor, cut_by_s):
    start_s, end_s = (round((true_beats_s(s)[-1] + cut_by_s) * FS) / FS for s in (15, 30))
    sensor.send(start_s, analyse=True)
    sensor.send(end_s - start_s, State.SAMPLES_DROPPED, analyse=True)
    sensor.send(10, each_s=2, analyse=True)
    for _ in ("live", "in full"):
        _, beats, episodes = sensor.results()
        assert [(e.kind, e.evidence["reason"]) for e in episodes] == [("gap", "samples_dropped")]
        assert (episodes[0].start_s, episodes[0].end_s) == pytest.approx((start_s, end_s))
        assert beats.time_s[-1] > end_s + 6.5
        assert_every_beat_once(beats, true_beats_s(beats.time_s[-1] + 0.2))
        sensor.finish()


def test_a_pause_among_dropped_samples_is_still_found(cast):
    sensor = with_pause(cast, 25, 4)
    sensor.send(15, analyse=True)
    sensor.send(25, State.SAMPLES_DROPPED, analyse=True)
    sensor.send(10, analyse=True)
    for _ in ("live", "in full"):
        assert [e.kind for e in sensor.results()[2]] == ["gap", "pause"]
        sensor.finish()


def test_fibrillation_is_found_as_it_arrives(cast):
    sensor = Sensor.of(cast, *synthesize(60, rhythm="vf"))
    sensor.send(46, each_s=2, analyse=True)
    episodes = sensor.results()[2]
    ((start_s, end_s, _),) = spans(episodes, "vf")
    assert (start_s, end_s) == pytest.approx((32, 45), abs=4)
    assert not spans(episodes, "pause")


def test_beats_shown_before_fibrillation_was_known_are_taken_back(cast):
    sensor = Sensor.of(cast, *synthesize(80, rhythm="vf"))
    sensor.send(50, each_s=1, analyse=True)
    recording, beats, episodes = sensor.results()
    ((start_s, end_s, _),) = spans(episodes, "vf")
    assert not ((beats.time_s > start_s) & (beats.time_s < end_s)).any()
    assert not spans(episodes, "pause") and not spans(episodes, "noise")
    assert recording.current_hr is None


def test_a_minute_of_batches_becomes_one_smaller_chunk_with_the_same_samples(cast, sensor):
    first = sensor.batch(5)
    sensor.post(first)
    sensor.send(65, each_s=5, analyse=True)
    with cast.session() as session, open_source(session, cast.recordings()[0]) as source:
        sizes = select(StoredChunk.end_sample, func.length(StoredChunk.samples))
        ends, sizes = zip(*session.execute(sizes.order_by(StoredChunk.first_sample)), strict=True)
        window = source.waveform.read(0, 59 * FS, 66 * FS)
    assert ends == (60 * FS, 65 * FS, 70 * FS)
    assert sizes[0] < 60 * FS
    assert np.rint(window * 1000).tolist() == sensor.samples[59 * FS : 66 * FS].tolist()
    assert sensor.post(first).text == "OK 0"


@pytest.mark.parametrize(("rate", "fitted"), [(1.001, 1.001), (0.999, 0.999), (0.1, 1)])
def test_drift_is_fitted_through_delays_but_a_fast_replay_is_no_drift(cast, sensor, rate, fitted):
    sensor.send(1200, State.LEAD_OFF, each_s=60)
    recording = cast.recordings()[0]
    # Two requests in three are held up by seconds.
    with connect_as_owner() as connection:
        connection.execute(
            "UPDATE chunks SET received_at = %s + make_interval(secs => "
            "sent_sample / 360 * %s + first_sample / 21600 %% 3 * 2) WHERE recording_id = %s",
            (recording.created_at, rate, recording.id),
        )
    sensor.analyse_live()
    sensor.send(1, State.LEAD_OFF, analyse=True)
    recording = cast.recordings()[0]
    assert recording.clock_rate == pytest.approx(fitted, abs=1e-6)
    if fitted != 1:
        assert abs(recording.clock_zero - recording.created_at) < timedelta(milliseconds=1)


def test_a_session_that_was_refined_just_before_its_end_is_still_finished_at_once(cast):
    sensor = Sensor.of(cast, *synthesize(310))
    sensor.send(310, samples=False)
    cast.work()
    assert sensor.results()[0].refined_to_s == 310
    sensor.finish()
    assert sensor.results()[0].status == "done"
