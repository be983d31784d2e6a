"""The rules that turn the wave network's beliefs into VT and VF, on made-up readings."""

import numpy as np
import pytest

from ecg.classify.revise import revise_beats
from ecg.results import Beats, Episode
from ecg.rhythm import find_episodes, is_urgent
from ecg.rhythm.lethal import find_lethal, under_lethal, without_normal_edges
from ecg.waves.network import FINDINGS
from ecg.waves.reading import BEAT, P_WAVE, Reading

FRAMES_S = np.arange(160) / 4


def reading(beats_s, swing=1.0, sharp=1.0, **beliefs):
    """Forty seconds. Each belief is (start_s, end_s, probability)."""
    findings = np.full((160, len(FINDINGS)), 0.002, np.float32)
    for name, (start_s, end_s, belief) in beliefs.items():
        findings[(start_s <= FRAMES_S) & (end_s > FRAMES_S), FINDINGS.index(name)] = belief
    beats = np.zeros(len(beats_s), BEAT)
    beats["time_s"], beats["belief"], beats["classes"] = beats_s, 0.9, (0.9, 0.05, 0.05, 0)
    ones = np.ones(160, np.float32)
    no_p_waves = np.zeros(0, P_WAVE)
    return Reading(0, findings, 0 * ones, beats, no_p_waves, ones[:0], sharp * ones, swing * ones)


def test_a_long_vt_lasts_as_long_as_its_pace():
    beats_s = np.r_[np.arange(0.1, 25, 0.32), np.arange(26, 40, 0.46)]
    [vt] = find_lethal(reading(beats_s, vt=(0, 12, 0.95), svt=(12, 40, 0.8)))
    assert vt.end_s == pytest.approx(25, abs=0.3)


def test_a_short_vt_is_not_carried_on_through_an_svt():
    [vt] = find_lethal(reading(np.arange(0.1, 40, 0.32), vt=(9, 12, 0.95), svt=(12, 40, 0.8)))
    assert vt.end_s == 12


@pytest.mark.parametrize(("rests_from_s", "end_s"), [(40, 40), (25, 24), (12, 12)])
def test_pacing_spikes_in_vf_do_not_end_it_until_the_line_rests(rests_from_s, end_s):
    spikes_s = np.arange(12.1, 40, 1.0)
    swing = np.where(FRAMES_S % 1 == 0, 2, np.where(rests_from_s > FRAMES_S, 1, 0.1))
    [vf] = find_lethal(
        reading(spikes_s, swing, np.where(FRAMES_S % 1 == 0, 5, 1), vf=(0, 12, 0.95))
    )
    assert vf.kind == "vf" and vf.end_s == pytest.approx(end_s, abs=1)


@pytest.mark.parametrize(
    ("taller", "sharper"), [(1.5, 1.9), (8, 20)], ids=["wide beats", "narrow beats over ripples"]
)
def test_a_rhythm_that_returns_ends_vf_although_its_line_never_rests(taller, sharper):
    swing, sharp = (np.where(FRAMES_S % 1 == 0, by, 1) for by in (taller, sharper))
    [vf] = find_lethal(reading(np.arange(12.1, 40, 1.0), swing, sharp, vf=(0, 12, 0.95)))
    assert vf.end_s == 12


def test_vf_is_not_carried_on_through_a_line_with_no_beats():
    [vf] = find_lethal(reading([], vf=(0, 12, 0.95)))
    assert vf.end_s == 12


def test_a_triplet_does_not_swallow_its_neighbours_and_begins_on_its_first_beat():
    beats_s = np.r_[np.arange(1, 10.1, 0.75), 10.4, 10.8, 11.2, np.arange(11.7, 20, 0.75)]
    beats = Beats.of(beats_s, np.where((beats_s > 10.1) & (beats_s < 11.5), "V", "N"))
    wide = [Episode("vt", 9.75, 11.75, {"waveform": True})]
    spans = without_normal_edges(wide, beats, reading(beats_s, vt=(10.25, 11.5, 0.95)))
    [vt] = find_episodes(under_lethal(beats, spans), spans, timing_only=False)
    assert (vt.kind, vt.start_s, vt.evidence["beats"], is_urgent(vt)) == ("vt", 10.4, 3, False)
    assert find_episodes(beats, [vt], timing_only=False) == [vt]


@pytest.mark.parametrize(
    ("rr_s", "until_s", "label"),
    [([0.35], 40, "S"), ([0.35], 12, "N"), ([0.3, 0.42, 0.35, 0.28, 0.4], 40, "N")],
)
def test_only_a_long_even_run_is_svt_on_the_networks_word_alone(rr_s, until_s, label):
    beats_s = np.cumsum(np.resize(rr_s, 110))
    seen = reading(beats_s, svt=(10, until_s, 0.8))
    revised = revise_beats(Beats.of(beats_s), seen, [], [])
    assert set(revised.label[np.abs(beats_s - (10 + until_s) / 2) < 0.8]) == {label}


def test_the_waves_of_vf_are_no_atrial_flutter():
    spans = [Episode(kind, 10, 30, {"waveform": True}) for kind in ("vf", "flutter")]
    found = find_episodes(Beats.of(np.arange(1, 10.0)), spans, timing_only=False)
    assert [episode.kind for episode in found] == ["vf"]
