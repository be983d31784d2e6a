import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from ecg.classify import CLASSIFIERS, classify, classify_timing_live, live_context_s, model_version
from ecg.errors import InputError
from ecg.results import LABELS, NO_CLUSTER, Episode
from ecg.source import ArrayWaveform, Waveform
from ecg.synthetic import synthesize, synthesize_beats


@pytest.fixture(scope="module")
def ectopic():
    """Samples at 360 Hz and true beats of a made-up heart with ventricular ectopy."""
    waveform, beats = synthesize(300, rhythm="ventricular_ectopy", seed=1)
    assert np.sum(beats.label == "V") > 5
    return waveform.read(0, 0, waveform.n_samples), beats


def labels_of(samples, time_s, fs=360, **options):
    return classify(
        time_s, waveform=ArrayWaveform(samples, fs, ("a", "b")[: samples.ndim]), **options
    )


@pytest.mark.parametrize("rhythm", ["sinus", "ventricular_ectopy", "atrial_ectopy", "vt", "af"])
def test_the_default_labels_a_made_up_heart(rhythm):
    waveform, truth = synthesize(300, rhythm=rhythm, seed=2)
    ours = classify(truth.time_s, waveform=waveform)
    for label in set(truth.label):
        assert np.mean(ours.label[truth.label == label] == label) >= 0.9, label
    assert not ours.paced.any()


@pytest.mark.parametrize("gain, offset", [(-1, 0), (1e-3, 0), (2000, 2**15)])
def test_gain_polarity_and_offset_change_no_label(ectopic, gain, offset):
    samples, truth = ectopic
    plain, scaled = (
        labels_of(samples, truth.time_s),
        labels_of(samples * gain + offset, truth.time_s),
    )
    assert np.array_equal(scaled.label, plain.label)
    assert scaled.confidence == pytest.approx(plain.confidence, abs=0.02)


@pytest.mark.parametrize("fs", [100, 128, 1000])
def test_the_sampling_rate_changes_no_ventricular_label(ectopic, fs):
    samples, truth = ectopic
    ours = labels_of(resample_poly(samples, fs, 360), truth.time_s, fs)
    assert np.array_equal(ours.label == "V", truth.label == "V")


@pytest.mark.parametrize("second", ["flat", "missing", "noise"])
def test_a_second_lead_that_shows_no_heart_is_ignored(ectopic, second):
    samples, truth = ectopic
    noise = np.random.default_rng(0).normal(size=len(samples))
    other = {"flat": 0 * noise, "missing": np.nan * noise, "noise": noise}[second]
    both = labels_of(np.array([samples, other]), truth.time_s)
    assert np.array_equal(both.confidence, labels_of(samples, truth.time_s).confidence)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_beats_in_noise_are_q(ectopic, classifier):
    samples, truth = ectopic
    noise = Episode("noise", 50, 200)
    inside = (truth.time_s >= 50) & (truth.time_s < 200)
    ours = labels_of(samples, truth.time_s, unusable=[noise], classifier=classifier)
    assert "V" in truth.label[inside]
    assert set(ours.label[inside]) == {"Q"}
    assert set(ours.cluster[inside]) == {NO_CLUSTER}
    assert np.array_equal(ours.time_s, truth.time_s)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
@pytest.mark.parametrize("count", [0, 1, 2, 3, 12])
@pytest.mark.parametrize("gain", [1, 0, np.nan])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_number_of_beats_on_any_signal_gets_labels(ectopic, classifier, count, gain):
    samples, truth = ectopic
    ours = labels_of(samples * gain, truth.time_s[:count], classifier=classifier)
    assert len(ours) == count
    assert set(ours.label) <= set(LABELS)
    assert np.all((ours.confidence > 0) & (ours.confidence <= 1))


def test_beats_beyond_the_signal_go_by_their_timing(ectopic):
    samples, truth = ectopic
    ours, beyond = labels_of(samples[: 100 * 360], truth.time_s), truth.time_s >= 100
    assert np.array_equal(ours.label[beyond], classify(truth.time_s).label[beyond])
    assert np.array_equal(ours.cluster == NO_CLUSTER, beyond)


