"""Ventricular fibrillation, flutter and tachycardia, from what the wave network saw."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecg.results import Beats, Episode
from ecg.rhythm.intervals import Mask, touches, union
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
# From this length it is carried on, by even beats that are closer together than this.
_CARRIED_S, _CARRIED_RR_S, _UNSURE_FRAMES = 8.0, 0.45, 4
# Or by waves: over so many frames, nearly all keep this share of its height, and of the tallest.
_WAVE_FRAMES, _KEPT_HEIGHT, _RESTLESS, _MOST_SPIKES = 8, 0.3, 0.2, 6
# A spike bends by its whole height. It is far sharper than the waves under it, but not far taller.
_SPIKE_BEND, _SPIKE_SHARPER, _SPIKE_TALLER, _SPIKE_FRAMES = 1.0, 3.0, 3.5, 40
# The waves may wane for this many frames.
_LULL_FRAMES = 8
# Under this mean probability, a span is only "possible".
_SURE = 0.75
# Much that is labelled VT in training is flutter, so far less than even odds make it VF.
_VF_BAR = -1.3
PACE_MEMORY_S = 12.0
_SURE_NORMAL, _FASTEST_SINUS_S, _MARCHING_SHARE = 0.7, 0.42, 0.45
# A beat at a VT's edge is left out if it is this surely N, and VT is less likely there than this.
_SURE_EDGE, _WELL_INSIDE = 0.6, 0.8
# Waves faster than this are flutter, in which no beats are counted.
_FLUTTER_HZ, _DRIFT_HZ = 4.4, 2.7


def danger(reading: Reading) -> Tensor:
    """Each frame's probability of VF or VT."""
    return np.minimum(reading.track("vf") + reading.track("vt"), 1)


def find_lethal(reading: Reading, under_way_s: float | None = None) -> list[Episode]:
    """`vf` and `vt` spans, which never overlap. One was established up to `under_way_s`."""
    either, established = danger(reading), under_way_s is not None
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
    runs, by_waves = _carried_on(reading, runs, under_way_s)
    is_fast = reading.wave_hz > _FLUTTER_HZ
    lean = log_odds_of(reading.track("vf")) - np.float32(_VF_BAR) + np.float32(3.5) * is_fast
    lean[by_waves] = _SWITCH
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


def _carried_on(
    reading: Reading, runs: list[tuple[int, int]], under_way_s: float | None
) -> tuple[list[tuple[int, int]], Mask]:
    """The runs, of which the established last for as long as their beats or their waves do.

    Deep in a VT the network may take it for SVT, and a pacemaker's spikes in VF for beats. Also
    gives the frames that only their waves carry, in which no beats can be counted.
    """
    seeds = [(start, stop, (stop - start) * FRAME_S >= _CARRIED_S) for start, stop in runs]
    if under_way_s is not None:
        known = min(round((under_way_s - reading.start_s) / FRAME_S), len(reading.findings))
        # The newest frames of an earlier look are not to be trusted.
        seeds.append((0, max(known - _UNSURE_FRAMES, 1), True))
    joined: list[tuple[int, int]] = []
    by_waves = np.zeros(len(reading.findings), np.bool_)
    for start, stop, is_long in sorted(seeds):
        last = stop
        if is_long and (last := _same_pace_to(reading, stop)) == stop:
            last = _waves_to(reading, stop)
            by_waves[stop:last] = True
            # An earlier look has judged what came before, but a VF needs a length to be named.
            if last > stop and (start, stop) not in runs:
                by_waves[max(stop - round(_LEAST_VF_S / FRAME_S), 0) : stop] = True
        if last == stop and (start, stop) not in runs:
            continue
        if joined and start <= joined[-1][1]:
            start, last = joined[-1][0], max(last, joined.pop()[1])
        joined.append((start, last))
    return joined, by_waves


def _same_pace_to(reading: Reading, frame: int) -> int:
    """The frame at which the fast, even beats that lead up to this one end."""
    time_s = reading.beats["time_s"][reading.beats["belief"] > 0.35]
    first = last = int(time_s.searchsorted(reading.start_s + frame * FRAME_S)) - 1
    if first < 6 or (pace_s := np.median(np.diff(time_s[first - 6 : first + 1]))) > _CARRIED_RR_S:
        return frame
    fast = reading.at("svt", time_s) + reading.at("vt", time_s) + reading.at("vf", time_s) > 0.3
    while last + 1 < len(time_s) and fast[last + 1]:
        if abs(time_s[last + 1] - time_s[last] - pace_s) > 0.2 * pace_s:
            break
        last += 1
    end = int((time_s[last] - reading.start_s) / FRAME_S) + 1
    return max(frame, min(end, len(reading.findings))) if last > first else frame


def _waves_to(reading: Reading, frame: int) -> int:
    """The frame up to which the waves that lead up to this one go on between pacing spikes.

    A wide rhythm never rests either, so beats that are no spikes end it.
    """
    swing, end = reading.swing, frame
    height = np.median(swing[max(frame - 3 * _WAVE_FRAMES, 0) : frame])
    beats_s = reading.beats["time_s"][reading.beats["belief"] > 0.35]
    for at in range(frame, len(swing)):
        first = max(min(at, len(swing) - _WAVE_FRAMES), 0)
        ordered = np.sort(swing[first : first + _WAVE_FRAMES])
        start_s = reading.start_s + first * FRAME_S
        count = np.diff(beats_s.searchsorted((start_s - 1, start_s + 2)))[0]
        is_restless = ordered[1] > max(_KEPT_HEIGHT * height, _RESTLESS * ordered[-3])
        # With no beats in it, the network's own judgement stands: it may be an asystole.
        if (
            is_restless
            and 1 <= count <= _MOST_SPIKES
            and _has_spikes(reading, first + _WAVE_FRAMES)
        ):
            end = at + 1
        elif at - end >= _LULL_FRAMES:
            break
    return end


def _has_spikes(reading: Reading, stop: int) -> bool:
    """In the sharpest tenth of the ten seconds before this frame."""
    frames = slice(max(stop - _SPIKE_FRAMES, 0), stop)
    sharp, swing = reading.sharpness[frames], reading.swing[frames]
    top = np.argsort(sharp)[-(len(sharp) // 10 + 1) :]
    bend, height = np.median(sharp[top]), np.median(swing[top])
    is_sharp = bend > max(_SPIKE_SHARPER * np.median(sharp), _SPIKE_BEND * height)
    return bool(is_sharp and height < _SPIKE_TALLER * np.median(swing))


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


def without_normal_edges(spans: list[Episode], beats: Beats, reading: Reading) -> list[Episode]:
    """The spans, with each short VT cut back from the conducted beats at its ends.

    A span is made of whole frames, and would turn those beats into V and a triplet into an alarm.
    """
    kept = []
    for span in spans:
        first, stop = beats.time_s.searchsorted((span.start_s, span.end_s))
        if span.kind == "vt" and span.duration_s < ESTABLISHED_S and stop - first > 2:
            own = beats[first:stop]
            is_normal = (own.label == "N") & (own.confidence > _SURE_EDGE)
            is_normal &= reading.at("vt", own.time_s) < _WELL_INSIDE
            start_s = float(own.time_s[1]) - 0.1 if is_normal[0] else span.start_s
            end_s = float(own.time_s[-2]) + 0.1 if is_normal[-1] else span.end_s
            span = replace(span, start_s=start_s, end_s=end_s)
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
    if not (spans := [span for span in spans if span.kind in ("vf", "vt")]):
        return beats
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
