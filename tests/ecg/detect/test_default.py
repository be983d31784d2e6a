import numpy as np
import pytest

from ecg.detect import detect
from ecg.errors import InputError
from ecg.evaluation import datasets
from ecg.evaluation.detection import ONE_LEAD, score
from ecg.evaluation.matching import match
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize

FS = 250
TIME_S = np.arange(60 * FS) / FS
MIDDLE = (TIME_S >= 20) & (TIME_S < 40)


@pytest.fixture(scope="module")
def heart():
    waveform, beats = synthesize(60, fs=FS, seed=1)
    return waveform.read(0, 0, waveform.n_samples), beats.time_s


def find(*leads, names=("II", "V1", "V5"), **options):
    return detect(ArrayWaveform(np.array(leads), FS, names[: len(leads)]), **options)


def errors(true_s, found):
    counts = match(true_s, found.time_s).counts
    return counts.missed + counts.false


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(TIME_S))


def bells(at_s, width_s):
    return np.exp(-0.5 * ((TIME_S[:, None] - at_s) / width_s) ** 2).sum(axis=1)


def outside_middle(time_s):
    return time_s[(time_s < 20) | (time_s >= 40)]


@pytest.mark.parametrize("fs", [100, 128, 360, 512.4, 1000, 2000])
def test_beats_lie_on_the_r_peak_at_any_rate(fs):
    waveform, beats = synthesize(60, fs=fs, rhythm="ventricular_ectopy")
    found = detect(waveform)
    assert found.time_s == pytest.approx(beats.time_s, abs=0.008)
    assert found.unusable == []


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (200, 512), (-4e4, 8e6)])
def test_polarity_gain_and_offset_change_nothing(heart, gain, offset):
    samples, _ = heart
    assert find(samples * gain + offset).time_s == pytest.approx(find(samples).time_s, abs=1e-4)


@pytest.mark.parametrize("bpm", [25, 40, 120, 200, 250])
def test_slow_and_fast_hearts_are_followed(bpm):
    true_s = np.arange(0.5, 59.7, 60 / bpm)
    squeeze = min(1, np.sqrt(60 / bpm))
    samples = bells(true_s, 0.01) + 0.3 * bells(true_s + 0.28 * squeeze, 0.05 * squeeze)
    assert errors(true_s, find(samples + noise(0.01))) <= len(true_s) // 200


def test_a_simulators_still_baseline_is_not_a_flat_line():
    true_s = np.arange(0.5, 59.7, 2.0)
    found = find(np.round(bells(true_s, 0.01), 3))
    assert (errors(true_s, found), found.unusable) == (0, [])


def test_ventricular_tachycardia_with_no_baseline_left_is_counted(heart):
    turn = 2 * np.pi * 3 * TIME_S
    found = find(np.where(MIDDLE, np.sin(turn) + 0.3 * np.sin(2 * turn), heart[0]) + noise(0.01))
    assert np.ptp(np.searchsorted(found.time_s, [20, 40])) == pytest.approx(60, abs=3)
    assert found.unusable == []


HARDSHIPS = {
    "a huge spike": lambda x, beats_s: x + 80 * bells(beats_s[[20]] + 0.45, 0.005),
    "a tenfold drop": lambda x, _: x * np.where(TIME_S > 30, 0.1, 1),
    "a tenfold rise": lambda x, _: x * np.where(TIME_S > 30, 10, 1),
    "tall T waves": lambda x, beats_s: x + 1.3 * bells(beats_s + 0.27, 0.045),
    "pacing spikes": lambda x, beats_s: x + 3 * bells(beats_s - 0.05, 0.002),
    "50 Hz hum": lambda x, _: x + np.sin(2 * np.pi * 50 * TIME_S),
    "60 Hz hum": lambda x, _: x + np.sin(2 * np.pi * 60 * TIME_S),
    "a swaying baseline": lambda x, _: x + 2 * np.sin(2 * np.pi * 0.3 * TIME_S),
    "clipped R peaks": lambda x, _: np.minimum(x, 0.6),
    "scattered missing samples": lambda x, _: np.where(noise(1) > 2.3, np.nan, x),
}


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_it_costs_at_most_one_beat_to_cope_with(heart, hardship):
    samples, true_s = heart
    found = find(HARDSHIPS[hardship](samples, true_s))
    assert errors(true_s, found) <= 1
    assert found.unusable == []


