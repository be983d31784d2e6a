import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from ecg import InputError, analyze
from ecg.evaluation import datasets, live
from ecg.live_analysis import LiveAnalysis
from ecg.live_replay import analyze_live
from ecg.rhythm import is_urgent
from ecg.source import ArrayWaveform, Source
from ecg.synthetic import synthesize

FS = 250
NO_PEAKS = np.empty(0)
SIGNAL = synthesize(30, fs=FS, rhythm="vf")[0].read(0, 0, 30 * FS)


def said(cuts, restore):
    analysis, beats, spans = LiveAnalysis(FS, 0), [], []
    for samples in [*np.split(SIGNAL, sorted(cuts)), None]:
        analysis.flush() if samples is None else analysis.push(samples, NO_PEAKS)
        found = analysis.take()
        beats += zip(found.labelled.time_s, found.labelled.label, strict=True)
        spans += found.spans
        if restore and samples is not None:
            analysis = LiveAnalysis.from_bytes(analysis.to_bytes())
    return beats, spans


@settings(max_examples=5, deadline=None, derandomize=True)
@given(cuts=st.lists(st.integers(0, len(SIGNAL)), min_size=1, max_size=12))
def test_how_the_samples_are_cut_and_saved_changes_nothing(cuts):
    beats, spans = said([], restore=False)
    assert len(beats) > 12 and "vf" in {span.kind for span in spans}
    assert said(cuts, restore=True) == (beats, spans)


def test_a_state_without_this_version_is_refused_and_not_misread():
    analysis = LiveAnalysis(360, 0)
    analysis.push(np.zeros(720, np.float32), NO_PEAKS)
    saved = analysis.to_bytes()
    assert LiveAnalysis.from_bytes(saved).end_s == 2
    # The first release saved no version.
    for other in (saved[8:], b"LIVE0000" + saved[8:], b""):
        with pytest.raises(ValueError, match="this version"):
            LiveAnalysis.from_bytes(other)


def test_fibrillation_is_raised_within_seconds_and_holds_no_beat_pause_or_noise():
    result = analyze_live(Source(synthesize(80, rhythm="vf")[0]))
    first = next(filter(is_urgent, result.episodes))
    assert 41 < first.evidence["raised_s"] < 47
    assert {e.kind for e in result.episodes} in ({"vf"}, {"vf", "vt"})
    during = (result.beats.time_s > 42) & (result.beats.time_s < 60)
    assert "N" not in result.beats.label[during]


def test_a_pause_is_raised_while_it_lasts():
    signal = synthesize(40, fs=FS)[0].read(0, 0, 40 * FS).copy()
    signal[20 * FS :] = signal[20 * FS] + np.random.default_rng(0).normal(0, 0.01, 20 * FS)
    (pause,) = analyze_live(Source(ArrayWaveform(signal, FS))).episodes
    assert pause.kind == "pause" and 3 < pause.evidence["raised_s"] - pause.start_s < 5


def test_a_calibration_wave_is_no_tachycardia():
    square = np.sign(np.sin(2 * np.pi * 2.5 * (np.arange(15 * FS) + 0.5) / FS)) / 2
    signal = np.concatenate([square, synthesize(20, fs=FS)[0].read(0, 0, 20 * FS)])
    assert not any(map(is_urgent, analyze_live(Source(ArrayWaveform(signal, FS))).episodes))


def test_beat_times_alone_are_played_too():
    times_s = np.concatenate([np.arange(0, 30, 0.8), np.arange(34, 60, 0.8)])
    (pause,) = analyze_live(Source(beat_times_s=times_s)).episodes
    assert (pause.kind, pause.evidence["raised_s"]) == ("pause", 34.8)


def test_a_live_waveform_takes_no_other_classifier():
    with pytest.raises(InputError, match="default classifier"):
        analyze_live(Source(ArrayWaveform(SIGNAL, FS)), classifier="cnn")


def test_the_polymorphic_vt_of_record_422_is_never_normal_noise_or_a_pause(data_dir):
    result = live.played(datasets.load(data_dir, "vfdb", "422").waveform, 1260, 1400)
    onset_s = 1336 - 1260
    assert (
        min(e.evidence["raised_s"] for e in live.urgent(result, live.LETHAL, onset_s, 140))
        < onset_s + 10
    )
    assert "N" not in result.beats.label[result.beats.time_s > onset_s + 1]
    assert not [
        e for e in result.episodes if e.kind in ("noise", "pause") and e.end_s > onset_s + 1
    ]


@pytest.mark.parametrize("run", [analyze, analyze_live])
@pytest.mark.parametrize("seed", range(4))
def test_noise_that_could_hide_no_beat_hides_no_pause_and_makes_none(data_dir, run, seed):
    waveform, beats = synthesize(36, fs=FS, seed=seed)
    signal, cut = waveform.read(0, 0, 36 * FS), round((beats.time_s[24] + 0.5) * FS)
    paused = np.r_[signal[:cut], np.full(round(3.5 * FS), signal[cut]), signal[cut:]]
    motion = datasets.load(data_dir, "nstdb", "em").waveform
    noise = resample_poly(
        motion.read(0, (1000 + 100 * seed) * 360, (1040 + 100 * seed) * 360), FS, 360
    )
    noise = noise[: len(paused)] * 0.2 * np.ptp(signal) / noise.std()
    [pause] = filter(is_urgent, run(Source(ArrayWaveform(paused + noise, FS))).episodes)
    assert pause.kind == "pause"
    assert (pause.start_s, pause.end_s) == pytest.approx(beats.time_s[24:26] + [0, 3.5], abs=0.1)
    beating = run(Source(ArrayWaveform(signal + noise[: len(signal)], FS)))
    assert not any(map(is_urgent, beating.episodes))


def test_loud_artefact_is_no_pause_even_before_it_is_known_as_noise(data_dir):
    record = datasets.load(data_dir, "cinc2015", "a819l")
    with datasets.blind_to("cinc2015", record.name):
        assert not live.alarm_raised(record, "Asystole")
