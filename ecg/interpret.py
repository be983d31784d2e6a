"""The wave network's part of a whole recording's analysis: rhythms, revised beats and intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecg import screen, verdict
from ecg.artefacts import Blanked
from ecg.capture import without_bare_spikes
from ecg.classify.revise import ARTEFACTS, revise_beats, revise_noise
from ecg.detect.leads import ranked_leads
from ecg.results import Beats, Episode
from ecg.rhythm.kinds import FROM_WAVES
from ecg.rhythm.lethal import (
    PACE_MEMORY_S,
    find_lethal,
    under_lethal,
    unless_beats_march_on,
    without_normal_edges,
)
from ecg.rhythm.wave_spans import find_atrial_spans, find_strip_af, merge_sightings
from ecg.source import ArrayWaveform, Progress, Samples, Waveform
from ecg.spans import inside, merge_spans, overlap, subtract
from ecg.waves.marks import Floats
from ecg.waves.measure import INTERVALS, STRIP_S, conduction_of, measure, rounded, typical
from ecg.waves.network import FINDINGS, VERDICTS
from ecg.waves.reading import HOP_S, Reading, read_between, with_other_leads

# The summary's fields that come from the waveform, and so are kept when the rest is made again.
WAVE_FIELDS = ("intervals", "interval_trend", "conduction", "not_assessed", "rhythm_belief")
# A strip's other leads have a say in these, since some leads show the atria far better.
_BY_ALL_LEADS = [name for name in FINDINGS if name not in ("vf", "vt", "noise")]
_STRIP_LEADS = ("II", "MLII", "V1", "I")
_SHORTEST_PIECE_S = 6.0
_TREND_POINTS = 300
_LEAST_PACED_SHARE = 0.05


@dataclass(frozen=True)
class Interpretation:
    beats: Beats
    # Noise and gaps, and the spans of `ecg.rhythm.wave_spans`.
    spans: list[Episode]
    summary: dict[str, Any]
    # What a strip's verdict was made from.
    features: Samples | None = None


def interpret(
    waveform: Waveform,
    lead: int,
    beats: Beats,
    unusable: list[Episode],
    unseen: list[Episode],
    *,
    revises: bool = True,
    progress: Progress | None = None,
) -> Interpretation:
    """`unseen` is where the beats came from the device or from another lead.

    Without `revises`, as for a published detector or classifier, beats change only in VT and VF.
    """
    gaps = [span for span in unusable if span.kind == "gap"]
    noise = [span for span in unusable if span.kind == "noise"]
    artefacts = [span for span in noise if span.evidence["reason"] in ARTEFACTS]
    unseen = merge_spans([*unseen, *gaps, *artefacts])
    waveform = Blanked(waveform, artefacts) if artefacts else waveform
    readings = screen.read_what_matters(waveform, lead, beats, [*unusable, *unseen], progress)
    if not readings:
        unreadable = dict.fromkeys(VERDICTS, 0.0) | {"unreadable": 1.0}
        told = {"rhythm_belief": unreadable} if waveform.duration_s <= STRIP_S else {}
        return Interpretation(beats, unusable, _summary([], [], beats, False) | told)
    is_strip = waveform.duration_s <= STRIP_S and len(readings) == 1
    if is_strip and len(waveform.leads) > 1:
        others = [i for i in ranked_leads(waveform.leads, _STRIP_LEADS) if i != lead][:2]
        seen = [read_between(waveform, i, readings[0].start_s, readings[0].end_s) for i in others]
        readings = [with_other_leads(readings[0], seen, _BY_ALL_LEADS)]

    parts, spans, done = [], [], 0
    for reading in readings:
        first, stop = np.searchsorted(beats.time_s, (reading.start_s, reading.end_s)).tolist()
        own = beats[first:stop]
        if lethal := find_lethal(reading):
            earlier = max(beats.time_s.searchsorted(reading.start_s - PACE_MEMORY_S) - 1, 0)
            lethal = unless_beats_march_on(lethal, beats[earlier : stop + 1])
        if revises:
            whole = Episode("noise", reading.start_s, min(reading.end_s, waveform.duration_s))
            near = [s for s in noise if s.end_s > whole.start_s and s.start_s < whole.end_s]
            heard = subtract(revise_noise(near, reading), unseen)
            heard = subtract(heard, [Episode("noise", waveform.duration_s, np.inf)])
            noise = [span for span in noise if span not in near] + heard
            own = revise_beats(
                own, reading, heard, unseen, may_move=len(waveform.leads) == 1, is_strip=is_strip
            )
            own = _within(own, whole, beats[max(first - 1, 0) : first], beats[stop : stop + 1])
        spans += subtract(without_normal_edges(lethal, own, reading), unseen)
        spans += subtract(sorted(find_atrial_spans(reading, own.time_s), key=_start), unseen)
        parts += [beats[done:first], own]
        done = stop
    spans = subtract(sorted(spans, key=_start), [Episode("gap", waveform.duration_s, np.inf)])
    spans = merge_sightings([*spans, *noise, *gaps, *artefacts])
    beats = under_lethal(Beats.join(*parts, beats[done:]), spans)
    if revises:
        beats, spans = without_bare_spikes(beats, spans, waveform, lead)

    pieces = readings if is_strip else _samples(readings, waveform.duration_s)
    measured = [measure(piece, beats) for piece in pieces]
    summary = _summary(pieces, measured, beats, is_strip)
    if not is_strip:
        return Interpretation(beats, spans, summary)
    unusable = [span for span in spans if span.kind in ("noise", "gap", "vf")]
    features = verdict.features(readings[0], beats, unusable, measured[0])
    belief = _belief_between_gaps(waveform, lead, beats, unusable, revises)
    belief = verdict.believe(features)[0] if belief is None else belief
    summary["rhythm_belief"] = dict(
        zip(VERDICTS, belief.astype(float).round(3).tolist(), strict=True)
    )
    af = find_strip_af(readings[0], beats.time_s, VERDICTS[belief.argmax()] == "af")
    for span in spans:
        # The dropped beats of a block are irregular too, and flutter is AF's kin.
        if span.kind in ("flutter", "av_block_2", "av_block_3", "vf") and span.duration_s > 4:
            af = [p for e in af for p in subtract([e], [span]) if p.duration_s > e.duration_s / 2]
    beats.label[(beats.label == "S") & inside(beats.time_s, af)] = "N"
    spans += af
    return Interpretation(beats, spans, summary, features)


def _belief_between_gaps(
    waveform: Waveform, lead: int, beats: Beats, unusable: list[Episode], revises: bool
) -> Samples | None:
    """The verdict's models know only unbroken strips, so each long piece is judged as one."""
    gaps = [span for span in unusable if span.kind == "gap"]
    pieces = subtract([Episode("", 0, waveform.duration_s)], gaps) if gaps else []
    beliefs, lengths_s = [], []
    for piece in [piece for piece in pieces if piece.duration_s >= _SHORTEST_PIECE_S]:
        first, stop = math.ceil(piece.start_s * waveform.fs), int(piece.end_s * waveform.fs)
        samples = np.array([waveform.read(i, first, stop) for i in range(len(waveform.leads))])
        alone = ArrayWaveform(samples, waveform.fs, waveform.leads, waveform.calibrated)
        from_s = first / waveform.fs
        own = beats[(beats.time_s >= from_s) & (beats.time_s < stop / waveform.fs)]
        noise = [
            replace(span, start_s=max(span.start_s - from_s, 0), end_s=span.end_s - from_s)
            for span in unusable
            if span.kind == "noise" and overlap(span, piece)
        ]
        own = replace(own, time_s=own.time_s - from_s)
        told = interpret(alone, lead, own, noise, [], revises=revises).summary
        if belief := told.get("rhythm_belief"):
            beliefs.append([belief[name] for name in VERDICTS])
            lengths_s.append(piece.duration_s)
    return np.average(beliefs, 0, lengths_s).astype(np.float32) if beliefs else None


