from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import func, select, update

from ecg.batch_format import State, encode
from ecg.synthetic import synthesize
from models.base import now
from models.chunks import StoredChunk, load_gaps, pack_samples, unpack_samples
from models.device import Assignment, Device, assign
from models.source import open_source, peak_times_s
from tests.support.batches import FS, Sensor

ECG = synthesize(60)


@pytest.fixture
def sensor(cast):
    return Sensor.of(cast, *ECG)


def stored(cast, index=0):
    """A recording's samples in microvolts, and its peaks."""
    recording = cast.recordings()[index]
    with cast.session() as session, open_source(session, recording) as source:
        signal_mv = source.waveform.read(0, 0, source.waveform.n_samples)
        return np.rint(signal_mv * 1000), np.rint(peak_times_s(session, recording) * FS)


def assert_holds(cast, sensor, start, stop, index=0):
    samples, peaks = stored(cast, index)
    assert samples.tolist() == sensor.samples[start:stop].tolist()
    assert (peaks + start).tolist() == [peak for peak in sensor.peaks if start <= peak < stop]


@given(st.lists(st.integers(-32768, 32767), min_size=1))
def test_chunks_are_lossless(samples):
    assert unpack_samples(pack_samples(np.array(samples, np.int16))).tolist() == samples


def test_samples_and_peaks_are_stored_exactly_across_a_wrap_of_the_counter(cast):
    sensor = Sensor.of(cast, *ECG, counter=2**32 - 1000)
    sensor.send(6, each_s=1)
    assert len(cast.recordings()) == 1
    assert_holds(cast, sensor, 0, 6 * FS)


def test_a_resend_is_acknowledged_and_stores_nothing_even_when_it_races(cast, sensor):
    batches = [sensor.batch(2) for _ in range(3)]
    for batch in [*batches, batches[0]]:
        with ThreadPoolExecutor(3) as pool:
            copies = [replace(batch, sent_at=batch.sent_at + wait) for wait in range(3)]
            replies = pool.map(lambda copy: Sensor.of(cast, *ECG).post(copy).text, copies)
        assert set(replies) == {f"OK {batch.sequence}"}
    assert cast.recordings()[0].stream.revision == 3
    assert_holds(cast, sensor, 0, 6 * FS)


def test_a_missing_batch_is_a_gap_until_it_arrives(cast, sensor):
    first, second, third = (sensor.batch(2) for _ in range(3))
    sensor.post(first)
    sensor.post(third)
    with cast.session() as session:
        (gap,) = load_gaps(session, cast.recordings()[0].id, FS)
    assert (gap.start_s, gap.end_s, gap.evidence) == (2, 4, {"reason": "missing"})
    assert sensor.post(second).status_code == 200
    assert_holds(cast, sensor, 0, 6 * FS)


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        (lambda batch: b"", 400, "not a batch"),
        (lambda batch: encode(batch)[:-1], 400, "checksum"),
        (lambda batch: encode(batch) + bytes(70_000), 413, "65536 bytes"),
        (lambda batch: replace(batch, fs=200), 409, "360 Hz"),
        (lambda batch: replace(batch, first=batch.first - 1), 409, "overlaps"),
        (lambda batch: replace(batch, first=0), 409, "Other content"),
        (lambda batch: replace(batch, first=2**32 - 5000), 409, "before this boot's first"),
    ],
)
def test_a_bad_batch_is_refused_with_its_cause_and_stores_nothing(
    cast, sensor, change, status, cause
):
    sensor.send(2)
    response = sensor.post(change(sensor.batch(2, battery_percent=5)))
    assert (response.status_code, response.mimetype) == (status, "text/plain")
    assert response.text.startswith("Refused: ") and cause in response.text
    assert_holds(cast, sensor, 0, 2 * FS)
    with cast.session() as session:
        assert session.get(Device, cast.device.id).battery_percent is None


def test_the_key_is_checked_before_the_body_and_may_be_sent_in_any_way(cast, sensor):
    post = sensor.client.post
    assert post("/batch?key=wrong", data=encode(sensor.batch(1))).status_code == 401
    assert post("/batch?key=wrong", data=b"nonsense").status_code == 401
    assert post(f"/batch/?key={cast.key}", data=encode(sensor.batch(1))).text == "OK 1"
    bearer = {"Authorization": f"Bearer {cast.key}"}
    assert post("/batch", data=encode(sensor.batch(1)), headers=bearer).text == "OK 2"


def test_a_retired_device_is_turned_away_in_mid_session(cast, sensor):
    sensor.send(2, each_s=1)
    with cast.session() as session:
        session.execute(update(Device).values(retired_at=now()))
    assert sensor.post(sensor.batch(1)).status_code == 401


def test_the_same_boot_id_in_another_clinic_is_another_recording(cast, outsiders, sensor):
    sensor.send(3, each_s=1)
    Sensor.of(outsiders, *ECG).send(1)
    with outsiders.session() as session:
        assert session.scalar(select(func.count()).select_from(StoredChunk)) == 1
    assert_holds(cast, sensor, 0, 3 * FS)


def test_battery_and_firmware_reach_the_device_row(cast, sensor):
    for percent in (80, 80, 79, None):
        sensor.send(1, battery_percent=percent, firmware="x 1.0")
    with cast.session() as session:
        device = session.get(Device, cast.device.id)
    assert (device.battery_percent, device.firmware) == (79, "x 1.0")


def test_a_new_boot_or_a_leap_of_the_counter_opens_a_new_recording(cast, sensor):
    sensor.send(1)
    Sensor.of(cast, *ECG, boot=2).send(1)
    Sensor.of(cast, *ECG, boot=2, counter=FS * 86_400).send(1)
    assert [r.stream.closed for r in cast.recordings()] == [True, True, False]
    assert_holds(cast, sensor, 0, FS, index=2)


def test_a_backlog_is_dated_by_when_it_was_measured(cast, sensor):
    before = now()
    sensor.send(10, late_s=3590)
    hour_ago = cast.recordings()[0].started_at + timedelta(hours=1)
    assert before <= hour_ago <= now()


def test_a_backlog_is_cut_where_the_device_changed_hands(cast, sensor):
    sensor.send(10)
    with cast.session() as session:
        assign(session, session.get(Device, cast.device.id), cast.neighbour.id)
        for wearer, column, back_s in (
            (cast.patient, "ended_at", 30),
            (cast.neighbour, "started_at", 20),
        ):
            moment = {column: now() - timedelta(seconds=back_s)}
            session.execute(update(Assignment).filter_by(patient_id=wearer.id).values(moment))
    batch = sensor.batch(40)
    assert [sensor.post(batch).status_code for _ in range(2)] == [200, 200]
    sensor.send(10)
    first, second = cast.recordings()
    assert (first.patient_id, second.patient_id) == (cast.patient.id, cast.neighbour.id)
    returned, handed_over = first.stream.last_sample, second.stream.counter_origin
    assert 15 * FS < returned <= 20 * FS
    assert handed_over - returned == pytest.approx(10 * FS, abs=FS)
    assert_holds(cast, sensor, 0, returned, index=0)
    assert_holds(cast, sensor, handed_over, 60 * FS, index=1)


def test_an_unassigned_device_is_told_to_keep_its_data(cast, sensor):
    with cast.session() as session:
        assign(session, session.get(Device, cast.device.id), None)
    response = sensor.post(sensor.batch(1, State.LEAD_OFF))
    assert (response.status_code, response.text.startswith("Refused")) == (409, False)
    assert cast.recordings() == []
