import numpy as np
from numpy.testing import assert_array_equal

from ecg.holes import ClosedUp
from ecg.readers.lazy import LazyWaveform, Piece


def test_every_sample_keeps_its_true_time_when_long_holes_are_shortened():
    def piece(start):
        return Piece(start, 500, [lambda a, b: np.arange(start + a, start + b, dtype=np.float32)])

    whole = LazyWaveform(100, ["II"], [piece(at) for at in (0, 900, 500_000, 8_000_000)], True)
    closed = ClosedUp(whole)
    samples = closed.read(0, 0, closed.n_samples)
    known = np.flatnonzero(np.isfinite(samples))
    assert closed.duration_s < 300 and len(known) == 2000
    assert_array_equal(np.rint(100 * closed.true_s(known / 100)), samples[known])
    for start, stop in [(7_899, 7_900), (7_900, 7_900), (7_900, 14_500), (14_400, 27_000)]:
        assert_array_equal(closed.read(0, start, stop), samples[start:stop])
