import numpy as np
import pytest

from ecg.errors import InputError
from ecg.evaluation import Table, datasets
from ecg.evaluation.matching import Counts, match
from ecg.results import Episode


def counts(reference_s, detected_s, unscored=()):
    return match(np.array(reference_s, float), np.array(detected_s, float), unscored).counts


def test_a_detection_counts_within_150_ms_and_no_further():
    assert counts([1, 2, 3], [1.15, 1.85, 3.151]) == Counts(hits=2, missed=1, false=1)


def test_each_beat_pairs_once_with_its_closest_partner():
    paired = match(np.array([1.0, 2.0, 2.2]), np.array([0.9, 1.02, 2.12]))
    assert (paired.reference.tolist(), paired.detected.tolist()) == ([0, 2], [1, 2])
    assert (paired.missed.tolist(), paired.false.tolist()) == ([1], [0])


def test_nothing_counts_inside_an_unscored_span():
    assert counts([1, 5, 9], [1, 4, 6], [Episode("vf", 3, 7)]) == Counts(1, 1, 0)


def test_empty_lists_are_all_misses_or_all_false():
    assert (counts([1], []), counts([], [1])) == (Counts(0, 1, 0), Counts(0, 0, 1))


def test_a_table_prints_as_aligned_markdown():
    table = Table("Title", ["Name", "Se"], [["a", 99.456], ["b", None]], "A note.")
    assert table.markdown() == (
        "### Title\n\n| Name | Se    |\n| ---- | ----- |\n| a    | 99.46 |\n| b    |       |"
        "\n\nA note."
    )


def test_a_missing_database_is_named(tmp_path):
    with pytest.raises(InputError, match="mitdb"):
        datasets.record_names(tmp_path, "mitdb")


def test_record_207_has_its_published_beats_and_flutter(data_dir):
    record = datasets.load(data_dir, "mitdb", "207")
    labels, n_beats = np.unique(record.beats.label, return_counts=True)
    assert dict(zip(labels, n_beats, strict=True)) == {"N": 1543, "S": 107, "V": 210}
    assert len(record.unscored) == 6
    assert "VFL" in {span.kind for span in record.rhythms}


def test_noise_is_mixed_at_the_asked_ratio(data_dir):
    record = datasets.load(data_dir, "mitdb", "119")
    clean = record.waveform.read(0, 0, 650_000)
    added = datasets.with_noise(data_dir, record, "em", 6).read(0, 0, 650_000) - clean
    peaks = np.round(record.beats.time_s * 360).astype(int)
    height = np.median([np.ptp(clean[peak - 18 : peak + 19]) for peak in peaks])
    assert 10 * np.log10(height**2 / 8 / added.var()) == pytest.approx(6, abs=0.05)
