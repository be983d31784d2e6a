import numpy as np
import pytest

from ecg.evaluation.datasets import VF_LABELS, blind_to, load, with_noise
from ecg.evaluation.overlap import overlap
from ecg.rhythm import find_vf, is_urgent
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize


def samples(duration_s, rhythm, fs=360):
    waveform = synthesize(duration_s, fs=fs, rhythm=rhythm)[0]
    return waveform.read(0, 0, waveform.n_samples).copy()


def spans(signal, fs=360):
    return [(e.start_s, e.end_s) for e in find_vf(ArrayWaveform(signal, fs), 0)]


def sine(hz, duration_s=30):
    return np.sin(2 * np.pi * hz * np.arange(duration_s * 360) / 360)


@pytest.mark.parametrize("fs", [60, 125, 250, 512, 2000])
def test_vf_is_found_at_any_sampling_rate(fs):
    [episode] = find_vf(synthesize(80, fs=fs, rhythm="vf")[0], 0)
    assert (episode.start_s, episode.end_s) == pytest.approx((40.7, 60.7), abs=1.5)
    assert is_urgent(episode) and 250 < episode.evidence["waves_per_min"] < 350


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (0.001, 0), (200, 1024)])
def test_gain_polarity_and_offset_hardly_matter(gain, offset):
    signal = samples(80, "vf")
    [expected] = spans(signal)
    assert spans(gain * signal + offset) == [pytest.approx(expected, abs=0.5)]


def test_vf_across_a_block_boundary_is_one_episode():
    [(start_s, end_s)] = spans(samples(1180, "vf", 128), 128)
    assert start_s < 595 and end_s > 605


def test_a_live_window_reports_vf_within_5_s_of_its_start():
    [(_, end_s)] = spans(samples(80, "vf")[30 * 360 : 46 * 360])
    assert end_s == 16


def test_missing_samples_nearby_do_not_hide_vf():
    signal = samples(80, "vf")
    signal[: 38 * 360] = np.nan
    signal[50 * 360 : 50 * 360 + 20] = np.nan
    assert len(spans(signal)) == 1


@pytest.mark.parametrize("hum", [0, 1])
def test_flutter_is_found_even_under_mains_hum(hum):
    assert spans(sine(4.5) + hum * sine(50)) == [(0, 30)]


def test_a_burst_of_one_second_is_no_vf():
    signal = samples(300, "sinus")
    for start_s, seconds in ((100, 1), (200, 20)):
        signal[start_s * 360 : int((start_s + seconds) * 360)] = 0.6 * sine(4, seconds)
    assert [round(start_s, -1) for start_s, _ in spans(signal)] == [200]


NOT_VF = {
    "nothing": lambda: np.zeros(0),
    "a few samples": lambda: np.ones(100),
    "a flat line": lambda: np.full(9000, 3.3),
    "only missing samples": lambda: np.full(9000, np.nan),
    "50 Hz hum": lambda: sine(50),
    "60 Hz hum": lambda: sine(60),
    "a faint tremor on a loose lead": lambda: 0.02 * sine(6) + 0.02 * sine(47),
    "white noise": lambda: np.random.default_rng(0).normal(size=600 * 360),
    "drift": lambda: np.random.default_rng(0).normal(size=600 * 360).cumsum(),
    "a tremor under sinus rhythm": lambda: samples(30, "sinus") + 0.2 * sine(5),
    "sinus tachycardia": lambda: samples(120, "tachycardia"),
    "VT at 170 bpm": lambda: samples(60, "vt"),
}


@pytest.mark.parametrize("name", NOT_VF)
def test_these_are_not_vf(name):
    assert spans(NOT_VF[name]()) == []


@pytest.mark.parametrize(("database", "name"), [("vfdb", "424"), ("vfdb", "430")])
def test_an_unseen_patients_vf_is_found(data_dir, database, name):
    record = load(data_dir, database, name)
    reference = [e for e in record.rhythms if e.kind in VF_LABELS]
    with blind_to(database, name):
        found = find_vf(record.waveform, 0)
    assert overlap(reference, found).by_duration[0] > 70


@pytest.mark.parametrize("noise", ["em", "ma"])
def test_loud_real_noise_is_not_vf(data_dir, noise):
    assert find_vf(with_noise(data_dir, load(data_dir, "mitdb", "119"), noise, 0), 0) == []


def test_a_wide_bigeminy_after_a_doubtful_vt_is_no_vf(data_dir):
    with blind_to("svdb", "801"):
        assert find_vf(load(data_dir, "svdb", "801").waveform, 0) == []
