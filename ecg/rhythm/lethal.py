"""Ventricular fibrillation, flutter and tachycardia, from what the wave network saw."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecg.results import Beats, Episode
from ecg.rhythm.intervals import touches, union
from ecg.rhythm.kinds import RUN_BPM
from ecg.rhythm.network import Tensor, likeliest_runs, log_odds_of
from ecg.source import Waveform
from ecg.spans import subtract
from ecg.waves.frontend import FRAME_S
from ecg.waves.reading import Reading, read_between

# In log-odds: what a frame must beat, the price of a change, and a span's least sum over that bar.
_BAR, _SWITCH, _LEAST_TOTAL = -0.5, 4.0, 12.0
_LEAST_VT_S, _LEAST_VF_S = 1.5, 2.5
# Once it has lasted this long, it goes on for as long as it stays over a far lower bar.
ESTABLISHED_S, _GOES_ON, _ENDS = 5.0, -3.2, 8.0
# Under this mean probability, a span is only "possible".
_SURE = 0.75
# Much that is labelled VT in training is flutter, so far less than even odds make it VF.
_VF_BAR = -1.3
PACE_MEMORY_S = 12.0
_SURE_NORMAL, _FASTEST_SINUS_S, _MARCHING_SHARE = 0.7, 0.42, 0.45
# Waves faster than this are flutter, in which no beats are counted.
_FLUTTER_HZ, _DRIFT_HZ = 4.4, 2.7


def danger(reading: Reading) -> Tensor:
    """Each frame's probability of VF or VT."""
    return np.minimum(reading.track("vf") + reading.track("vt"), 1)


def find_lethal(reading: Reading, established: bool = False) -> list[Episode]:
    """`vf` and `vt` spans, which never overlap. `established` says that one was under way."""
    either = danger(reading)
    if either.max(initial=0) < 0.5 and not established:
        return []
    odds = log_odds_of(either)
    over = odds - np.float32(_BAR)
    runs = [
        (start, stop)
        for start, stop in likeliest_runs(over, _SWITCH)
        if over[start:stop].sum() >= _LEAST_TOTAL
        and (stop - start) * FRAME_S >= _LEAST_VT_S
        and not _is_drift(reading, slice(start, stop))
    ]
    doubt = np.float32(3) * (reading.track("noise") > 0.4)
    for start, stop in likeliest_runs((odds - doubt - np.float32(_GOES_ON)).clip(max=2), _ENDS):
        cores = [run for run in runs if run[0] < stop and start < run[1]]
        long = sum(last - first for first, last in cores) * FRAME_S >= ESTABLISHED_S
        if long or (established and start * FRAME_S < 2):
            first = start if established or not cores else cores[0][0]
            # It ends where it was last likely, unless the reading ends first.
            likely = np.flatnonzero(either[:stop] > 0.2).max(initial=first) + 1
            last = stop if stop == len(odds) else max([int(likely), *(run[1] for run in cores)])
            runs = sorted([run for run in runs if run not in cores] + [(first, last)])
    is_fast = reading.wave_hz > _FLUTTER_HZ
    lean = log_odds_of(reading.track("vf")) - np.float32(_VF_BAR) + np.float32(3.5) * is_fast
    spans = []
    for start, stop in runs:
        confidence = float(either[start:stop].mean())
        evidence = {"waveform": True, "confidence": round(confidence, 2)}
        if confidence < _SURE:
            evidence["possible"] = True
        edges = [start]
        for first, last in likeliest_runs(lean[start:stop], 2 * _SWITCH):
            if (last - first) * FRAME_S >= _LEAST_VF_S:
                edges += [start + first, start + last]
        edges_s = (reading.start_s + FRAME_S * np.array([*edges, stop])).tolist()
        for i, (start_s, end_s) in enumerate(zip(edges_s, edges_s[1:], strict=False)):
            if i % 2:
                per_min = round(60 * float(np.median(reading.wave_hz[start:stop])))
                told = {"urgent": True} | ({"waves_per_min": per_min} if per_min else {})
                spans.append(Episode("vf", start_s, end_s, evidence | told))
            elif end_s > start_s:
                spans.append(Episode("vt", start_s, end_s, dict(evidence)))
    return spans


def _is_drift(reading: Reading, frames: slice) -> bool:
    """Slow, doubtful waves in some noise are a wandering baseline."""
    is_doubtful = (
        danger(reading)[frames].mean() < _SURE and reading.track("noise")[frames].mean() > 0.05
    )
    return bool(is_doubtful and np.median(reading.wave_hz[frames]) < _DRIFT_HZ)


def unless_beats_march_on(spans: list[Episode], beats: Beats) -> list[Episode]:
    """Less the spans through which normal beats keep their earlier pace: those are artefact.

    The beats are as the classifier labelled them, which knows this patient's own shape.
    """
    if not spans:
        return spans
    normal = ((beats.label == "N") & (beats.confidence > _SURE_NORMAL)) | beats.paced
    both = normal[1:] & normal[:-1]
    starts_s, ends_s = beats.time_s[:-1], beats.time_s[1:]
    rr_s, kept = ends_s - starts_s, []
    for span in spans:
        before_s = rr_s[both & (ends_s < span.start_s) & (ends_s > span.start_s - PACE_MEMORY_S)]
        pace_s = np.median(before_s) if len(before_s) >= 3 else np.nan
        # Artefact may spoil the beats' shape too, but a pace kept exactly is no VT's.
        slack = np.where(both, 0.15, 0.06 * (pace_s > 60 / RUN_BPM))
        steady = (np.abs(rr_s - pace_s) < slack * pace_s) & (pace_s > _FASTEST_SINUS_S)
        # The newest beats have no label yet.
        end_s = max(min(span.end_s, *beats.time_s[-1:], np.inf), span.start_s + 1)
        shared_s = np.minimum(ends_s, end_s) - np.maximum(starts_s, span.start_s)
        if shared_s[steady].clip(min=0).sum() < _MARCHING_SHARE * (end_s - span.start_s):
            kept.append(span)
    return kept


def find_vf(
    waveform: Waveform, lead: int, weights: object = None, *, storms: bool = True
) -> list[Episode]:
    """The `vf` episodes of a lead, whatever its gain, polarity and sampling rate.

    `weights` and `storms` belonged to an earlier model, and no longer change anything.
    """
    if not waveform.n_samples:
        return []
    spans = find_lethal(read_between(waveform, lead, 0, waveform.duration_s))
    return subtract(
        [s for s in spans if s.kind == "vf"], [Episode("gap", waveform.duration_s, np.inf)]
    )


def under_lethal(beats: Beats, spans: Iterable[Episode]) -> Beats:
    """The beats as they stand once these spans are known: none in VF, and only V in VT."""
    spans = list(spans)
    in_vf, in_vt = (touches(beats.time_s, beats.time_s, union(spans, (k,))) for k in ("vf", "vt"))
    wrong = in_vt & (beats.label != "V")
    if not (in_vf.any() or wrong.any()):
        return beats
    return replace(
        beats,
        label=np.where(wrong, "V", beats.label),
        confidence=np.where(wrong, np.float32(0.6), beats.confidence),
        paced=beats.paced & ~wrong,
        wide=beats.wide & ~wrong,
        p_wave=beats.p_wave & ~wrong,
    )[~in_vf]
