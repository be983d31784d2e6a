"""One recording in; its beats, episodes and summary out."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg import classify, detect, rhythm
from ecg.artefacts import CALIBRATION, ELECTRODE_OFF, JOLT, SETTLING, without_artefacts
from ecg.bridging import stand_ins
from ecg.detect.leads import find_lead
from ecg.errors import InputError
from ecg.holes import ClosedUp
from ecg.interpret import WAVE_FIELDS, interpret
from ecg.results import UNUSABLE, Beats, Episode
from ecg.rhythm import Limits
from ecg.rhythm.af import without_early_beats
from ecg.rhythm.kinds import CONDUCTION, undetectable
from ecg.source import OneLead, Progress, Source, Waveform
from ecg.spans import inside, merge_spans, subtract, unusable_span
from ecg.summary import summarize
from ecg.verdict import verdict_of
from ecg.weights import store

_CAUSES = {
    "flat": "is a flat line",
    "clipped": "is stuck at the limit of the recorder's range",
    "missing": "is missing",
    "noisy": "is noise with no heartbeat to be seen",
    CALIBRATION: "is the recorder's calibration signal",
    SETTLING: "is the recorder settling after its start",
    JOLT: "is a jolt to the electrodes",
    ELECTRODE_OFF: "looks as if an electrode had come off",
}


@dataclass(frozen=True)
class Analysis:
    beats: Beats
    episodes: list[Episode]
    summary: dict[str, Any]
    # None when there was no waveform.
    lead: str | None
    model_version: str
    start_s: float
    end_s: float
    # Sentences for the reader, such as why no beats were found.
    notes: tuple[str, ...] = ()


def analyze(
    source: Source,
    *,
    detector: str = "default",
    classifier: str = "default",
    lead: str | None = None,
    limits: Limits | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Finds and labels the beats, then the rhythms. Raises InputError for unusable input.

    Beats that the device found itself count wherever the waveform is missing and no gap was
    declared. They are labelled from their timing alone.
    """
    waveform = source.waveform if source.waveform and source.waveform.n_samples else None
    if waveform is None and source.beat_times_s is None:
        raise InputError("The recording holds neither samples nor beat times")
    version = model_version(detector, classifier, waveform is not None)
    device_s = np.unique(source.beat_times_s if source.beat_times_s is not None else [])
    device_s = device_s[np.isfinite(device_s)].astype(np.float64)
    gaps = merge_spans(source.gaps)

    if waveform is None:
        start_s, end_s = device_s[[0, -1]].tolist() if len(device_s) else (0.0, 0.0)
        beats = classify.classify(
            device_s, unusable=gaps, classifier=classifier, progress=_part(progress, 0, 0.9)
        )
        spans, lead_name, from_waves = gaps, None, {}
    else:
        start_s = min([0.0, *device_s[:1].tolist()])
        end_s = max([waveform.duration_s, *device_s[-1:].tolist()])
        if lead is not None:
            waveform = OneLead(waveform, find_lead(waveform.leads, lead))
        if closes := source.beat_times_s is None and not gaps:
            waveform = closed = ClosedUp(waveform)
        found = detect.detect(waveform, detector, lead, _part(progress, 0, 0.4))
        beats_s, unusable = without_artefacts(waveform, found.lead, found.time_s, found.unusable)
        found = replace(found, time_s=beats_s, unusable=unusable)
        beats, unusable, unseen = _label(waveform, found, device_s, gaps, classifier, progress)
        revises, part = detector == classifier == "default", _part(progress, 0.7, 0.95)
        read = interpret(
            waveform, found.lead, beats, unusable, unseen, revises=revises, progress=part
        )
        beats, spans, from_waves = read.beats, read.spans, read.summary
        if closes:
            beats, spans = closed.true_beats(beats), closed.true_spans(spans)
            for point in from_waves["interval_trend"]:
                point["time_s"] = round(float(closed.true_s(point["time_s"])), 3)
        lead_name = waveform.leads[found.lead]

    episodes = rhythm.find_episodes(
        beats,
        spans,
        timing_only=waveform is None,
        lossy=source.lossy,
        limits=limits,
        end_s=end_s,
        complete=True,
    )
    if waveform is None and classifier == "default":
        beats = without_early_beats(beats, episodes)
    started_at = source.started_at and source.started_at + timedelta(seconds=start_s)
    result = finish(
        beats, episodes, from_waves, lead_name, version, start_s, end_s, started_at, source.lossy
    )
    if progress:
        progress(1.0)
    return result


