import numpy as np
import pytest

from ecg.results import Beats, Episode
from ecg.rhythm import find_episodes, is_urgent, merge_episodes
from ecg.rhythm.rate import urgent_stretches

SLEEP = Episode("gap", 10, 300, {"reason": "not_measuring"})


def at(bpm, start_s, end_s):
    return np.arange(start_s + 0.3, end_s, 60 / bpm)


def urgent(time_s, spans=(), **more):
    beats = Beats.of(np.concatenate(time_s))
    return [e for e in find_episodes(beats, spans, timing_only=False, **more) if is_urgent(e)]


@pytest.mark.parametrize(
    ("bpm", "kinds"), [(25, ["bradycardia"]), (42, []), (145, []), (200, ["tachycardia"])]
)
def test_a_short_recording_is_judged_as_a_whole_but_only_once_it_has_ended(bpm, kinds):
    assert [e.kind for e in urgent([at(bpm, 0, 10)], end_s=10, complete=True)] == kinds
    assert urgent([at(bpm, 0, 10)], end_s=10) == []
    found = urgent([at(70, 0, 10), at(bpm, 300, 310)], [SLEEP], end_s=310)
    assert [e.kind for e in found] == kinds


def test_a_limit_broken_in_part_of_a_strip_or_in_an_unreadable_one_is_not_broken():
    assert urgent([at(200, 0, 5), at(70, 5, 10)], end_s=10, complete=True) == []
    noise = Episode("noise", 6, 10, {"reason": "noisy"})
    assert urgent([at(200, 0, 6)], [noise], end_s=10, complete=True) == []


@pytest.mark.parametrize(
    ("beating_s", "pause_s"), [((300, 304), (303.7, 310)), ((306, 310), (300, 306.3))]
)
def test_a_silence_at_either_end_of_a_strip_is_a_pause(beating_s, pause_s):
    later = Episode("gap", 310, 600, {"reason": "not_measuring"})
    beats_s = [at(70, 0, 10), at(70, *beating_s), at(70, 600, 610)]
    (pause,) = urgent(beats_s, [SLEEP, later], end_s=610)
    assert (pause.kind, pause.start_s, pause.end_s) == pytest.approx(("pause", *pause_s), abs=0.1)


def test_each_stretch_beyond_the_limit_is_listed_and_survives_a_sliding_window():
    time_s = np.concatenate([at(156, 0, 60), at(110, 60, 400), at(182, 400, 700)])
    (whole,) = urgent([time_s])
    (merged,) = urgent([time_s[time_s < 450]])
    for end_s in (550, 700):
        (seen,) = urgent([time_s[(time_s > end_s - 240) & (time_s < end_s)]])
        merged = merge_episodes(merged, seen)
    for episode in (whole, merged):
        found = [(s.start_s, s.end_s, s.evidence["mean_hr"]) for s in urgent_stretches(episode)]
        assert np.array(found) == pytest.approx(np.array([(0, 60, 156), (400, 700, 182)]), abs=1)
