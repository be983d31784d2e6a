import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.results import Beats, Episode
from ecg.rhythm import (
    KINDS,
    LIVE_CONTEXT_S,
    Limits,
    find_episodes,
    is_urgent,
    merge_episodes,
    undetectable,
)
from ecg.rhythm.intervals import typical_rr_s
from ecg.synthetic import RHYTHMS, synthesize_beats

SINUS = [0.8] * 40


def beats_of(rr_s, labels="N"):
    return Beats.of(np.cumsum([0, *rr_s]), list(labels) if len(labels) > 1 else labels)


def steady(bpm, seconds):
    return [60 / bpm] * round(seconds * bpm / 60)


def timed(rr_s, **options):
    return find_episodes(beats_of(rr_s), timing_only=True, **options)


def with_run(label, count, bpm):
    rr_s = SINUS + [60 / bpm] * count + [1.0] + SINUS
    return beats_of(rr_s, "N" * 41 + label * count + "N" * 41)


def kinds(episodes):
    return [episode.kind for episode in episodes]


@pytest.mark.parametrize("bpm", [50, 60, 75, 100])
def test_a_steady_normal_rate_has_no_episodes(bpm):
    assert timed(steady(bpm, 120)) == []


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("around", [[], SINUS])
@pytest.mark.parametrize("bpm", [31, 25])
def test_a_very_slow_minute_is_one_urgent_bradycardia_and_no_pause(bpm, around, lossy):
    [episode] = timed(around + steady(bpm, 60) + around, lossy=lossy)
    assert episode.kind == "bradycardia" and is_urgent(episode)
    assert episode.start_s == pytest.approx(sum(around))
    assert episode.duration_s == pytest.approx(60)
    assert episode.evidence["mean_hr"] == bpm


@pytest.mark.parametrize(
    ("bpm", "seconds", "kind", "urgent"),
    [
        (45, 120, "bradycardia", False),
        (40, 120, "bradycardia", False),
        (39, 31, "bradycardia", True),
        (35, 27, "bradycardia", False),
        (130, 120, "tachycardia", False),
        (150, 120, "tachycardia", False),
        (152, 31, "tachycardia", True),
    ],
)
def test_a_rate_is_urgent_only_beyond_its_limit_for_30_s(bpm, seconds, kind, urgent):
    [episode] = timed(SINUS + steady(bpm, seconds) + SINUS)
    assert (episode.kind, is_urgent(episode)) == (kind, urgent)


def test_an_urgent_stretch_inside_a_mild_bradycardia_is_the_same_episode():
    [episode] = timed(steady(46, 200) + steady(36, 40) + steady(46, 200))
    assert is_urgent(episode)
    assert episode.evidence["beyond_limit_s"] == 40
    assert (episode.evidence["min_hr"], episode.evidence["max_hr"]) == (36, 46)


def test_a_patients_own_limits_move_the_line_both_ways():
    assert is_urgent(*timed(steady(55, 20), limits=Limits(slow_bpm=58, slow_s=10)))
    assert not is_urgent(*timed(steady(36, 60), limits=Limits(slow_bpm=33)))
    assert is_urgent(*timed(steady(95, 60), limits=Limits(fast_bpm=90)))
    assert is_urgent(*timed(SINUS + [1.8] + SINUS, limits=Limits(pause_s=1.7)))
    assert not is_urgent(*timed(SINUS + [3.5] + SINUS, limits=Limits(pause_s=4)))


@pytest.mark.parametrize(
    ("length_s", "urgent", "asystole"), [(2, False, False), (3, True, False), (25, True, True)]
)
def test_a_long_interval_is_one_pause_and_no_bradycardia(length_s, urgent, asystole):
    [pause] = timed(SINUS + [length_s] + SINUS)
    assert (pause.kind, is_urgent(pause), pause.evidence["asystole"]) == ("pause", urgent, asystole)
    assert pause.duration_s == pytest.approx(length_s)