def _start(span: Episode) -> float:
    return span.start_s


def _within(own: Beats, whole: Episode, before: Beats, after: Beats) -> Beats:
    """Less any beat that was added past the reading's edge, or that is there already."""
    start_s = max([whole.start_s, *(before.time_s + 0.15)])
    end_s = min([whole.end_s, *(after.time_s - 0.15)])
    return own[(own.time_s >= start_s) & (own.time_s <= end_s)]


def _samples(readings: Sequence[Reading], duration_s: float) -> list[Reading]:
    """Evenly spaced pieces, so that suspect stretches weigh no more than the rest."""
    every_s = screen.SAMPLE_EVERY_S if duration_s > screen.READ_WHOLE_S else 4 * HOP_S
    return [
        reading.between(start_s, start_s + HOP_S)
        for reading in readings
        for start_s in np.arange(
            np.ceil(reading.start_s / every_s) * every_s, reading.end_s, every_s
        )
    ]


def _summary(
    pieces: Sequence[Reading], measured: Sequence[Floats], beats: Beats, is_strip: bool
) -> dict[str, Any]:
    intervals = rounded(typical(measured))
    clear = [piece for piece, row in zip(pieces, measured, strict=True) if np.isfinite(row).any()]

    def belief(finding: str) -> float:
        return float(np.median([piece.track(finding).mean() for piece in clear])) if clear else 0.0

    paced = bool(beats.paced.sum() > _LEAST_PACED_SHARE * len(beats))
    found = set(conduction_of(intervals, paced))
    # One lead may hide the start or the end of a wave, so near a limit the network's view decides.
    for code, name, doubtful_ms, least in (
        ("first_degree_av_block", "pr_ms", (185, 240), 0.45),
        ("bundle_branch_block", "qrs_ms", (85, 150), 0.33),
    ):
        if (value_ms := intervals[name]) and doubtful_ms[0] <= value_ms <= doubtful_ms[1]:
            found.discard(code)
            found |= {code} if belief(code) > least and not paced else set()
    needs = {"first_degree_av_block": "pr_ms", "bundle_branch_block": "qrs_ms", "long_qt": "qtc_ms"}
    not_assessed = [code for code, name in needs.items() if intervals[name] is None]
    if not clear and not paced:
        not_assessed += ["paced", *FROM_WAVES]
    trend = []
    group = len(measured) // _TREND_POINTS + 1
    for first in range(0, 0 if is_strip else len(measured), group):
        if np.isfinite(row := typical(measured[first : first + group])).any():
            trend.append({"time_s": round(float(pieces[first].start_s), 3), **rounded(row)})
    return {
        "intervals": intervals if any(intervals[name] for name in INTERVALS) else None,
        "interval_trend": trend,
        "conduction": [code for code in [*needs, "paced"] if code in found]
        if clear or paced
        else None,
        "not_assessed": not_assessed,
    }
