import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.detect import StreamDetector, tracker
from ecg.errors import InputError
from ecg.evaluation.matching import Counts, match
from ecg.spans import merge_spans
from ecg.synthetic import synthesize


def eventful(fs):
    """A minute with ectopy, a gap, a flat line, a rail and a burst of noise."""
    waveform, _ = synthesize(60, fs=fs, rhythm="ventricular_ectopy", seed=3)
    samples = waveform.read(0, 0, waveform.n_samples).copy()
    time_s = np.arange(len(samples)) / fs
    samples[(time_s > 10) & (time_s < 13)] = np.nan
    samples[(time_s > 20) & (time_s < 24)] = 0.1
    samples[(time_s > 30) & (time_s < 31)] = 5
    burst = (time_s > 40) & (time_s < 47)
    samples[burst] = np.random.default_rng(0).normal(0, 1, burst.sum())
    return samples


def joined(parts):
    spans = merge_spans(span for part in parts for span in part.unusable)
    return np.concatenate([part.time_s for part in parts]).tolist(), spans


def run(fs, chunks, restore=False):
    detector, parts = StreamDetector(fs), []
    for chunk in chunks:
        parts.append(detector.push(chunk))
        if restore:
            detector = StreamDetector.from_bytes(detector.to_bytes())
    return joined([*parts, detector.flush()])


@given(
    fs=st.sampled_from([100, 128, 250, 360, 512.414, 2000]),
    cuts=st.lists(st.floats(0, 1), max_size=120),
    restore=st.booleans(),
)
def test_chunking_and_saving_change_neither_beats_nor_spans(fs, cuts, restore):
    samples = eventful(fs)
    chunks = np.split(samples, sorted(int(cut * len(samples)) for cut in cuts))
    beats_s, spans = run(fs, [samples])
    assert len(beats_s) > 30
    assert {span.evidence["reason"] for span in spans} == {"missing", "flat", "clipped", "noisy"}
    assert run(fs, chunks, restore) == (beats_s, spans)


def test_one_sample_at_a_time_gives_the_same_beats():
    samples = eventful(100)[:2600]
    assert run(100, samples[:, None]) == run(100, [samples])


def test_a_beat_comes_out_within_two_thirds_of_a_second_and_never_before_the_settled_time():
    waveform, beats = synthesize(30, fs=250)
    detector, delays_s = StreamDetector(250), []
    for chunk in waveform.read(0, 0, waveform.n_samples).reshape(-1, 5):
        settled_s = detector.settled_s
        for time_s in detector.push(chunk).time_s:
            assert time_s >= settled_s
            delays_s.append(detector.n_samples / 250 - time_s)
    assert len(delays_s) >= len(beats) - 1
    assert max(delays_s) < 0.67


def test_a_lead_that_is_off_is_reported_while_it_still_is():
    detector = StreamDetector(250)
    detector.push(synthesize(10, fs=250)[0].read(0, 0, 2500))
    _, spans = joined([detector.push(np.full(250, 0.2)) for _ in range(5)])
    assert [(span.kind, span.start_s, span.end_s) for span in spans] == [("noise", 10, 15)]


def test_skipping_a_month_is_instant_and_keeps_the_clock():
    waveform, beats = synthesize(20, fs=360)
    samples, month_s = waveform.read(0, 0, waveform.n_samples), 30 * 86400
    detector = StreamDetector(360)
    parts = [detector.push(samples), detector.skip(month_s * 360)]
    detector = StreamDetector.from_bytes(detector.to_bytes())
    found_s, spans = joined([*parts, detector.push(samples), detector.flush()])
    true_s = np.concatenate([beats.time_s, beats.time_s + 20 + month_s])
    assert match(true_s, np.array(found_s)).counts == Counts(len(true_s), 0, 0)
    assert [(span.kind, span.start_s, span.end_s) for span in spans] == [("gap", 20, 20 + month_s)]


@given(st.lists(st.tuples(st.floats(width=32), st.integers(1, 200)), max_size=60))
def test_any_numbers_at_all_give_ordered_beats_within_the_signal(runs):
    samples = np.repeat([value for value, _ in runs], [n for _, n in runs])
    beats_s, spans = run(250, [samples])
    assert np.all(np.diff(beats_s) > 0)
    edges_s = [edge for span in spans for edge in (span.start_s, span.end_s)]
    assert all(0 <= time_s <= len(samples) / 250 for time_s in beats_s + edges_s)


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: b"",
        lambda saved: saved[:-1],
        lambda saved: b"QRS0" + saved[4:],
        lambda saved: saved[:20] + b"\x7f" * 8 + saved[28:],
    ],
)
def test_a_damaged_state_is_refused(damage):
    with pytest.raises(ValueError, match="saved detector"):
        StreamDetector.from_bytes(damage(StreamDetector(360).to_bytes()))


def test_weights_of_another_size_are_refused_before_they_can_overrun_a_buffer(monkeypatch):
    wider = tracker.Weights(*(np.tile(layer, 2) for layer in tracker.shipped_weights()))
    monkeypatch.setattr(tracker, "shipped_weights", lambda: wider)
    with pytest.raises(RuntimeError, match="do not fit"):
        StreamDetector(360)


@pytest.mark.parametrize("fs", [0, 10, 1e9, float("nan")])
def test_an_impossible_rate_is_refused_with_the_range(fs):
    with pytest.raises(InputError, match="from 50 to 20000 Hz"):
        StreamDetector(fs)
