import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.results import Beats, Episode
from ecg.rhythm import find_episodes
from ecg.summary import current_hr, rollup, summarize
from ecg.synthetic import synthesize_beats


def beats_of(rr_s, labels="N"):
    return Beats.of(np.cumsum([0, *rr_s]), labels)


def test_rates_come_with_their_times():
    beats = beats_of([1.0] * 100 + [0.5] * 40 + [1.0] * 100 + [1.5] * 20 + [1.0] * 50)
    summary = summarize(beats, [], 0, 300)
    assert (summary["min_hr"], summary["mean_hr"], summary["max_hr"]) == (40, 62, 120)
    assert 100 < summary["max_hr_at_s"] < 120 and 220 < summary["min_hr_at_s"] < 250


@pytest.mark.parametrize("kind", ["gap", "noise"])
def test_unusable_time_makes_no_rate_and_no_burden(kind):
    beats = beats_of([1.0] * 100 + [0.25] * 40 + [90] + [1.0] * 100)
    summary = summarize(beats, [Episode(kind, 100, 200), Episode("af", 50, 250)], 0, 300)
    assert (summary["min_hr"], summary["mean_hr"], summary["max_hr"]) == (60, 60, 60)
    assert (summary["analysable_s"], summary["af_s"], summary["af_burden_pct"]) == (200, 100, 50)
    assert summary["longest_pause_s"] is None


def test_lost_beats_do_not_lower_the_rate_and_a_doubtful_pause_says_so():
    beats = beats_of([0.8] * 50 + [1.6] + [0.8] * 50 + [4.0] + [0.8] * 50)
    episodes = find_episodes(beats, timing_only=True, lossy=True)
    summary = summarize(beats, episodes, 0, 126, lossy=True)
    assert (summary["min_hr"], summary["mean_hr"]) == (75, 75)
    assert summary["longest_pause_s"] == 4 and summary["longest_pause_maybe_lost_data"]


def test_counts_burdens_and_episodes_are_tabled():
    beats = beats_of([0.8] * 45 + [0.4] * 4 + [0.8] * 50, ["N"] * 46 + ["V"] * 4 + ["N"] * 50)
    summary = summarize(beats, find_episodes(beats, timing_only=False), 0, 80)
    assert summary["counts"] == {"N": 96, "S": 0, "V": 4, "F": 0, "Q": 0}
    assert summary["burden_pct"]["V"] == 4
    vt = summary["episodes"]["vt"]
    assert (vt["count"], vt["longest_beats"], vt["fastest_hr"]) == (1, 4, 150)
    assert summary["hourly"][0]["episodes"] == {"vt": 1}


def test_hours_follow_the_clock_through_a_change_of_summer_time():
    started_at = datetime(2025, 3, 30, 0, 45, tzinfo=ZoneInfo("Europe/Berlin"))
    rows = summarize(beats_of([1.0] * 7200), [], 0, 7200, started_at)["hourly"]
    assert [row["hour"][11:] for row in rows] == [
        "00:00:00+01:00",
        "01:00:00+01:00",
        "03:00:00+02:00",
    ]
    assert [(row["start_s"], row["beats"]) for row in rows] == [(0, 900), (900, 3600), (4500, 2701)]


@given(st.lists(st.floats(0, 900), max_size=30), st.floats(0, 1e6))
def test_any_beats_give_a_json_ready_summary_whose_hours_add_up(rr_s, start_s):
    beats = Beats.of(start_s + np.cumsum(rr_s))
    end_s = beats.time_s[-1] if rr_s else start_s
    summary = summarize(beats, find_episodes(beats, timing_only=True), start_s, end_s)
    json.dumps(summary, allow_nan=False)
    assert sum(row["beats"] for row in summary["hourly"]) == summary["beats"] == len(rr_s)
    assert (
        summary["mean_hr"] is None or summary["min_hr"] <= summary["mean_hr"] <= summary["max_hr"]
    )


def test_minutes_add_up_to_the_summary():
    beats = synthesize_beats(4000, rhythm="paroxysmal_af")
    episodes = find_episodes(beats, [Episode("gap", 100, 250)], timing_only=True)
    minutes, summary = rollup(beats, episodes, 0, 4000), summarize(beats, episodes, 0, 4000)
    assert minutes.start_s.tolist() == list(range(0, 4000, 60))
    assert minutes.counts["N"].sum() == summary["beats"]
    assert minutes.analysable_s[:5].tolist() == [60, 40, 0, 0, 50]
    assert np.isnan(minutes.min_hr[2]) and minutes.rr_count[2] == 0
    assert minutes.af_s.sum() == pytest.approx(summary["af_s"], abs=0.01) and summary["af_s"] > 900
    mean_hr = 60 * minutes.rr_count.sum() / minutes.rr_sum_s.sum()
    assert mean_hr == pytest.approx(summary["mean_hr"], abs=0.05)
    assert np.nanmax(minutes.max_hr) == pytest.approx(summary["max_hr"], abs=0.05)


def test_later_minutes_can_be_rolled_up_on_their_own():
    beats = synthesize_beats(600)
    whole, tail = rollup(beats, [], 0, 600), rollup(beats[beats.time_s > 285], [], 300, 600)
    for name in ("start_s", "rr_count", "rr_sum_s", "min_hr", "max_hr"):
        assert getattr(tail, name) == pytest.approx(getattr(whole, name)[5:])


def test_the_current_rate_follows_the_last_seconds_and_is_unknown_in_noise():
    beats = beats_of([1.0] * 60 + [0.5] * 20)
    assert current_hr(beats) == 120
    assert current_hr(beats, [Episode("noise", 69, 75)]) is None
    assert current_hr(beats[:2]) is None
    assert current_hr(beats_of([1.0] * 9 + [30] + [1.0] * 3), [Episode("gap", 10, 38)]) == 60
