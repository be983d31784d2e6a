from ecg.evaluation.overlap import Overlap, overlap
from ecg.results import Episode


def spans(*edges):
    return [Episode("af", start_s, end_s) for start_s, end_s in edges]


def test_episodes_are_scored_by_duration_and_by_overlap():
    score = overlap(spans((0, 100), (200, 300)), spans((50, 120), (400, 430)))
    assert score.by_duration == (25, 50) and score.by_episode == (50, 50)
    assert (score + score).false == 2


def test_what_is_found_in_excused_time_is_neither_right_nor_wrong():
    score = overlap(spans((0, 100)), spans((0, 150), (160, 190)), excused=spans((100, 200)))
    assert score.by_duration == (100, 100) and (score.found, score.false) == (1, 0)


def test_nothing_to_find_gives_no_figure():
    assert overlap([], []) == Overlap() and Overlap().by_duration == (None, None)
