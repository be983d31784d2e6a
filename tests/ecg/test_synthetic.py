import numpy as np
import pytest

from ecg.errors import InputError
from ecg.rhythm import find_episodes, find_vf
from ecg.synthetic import RHYTHMS, synthesize, synthesize_beats


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_each_beat_sits_on_an_r_peak(fs):
    waveform, beats = synthesize(60, fs=fs, rhythm="ventricular_ectopy")
    signal, reach = waveform.read(0, 0, waveform.n_samples), round(0.15 * fs)
    assert waveform.duration_s == 60 and "V" in beats.label
    for peak in np.round(beats.time_s[1:-1] * fs).astype(int):
        assert abs(signal[peak - reach : peak + reach].argmax() - reach) <= 0.01 * fs


def test_a_seed_gives_the_same_beats_with_or_without_the_waveform():
    beats = synthesize_beats(100, rhythm="atrial_ectopy", seed=4)
    drawn = synthesize(100, rhythm="atrial_ectopy", seed=4)[1]
    assert drawn.time_s == pytest.approx(beats.time_s, abs=1 / 360)
    assert beats.time_s[50] != synthesize_beats(100, rhythm="atrial_ectopy", seed=5).time_s[50]


@pytest.mark.parametrize("duration_s", [0.1, 5, 700, 86_400])
@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_beats_fill_the_duration_in_order(rhythm, duration_s):
    time_s = synthesize_beats(duration_s, rhythm=rhythm).time_s
    edges_s = np.diff([0, *time_s, duration_s])
    assert edges_s.min() > 0 and edges_s.max() < (22 if rhythm == "vf" else 4)


def test_the_heart_is_slower_at_night():
    hours = np.histogram(synthesize_beats(86_400, start_hour=0).time_s, 24)[0]
    assert hours[1:5].mean() < 0.9 * hours[12:18].mean()


@pytest.mark.parametrize(
    ("rhythm", "kinds"),
    [
        ("sinus", set()),
        ("ventricular_ectopy", {"bigeminy", "trigeminy", "couplet", "vt"}),
        ("atrial_ectopy", {"svt"}),
        ("af", {"af"}),
        ("bradycardia", {"bradycardia", "pause"}),
        ("tachycardia", {"tachycardia"}),
        ("vt", {"vt"}),
        ("vf", {"vf"}),
    ],
)
def test_each_rhythm_shows_what_it_is_named_for(rhythm, kinds):
    waveform, beats = synthesize(900, fs=128, rhythm=rhythm, seed=1)
    assert {e.kind for e in find_episodes(beats, find_vf(waveform, 0), timing_only=False)} == kinds


def test_an_unknown_rhythm_is_refused_with_the_choices():
    with pytest.raises(InputError, match="paroxysmal_af"):
        synthesize(10, rhythm="polka")
