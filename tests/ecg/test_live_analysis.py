import numpy as np
import pytest

from ecg.live_analysis import LiveAnalysis


def test_a_state_without_this_version_is_refused_and_not_misread():
    live = LiveAnalysis(360, 0)
    live.push(np.zeros(720, np.float32), np.empty(0))
    saved = live.to_bytes()
    assert LiveAnalysis.from_bytes(saved).end_s == 2
    # The first release saved no version.
    for other in (saved[8:], b"LIVE0000" + saved[8:], b""):
        with pytest.raises(ValueError, match="this version"):
            LiveAnalysis.from_bytes(other)
