import numpy as np

from ecg.detect import detect
from ecg.evaluation.datasets import DS2
from ecg.evaluation.detection import NOISE_RECORDS
from ecg.evaluation.matching import Counts, match
from ecg.source import ArrayWaveform
from ecg.training.qrs.augment import spoil
from ecg.training.qrs.strips import MITDB, Library


def test_no_scoring_record_is_trained_on():
    assert not set(MITDB) & {*DS2, *NOISE_RECORDS}


def test_labels_stay_on_their_beats_through_stretching_and_spoiling(data_dir):
    library, rng, total = Library(data_dir), np.random.default_rng(99), Counts()
    for _ in range(40):
        strip = library.strip(rng)
        spoil(rng, library, strip)
        if strip.cycles_from_s == np.inf:
            found = detect(ArrayWaveform(strip.samples, strip.fs))
            total += match(strip.beats_s, found.time_s, found.unusable).counts
    assert total.hits > 800
    assert total.sensitivity > 95