def test_a_long_recording_is_read_in_blocks_and_keeps_one_set_of_clusters(ectopic):
    samples, truth = ectopic
    repeats, reads, done = 30, [], []

    class Looped(Waveform):
        def read(self, lead, start, stop):
            reads.append(stop - start)
            return samples.take(np.arange(start, stop), mode="wrap")

    time_s = (truth.time_s + 300 * np.arange(repeats)[:, None]).ravel()
    waveform = Looped(360, ["II"], repeats * len(samples), True)
    ours = classify(time_s, waveform=waveform, progress=done.append)
    assert max(reads) < waveform.n_samples / 2
    assert done == sorted(done)
    assert done[-1] == 1
    assert np.array_equal(ours.label == "V", np.tile(truth.label == "V", repeats))
    first, last = ours.cluster.reshape(repeats, -1)[[1, -2]]
    assert np.mean(first == last) > 0.95


def test_clusters_are_few_numbered_by_size_and_of_one_label(mitdb):
    record = mitdb("203")
    ours = classify(record.beats.time_s, waveform=record.waveform)
    sizes = np.bincount(ours.cluster)
    assert 3 < len(sizes) <= 12
    assert list(sizes) == sorted(sizes, reverse=True)
    assert all(len(set(ours.label[ours.cluster == k])) == 1 for k in range(len(sizes)))


def test_timing_alone_finds_ectopy_and_leaves_normal_beats_alone():
    truth = synthesize_beats(1800, rhythm="ventricular_ectopy", seed=3)
    for ours in (classify(truth.time_s + 1e9), classify_timing_live(truth.time_s, 0)):
        assert np.mean(ours.label[truth.label == "V"] != "N") > 0.9
        assert np.mean(ours.label[truth.label == "N"] == "N") > 0.99


def test_lost_beats_make_no_ectopy():
    time_s = synthesize_beats(1800, seed=4).time_s
    received_s = time_s[np.random.default_rng(0).random(len(time_s)) > 0.02]
    assert np.mean(classify(received_s).label == "N") > 0.99


def test_an_interval_across_a_gap_is_no_evidence():
    time_s = 0.8 * np.arange(100)
    time_s[50:] -= 0.3
    assert classify(time_s).label[50] != "N"
    gap = Episode("gap", time_s[49] + 0.1, time_s[50] - 0.1)
    assert set(classify(time_s, unusable=[gap]).label) == {"N"}


@given(st.lists(st.floats(0, 5) | st.floats(0, 1e6), max_size=60))
def test_any_intervals_get_labels_with_a_probability(rr_s):
    time_s = np.cumsum(rr_s)
    for ours in (classify(time_s), classify_timing_live(time_s, 0)):
        assert len(ours) == len(rr_s)
        assert np.all((ours.confidence >= 0.2) & (ours.confidence <= 1))


@pytest.mark.parametrize("classifier", ["default", "rr-svm"])
def test_a_live_label_needs_only_its_context_and_one_more_beat(classifier):
    time_s = synthesize_beats(1800, rhythm="atrial_ectopy", seed=5).time_s
    whole = classify_timing_live(time_s, 0, classifier)
    for beat in range(len(time_s) - 200, len(time_s) - 1):
        start = np.searchsorted(time_s, time_s[beat] - live_context_s(classifier))
        alone = classify_timing_live(time_s[start : beat + 2], beat - start, classifier)
        assert alone.label[0] == whole.label[beat]
        assert alone.confidence[0] == pytest.approx(whole.confidence[beat], abs=1e-4)


@pytest.mark.parametrize(
    "time_s, classifier, cause",
    [
        ([1, 2], "cnn-map", "needs a waveform"),
        ([1, 2], "best", "No classifier 'best'"),
        ([2, 1], "default", "in order"),
        ([1, np.nan], "default", "finite"),
    ],
)
def test_a_refusal_names_its_cause(time_s, classifier, cause):
    with pytest.raises(InputError, match=cause):
        classify(time_s, classifier=classifier)


def test_every_model_has_a_version_of_its_own():
    versions = [model_version(name, True) for name in CLASSIFIERS] + [
        model_version("default", False)
    ]
    assert len(set(versions)) == len(versions)


def test_serving_loads_no_training_library():
    code = "import sys, ecg.classify.papers.frft; assert not {'torch', 'sklearn'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
