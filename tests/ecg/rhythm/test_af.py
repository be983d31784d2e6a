import numpy as np
import pytest

from ecg.evaluation.datasets import load
from ecg.evaluation.overlap import overlap
from ecg.results import Beats, Episode
from ecg.rhythm import af, find_episodes, is_urgent
from ecg.rhythm.intervals import Intervals
from ecg.synthetic import synthesize_beats
from ecg.training.folds import blind_to
from ecg.weights import store


def found_af(beats, spans=(), timing_only=True):
    return [e for e in find_episodes(beats, spans, timing_only=timing_only) if e.kind == "af"]


def erratic(seconds, low_s=0.4, high_s=1.1, seed=0):
    rr_s = np.random.default_rng(seed).uniform(low_s, high_s, 5000)
    return rr_s[np.cumsum(rr_s) < seconds]


def amid_sinus(rr_s):
    sinus = np.diff(synthesize_beats(120).time_s)
    return Beats.of(np.cumsum([*sinus, *rr_s, *sinus])), sinus.sum()


@pytest.mark.parametrize(("low_s", "high_s"), [(0.28, 0.5), (0.4, 1.1), (0.8, 1.7)])
def test_af_is_found_from_its_start_to_its_end_at_any_rate(low_s, high_s):
    beats, start_s = amid_sinus(erratic(150, low_s, high_s))
    [episode] = found_af(beats)
    assert (episode.start_s, episode.end_s) == pytest.approx((start_s, start_s + 150), abs=8)


def test_20_s_of_it_is_not_af_and_a_minute_is():
    assert found_af(amid_sinus(erratic(20))[0]) == []
    assert len(found_af(amid_sinus(erratic(60))[0])) == 1


def test_a_30_s_strip_that_is_all_af_is_af():
    assert len(found_af(synthesize_beats(30, rhythm="af"))) == 1


def test_fast_af_is_also_an_urgent_tachycardia():
    found = find_episodes(amid_sinus(erratic(90, 0.26, 0.46))[0], timing_only=True)
    assert sorted((e.kind, is_urgent(e)) for e in found) == [("af", False), ("tachycardia", True)]


@pytest.mark.parametrize("timing_only", [False, True])
@pytest.mark.parametrize("rhythm", ["sinus", "atrial_ectopy", "ventricular_ectopy", "bradycardia"])
def test_hours_of_other_rhythms_hold_no_af(rhythm, timing_only):
    assert found_af(synthesize_beats(4 * 3600, rhythm=rhythm), timing_only=timing_only) == []


def test_deep_breathing_is_not_af():
    rr_s = 0.95 + 0.2 * np.sin(np.arange(600) * 1.1) + np.random.default_rng(0).normal(0, 0.02, 600)
    assert found_af(Beats.of(np.cumsum(rr_s))) == []


def test_af_goes_on_through_brief_noise_but_not_through_a_long_gap():
    beats = Beats.of(np.cumsum(erratic(600)))
    assert len(found_af(beats, [Episode("noise", 200, 206)])) == 1
    assert len(found_af(beats, [Episode("gap", 200, 300)])) == 2


def test_scores_do_not_depend_on_where_a_long_series_is_cut_into_blocks():
    rr_s = np.diff(synthesize_beats(7200, rhythm="paroxysmal_af").time_s)
    whole, shifted = (af.log_odds(rr_s[start:], store.load("af-rr")) for start in (0, 1000))
    assert whole[1100:] == pytest.approx(shifted[100:], abs=0.02)


def test_an_unseen_patients_paroxysms_are_found(data_dir):
    beats = load(data_dir, "afdb", "08219", "qrs").beats
    reference = [e for e in load(data_dir, "afdb", "08219").rhythms if e.kind == "AFIB"]
    weights = blind_to(store.load("af-rr"), "afdb/08219")
    assert weights is not store.load("af-rr")
    found = af.find_af(beats, Intervals.of(beats, ()), True, weights)
    assert min(overlap(reference, found).by_duration) > 88
