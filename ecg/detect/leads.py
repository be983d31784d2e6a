"""Runs the default detector over a recording, asking other leads wherever the first is in doubt."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecg.detect.detection import Detection
from ecg.detect.stream import StreamDetector
from ecg.errors import InputError
from ecg.results import Episode
from ecg.source import Progress, Waveform
from ecg.spans import inside, merge_spans, subtract, unusable_span

Times = NDArray[np.float64]

_BLOCK = 1 << 17
_PREFERRED = ("MLII", "II")
_WARM_UP_S = 8.0
# Peaks of two leads this close are one event.
_LEAD_MATCH_S = 0.13
_REFRACTORY_S = 0.2
_SURE_LOGIT = 3.0
# What a readable lead says of an instant at which it shows no peak at all.
_SILENT_LOGIT = -4.0
# A readable island shorter than this, in the midst of noise, is luck.
_MIN_ISLAND_S = 3.0
_MIN_BEATS_PER_S = 0.5


def _plain(name: str) -> str:
    return re.sub(r"^(ECG|EKG|LEAD)+(?=.)", "", re.sub(r"[\W_]", "", name.upper()))


def ranked_leads(names: Sequence[str], preferred: Sequence[str] = _PREFERRED) -> list[int]:
    """Lead indices, with the preferred names first and the rest in the file's order."""
    ranks = {name: rank for rank, name in enumerate(preferred)}
    return sorted(range(len(names)), key=lambda i: ranks.get(_plain(names[i]), len(ranks)))


def find_lead(names: Sequence[str], wanted: str) -> int:
    """The lead with this name. Letter case and an "ECG" or "Lead" in front make no difference."""
    if wanted in names:
        return names.index(wanted)
    for index, name in enumerate(names):
        if _plain(name) == _plain(wanted):
            return index
    raise InputError(f"There is no lead {wanted!r}. The leads are: {', '.join(names)}")


@dataclass(frozen=True)
class _Reading:
    """One lead's beats and spans, and the odds that it gave to each of its peaks."""

    beats_s: Times
    unusable: list[Episode]
    peaks_s: Times
    logits: Times

    def opinion(self, time_s: Times) -> Times:
        """The log odds of a beat at each time."""
        first = np.searchsorted(self.peaks_s, time_s - _LEAD_MATCH_S)
        last = np.searchsorted(self.peaks_s, time_s + _LEAD_MATCH_S)
        best = np.full(len(time_s), _SILENT_LOGIT)
        for step in range(int((last - first).max(initial=0))):
            near = first + step < last
            best[near] = np.maximum(best[near], self.logits[first[near] + step])
        return np.where(inside(time_s, self.unusable), 0.0, best)


def _read(
    waveform: Waveform, lead: int, window: Episode, progress: Progress | None = None
) -> _Reading:
    start = max(0, int(window.start_s * waveform.fs))
    stop = min(waveform.n_samples, round(window.end_s * waveform.fs))
    detector, found, verdicts = StreamDetector(waveform.fs), [], []
    for at in range(start, stop, _BLOCK):
        found.append(detector.push(waveform.read(lead, at, min(at + _BLOCK, stop))))
        verdicts.append(detector.verdicts[detector.verdicts[:, 3] == 0, :2])
        if progress:
            progress(0.8 * (at - start) / (stop - start))
    found.append(detector.flush())
    verdicts.append(detector.verdicts[detector.verdicts[:, 3] == 0, :2])

    start_s, peaks = start / waveform.fs, np.concatenate(verdicts)
    spans = [
        replace(span, start_s=span.start_s + start_s, end_s=span.end_s + start_s)
        for span in merge_spans(span for part in found for span in part.unusable)
    ]
    beats_s = np.concatenate([part.time_s for part in found]) + start_s
    order = np.argsort(peaks[:, 0], kind="stable")
    p_beat = np.clip(peaks[order, 1], 1e-6, 1 - 1e-6)
    reading = _Reading(beats_s, spans, peaks[order, 0] + start_s, np.log(p_beat / (1 - p_beat)))
    return _with_hindsight(reading, unusable_span("noisy", start_s, stop / waveform.fs))


def _with_hindsight(reading: _Reading, whole: Episode) -> _Reading:
    """Joins noisy spans across doubtful islands, and drops beats that only noise can have made."""
    noisy = [span for span in reading.unusable if span.evidence["reason"] == "noisy"]
    dead = [span for span in reading.unusable if span.evidence["reason"] != "noisy"]
    beats_s = reading.beats_s[~inside(reading.beats_s, dead)]
    proofs_s = _proofs_of_a_heart(beats_s, replace(reading, unusable=[]).opinion(beats_s))
    if not len(proofs_s):
        return replace(reading, beats_s=beats_s[:0], unusable=merge_spans([*dead, whole]))

    def count(time_s: Times, span: Episode) -> int:
        return int(np.searchsorted(time_s, span.end_s) - np.searchsorted(time_s, span.start_s))

    islands = subtract([whole], noisy) if noisy else []
    noisy += [
        island
        for island in islands
        if island.duration_s < _MIN_ISLAND_S
        or (count(beats_s, island) and not count(proofs_s, island))
    ]
    noisy = merge_spans(noisy)
    stray = [span for span in noisy if count(beats_s, span) < _MIN_BEATS_PER_S * span.duration_s]
    beats_s = beats_s[~inside(beats_s, stray)]
    return replace(reading, beats_s=beats_s, unusable=merge_spans(dead + noisy))


