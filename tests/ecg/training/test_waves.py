import numpy as np
import pytest

from ecg.training.waves.simulate import Heart, Shape, simulate
from ecg.training.waves.tapes import BEAT, SURE, UNKNOWN
from ecg.waves import network
from ecg.waves.network import FINDINGS, P


@pytest.mark.slow
def test_numpy_gives_what_pytorch_trained():
    torch = pytest.importorskip("torch")
    from ecg.training.waves.fit import Model

    torch.manual_seed(0)
    model, x = Model(), torch.randn(2, 256, 2)
    with torch.no_grad():
        network.forward(x, model.layer)
        theirs = network.forward(x, model.eval().layer)
    weights = {name: values.astype(np.float32) for name, values in model.weights().items()}
    for ours, expected in zip(network.run(weights, x.numpy()), theirs, strict=True):
        assert ours == pytest.approx(expected.numpy(), abs=0.01)


def test_simulated_complete_block_has_more_p_waves_than_beats():
    qrst = Shape(np.concatenate([np.hanning(12), 0.2 * np.hanning(40)]), 11, 20)
    hearts, rng = [Heart(None, Shape(0.1 * np.hanning(15), 12), qrst)], np.random.default_rng(0)
    tapes = [simulate(rng, hearts, [qrst]) for _ in range(80)]
    blocked = [t for t in tapes if (t.frames[:, FINDINGS.index("av_block_3")] == SURE).all()]
    assert blocked
    for tape in blocked:
        marks = (tape.ticks[0] > SURE / 2) & (tape.ticks[0] != UNKNOWN)
        onsets = (marks[1:] & ~marks[:-1]).sum(axis=0)
        assert onsets[P] > onsets[BEAT]
