from dataclasses import replace
from functools import partial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecg.results import Beats, Episode
from ecg.review.edits import CHOICES, Edit, choices_of, correct_beats, correct_episodes
from ecg.rhythm import find_episodes

find = partial(find_episodes, timing_only=False)


def steady(count=100, rr_s=0.8):
    return Beats.of(1 + rr_s * np.arange(count))


def on_beats(action, label, *time_s, was=""):
    return Edit(action, label, time_s[0], time_s[-1], np.array(time_s), was)


def verdict(action, episode):
    return Edit(action, episode.kind, episode.start_s, episode.end_s, evidence=episode.evidence)


def with_vt():
    time_s = np.cumsum([0.8] * 30 + [0.35] * 8 + [0.8] * 30)
    return Beats.of(time_s, ["N"] * 30 + ["V"] * 8 + ["N"] * 30)


def kinds(episodes):
    return [episode.kind for episode in episodes]


def test_a_relabelled_beat_is_found_again_after_an_analysis_moved_it():
    moved = Beats.of(steady().time_s + 0.06)
    corrected = correct_beats(moved, [on_beats("relabel", "V", 9.0)])
    assert np.flatnonzero(corrected.label == "V").tolist() == [10]
    assert set(moved.label) == {"N"}


def test_removing_a_false_beat_that_is_no_longer_found_spares_its_neighbour():
    assert len(correct_beats(steady(), [on_beats("relabel", "X", 9.2)])) == 100


def test_an_added_beat_that_a_later_analysis_finds_is_not_doubled():
    added = on_beats("add", "S", 9.4)
    found = Beats.join(steady(), Beats.of([9.43], "V"))
    for automatic in (steady(), found):
        corrected = correct_beats(automatic, [added])
        assert len(corrected) == 101
        assert corrected.time_s[corrected.label == "S"].tolist() == [9.4]


def test_a_misplaced_beat_can_be_removed_and_added_beside_itself():
    edits = [on_beats("relabel", "X", 9.0), on_beats("add", "N", 9.08)]
    assert correct_beats(steady(), edits).time_s[10] == 9.08


edits = st.lists(
    st.builds(on_beats, st.just("relabel"), st.sampled_from(CHOICES), st.floats(0, 12))
    | st.builds(on_beats, st.just("add"), st.sampled_from("NSVP"), st.floats(0, 12))
    | st.floats(0, 12).map(lambda start_s: Edit("mark", "noise", start_s, start_s + 1)),
    max_size=12,
)


@given(edits)
def test_any_edits_keep_the_beats_in_order_and_the_last_one_holds(edits):
    corrected = correct_beats(steady(12), edits)
    assert (np.diff(corrected.time_s) > 0).all()
    if edits and edits[-1].action == "add":
        at = corrected.time_s == edits[-1].start_s
        assert choices_of(corrected)[at].tolist() == [edits[-1].subject]


def test_marked_noise_drops_its_beats_and_makes_no_pause():
    edits = [Edit("mark", "noise", 20.1, 30.1)]
    beats = correct_beats(steady(), edits)
    assert len(beats) == 87
    assert kinds(correct_episodes(beats, [], edits, find)) == ["noise"]


def test_rejected_vf_becomes_noise_rather_than_an_asystole():
    beats = steady()[(steady().time_s < 20) | (steady().time_s > 40)]
    vf = Episode("vf", 20, 40)
    assert kinds(correct_episodes(beats, [vf], [verdict("reject", vf)], find)) == ["noise"]


def test_vf_that_goes_on_after_its_rejection_is_reported_again():
    edit = verdict("reject", Episode("vf", 20, 30))
    noise, vf = correct_episodes(steady(20), [Episode("vf", 20, 40)], [edit], find)
    assert (noise.kind, vf.kind, vf.start_s, vf.end_s) == ("noise", "vf", 30, 40)


def test_a_rejection_holds_when_the_episodes_edges_move():
    (vt,) = find(with_vt(), [])
    edit = verdict("reject", replace(vt, start_s=vt.start_s + 0.35, end_s=vt.end_s - 0.35))
    assert correct_episodes(with_vt(), [], [edit], find) == []


def test_rejecting_noise_shows_the_pause_that_it_hid():
    beats = steady()[(steady().time_s < 20) | (steady().time_s > 26)]
    flat = Episode("noise", 20, 26, {"reason": "flat"})
    assert kinds(correct_episodes(beats, [flat], [verdict("reject", flat)], find)) == ["pause"]


def test_a_confirmed_episode_outlives_a_model_that_misses_it_but_not_the_doctors_relabelling():
    (vt,) = find(with_vt(), [])
    blind = Beats.of(with_vt().time_s, "Q")
    (kept,) = correct_episodes(blind, [], [verdict("confirm", vt)], find)
    assert (kept.kind, kept.evidence["confirmed"], kept.evidence["beats"]) == ("vt", True, 8)
    edits = [verdict("confirm", vt), on_beats("relabel", "Q", *blind.time_s[30:38], was="V")]
    assert correct_episodes(blind, [], edits, find) == []


def test_the_later_of_two_verdicts_wins():
    (vt,) = find(with_vt(), [])
    assert (
        correct_episodes(with_vt(), [], [verdict(v, vt) for v in ("confirm", "reject")], find) == []
    )
