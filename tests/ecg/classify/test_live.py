import numpy as np
import pytest

from ecg.analysis import analyze
from ecg.classify import LiveWaveformClassifier, classify_timing_live, sustained
from ecg.evaluation import datasets
from ecg.results import Beats, Episode
from ecg.source import Source
from ecg.synthetic import synthesize

FS = 360
NOTHING = np.empty(0)


def stream(samples, time_s, chunk_s, spans=(), late_s=0.3):
    """Plays a lead as a worker would, restoring the classifier for every chunk."""
    state, parts, step = LiveWaveformClassifier(FS).to_bytes(), [], round(chunk_s * FS)
    for start in range(0, len(samples) + FS, step):
        since_s, until_s = start / FS - late_s, (start + step) / FS - late_s
        live = LiveWaveformClassifier.from_bytes(state)
        new_s = time_s[(time_s >= since_s) & (time_s < until_s)]
        begun = [span for span in spans if since_s <= span.start_s < until_s]
        parts.append(live.push(samples[start : start + step], new_s, begun))
        state = live.to_bytes()
    return Beats.join(*parts, live.flush()), state


@pytest.fixture(scope="module")
def heart():
    waveform, beats = synthesize(200, rhythm="ventricular_ectopy", seed=1)
    assert "V" in beats.label
    return waveform.read(0, 0, waveform.n_samples), beats[:-1]


def test_every_beat_is_labelled_once_whatever_the_chunks(heart):
    samples, truth = heart
    small, state = stream(samples, truth.time_s, 0.5)
    large, _ = stream(samples, truth.time_s, 47)
    assert np.array_equal(small.time_s, truth.time_s)
    assert np.array_equal(small.label, large.label)
    assert small.confidence == pytest.approx(large.confidence, abs=1e-3)
    assert np.array_equal(small.label == "V", truth.label == "V")
    assert len(state) < 20_000


def test_a_beat_waits_for_the_next_but_not_through_asystole(heart):
    samples, truth = heart
    live = LiveWaveformClassifier(FS)
    end = round((truth.time_s[9] + 0.4) * FS)
    assert len(live.push(samples[:end], truth.time_s[:10])) == 9
    assert len(live.push(np.zeros(2 * FS), NOTHING)) == 0
    assert list(live.push(np.zeros(FS), NOTHING).time_s) == [truth.time_s[9]]


def test_the_patients_shapes_outlast_a_day_without_data(heart):
    samples, truth = heart
    live = LiveWaveformClassifier(FS)
    labelled = len(live.push(samples, truth.time_s)) + len(live.skip(86_400 * FS - len(samples)))
    assert labelled == len(truth)
    assert len(live.to_bytes()) < 20_000
    # The stream resumes just before a ventricular beat, which has no neighbour to be judged by.
    beat = np.flatnonzero(truth.label == "V")[2]
    start = round((truth.time_s[beat] - 0.4) * FS)
    resumed = live.push(samples[start:], truth.time_s[beat:] - start / FS + 86_400)
    assert resumed.label[0] == "V"


def test_beats_in_noise_are_q_and_teach_nothing(heart):
    samples, truth = heart
    spoiled = samples.copy()
    spoiled[60 * FS : 120 * FS] = np.random.default_rng(0).normal(0, 50, 60 * FS)
    ours, _ = stream(spoiled, truth.time_s, 1, [Episode("noise", 59, 121)])
    inside = (truth.time_s >= 59) & (truth.time_s < 121)
    assert set(ours.label[inside]) == {"Q"}
    assert np.array_equal(ours.label[~inside] == "V", truth.label[~inside] == "V")


def test_beats_without_samples_go_by_their_timing(heart):
    samples, truth = heart
    ours, _ = stream(samples * np.nan, truth.time_s, 1)
    assert np.array_equal(ours.label, classify_timing_live(truth.time_s, 0).label)


@pytest.mark.parametrize("spoil", [lambda s: b"", lambda s: b"X" + s[1:], lambda s: s[:-8]])
def test_a_damaged_state_is_refused(spoil):
    with pytest.raises(ValueError, match="version|size"):
        LiveWaveformClassifier.from_bytes(spoil(LiveWaveformClassifier(FS).to_bytes()))


def test_nine_in_ten_ventricular_beats_of_record_233_are_labelled_live(mitdb):
    record = mitdb("233")
    samples = record.waveform.read(0, 0, record.waveform.n_samples)
    ours, _ = stream(samples, record.beats.time_s, 10)
    assert np.mean(ours.label[record.beats.label == "V"] == "V") >= 0.9
    assert np.mean(record.beats.label[ours.label == "V"] == "V") >= 0.9


def test_a_quarter_of_an_hour_of_ventricular_tachycardia_never_becomes_normal(data_dir):
    record = datasets.load(data_dir, "vfdb", "611")
    waveform, onset_s = record.waveform, record.rhythms[-1].start_s
    final = analyze(Source(waveform)).beats
    classifier, live = LiveWaveformClassifier(waveform.fs), []
    for start in range(0, waveform.n_samples, 25_000):
        new = (final.time_s * waveform.fs - start) // 25_000 == 0
        live.append(classifier.push(waveform.read(0, start, start + 25_000), final.time_s[new]))
        classifier = LiveWaveformClassifier.from_bytes(classifier.to_bytes())
    for beats in (final, Beats.join(*live)):
        assert np.mean(beats.label[beats.time_s > onset_s] == "V") > 0.98
        assert np.mean(beats.label[beats.time_s < onset_s] == "V") < 0.15


def test_a_run_ends_when_the_shape_changes_though_the_rate_stays_fast():
    forms = np.repeat(np.eye(2, sustained.STATE_SIZE - 1, dtype=np.float32), 30, axis=0)
    belief = np.eye(5, dtype=np.float32)[[2] * 10 + [0] * 50]
    carried = sustained.carry_on(
        sustained.no_run(), belief, forms, np.full(60, 0.4), np.ones(60, bool)
    )
    assert list(carried.argmax(axis=1)) == [2] * 30 + [0] * 30