def model_version(detector: str, classifier: str, has_waveform: bool) -> str:
    """Names every model of an analysis, with a digest of its weights."""
    version = classify.model_version(classifier, has_waveform)
    if not has_waveform:
        return f"{version}+rhythm-{store.digest('af-rr')}"
    rhythms = store.digest("af-rr", "waves", "verdict")
    return f"{detect.model_version(detector)}+{version}+rhythm-{rhythms}"


def finish(
    beats: Beats,
    episodes: list[Episode],
    from_waves: dict[str, Any],
    lead: str | None,
    version: str,
    start_s: float,
    end_s: float,
    started_at: datetime | None,
    lossy: bool,
) -> Analysis:
    """Adds the summary and the notes. `from_waves` holds those of WAVE_FIELDS that are known."""
    # Live, the rhythms are read from the waves, but nothing is measured.
    unknown = [*undetectable(lead is None), *CONDUCTION]
    summary = summarize(beats, episodes, start_s, end_s, started_at, lossy=lossy)
    summary |= dict.fromkeys(WAVE_FIELDS) | {"interval_trend": [], "not_assessed": unknown}
    summary |= from_waves
    summary |= verdict_of(summary, episodes)
    notes = _notes(beats, episodes, end_s - start_s)
    return Analysis(beats, episodes, summary, lead, version, start_s, end_s, notes)


def _part(progress: Progress | None, start: float, end: float) -> Progress | None:
    if progress is None:
        return None
    return lambda done: progress(start + done * (end - start))


def _label(
    waveform: Waveform,
    found: detect.Detection,
    device_s: NDArray[np.float64],
    gaps: list[Episode],
    classifier: str,
    progress: Progress | None,
) -> tuple[Beats, list[Episode], list[Episode]]:
    """The labelled beats of a waveform, its noise and gaps, and where its lead shows no beats."""
    own_s = found.time_s[~inside(found.time_s, gaps)]
    missing = [span for span in found.unusable if span.kind == "gap"]
    bridged = _bridged(missing, gaps, device_s, waveform.duration_s)
    unusable = subtract(merge_spans([*gaps, *found.unusable]), bridged)

    # The lead shows nothing of beats that came from the device or from another lead.
    unseen = merge_spans([*bridged, *found.borrowed])
    seen = ~inside(own_s, found.borrowed)
    beats = classify.classify(
        own_s[seen],
        waveform=waveform,
        lead=found.lead,
        unusable=merge_spans([*unusable, *unseen]),
        classifier=classifier,
        progress=_part(progress, 0.4, 0.7),
    )
    taken_s = stand_ins(device_s[~inside(device_s, gaps)], own_s, bridged)
    if len(taken_s) or not seen.all():
        all_s = np.sort(np.concatenate([own_s, taken_s]))
        timed = classify.classify(all_s, unusable=unusable)
        beats = Beats.join(beats, timed[~np.isin(all_s, beats.time_s)])
    return beats, unusable, unseen


def _bridged(
    missing: list[Episode], gaps: list[Episode], device_s: NDArray[np.float64], duration_s: float
) -> list[Episode]:
    """Where the device's own beats stand in for the waveform."""
    if not len(device_s):
        return []
    outside = [unusable_span("missing", -np.inf, 0), unusable_span("missing", duration_s, np.inf)]
    reported = [unusable_span("missing", device_s[0] - 1e-3, device_s[-1] + 1e-3)]
    unreported = subtract([unusable_span("missing", -np.inf, np.inf)], reported)
    return subtract(merge_spans([*missing, *outside]), merge_spans([*gaps, *unreported]))


def _notes(beats: Beats, spans: list[Episode], duration_s: float) -> tuple[str, ...]:
    lost_s = dict.fromkeys(_CAUSES, 0.0)
    for span in spans:
        if span.kind in UNUSABLE:
            reason = "missing" if span.kind == "gap" else span.evidence["reason"]
            lost_s[reason] += span.duration_s
    cause = _CAUSES[max(lost_s, key=lost_s.__getitem__)]
    lost = sum(lost_s.values())
    if not len(beats):
        if any(span.kind == "vf" for span in spans):
            return ("No beats were found: the signal looks like ventricular fibrillation.",)
        return (f"No beats were found: the signal {cause}." if lost else "No beats were found.",)
    if lost > 0.2 * duration_s > 0:
        share = min(lost / duration_s, 1)
        return (f"{share:.0%} of the recording could not be analysed. Most of that {cause}.",)
    return ()
