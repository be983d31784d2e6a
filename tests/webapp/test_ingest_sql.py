"""The SQL functions that store a device's next beat or batch, against the Python that can too."""

import logging
from pathlib import Path

import numpy as np
import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from ecg.batch_format import State
from tests.support.batches import Sensor
from tests.support.clinic import make_cast
from webapp.ingest import batch, fast_path, group_commit

pytestmark = pytest.mark.slow

STORED = (
    """SELECT is_latest, closed, boot, counter_origin, s.fs, first_sample, last_sample, revision,
        late_revision, late_sample, kind, leads, calibrated,
        ARRAY(SELECT sample FROM peaks WHERE recording_id = r.id ORDER BY 1),
        ARRAY(SELECT (first_sample, end_sample, state, units_per_mv, samples, sent_sample)::text
            FROM chunks WHERE recording_id = r.id ORDER BY first_sample)
    FROM streams s JOIN recordings r ON r.id = recording_id ORDER BY r.created_at""",
    "SELECT battery_percent, firmware FROM devices",
)


@pytest.mark.parametrize("name", ["store_next_beat", "store_next_batch"])
def test_the_file_beside_the_caller_is_what_the_database_holds(database, name):
    sql = (Path(batch.__file__).parent / f"{name}.sql").read_text()
    held = f"SELECT pg_get_functiondef('nabz_{name}'::regproc)"
    with psycopg.connect(database) as connection, connection.transaction(force_rollback=True):
        migrated = connection.execute(held).fetchone()
        connection.execute(sql.replace("CREATE FUNCTION", "CREATE OR REPLACE FUNCTION"))
        assert connection.execute(held).fetchone() == migrated


def both_ways(app, send):
    """What `send(cast)` stores with the SQL function, and what with Python alone."""
    results, original = [], fast_path.store_next

    def counted(*arguments):
        results.append(original(*arguments))
        return results[-1]

    stored, zeros = [], []
    for stand_in in (counted, lambda *_: None):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(fast_path, "store_next", stand_in)
            cast = make_cast(app)
            statuses = send(cast)
        with cast.session() as session:
            stored.append([statuses, *(session.execute(text(q)).all() for q in STORED)])
        streams = [recording.stream for recording in cast.recordings()]
        zeros.append([(s.last_data_at - s.clock_zero).total_seconds() for s in streams])
    assert any(results)
    assert stored[0] == stored[1]
    assert zeros[0] == pytest.approx(zeros[1], abs=5)


@settings(max_examples=12)
@given(
    first=st.sampled_from([100, 500_000, 2**32 - 700]),
    steps=st.lists(st.sampled_from([288, 300, 0, -150, 3600, -(10**5), 10**8]), max_size=10),
    boot=st.sampled_from(["", "?boot=7"]),
)
def test_beats_are_stored_alike_by_sql_and_by_python(app, first, steps, boot):
    def send(cast):
        values = np.cumsum([first, 288, *steps]) % 2**32
        get = app.test_client().get
        return [get(f"/d/{cast.key}/store/{value}{boot}").status_code for value in values]

    both_ways(app, send)


@settings(max_examples=12)
@given(
    counter=st.sampled_from([0, 2**32 - 1000]),
    steps=st.lists(
        st.tuples(
            st.sampled_from(["send", "send", "twice", "lose"]),
            st.sampled_from(State),
            st.sampled_from([0, 20]),
            st.sampled_from([None, 80, 79]),
        ),
        max_size=8,
    ),
)
def test_batches_are_stored_alike_by_sql_and_by_python(app, counter, steps):
    def send(cast):
        sensor = Sensor(cast, np.sin(np.arange(9000) / 9), np.arange(0.3, 25, 0.8), counter=counter)
        statuses = []
        for action, state, late_s, battery in [("send", State.MEASURED, 0, None)] * 2 + steps:
            one = sensor.batch(2, state, late_s=late_s, battery_mv=3700, battery_percent=battery)
            times = {"send": 1, "twice": 2, "lose": 0}[action]
            statuses += [sensor.post(one).status_code for _ in range(times)]
        return statuses

    both_ways(app, send)


def test_a_failed_group_commit_is_logged_and_its_beat_stored_the_long_way(
    cast, monkeypatch, caplog
):
    cast.send([360])
    monkeypatch.setattr(
        group_commit, "_STORE_BEATS", group_commit._STORE_BEATS.replace("nabz_", "missing_")
    )
    with caplog.at_level(logging.WARNING):
        cast.send([720])
    assert "UndefinedFunction" in caplog.text
    assert cast.recordings()[0].stream.last_sample == 720