def test_an_asystole_is_found_while_it_lasts():
    beats = beats_of(SINUS)
    assert find_episodes(beats, timing_only=False, end_s=34.5) == []
    [pause] = find_episodes(beats, timing_only=False, end_s=38)
    assert is_urgent(pause) and pause.evidence["ongoing"] and pause.end_s == 38
    assert find_episodes(beats, timing_only=True, lossy=True, end_s=38) == []


@pytest.mark.parametrize("kind", ["noise", "gap", "vf"])
def test_a_span_is_never_a_pause_or_a_slow_rate(kind):
    span = Episode(kind, 33, 70)
    assert find_episodes(beats_of(SINUS + [40] + SINUS), [span], timing_only=False) == [span]
    assert find_episodes(beats_of(SINUS), [span], timing_only=False, end_s=71) == [span]
    sparse = beats_of(SINUS + [1.9] * 20 + SINUS)
    assert find_episodes(sparse, [span], timing_only=False) == [span]


def test_a_silence_right_after_noise_counts_only_when_it_is_long():
    noise = Episode("noise", 28, 31.5)
    assert find_episodes(beats_of(SINUS + [4] + SINUS), [noise], timing_only=False) == [noise]
    found = find_episodes(beats_of(SINUS + [20] + SINUS), [noise], timing_only=False)
    assert kinds(found) == ["noise", "pause"]


def test_a_still_heart_after_vf_is_an_asystole():
    found = find_episodes(beats_of(SINUS), [Episode("vf", 32.3, 60)], timing_only=False, end_s=90)
    assert [(e.kind, e.start_s, e.end_s) for e in found] == [("vf", 32.3, 60), ("pause", 60, 90)]


def test_vf_is_cut_out_of_the_noise_around_it():
    spans = [Episode("noise", 0, 50), Episode("vf", 10, 30)]
    found = find_episodes(Beats.of([]), spans, timing_only=False)
    assert [(e.kind, e.start_s) for e in found] == [("noise", 0), ("vf", 10), ("noise", 30)]


def test_a_lossy_stream_cannot_prove_a_pause():
    [pause] = timed(SINUS + [4.4] + SINUS, lossy=True)
    assert pause.evidence["reason"] == "pause or lost data" and not pause.evidence["asystole"]
    assert kinds(timed(SINUS + [45] + SINUS, lossy=True)) == ["gap"]


@pytest.mark.parametrize("lost", [0.02, 0.15])
def test_lost_beats_make_no_rhythm(lost):
    beats = synthesize_beats(3600, seed=2, start_hour=2)
    beats = beats[np.random.default_rng(0).random(len(beats)) > lost]
    assert set(kinds(find_episodes(beats, timing_only=True, lossy=True))) <= {"pause"}


@pytest.mark.parametrize(
    ("label", "count", "bpm", "expected"),
    [
        ("V", 1, 150, []),
        ("V", 2, 150, [("couplet", False)]),
        ("V", 3, 150, [("vt", False)]),
        ("V", 4, 150, [("vt", False)]),
        ("V", 6, 150, [("vt", True)]),
        ("V", 8, 90, [("idioventricular", False)]),
        ("V", 120, 180, [("vt", True)]),
        ("S", 2, 150, []),
        ("S", 8, 150, [("svt", False)]),
    ],
)
def test_runs_are_named_by_origin_length_and_rate(label, count, bpm, expected):
    found = find_episodes(with_run(label, count, bpm), timing_only=False)
    assert [(episode.kind, is_urgent(episode)) for episode in found] == expected
    for episode in found:
        assert (episode.evidence["beats"], episode.evidence["mean_hr"]) == (count, bpm)
        assert episode.evidence.get("sustained", False) == (count == 120)


def test_one_fusion_beat_does_not_split_a_vt():
    beats = with_run("V", 9, 160)
    beats.label[45] = "F"
    [vt] = find_episodes(beats, timing_only=False)
    assert vt.evidence["beats"] == 9


def test_a_long_svt_is_followed_after_its_beats_stop_looking_early():
    beats = with_run("S", 120, 180)
    beats.label[46:] = "N"
    found = {episode.kind: episode for episode in find_episodes(beats, timing_only=False)}
    assert found["svt"].evidence["beats"] == 120 and found["svt"].evidence["sustained"]
    assert is_urgent(found["tachycardia"])


