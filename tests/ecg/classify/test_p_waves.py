import numpy as np
import pytest

from ecg.analysis import analyze
from ecg.classify import classify
from ecg.evaluation.datasets import load
from ecg.results import Beats
from ecg.source import Source
from ecg.synthetic import synthesize
from models.beats import pack, unpack
from tests.ecg.classify.test_live import stream


def live(waveform, time_s):
    return stream(waveform.read(0, 0, waveform.n_samples), time_s, 1)[0]


def final(waveform, time_s):
    return classify(time_s, waveform=waveform, lead=0)


@pytest.mark.parametrize("label", [live, final])
def test_sinus_beats_are_marked_as_having_a_p_wave_and_those_in_af_are_not(label):
    shares = {}
    for rhythm in ("sinus", "af"):
        waveform, beats = synthesize(120, rhythm=rhythm)
        shares[rhythm] = label(waveform, beats.time_s).p_wave.mean()
    assert shares["sinus"] > 0.9 and shares["af"] < 0.15


def test_the_mark_is_stored_apart_from_the_others():
    beats = Beats.of(np.arange(8.0))
    beats.p_wave[::2], beats.wide[:4], beats.paced[2:6] = True, True, True
    stored = unpack(pack(beats).tobytes())
    for mark in ("p_wave", "wide", "paced"):
        assert getattr(stored, mark).tolist() == getattr(beats, mark).tolist()


@pytest.mark.parametrize(("record", "af_s"), [("855", 0), ("804", 1799), ("845", 409)])
def test_p_waves_tell_chaotic_atrial_ectopy_from_af(data_dir, record, af_s):
    """svdb has no rhythm labels. From intervals alone, nine minutes of 855 read as AF."""
    summary = analyze(Source(load(data_dir, "svdb", record).waveform)).summary
    assert summary["af_s"] == pytest.approx(af_s, abs=10)
