from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import update

from ecg.synthetic import synthesize_beats
from models.base import now
from models.clinic import Clinic
from models.symptom import Symptom

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)


def chart(cast, name="timeline", **query):
    url = f"/patients/{cast.patient.id}/history/{name}"
    return cast.signed_in(cast.doctor).get(url, query_string=query)


@pytest.mark.parametrize(("end", "step_s"), [("2026-03-02 18:00", 60), ("2026-03-12 11:00", 3600)])
def test_a_gap_between_recordings_is_null_and_never_a_rate(cast, end, step_s):
    cast.upload_rr(np.arange(0, 3600, 1.0), NOON)
    cast.upload_rr(np.arange(0, 3600, 0.75), NOON + timedelta(hours=3))
    data = chart(cast, start="2026-03-02 12:00", end=end).json
    per_hour = 3600 // step_s
    assert data["step_s"] == step_s
    expected = [60] * per_hour + [None] * 2 * per_hour + [80] * per_hour + [None]
    assert data["totals"]["mean_hr"][: len(expected)] == expected
    assert data["totals"]["v_per_hour"][per_hour] is None


def test_zooming_in_ends_at_single_beats_in_the_clinics_time(cast):
    with cast.session() as session:
        session.execute(update(Clinic).values(time_zone="Asia/Tehran"))
    cast.upload_rr(np.arange(0, 600, 0.8), NOON)
    (run,) = chart(cast, start="2026-03-02 15:31:00", end="2026-03-02 15:31:02.5").json["beats"]
    assert [time[11:] for time in run["time"]][1:3] == ["15:31:00.800", "15:31:01.600"]
    assert (run["labels"], run["rr_ms"][1:]) == ("NNNN", [800, 800, 800])


def test_af_and_symptoms_are_on_the_timeline(cast):
    cast.upload_rr(synthesize_beats(1800, rhythm="af").time_s, NOON)
    with cast.session() as session:
        felt_at = NOON + timedelta(minutes=5)
        session.add(Symptom(patient_id=cast.patient.id, felt_at=felt_at, kind="dizzy"))
    data = chart(cast, start="2026-03-02 12:00", end="2026-03-02 12:30").json
    assert np.median(data["totals"]["af_pct"]) == 100
    assert "af" in {episode["kind"] for episode in data["episodes"]}
    assert data["symptoms"] == [{"time": "2026-03-02 12:05:00", "name": "Dizziness"}]


def test_the_scatter_plots_sample_a_long_span_and_invent_no_interval(cast):
    cast.upload_rr(np.arange(0, 3 * 3600, 0.81), NOON)
    data = chart(cast, "scatter", start="2026-03-02 00:00", end="2026-03-03 00:00").json
    assert data["one_in"] == 3
    assert data["histogram"]["rr_ms"] == [810]
    assert set(data["poincare"]["N"]["x"] + data["poincare"]["N"]["y"]) == {810}


@pytest.mark.parametrize(
    "query",
    [{"hours": "nan"}, {"hours": "-1"}, {"start": "x", "end": "y"}, {"start": "2026-01-01"}],
)
def test_a_bad_span_is_refused(cast, query):
    assert chart(cast, **query).status_code == 400


def test_a_patient_reads_their_days_in_plain_words(cast):
    cast.upload_rr(np.arange(0, 300, 1.5), now().replace(hour=12) - timedelta(days=1))
    page = cast.signed_in(cast.patient_user).get("/history").text
    assert "It beat 40 times a minute" in page
    assert "Your monitor noticed a slow heart rate" in page
    assert page.count("Nothing readable was recorded") == 6
