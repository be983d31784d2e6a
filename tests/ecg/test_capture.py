"""Pacing spikes that no beat follows."""

import numpy as np
import pytest

from ecg.analysis import analyze
from ecg.capture import Capture
from ecg.evaluation import datasets
from ecg.evaluation.live import alarm_raised
from ecg.live_replay import analyze_live
from ecg.rhythm import is_urgent
from ecg.source import ArrayWaveform, Source

FS = 250
SPIKES_S = np.arange(0.5, 60, 0.85)


def paced(captures, spike_mv=4.0, narrow=(), shape=(0.4, 1, 0.3, -0.15, -0.1)):
    """A spike at each of SPIKES_S, with a wide complex where it captures."""
    time_s = np.arange(60 * FS) / FS
    signal = np.random.default_rng(0).normal(0, 0.01, len(time_s))

    def wave(at_s, width_s, mv):
        return mv * np.exp(-(((time_s - at_s) / width_s) ** 2))

    for i, (at_s, capture) in enumerate(zip(SPIKES_S, captures, strict=True)):
        if i in narrow:
            signal += wave(at_s, 0.014, 0.5)
            continue
        signal[int(at_s * FS) :][: len(shape)] += spike_mv * np.array(shape)
        if capture:
            signal += wave(at_s + 0.08, 0.04, -1.2) + wave(at_s + 0.32, 0.07, 0.45)
    return signal.astype(np.float32)


@pytest.mark.parametrize("analyse", [analyze, analyze_live])
@pytest.mark.parametrize("until_s", [36, 55])
def test_a_loss_of_capture_is_an_asystole_for_as_long_as_it_lasts(analyse, until_s):
    captures = (SPIKES_S < 30) | (until_s < SPIKES_S)
    result = analyse(Source(ArrayWaveform(paced(captures), FS)))
    pause = [e for e in result.episodes if e.kind == "pause"][-1]
    assert is_urgent(pause)
    assert (pause.start_s, pause.end_s) == pytest.approx((29.5, until_s + 0.4), abs=0.9)
    assert len(result.beats) == pytest.approx(captures.sum(), abs=1)


def test_bare_spikes_that_sound_like_noise_hide_no_asystole():
    signal = paced((SPIKES_S < 30) | (SPIKES_S > 55), shape=[1])
    (pause,) = analyze(Source(ArrayWaveform(signal, FS))).episodes
    assert (pause.kind, pause.duration_s) == ("pause", pytest.approx(26.3, abs=0.5))


@pytest.mark.parametrize("spike_mv", [0, 3, 30])
def test_captured_beats_and_the_hearts_own_small_ones_are_kept(spike_mv):
    signal = paced(SPIKES_S > 0, spike_mv, narrow=range(30, 40))
    assert not any(Capture().judge(signal, FS, 0, SPIKES_S)[0])


def test_a_fall_in_gain_is_no_loss_of_capture():
    signal = paced(SPIKES_S > 0)
    signal[30 * FS :] *= 0.1
    assert not any(Capture().judge(signal, FS, 0, SPIKES_S)[0])


def test_a_real_loss_of_capture_raises_the_alarm(data_dir):
    assert alarm_raised(datasets.load(data_dir, "cinc2015", "a670s"), "Asystole")


@pytest.mark.parametrize("name", ["102", "104", "107", "217"])
def test_no_real_paced_beat_is_lost(data_dir, name):
    record = datasets.load(data_dir, "mitdb", name)
    for lead in (0, 1):
        samples = record.waveform.read(lead, 0, record.waveform.n_samples)
        assert not any(Capture().judge(samples, record.waveform.fs, 0, record.beats.time_s)[0])