@pytest.mark.parametrize(("timing_only", "lossy"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize(
    ("kind", "cycle", "labels"),
    [("bigeminy", [0.52, 1.08], "VN"), ("trigeminy", [0.52, 1.08, 0.8], "VNN")],
)
def test_a_repeating_early_beat_is_a_pattern_and_not_af(kind, cycle, labels, timing_only, lossy):
    beats = beats_of(SINUS + cycle * 50 + SINUS, "N" * 41 + labels * 50 + "N" * 40)
    [episode] = find_episodes(beats, timing_only=timing_only, lossy=lossy)
    assert (episode.kind, episode.evidence["early_beats"]) == (kind, 50)
    assert episode.evidence["origin"] == ("unknown" if timing_only else "ventricular")


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_timing_alone_never_reports_what_it_says_it_cannot_detect(rhythm):
    found = find_episodes(synthesize_beats(1800, rhythm=rhythm), timing_only=True)
    assert set(kinds(found)) <= set(KINDS) - set(undetectable(True))


@pytest.mark.parametrize("rhythm", ["paroxysmal_af", "bradycardia", "tachycardia", "vt"])
def test_a_sliding_live_window_ends_with_the_episodes_of_the_whole_recording(rhythm):
    beats = synthesize_beats(1200, rhythm=rhythm, seed=3)
    beats.time_s[:] += 1e6
    stored = []
    for stop in [*range(2, len(beats), 3), len(beats)]:
        start = np.searchsorted(beats.time_s, beats.time_s[stop - 1] - LIVE_CONTEXT_S)
        for seen in find_episodes(beats[start:stop], timing_only=False):
            for old in [e for e in stored if e.kind == seen.kind and e.end_s > seen.start_s]:
                if old.start_s < seen.end_s:
                    stored.remove(old)
                    seen = merge_episodes(old, seen)
            stored.append(seen)
    stored.sort(key=lambda episode: (episode.start_s, episode.kind))
    whole = find_episodes(beats, timing_only=False)
    assert whole and kinds(stored) == kinds(whole)
    for live, final in zip(stored, whole, strict=True):
        assert is_urgent(live) == is_urgent(final)
        assert (live.start_s, live.end_s) == pytest.approx((final.start_s, final.end_s), abs=20)
        assert live.evidence["beats"] == pytest.approx(final.evidence["beats"], rel=0.1)
        assert live.evidence["mean_hr"] == pytest.approx(final.evidence["mean_hr"], rel=0.06)


@given(
    st.lists(
        st.tuples(st.floats(0, 12), st.sampled_from("NSVFQ"), st.integers(1, 30)), max_size=12
    ),
    st.booleans(),
    st.booleans(),
)
def test_any_beats_give_sorted_json_ready_episodes_that_avoid_gaps(parts, timing_only, lossy):
    rr_s = [rr for rr, _, count in parts for _ in range(count)]
    labels = [label for _, label, count in parts for _ in range(count)]
    gap = Episode("gap", 20, 50)
    beats = Beats.of(np.cumsum(rr_s), labels)
    found = find_episodes(beats, [gap], timing_only=timing_only, lossy=lossy, end_s=sum(rr_s) + 5)
    json.dumps([vars(episode) for episode in found], allow_nan=False)
    assert [e.start_s for e in found] == sorted(e.start_s for e in found)
    assert all(e.duration_s > 0 and e.kind in KINDS for e in found)
    assert [e for e in found if e.end_s > 20 and e.start_s < 50] == [gap]


@given(st.lists(st.sampled_from([0.4, 0.5, 0.8, 0.81, 1.6]), min_size=3, max_size=60))
def test_the_typical_interval_is_the_median_of_its_neighbours(rr_s):
    expected = []
    for i in range(len(rr_s)):
        start = max(0, min(i - 10, len(rr_s) - 21))
        expected.append(np.median(rr_s[start:i] + rr_s[i + 1 : start + 21]))
    assert typical_rr_s(np.array(rr_s)) == pytest.approx(expected)
