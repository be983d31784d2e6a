"""The shipped models' errors on real records. New weights mean new counts here and in the docs."""

import numpy as np
import pytest

from ecg.classify import LiveWaveformClassifier, classify, classify_timing_live
from ecg.results import Beats

# Model, mitdb record, and on reference positions: S missed, S false, V missed, V false.
ERRORS = [
    ("cnn", "200", (25, 151, 35, 2)),
    ("cnn-map", "200", (22, 250, 20, 5)),
    ("default", "200", (15, 7, 12, 2)),
    ("default", "232", (0, 5, 0, 0)),
    ("default", "233", (0, 2, 3, 5)),
    ("frft-knn", "200", (30, 0, 43, 173)),
    ("frft-svm", "200", (30, 0, 41, 10)),
    ("live", "200", (7, 24, 29, 0)),
    ("live", "232", (15, 3, 0, 0)),
    ("live", "233", (0, 2, 3, 7)),
    ("rr-svm", "200", (16, 133, 185, 18)),
    ("timing", "200", (29, 28, 168, 37)),
    ("timing", "232", (78, 1, 0, 0)),
    ("timing", "233", (0, 133, 182, 3)),
    ("timing-live", "200", (26, 90, 256, 16)),
    ("timing-live", "232", (319, 2, 0, 18)),
    ("timing-live", "233", (1, 118, 236, 1)),
]


def labelled(model, waveform, time_s):
    if model == "timing":
        return classify(time_s)
    if model == "timing-live":
        return classify_timing_live(time_s, 0)
    if model == "live":
        live = LiveWaveformClassifier(waveform.fs)
        return Beats.join(live.push(waveform.read(0, 0, waveform.n_samples), time_s), live.flush())
    return classify(time_s, waveform=waveform, classifier=model)


@pytest.mark.parametrize("model, name, expected", ERRORS)
def test_a_shipped_model_makes_its_known_errors(mitdb, model, name, expected):
    truth = mitdb(name).beats
    given = labelled(model, mitdb(name).waveform, truth.time_s).label
    errors = [
        np.sum((one == label) & (other != label))
        for label in "SV"
        for one, other in ((truth.label, given), (given, truth.label))
    ]
    # Another processor rounds differently, which can tip a beat that was on the edge.
    assert errors == pytest.approx(expected, abs=2)
