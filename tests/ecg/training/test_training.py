import numpy as np
import pytest
from click.testing import CliRunner

from ecg.classify import features, network
from ecg.classify.intervals import intervals_s
from ecg.classify.papers import cnn_map
from ecg.errors import InputError
from ecg.evaluation import confusion, datasets
from ecg.evaluation.beats import fold_without, held_out
from ecg.synthetic import synthesize
from ecg.training import augment_rhythm, augment_signal, corpus, fitting, trainers
from ecg.training.papers.cnn_map import layers
from ecg.weights import store
from nabz.cli import main


@pytest.fixture(scope="module")
def torch():
    torch = pytest.importorskip("torch", reason="needs the train extra")
    yield torch
    # Training sets this for the whole process, and property tests need exact floats.
    torch.set_flush_denormal(False)


@pytest.fixture(scope="module")
def strip():
    waveform, beats = synthesize(400, rhythm="ventricular_ectopy", seed=1)
    samples = waveform.read(0, 0, waveform.n_samples)
    signals = np.array([samples, np.gradient(samples)])
    return augment_signal.Strip(signals, 360, beats.time_s, confusion.codes(beats.label))


def test_a_fitted_network_is_reproducible_and_serves_what_it_learned(torch, strip):
    seen = features.describe(list(strip.signals), 360, strip.time_s, intervals_s(strip.time_s, ()))
    # The class sits two beats after its cause, so the look back must be wired as in training.
    label = np.roll(strip.label, 2)
    example = corpus.Example("made-up", label, seen.rhythm, seen.leads)
    design = fitting.Design(reaches=(2, 0), steps=80, runs=4, run_beats=64, rate=0.01)
    first, second = (fitting.fit([example], design, 7, lambda _: None) for _ in range(2))
    assert all(np.array_equal(first[name], second[name]) for name in first)
    given = network.probabilities(first, seen.rhythm, seen.leads).argmax(axis=1)
    assert np.mean(given[label == confusion.V] == confusion.V) > 0.9
    assert np.mean(given == label) > 0.98


def test_the_papers_network_has_its_33400_parameters_and_runs_without_pytorch(torch):
    weights, model = store.load("cnn-map"), layers().eval()
    names = [name for name, values in model.state_dict().items() if values.ndim]
    assert sum(weights[name].size for name in names) == 33_400
    model.load_state_dict({name: torch.tensor(weights[name]) for name in names}, strict=False)
    rows = np.random.default_rng(0).normal(0, 0.2, (5, 300)).astype(np.float32)
    expected = model(torch.from_numpy(rows[:, None])).softmax(1).detach().numpy()
    assert cnn_map.probabilities(weights, rows, False) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("form", range(len(cnn_map.FORMS)))
def test_the_map_undoes_a_scale_and_shift_between_patients(form):
    patients = np.random.default_rng(0).normal(size=(4, 3, 150))
    moved = 1.3 * patients[2, ::-1] + 0.2
    assert cnn_map.mapped(moved, moved, patients, form) == pytest.approx(
        patients[2, ::-1], abs=1e-3
    )


@pytest.mark.parametrize("rhythm", augment_rhythm.WAVEFORM_RHYTHMS)
def test_a_rewritten_rhythm_keeps_a_qrs_at_every_beat(strip, rhythm):
    random = np.random.default_rng(0)
    plan = rhythm(random, len(strip.label), 0.8)
    new = augment_signal.with_rhythm(random, strip, plan)
    assert np.diff(new.time_s) == pytest.approx(plan.rr_s[1:], abs=1 / 360)
    heights = np.ptp(new.signals[0, new.around(-0.06, 0.06)], axis=1)
    assert heights.min() > 0.3 * strip.qrs_heights()[0]


def test_no_default_model_learns_from_ds2(data_dir):
    names = {record.name for record in corpus.records(data_dir)}
    assert names.isdisjoint(datasets.DS2)
    assert set(held_out("ds1")["patients"]) == set(datasets.DS1)
    for name in datasets.DS1:
        assert set(fold_without(name, "waveform")["patients"]) < names - {name}


def test_every_model_that_can_be_trained_is_shipped():
    assert set(trainers()) <= {path.stem for path in store.SHIPPED.glob("*.npz")}


def test_nabz_train_rebuilds_a_shipped_model(data_dir, tmp_path):
    arguments = ["train", str(data_dir), "--model", "frft-knn", "--out", str(tmp_path)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    with np.load(tmp_path / "frft-knn.npz") as rebuilt:
        for name, values in store.load("frft-knn").items():
            assert rebuilt[name] == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize("model, cause", [("best", "No model 'best'"), ("rr-svm", "No record 101")])
def test_nabz_train_names_what_it_lacks(tmp_path, model, cause):
    arguments = ["train", str(tmp_path), "--model", model, "--out", str(tmp_path)]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_own_weights_come_before_the_shipped_and_bad_ones_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("NABZ_WEIGHTS_DIR", str(tmp_path))
    store.save(tmp_path / "rr-svm.npz", {"mean": np.ones(8)})
    assert store.path_of("rr-svm").parent == tmp_path
    assert store.path_of("cnn-map").parent == store.SHIPPED
    np.savez(tmp_path / "pickled.npz", code=np.array([print], dtype=object))
    with pytest.raises(InputError, match="pickled.npz"):
        store.load("pickled")
