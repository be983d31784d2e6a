from dataclasses import replace

import numpy as np
import pytest

from ecg.analysis import analyze
from ecg.evaluation import confusion, review
from ecg.evaluation.datasets import load
from ecg.results import Beats
from ecg.review.cards import make_cards
from ecg.review.edits import Edit, correct_beats
from ecg.review.lessons import Lesson, learn, teach
from ecg.source import ArrayWaveform, Source
from ecg.synthetic import synthesize


def clustered(truth, label):
    """The true beats under these labels, with a cluster for each true shape."""
    return replace(Beats.of(truth.time_s, label), cluster=(truth.label == "V").astype(np.int16))


@pytest.fixture(scope="module")
def heart():
    waveform, truth = synthesize(300, rhythm="ventricular_ectopy", seed=1)
    assert (truth.label == "V").sum() > 10
    return waveform, truth


def lesson_from(waveform, beats, cluster, label):
    cards = make_cards(beats, beats, [])
    card = max((card for card in cards if card.cluster == cluster), key=len)
    return learn(waveform, 0, card, label, cards)


def everywhere(beats, *lessons):
    return [(lesson, np.ones(len(beats), bool)) for lesson in lessons]


def test_every_beat_is_on_one_card_and_a_relabelled_card_keeps_its_place(heart):
    _, truth = heart
    beats = clustered(truth, truth.label)
    beats.confidence[truth.label == "V"] = 0.6
    cards = make_cards(beats, beats, [])
    assert np.array_equal(np.sort(np.concatenate([c.time_s for c in cards])), truth.time_s)
    assert cards[0].label == "V"
    removed = correct_beats(beats, [Edit("relabel", "X", 0, 300, cards[0].time_s)])
    first = make_cards(beats, removed, [])[0]
    assert (first.label, first.automatic, len(first)) == ("X", "V", len(cards[0]))


def test_a_shape_called_ventricular_labels_its_like_at_another_rate_and_gain(heart):
    waveform, truth = heart
    lesson = lesson_from(waveform, clustered(truth, "N"), 1, "V")
    lesson = Lesson.from_bytes(lesson.label, lesson.lead, lesson.to_bytes())
    later, same = synthesize(300, fs=250, rhythm="ventricular_ectopy", seed=1)
    later = ArrayWaveform(900 * later.read(0, 0, later.n_samples), 250, later.leads, False)
    taught = teach(Beats.of(same.time_s), later, everywhere(same, lesson))
    assert np.array_equal(taught.label == "V", same.label == "V")


def test_a_lesson_says_nothing_about_another_lead(heart):
    waveform, truth = heart
    lesson = replace(lesson_from(waveform, clustered(truth, "N"), 1, "V"), lead="V5")
    assert set(teach(Beats.of(truth.time_s), waveform, everywhere(truth, lesson)).label) == {"N"}


def test_relabelling_between_n_and_s_teaches_nothing(heart):
    waveform, truth = heart
    assert lesson_from(waveform, clustered(truth, truth.label), 0, "S") is None


def test_a_few_beats_that_look_like_the_usual_ones_teach_nothing(heart):
    waveform, truth = heart
    beats = clustered(truth, truth.label)
    beats.cluster[np.flatnonzero(truth.label == "N")[::20]] = 2
    lesson = lesson_from(waveform, beats, 2, "V")
    assert np.array_equal(teach(beats, waveform, everywhere(beats, lesson)).label, truth.label)


def test_a_shape_called_s_makes_only_its_early_beats_s():
    waveform, truth = synthesize(300, rhythm="atrial_ectopy", seed=1)
    all_v = clustered(truth, "V")
    taught = teach(all_v, waveform, everywhere(truth, lesson_from(waveform, all_v, 0, "S")))
    assert set(taught.label[truth.label == "N"]) == {"N"}
    assert (taught.label[truth.label == "S"] == "S").mean() > 0.8


def test_a_later_decision_about_a_shape_sets_the_earlier_lesson_aside(heart):
    waveform, truth = heart
    first = lesson_from(waveform, clustered(truth, "N"), 1, "V")
    second = lesson_from(waveform, clustered(truth, truth.label), 1, "X")
    taught = teach(Beats.of(truth.time_s), waveform, everywhere(truth, first, second))
    assert set(taught.label) == {"N"}


def test_the_simulated_review_mends_a_wrong_cluster_of_a_real_record(data_dir):
    record = load(data_dir, "mitdb", "119")
    analysis = analyze(Source(record.waveform))
    analysis.beats.label[analysis.beats.label == "V"] = "F"
    before, *_, after = review.reviewed(record, analysis)
    assert confusion.sensitivity(before, confusion.V) == 0
    assert confusion.sensitivity(after, confusion.V) > 0.99
    _, taught = review.carried_over(record, analysis)
    assert confusion.sensitivity(taught, confusion.V) > 0.95
    assert confusion.predictivity(taught, confusion.V) == 1