def _proofs_of_a_heart(beats_s: Times, logits: Times) -> Times:
    """The beats that noise cannot explain: three sure ones in a row, or eight regular ones."""
    if len(beats_s) < 3:
        return beats_s[logits > 2 * _SURE_LOGIT]
    sure = np.convolve(np.minimum(logits, 2 * _SURE_LOGIT), np.ones(3), "same") > 3 * _SURE_LOGIT
    rr_s = np.diff(beats_s)
    steady = np.pad(np.abs(np.log(rr_s[1:] / rr_s[:-1])) < 0.12, 1)
    return beats_s[sure | (np.convolve(steady, np.ones(6))[3 : 3 + len(steady)] == 6)]


def _doubtful(reading: _Reading, duration_s: float) -> list[Episode]:
    """Around unsure peaks, unusable spans, and intervals long enough to hide a beat."""
    unsure_s = reading.peaks_s[np.abs(reading.logits) < _SURE_LOGIT]
    unsure_s = unsure_s[np.abs(reading.opinion(unsure_s)) < _SURE_LOGIT]
    edges_s = np.concatenate([[0.0], reading.beats_s, [duration_s]])
    rr_s = np.diff(edges_s)
    around_s = np.maximum(np.roll(rr_s, 1), np.roll(rr_s, -1))
    long = np.flatnonzero((rr_s > 1.6 * around_s) | (rr_s > 2.0))
    starts_s = [*(unsure_s - 0.3), *edges_s[long], *(s.start_s - 0.3 for s in reading.unusable)]
    ends_s = [*(unsure_s + 0.3), *edges_s[long + 1], *(s.end_s + 0.3 for s in reading.unusable)]
    return merge_spans(Episode("noise", *pair) for pair in zip(starts_s, ends_s, strict=True))


def _second_opinion(waveform: Waveform, lead: int, doubts: list[Episode]) -> _Reading:
    """Reads another lead around the doubts. Everywhere else it counts as unusable."""
    windows = merge_spans(Episode("noise", d.start_s - _WARM_UP_S, d.end_s + 1) for d in doubts)
    parts = [_read(waveform, lead, window) for window in windows]
    readable = []
    for part in parts:
        # A lead that shows only a stray beat here and there must not vouch for pauses.
        if len(part.beats_s) > 2 and np.median(np.diff(part.beats_s)) < 1 / _MIN_BEATS_PER_S:
            heard = Episode("noise", part.beats_s[0] - 1, part.beats_s[-1] + 1)
            readable += subtract([heard], part.unusable)
    return _Reading(
        np.concatenate([part.beats_s for part in parts]),
        subtract([Episode("noise", 0.0, waveform.duration_s)], merge_spans(readable)),
        np.concatenate([part.peaks_s for part in parts]),
        np.concatenate([part.logits for part in parts]),
    )


def _combine(own: _Reading, other: _Reading, doubts: list[Episode]) -> _Reading:
    """Within the doubts, a beat stands when the two leads' log odds add up to more than zero."""
    asked = inside(own.beats_s, doubts) & ~inside(own.beats_s, other.unusable)
    keep = ~asked
    keep[asked] = own.opinion(own.beats_s[asked]) + other.opinion(own.beats_s[asked]) > 0
    kept_s = own.beats_s[keep]
    new_s = other.beats_s[inside(other.beats_s, doubts) & ~inside(other.beats_s, other.unusable)]
    new_s = new_s[own.opinion(new_s) + other.opinion(new_s) > 0]
    near = np.searchsorted(kept_s, [new_s - _REFRACTORY_S, new_s + _REFRACTORY_S])
    beats_s = np.sort(np.concatenate([kept_s, new_s[near[0] == near[1]]]))
    remaining = subtract(own.unusable, subtract(doubts, other.unusable))
    return replace(own, beats_s=beats_s, unusable=remaining)


def detect_across(waveform: Waveform, leads: list[int], progress: Progress | None) -> Detection:
    """Reads `leads[0]`. If another lead has to stand in for most of it, that one leads instead."""
    found, stand_in = _detect_from(waveform, leads, progress)
    if stand_in is not None:
        others = [lead for lead in leads if lead != stand_in]
        found, _ = _detect_from(waveform, [stand_in, *others], None)
    return found


def _detect_from(
    waveform: Waveform, leads: list[int], progress: Progress | None
) -> tuple[Detection, int | None]:
    first = reading = _read(waveform, leads[0], Episode("noise", 0, waveform.duration_s), progress)
    doubts = _doubtful(first, waveform.duration_s) if len(leads) > 1 else []
    stand_in = None
    for lead in leads[1:]:
        if not doubts:
            break
        other = _second_opinion(waveform, lead, doubts)
        lost_s = sum(span.duration_s for span in reading.unusable)
        reading = _combine(reading, other, doubts)
        if lost_s - sum(span.duration_s for span in reading.unusable) > waveform.duration_s / 2:
            stand_in = lead
        doubts = subtract(doubts, subtract(doubts, other.unusable))
    borrowed = subtract(first.unusable, reading.unusable)
    return Detection(reading.beats_s, leads[0], reading.unusable, borrowed), stand_in
