"""What a worker remembers between passes must change no result, whatever happens meanwhile."""

import pytest
from sqlalchemy import select

from ecg.batch_format import State
from ecg.synthetic import synthesize, synthesize_beats
from models.beats import load_beats, pack
from models.chunks import LiveState
from services.results import lock_recording, publish
from tests.support.batches import FS, Sensor
from tests.support.clinic import steady
from tests.workers.live.test_passes import results, samples_of
from workers import live
from workers.live import passes, waveform, windows


def forget():
    windows.memory.clear()
    waveform.memory.clear()


def advance(cast):
    live.advance(cast.clinic.id, [])


def state_of(cast):
    recording, beats, episodes = results(cast)
    found = [(e.kind, e.start_s, e.end_s, e.evidence) for e in episodes]
    return recording.end_s, recording.current_hr, pack(beats).tobytes(), found


@pytest.fixture
def reads(monkeypatch):
    """The clinic of each window that was read from the database."""
    real, clinics = windows._load_windows, []

    def counting(session, locked):
        clinics.extend(recording.clinic_id for recording, _ in locked)
        return real(session, locked)

    monkeypatch.setattr(windows, "_load_windows", counting)
    return clinics


def begin(cast, samples):
    """Leaves the recording remembered."""
    cast.send(samples[:-2])
    for sample in samples[-2:]:
        advance(cast)
        cast.send([sample])
    advance(cast)


def test_beat_times_give_the_same_with_and_without_a_memory(cast, outsiders, reads):
    samples = samples_of(synthesize_beats(60, rhythm="ventricular_ectopy", seed=1))
    samples += [samples[-1] + 1300 + sample for sample in steady(8)]
    states = {cast.clinic.id: [], outsiders.clinic.id: []}
    for clinic in (cast, outsiders):
        clinic.send(samples[:30])
        for sample in samples[30:]:
            clinic.send([sample])
            if clinic is outsiders:
                forget()
            advance(clinic)
            states[clinic.clinic.id].append(state_of(clinic))
    assert states[cast.clinic.id] == states[outsiders.clinic.id]
    assert reads.count(cast.clinic.id) < 0.8 * reads.count(outsiders.clinic.id)
    assert "pause" in {episode.kind for episode in results(cast)[2]}


def test_labels_that_another_process_stored_meanwhile_are_kept(cast, reads):
    samples = steady(60)
    begin(cast, samples[:35])
    with cast.session() as session:
        recording = lock_recording(session, cast.recordings()[0].id)
        beats = load_beats(session, recording.id)
        beats.label[5] = "V"
        publish(session, recording, beats, [])
    reads.clear()
    for sample in samples[35:]:
        cast.send([sample])
        advance(cast)
    beats = results(cast)[1]
    assert beats.label[5] == "V" and samples_of(beats) == samples[:-1]
    assert len(reads) < 5


def test_a_late_beat_is_not_passed_over(cast):
    samples = steady(64)
    begin(cast, samples[:33] + samples[34:])
    cast.send([samples[33]])
    advance(cast)
    assert samples_of(results(cast)[1]) == samples[:-1]


def test_a_pass_that_is_rolled_back_loses_no_beat(cast, monkeypatch):
    sensor = Sensor.of(cast, *synthesize(40))
    sensor.send(30, each_s=2, analyse=True)
    sensor.send(2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(passes, "write_quarters", interrupt)
        advance(cast)
    sensor.send(4, analyse=True)
    times_s = sensor.results()[1].time_s
    assert times_s[-1] > 33
    assert times_s * FS == pytest.approx(sensor.peaks[: len(times_s)], abs=20)


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("rhythm", ["ventricular_ectopy", "vt"])
def test_a_worker_that_takes_over_from_an_older_state_gives_the_same(cast, outsiders, rhythm):
    ecg = synthesize(60, rhythm=rhythm, seed=1)
    one, two = Sensor.of(cast, *ecg), Sensor.of(outsiders, *ecg)
    behind_s = []
    for sensor in (one, two):
        for second in range(48):
            state = State.SAMPLES_DROPPED if second in (22, 23) else State.MEASURED
            sensor.send(1, state, analyse=True)
            if sensor is two and second % 12 == 11:
                with outsiders.session() as session:
                    saved_at = session.scalar(select(LiveState.next_sample))
                behind_s.append(second + 1 - saved_at / FS)
                forget()
    assert 5 <= max(behind_s) <= waveform.SAVE_EVERY_S
    assert state_of(cast) == state_of(outsiders)


def test_an_analysis_is_not_recalled_once_another_worker_has_moved_on(cast):
    sensor = Sensor.of(cast, *synthesize(40))
    sensor.send(10, each_s=2, analyse=True)
    id_ = cast.recordings()[0].id
    mine = waveform.memory.take(id_)
    sensor.send(10, each_s=2, analyse=True)
    with cast.session() as session:
        waveform.memory.keep_after_commit(session, {id_: mine})
    sensor.send(10, analyse=True)
    times_s = sensor.results()[1].time_s
    assert times_s[-1] > 27
    assert times_s * FS == pytest.approx(sensor.peaks[: len(times_s)], abs=20)
