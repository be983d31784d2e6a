import numpy as np
import pytest

from ecg.results import Beats, Episode
from ecg.summary import summarize
from ecg.synthetic import synthesize_beats


def hrv_of(beats, episodes=()):
    return summarize(beats, episodes, 0, beats.time_s[-1])["hrv"]


def test_time_measures_follow_their_definitions():
    rr_ms = np.random.default_rng(0).normal(800, 40, 400)
    hrv = hrv_of(Beats.of(np.cumsum([0, *rr_ms]) / 1000))
    assert hrv["sdnn_ms"] == pytest.approx(rr_ms.std(ddof=1), abs=0.01)
    assert hrv["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(rr_ms) ** 2)), abs=0.01)
    assert hrv["pnn50_pct"] == pytest.approx(100 * np.mean(abs(np.diff(rr_ms)) > 50), abs=0.01)
    assert hrv["sdann_ms"] is None


def test_sdann_is_the_spread_of_five_minute_means():
    hrv = hrv_of(Beats.of(np.cumsum([0] + [0.6] * 500 + [0.75] * 400 + [1.0] * 300)))
    assert hrv["sdann_ms"] == pytest.approx(np.std([600, 750, 1000], ddof=1), rel=0.01)


def test_two_known_waves_give_their_own_powers():
    time_s = [0.0]
    while time_s[-1] < 900:
        turn = 2 * np.pi * time_s[-1]
        time_s.append(time_s[-1] + 0.8 + 0.04 * np.sin(0.1 * turn) + 0.02 * np.sin(0.25 * turn))
    hrv = hrv_of(Beats.of(time_s))
    assert (hrv["lf_ms2"], hrv["hf_ms2"], hrv["lf_hf"]) == pytest.approx((800, 200, 4), rel=0.12)


def test_ectopic_and_missed_beats_leave_the_figures_alone():
    clean = synthesize_beats(1800)
    disturbed = clean[np.arange(len(clean)) % 97 != 50]
    disturbed.time_s[10::40] -= 0.25
    disturbed.label[10::40] = "V"
    for name in ("sdnn_ms", "rmssd_ms", "lf_ms2"):
        assert hrv_of(disturbed)[name] == pytest.approx(hrv_of(clean)[name], rel=0.08)


def test_af_and_pacing_have_no_hrv():
    beats = synthesize_beats(600, rhythm="af")
    assert hrv_of(beats, [Episode("af", 0, 600)])["sdnn_ms"] is None
    beats.paced[:] = True
    assert hrv_of(beats)["nn_intervals"] == 0
