import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from ecg.evaluation import confusion
from ecg.evaluation.confusion import NONE, N, S, V
from ecg.results import Beats


def test_kappa_agrees_with_scikit_learn():
    random = np.random.default_rng(0)
    truth = random.choice(4, 500, p=[0.7, 0.1, 0.15, 0.05])
    given = np.where(random.random(500) < 0.7, truth, random.integers(4, size=500))
    expected = cohen_kappa_score(truth, given)
    assert confusion.kappa(confusion.count(truth, given)) == pytest.approx(expected)


def test_missed_and_false_beats_count_against_their_class():
    truth = Beats.of([1, 2, 3, 4, 5], list("NVVSN"))
    matrix = confusion.compare(truth, Beats.of([1, 2.1, 3.5, 4, 5], list("NVVSN")))
    assert (matrix[V, NONE], matrix[NONE, V], matrix[N, N]) == (1, 1, 2)
    assert confusion.sensitivity(matrix, V) == confusion.predictivity(matrix, V) == 0.5
    assert confusion.jk(matrix) == pytest.approx(confusion.kappa(matrix) / 2 + 3 / 8)
    assert confusion.kappa(matrix) < 0.6


def test_a_fusion_or_unclassified_beat_called_v_is_no_false_v():
    truth = Beats.of(range(5), list("VFQFS"))
    matrix = confusion.compare(truth, Beats.of(range(5), list("VVVSS")))
    assert (confusion.predictivity(matrix, V), confusion.predictivity(matrix, S)) == (1, 0.5)


def test_the_interval_spans_what_different_patients_give():
    truth = np.array([N] * 20 + [S, V] * 5)
    right, wrong = confusion.count(truth, truth), confusion.count(truth, truth * 0)
    assert confusion.jk_interval([right] * 5) == pytest.approx((1, 1))
    low, high = confusion.jk_interval([right, wrong] * 5)
    assert 0 < low < confusion.jk(right + wrong) < high < 1
