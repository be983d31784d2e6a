import json
import subprocess
import sys

import numpy as np
import pytest

import ecg
from ecg.analysis import analyze
from ecg.errors import InputError
from ecg.evaluation import datasets
from ecg.evaluation.matching import Counts, match
from ecg.results import Episode
from ecg.source import ArrayWaveform, Source
from ecg.synthetic import synthesize

FS = 250


@pytest.fixture
def heart():
    waveform, beats = synthesize(120, fs=FS)
    return waveform.read(0, 0, waveform.n_samples).copy(), beats.time_s


def spans(result):
    return [(e.kind, round(e.start_s), round(e.end_s)) for e in result.episodes]


def test_a_waveform_gives_beats_a_summary_and_rising_progress(heart):
    samples, true_s = heart
    done = []
    result = analyze(Source(ArrayWaveform(samples, FS, ["II"])), progress=done.append)
    assert result.beats.time_s == pytest.approx(true_s, abs=0.01)
    assert (result.lead, result.start_s, result.end_s, result.notes) == ("II", 0, 120, ())
    assert json.loads(json.dumps(result.summary))["beats"] == len(true_s)
    assert result.model_version.startswith("qrs-")
    assert done == sorted(done) and done[-1] == 1


def test_beat_times_alone_span_from_the_first_beat():
    result = analyze(Source(beat_times_s=5000 + np.arange(100) * 0.8))
    assert (result.lead, result.start_s, result.end_s) == (None, 5000, pytest.approx(5079.2))
    assert result.summary["mean_hr"] == 75


@pytest.mark.parametrize("times_s", [[], [3.0]])
def test_too_few_beat_times_give_no_rate(times_s):
    result = analyze(Source(beat_times_s=np.array(times_s)))
    assert (len(result.beats), result.summary["mean_hr"]) == (len(times_s), None)


def test_an_empty_source_is_refused():
    with pytest.raises(InputError, match="neither samples nor beat times"):
        analyze(Source())


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(5000), "flat line"),
        (np.random.default_rng(0).normal(size=5000), "noise"),
        (np.full(5000, np.nan), "missing"),
    ],
)
def test_a_signal_with_no_heart_says_why(samples, cause):
    result = analyze(Source(ArrayWaveform(samples, FS)))
    assert (len(result.beats), result.summary["mean_hr"]) == (0, None)
    assert cause in result.notes[0]
    assert {episode.kind for episode in result.episodes} <= {"noise", "gap"}


@pytest.mark.parametrize(("filler", "kind"), [(np.nan, "gap"), (0.1, "noise")])
def test_lost_signal_is_never_a_pause(heart, filler, kind):
    samples, _ = heart
    samples[40 * FS : 50 * FS] = filler
    assert spans(analyze(Source(ArrayWaveform(samples, FS)))) == [(kind, 40, 50)]


def test_a_stopped_heart_is_a_pause(heart):
    samples, _ = heart
    samples[40 * FS : 50 * FS] = np.random.default_rng(0).normal(0, 0.008, 10 * FS)
    kinds = {episode.kind for episode in analyze(Source(ArrayWaveform(samples, FS))).episodes}
    assert "pause" in kinds and "noise" not in kinds


def test_fibrillation_holds_no_beats_and_no_noise():
    result = analyze(Source(synthesize(120, fs=FS, rhythm="vf")[0]))
    [vf] = [episode for episode in result.episodes if episode.kind == "vf"]
    assert not np.any((result.beats.time_s > vf.start_s) & (result.beats.time_s < vf.end_s))
    others = [episode for episode in result.episodes if episode.kind == "noise"]
    assert all(e.end_s <= vf.start_s or e.start_s >= vf.end_s for e in others)


def test_the_devices_beats_fill_in_between_strips_but_not_in_a_declared_gap(heart):
    samples, true_s = heart
    samples[10 * FS : 60 * FS] = np.nan
    strips, gap = ArrayWaveform(samples[: 70 * FS], FS), Episode("gap", 30, 40)
    result = analyze(Source(strips, true_s + 0.02, gaps=(gap,)))
    expected_s = true_s[(true_s < 30) | (true_s > 40)]
    assert match(expected_s, result.beats.time_s).counts == Counts(len(expected_s), 0, 0)
    assert spans(result) == [("gap", 30, 40)]
    assert result.end_s == pytest.approx(true_s[-1] + 0.02)


def test_beats_from_another_lead_are_not_judged_by_the_dead_leads_shape(heart):
    samples, true_s = heart
    leads = np.array([samples, samples])
    leads[0, 40 * FS : 60 * FS] = np.random.default_rng(0).normal(0, 1, 20 * FS)
    result = analyze(Source(ArrayWaveform(leads, FS, ["II", "V1"])))
    assert (len(result.beats), result.episodes) == (len(true_s), [])
    assert "V" not in result.beats.label


def test_the_package_offers_its_surface_without_loading_it():
    assert ecg.analyze is analyze
    assert all(hasattr(ecg, name) for name in ecg.__all__)
    code = "import sys, ecg.results; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_beat_after_two_hours_of_muscle_noise_is_found(data_dir):
    record = datasets.load(data_dir, "mitdb", "101")
    clean = record.waveform.read(0, 0, 120 * 360)
    noise = 10 * datasets.load(data_dir, "nstdb", "ma").waveform.read(0, 0, 1800 * 360)
    samples = np.concatenate([clean[: 60 * 360], np.tile(noise, 4), clean[60 * 360 :]])
    result = analyze(Source(ArrayWaveform(samples, 360)))
    true_s = record.beats.time_s[(record.beats.time_s > 60) & (record.beats.time_s < 120)] + 7200
    assert match(true_s, result.beats.time_s[result.beats.time_s > 7260]).counts.missed == 0
    assert "pause" not in {episode.kind for episode in result.episodes}
