import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from ecg.classify import classify, rr_features
from ecg.classify.intervals import intervals_s, stretches
from ecg.classify.shapes import SAME_SHAPE, SHAPE_TIME_S, beat_shapes, similarity
from ecg.results import Episode
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize


@pytest.fixture(scope="module")
def heart():
    return synthesize(200, rhythm="ventricular_ectopy", seed=1)


def test_normal_beats_are_alike_and_unlike_ventricular_ones(heart):
    waveform, beats = heart
    shapes = beat_shapes(waveform, 0, beats.time_s)
    alike = similarity(shapes, shapes[beats.label == "N"].mean(axis=0))[:, 0] >= SAME_SHAPE
    assert np.array_equal(alike, beats.label != "V")


def test_a_shape_does_not_depend_on_rate_gain_or_where_the_detector_aimed(heart):
    waveform, beats = heart
    samples = resample_poly(waveform.read(0, 0, waveform.n_samples), 250, 360) * 400
    other = beat_shapes(ArrayWaveform(samples, 250), 0, beats.time_s[1:-1] + 0.03)
    assert np.abs(other - beat_shapes(waveform, 0, beats.time_s[1:-1])).max() < 0.1


def test_shapes_come_in_the_order_asked_and_are_zero_without_signal(heart):
    waveform, beats = heart
    shapes = beat_shapes(waveform, 0, [beats.time_s[150], 1e6, beats.time_s[3], -50])
    assert shapes[[2, 0]] == pytest.approx(
        beat_shapes(waveform, 0, beats.time_s)[[3, 150]], abs=0.02
    )
    assert not shapes[[1, 3]].any()
    assert beat_shapes(waveform, 0, []).shape == (0, len(SHAPE_TIME_S))


def test_only_intervals_that_meet_a_span_are_unknown():
    spans = [Episode("gap", 1.2, 1.4), Episode("noise", 3.0, 4.5)]
    known = np.isfinite(intervals_s(np.arange(7.0), spans))
    assert list(known) == [False, True, False, True, False, False, True]


@given(st.lists(st.tuples(st.integers(1, 5000), st.floats(0.3, 900)), max_size=4))
def test_stretches_cover_every_beat_once_and_stay_small(runs):
    time_s = np.cumsum([rr_s for count, rr_s in runs for _ in range(count)])
    parts = list(stretches(time_s, 0, len(time_s)))
    assert [beat for start, stop in parts for beat in range(start, stop)] == list(
        range(len(time_s))
    )
    assert all(b - a <= 3600 and time_s[b - 1] - time_s[a] <= 3600 for a, b in parts)


@given(st.lists(st.sampled_from([-0.5, 0.0, 0.1]) | st.floats(-1, 1), min_size=1, max_size=90))
def test_the_local_level_is_a_quantile_of_the_intervals_around(logs):
    ends = np.minimum(np.arange(len(logs)) + 18, len(logs))
    expected = [np.quantile(logs[max(end - 32, 0) : end], 0.9) for end in ends]
    assert rr_features.local_level(np.array(logs), 0.9) == pytest.approx(expected)


@pytest.mark.parametrize("name, paced, wide", [("107", 1, 0), ("109", 0, 1), ("101", 0, 0)])
def test_paced_and_wide_conduction_are_marked(mitdb, name, paced, wide):
    record = mitdb(name)
    ours = classify(record.beats.time_s, waveform=record.waveform)
    assert ours.paced.mean() == pytest.approx(paced, abs=0.05)
    assert ours.wide.mean() == pytest.approx(wide, abs=0.05)
    assert set(ours.label[ours.paced]) <= {"Q"}
    assert not ours.paced[record.beats.label == "V"].any()
