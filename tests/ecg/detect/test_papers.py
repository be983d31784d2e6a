import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.detect import DETECTORS, detect
from ecg.detect.papers.fractional import frft
from ecg.errors import InputError
from ecg.evaluation import datasets
from ecg.evaluation.detection import PTB_COUNTS, ptb_counts, score, score_strip
from ecg.evaluation.matching import Counts, match
from ecg.source import ArrayWaveform
from ecg.synthetic import synthesize

PAPERS = DETECTORS[1:]
orders = st.floats(-4, 4)
lengths = st.sampled_from([255, 256, 360])


def packet(n):
    """A signal well inside the sampled square of time and frequency, so a turn loses nothing."""
    time = (np.arange(n) - n // 2) / np.sqrt(n)
    return np.exp(-np.pi * (time - 1) ** 2 + 5j * time) + np.exp(-2 * np.pi * (time + 1.5) ** 2)


@given(lengths)
def test_order_zero_is_the_signal_and_so_is_the_limit_towards_it(n):
    assert frft(packet(n), 0) == pytest.approx(packet(n))
    assert frft(packet(n), 1e-9) == pytest.approx(packet(n), abs=1e-6)


@given(lengths)
def test_order_one_is_the_fourier_transform_and_so_is_the_limit_towards_it(n):
    spectrum = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(packet(n)), norm="ortho"))
    assert frft(packet(n), 1) == pytest.approx(spectrum)
    assert frft(packet(n), 1 + 1e-9) == pytest.approx(spectrum, abs=1e-6)


@given(lengths, orders, orders)
def test_orders_add_up(n, first, second):
    twice = frft(frft(packet(n), first), second)
    assert twice == pytest.approx(frft(packet(n), first + second), abs=1e-6)


@given(lengths, orders)
def test_energy_is_kept(n, order):
    assert np.linalg.norm(frft(packet(n), order)) == pytest.approx(np.linalg.norm(packet(n)))


@pytest.mark.parametrize("detector", PAPERS)
@pytest.mark.parametrize(("fs", "seconds"), [(128, 1250), (1000, 10)])
def test_a_clean_heart_is_counted_on_a_strip_and_across_blocks(detector, fs, seconds):
    waveform, beats = synthesize(seconds, fs=fs)
    counts = match(beats.time_s, detect(waveform, detector).time_s).counts
    assert counts.missed + counts.false <= 1


@pytest.mark.parametrize("detector", PAPERS)
def test_raw_counts_with_a_gap_are_read_around_it(detector):
    waveform, beats = synthesize(60)
    counts = waveform.read(0, 0, waveform.n_samples) * 300 + 512
    counts[20 * 360 : 24 * 360] = np.nan
    found = detect(ArrayWaveform(counts, 360, calibrated=False), detector)
    assert [(span.kind, span.start_s, span.end_s) for span in found.unusable] == [("gap", 20, 24)]
    scored = match(beats.time_s, found.time_s, found.unusable).counts
    assert scored.missed + scored.false <= 1


@pytest.mark.parametrize("detector", PAPERS)
@pytest.mark.parametrize("samples", [[], [1, 2, 1], [0] * 3600, [np.nan] * 3600])
def test_nothing_is_found_in_nothing(detector, samples):
    assert len(detect(ArrayWaveform(np.array(samples), 360), detector).time_s) == 0


def test_an_unknown_detector_is_refused_with_the_choices():
    with pytest.raises(InputError, match="default, pan-tompkins, angle, frft, v2-crossing"):
        detect(synthesize(5)[0], "hamilton")


def test_v2_crossing_gives_its_papers_five_counts(data_dir):
    assert ptb_counts(data_dir, "v2-crossing") == PTB_COUNTS


def test_v2_crossing_reaches_98_percent_on_ludb(data_dir):
    names = datasets.record_names(data_dir, "ludb")
    strips = (datasets.load(data_dir, "ludb", name, "v2") for name in names)
    total = sum((score_strip(strip, "v2-crossing") for strip in strips), Counts())
    assert min(total.sensitivity, total.predictivity) >= 98


@pytest.mark.parametrize(
    ("detector", "most_errors"), [("pan-tompkins", 75), ("angle", 60), ("frft", 75)]
)
def test_errors_on_a_hard_record_stay_pinned(data_dir, detector, most_errors):
    counts = score(datasets.load(data_dir, "mitdb", "203"), detector)
    assert counts.missed + counts.false <= most_errors