@pytest.mark.parametrize(
    ("filler", "kind", "reason"),
    [
        (np.nan, "gap", "missing"),
        (0.1, "noise", "flat"),
        (5.0, "noise", "clipped"),
        (noise(0.6), "noise", "noisy"),
        (np.sin(2 * np.pi * 50 * TIME_S) + noise(0.005), "noise", "noisy"),
    ],
)
def test_a_lost_stretch_is_a_span_with_its_cause_and_no_beats(heart, filler, kind, reason):
    samples, true_s = heart
    found = find(np.where(MIDDLE, filler, samples))
    [span] = found.unusable
    assert (span.kind, span.evidence["reason"]) == (kind, reason)
    assert (span.start_s, span.end_s) == pytest.approx((20, 40), abs=1.2)
    assert not np.any((found.time_s > 20.2) & (found.time_s < 39.8))
    assert errors(outside_middle(true_s), found) <= 2


@pytest.mark.parametrize("p_wave_mv", [0, 0.14])
def test_a_stopped_heart_is_neither_noise_nor_beats(heart, p_wave_mv):
    samples, true_s = heart
    silence = noise(0.008) + p_wave_mv * bells(true_s - 0.17, 0.023)
    found = find(np.where(MIDDLE, silence, samples))
    assert not np.any((found.time_s > 20.2) & (found.time_s < 39.8))
    assert found.unusable == []


@pytest.mark.parametrize(
    "samples",
    [noise(1), noise(1e-3, 1), noise(1, 2).cumsum(), np.sin(2 * np.pi * 60 * TIME_S), 0 * TIME_S],
    ids=["white", "faint", "random walk", "hum", "flat"],
)
def test_with_no_heart_in_it_the_whole_signal_is_noise(samples):
    found = find(samples)
    assert len(found.time_s) == 0
    assert sum(span.duration_s for span in found.unusable) == pytest.approx(60)


@pytest.mark.parametrize("n_samples", [0, 1, 7])
def test_a_few_samples_give_no_beats(n_samples):
    assert len(find(np.arange(n_samples)).time_s) == 0


@pytest.mark.parametrize("name", ["MLII", "ii", "ECG II", "Lead_II"])
def test_lead_two_is_preferred_however_it_is_spelled(heart, name):
    assert find(heart[0], heart[0], names=("III", name)).lead == 1


@pytest.mark.parametrize("filler", [np.nan, 0.1, noise(0.6)])
def test_another_lead_stands_in_where_the_first_is_lost(heart, filler):
    samples, true_s = heart
    found = find(np.where(MIDDLE, filler, samples), noise(1, 5), -0.4 * samples)
    assert (found.lead, found.unusable, errors(true_s, found)) == (0, [], 0)
    assert sum(span.duration_s for span in found.borrowed) == pytest.approx(20, abs=2)


def test_a_dead_lead_hands_over_to_a_live_one(heart):
    samples, true_s = heart
    found = find(0 * samples, samples)
    assert (found.lead, found.borrowed, errors(true_s, found)) == (1, [], 0)


def test_a_named_lead_gets_no_help_and_a_wrong_name_lists_the_leads(heart):
    samples, _ = heart
    assert len(find(0 * samples, samples, lead="ii").time_s) == 0
    with pytest.raises(InputError, match="no lead 'aVF'. The leads are: II, V1"):
        find(samples, samples, lead="aVF")


def test_a_long_recording_is_read_in_bounded_blocks_with_rising_progress():
    class Watched(ArrayWaveform):
        longest = 0

        def read(self, lead, start, stop):
            self.longest = max(self.longest, stop - start)
            return super().read(lead, start, stop)

    source, beats = synthesize(3600, fs=FS)
    waveform, done = Watched(source.read(0, 0, source.n_samples), FS), []
    assert errors(beats.time_s, detect(waveform, progress=done.append)) == 0
    assert waveform.longest < waveform.n_samples / 5
    assert len(done) > 5 and done == sorted(done)


@pytest.mark.parametrize(
    ("database", "name", "most_errors"),
    [("mitdb", "100", 0), ("mitdb", "105", 17), ("mitdb", "217", 2), ("svdb", "801", 0)],
)
def test_errors_on_records_it_was_not_trained_on_stay_pinned(data_dir, database, name, most_errors):
    counts = score(datasets.load(data_dir, database, name))
    assert counts.missed + counts.false <= most_errors


def test_one_lead_holds_up_under_electrode_motion_at_6_db(data_dir):
    record = datasets.load(data_dir, "mitdb", "119")
    counts = score(record, ONE_LEAD, datasets.with_noise(data_dir, record, "em", 6))
    assert min(counts.sensitivity, counts.predictivity) > 99


@pytest.mark.parametrize("name", ["108", "116", "208"])
def test_beats_lost_to_a_changed_shape_or_a_saturated_amplifier_make_no_pause(data_dir, name):
    found = detect(datasets.load(data_dir, "mitdb", name).waveform, lead="MLII")
    for i in np.flatnonzero(np.diff(found.time_s) > 3):
        start_s, end_s = found.time_s[i : i + 2]
        assert any(span.start_s < end_s and span.end_s > start_s for span in found.unusable)
