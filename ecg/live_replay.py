"""What the live path would have said of a recording, fed one second at a time."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ecg import classify, detect, rhythm
from ecg.analysis import Analysis, finish, model_version
from ecg.detect.leads import find_lead, ranked_leads
from ecg.errors import InputError
from ecg.live_analysis import LiveAnalysis
from ecg.results import Beats, Episode
from ecg.rhythm import LIVE_CONTEXT_S, Limits, is_urgent
from ecg.rhythm.af import without_early_beats
from ecg.rhythm.lethal import under_lethal
from ecg.rhythm.wave_spans import merge_sightings
from ecg.source import Source, Waveform
from ecg.spans import inside, merge_spans, overlap, subtract, unusable_span


class _Second(NamedTuple):
    """What one more second of data gave."""

    labelled: Beats
    provisional: Beats
    spans: list[Episode]
    # How far a silence is known to reach, and how far the data does.
    settled_s: float
    end_s: float


def analyze_live(
    source: Source,
    *,
    classifier: str = "default",
    lead: str | None = None,
    limits: Limits | None = None,
) -> Analysis:
    """Uses one lead. Raises InputError for unusable input.

    Each urgent episode has `evidence["raised_s"]`, the end of the data that first made it so. One
    that later data took back has alerted all the same, and is kept with `evidence["withdrawn"]`.
    """
    waveform = source.waveform if source.waveform and source.waveform.n_samples else None
    if waveform is None and source.beat_times_s is None:
        raise InputError("The recording holds neither samples nor beat times")
    version, lead_name = model_version("default", classifier, waveform is not None), None
    if waveform is None:
        times_s = np.unique(source.beat_times_s if source.beat_times_s is not None else [])
        times_s = times_s[np.isfinite(times_s)].astype(np.float64)
        start_s, end_s = times_s[[0, -1]].tolist() if len(times_s) else (0.0, 0.0)
        seconds = _timed_seconds(times_s, merge_spans(source.gaps), classifier)
    else:
        if classifier != "default":
            raise InputError("A live waveform is always labelled by the default classifier")
        detect.check_rate(waveform.fs)
        index = ranked_leads(waveform.leads)[0] if lead is None else find_lead(waveform.leads, lead)
        start_s, end_s, lead_name = 0.0, waveform.duration_s, waveform.leads[index]
        seconds = _waveform_seconds(waveform, index, merge_spans(source.gaps))

    def find(beats: Beats, spans: list[Episode], to_s: float, complete: bool) -> list[Episode]:
        timing_only, lossy = waveform is None, source.lossy
        return rhythm.find_episodes(
            beats,
            spans,
            timing_only=timing_only,
            lossy=lossy,
            limits=limits,
            end_s=to_s,
            complete=complete,
        )

    parts, recent = [Beats.of([])], Beats.of([])
    old_spans: list[Episode] = []
    spans: list[Episode] = []
    raised: list[Episode] = []
    for second in seconds:
        from_s = second.end_s - LIVE_CONTEXT_S
        if second.spans:
            old_spans += [span for span in spans if span.end_s < from_s]
            spans = merge_sightings([*(s for s in spans if s.end_s >= from_s), *second.spans])
        parts.append(second.labelled)
        recent = Beats.join(recent[recent.time_s > from_s], second.labelled)
        heard = under_lethal(Beats.join(recent, second.provisional), spans)
        for episode in filter(is_urgent, find(heard, spans, second.settled_s, False)):
            _note(raised, episode, second.end_s)

    spans = [*old_spans, *spans]
    beats = under_lethal(Beats.join(*parts), spans)
    episodes = _with_times(find(beats, spans, end_s, True), raised, end_s)
    if waveform is None and classifier == "default":
        beats = without_early_beats(beats, episodes)
    started_at = source.started_at and source.started_at + timedelta(seconds=start_s)
    return finish(beats, episodes, {}, lead_name, version, start_s, end_s, started_at, source.lossy)


def _waveform_seconds(waveform: Waveform, lead: int, gaps: list[Episode]) -> Iterator[_Second]:
    fs, n = waveform.fs, waveform.n_samples
    live, step = LiveAnalysis(fs, 0), round(fs)
    for start in range(0, n, step):
        samples = waveform.read(lead, start, min(start + step, n))
        time_s = (start + np.arange(len(samples))) / fs
        lost = ~np.isfinite(samples) | inside(time_s, gaps)
        live.push(np.where(lost, np.float32(np.nan), samples), np.empty(0))
        edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
        missing = [unusable_span("missing", *(start + pair) / fs) for pair in edges]
        if last := start + step >= n:
            live.flush()
        found = live.take()
        spans = [*found.spans, *(span for span in missing if span.duration_s >= 0.04)]
        settled_s = live.end_s if last else max([live.settled_s, *live.waiting_s])
        yield _Second(found.labelled, Beats.of(live.waiting_s), spans, settled_s, live.end_s)


def _timed_seconds(times_s: np.ndarray, gaps: list[Episode], classifier: str) -> Iterator[_Second]:
    """A live label needs only the past and the next beat, so all can be made at once."""
    beats, done = classify.classify_timing_live(times_s, 0, classifier), 0
    stops = np.flatnonzero(np.diff(np.floor(times_s), append=np.inf)) + 1
    told_s = -np.inf
    for stop in stops.tolist():
        now_s, settled = float(times_s[stop - 1]), stop - (stop < len(times_s))
        known = [Episode("gap", -np.inf, told_s), Episode("gap", now_s, np.inf)]
        yield _Second(beats[done:settled], beats[settled:stop], subtract(gaps, known), now_s, now_s)
        done, told_s = settled, now_s


def _overlaps(one: Episode, other: Episode) -> bool:
    return one.kind == other.kind and overlap(one, other)


def _note(raised: list[Episode], episode: Episode, now_s: float) -> None:
    for i in reversed(range(len(raised))):
        if _overlaps(known := raised[i], episode):
            merged = rhythm.merge_episodes(known, episode)
            raised[i] = _with(merged, raised_s=known.evidence["raised_s"])
            return
    raised.append(_with(episode, raised_s=round(now_s, 3)))


def _with_times(episodes: list[Episode], raised: list[Episode], end_s: float) -> list[Episode]:
    timed = []
    for episode in episodes:
        times_s = [e.evidence["raised_s"] for e in raised if _overlaps(e, episode)]
        if times_s or is_urgent(episode):
            episode = _with(episode, urgent=True, raised_s=min(times_s, default=round(end_s, 3)))
        timed.append(episode)
    timed += [
        _with(e, withdrawn=True) for e in raised if not any(_overlaps(e, o) for o in episodes)
    ]
    return sorted(timed, key=lambda episode: (episode.start_s, episode.kind))


def _with(episode: Episode, **evidence: object) -> Episode:
    return replace(episode, evidence=episode.evidence | evidence)
