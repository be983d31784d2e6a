"""A doctor's corrections, loaded to be laid over one recording's automatic results."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.orm import aliased, undefer

from ecg.results import Beats, Episode
from ecg.review.edits import Edit, copied, correct_beats, correct_episodes, nearest
from ecg.review.lessons import teach
from ecg.rhythm import LIVE_CONTEXT_S, Limits, find_episodes
from models.base import is_among
from models.beats import load_beats
from models.correction import Correction
from models.db.connections import TenantSession
from models.recording import DUPLICATE, Recording
from models.source import open_source

# Enough past beats to tell whether a new one is early.
_TIMING_CONTEXT = 24
_CORRECTED = select(Correction.patient_id).where(is_among(Correction.patient_id)).distinct()


@dataclass(frozen=True)
class Overlay:
    session: TenantSession
    recording: Recording
    # Both oldest first. Lessons may come from the patient's earlier recordings.
    own: Sequence[Correction] = ()
    lessons: Sequence[Correction] = ()

    def beats(self, automatic: Beats, stale: Edit | None = None) -> Beats:
        """A whole recording's beats as corrected. `stale` is an edit that no longer stands."""
        return correct_beats(self._taught(automatic, stale), [c.edit for c in self.own])

    def new_beats(self, known: Beats, new: Beats) -> Beats:
        """The beats that follow `known` in a live recording, as corrected."""
        if not len(new) or not (self.own or self.lessons):
            return new
        past = known[: np.searchsorted(known.time_s, new.time_s[0])][-_TIMING_CONTEXT:]
        both = Beats.join(past, new)
        is_new = np.arange(len(both)) >= len(past)
        new = self._teach(both, is_new, np.zeros(len(both), np.bool_))[len(past) :]
        # Only a late arrival, which has beats labelled anew, brings corrected times back here.
        after_s = known.time_s[-1] if len(known) else -math.inf
        return correct_beats(new, [c.edit for c in self.own if c.end_s > after_s])

    def episodes(
        self,
        beats: Beats,
        spans: list[Episode],
        *,
        limits: Limits,
        end_s: float | None,
        complete: bool = False,
    ) -> list[Episode]:
        """`find_episodes` with the doctor's verdicts. The beats are already corrected."""
        recording = self.recording
        find = partial(
            find_episodes,
            timing_only=recording.timing_only,
            lossy=recording.lossy,
            limits=limits,
            end_s=end_s,
            complete=complete,
        )
        # Edits of beats, whose times are costly to load, matter only to a confirmation.
        confirms = any(c.action == "confirm" for c in self.own)
        edits = [c.edit for c in self.own if confirms or not c.beats]
        return correct_episodes(beats, spans, edits, find) if edits else find(beats, spans)

    def _taught(self, automatic: Beats, stale: Edit | None) -> Beats:
        """Comparing shapes reads the whole signal, so what was decided before is taken over."""
        if not any(lesson.taught_label for lesson in self.lessons):
            return automatic
        time_s = automatic.time_s
        span_s = time_s.min(initial=math.inf) - 1, time_s.max(initial=0) + 1
        before = load_beats(self.session, self.recording.id, *span_s, automatic=True)
        shown = load_beats(self.session, self.recording.id, *span_s)
        in_before, existed = nearest(before.time_s, time_s)
        in_shown, decided = nearest(shown.time_s, time_s)
        decided &= existed
        decided[decided] = before.label[in_before[decided]] == automatic.label[decided]
        if stale and len(stale.time_s):
            decided &= ~nearest(stale.time_s, time_s)[1]
        elif stale:
            decided &= (time_s < stale.start_s) | (time_s > stale.end_s)
        beats = copied(self._teach(automatic, ~decided, ~existed))
        kept = np.flatnonzero(decided)
        kept = kept[shown.label[in_shown[kept]] != automatic.label[kept]]
        for name in ("label", "paced", "confidence"):
            getattr(beats, name)[kept] = getattr(shown, name)[in_shown[kept]]
        return beats

    def _teach(self, beats: Beats, undecided: NDArray[np.bool_], new: NDArray[np.bool_]) -> Beats:
        """`new` marks beats that no analysis had found before, so that no doctor has seen them."""
        if not undecided.any() or not any(lesson.taught_label for lesson in self.lessons):
            return beats
        lessons = [
            (c.lesson, undecided & (new | (beats.time_s > c.seen_to_s)))
            if c.recording_id == self.recording.id
            else (c.lesson, undecided)
            for c in self.lessons
        ]
        with open_source(self.session, self.recording) as source:
            return teach(beats, source.waveform, lessons) if source.waveform else beats


def learns_from(teacher: Any) -> ColumnElement[bool]:
    """The condition on `Recording` for taking the lessons of the recording `teacher`."""
    return (
        (Recording.patient_id == teacher.patient_id)
        & (Recording.leads != [])
        & (
            (Recording.created_at >= teacher.created_at)
            | (Recording.clock_zero > teacher.clock_zero)
        )
    )


def load_overlay(
    session: TenantSession, recording: Recording, window_s: tuple[float, float] | None = None
) -> Overlay:
    """With `window_s`, for that part of the recording only."""
    if window_s is None:
        return load_overlays(session, [recording], live=False)[recording.id]
    first_s, last_s = window_s
    near = (Correction.end_s >= first_s) & (Correction.start_s <= last_s)
    query = _corrections(live=False).where(near | Correction.shapes.is_not(None))
    rows = session.execute(query, {"ids": [recording.id]}).all()
    own = [c for _, c, is_own, _ in rows if is_own and c.end_s >= first_s and c.start_s <= last_s]
    return Overlay(session, recording, own, [c for _, c, _, teaches in rows if teaches])


@cache
def _corrections(live: bool) -> Select[*tuple[Any, ...]]:
    """Built once, since every live pass asks."""
    teacher = aliased(Recording)
    stands = Correction.undone_at.is_(None)
    is_own = Correction.recording_id == Recording.id
    if live:
        is_own &= Correction.end_s >= Recording.analysed_to_s - 2 * LIVE_CONTEXT_S
    is_theirs = teacher.held.is_(None) | (teacher.held == DUPLICATE)
    teaches = Correction.shapes.is_not(None) & is_theirs & learns_from(teacher)
    query = (
        select(Recording.id, Correction, is_own, teaches)
        .join(Correction, Correction.patient_id == Recording.patient_id)
        .join(teacher, teacher.id == Correction.recording_id)
        .where(is_among(Recording.id), stands, is_own | teaches)
        .order_by(Correction.number)
    )
    return query if live else query.options(undefer(Correction.times))


def load_overlays(
    session: TenantSession, recordings: Sequence[Recording], *, live: bool
) -> dict[uuid.UUID, Overlay]:
    """With `live`, only what bears on the newest minutes. Recordings with none cost one query."""
    overlays = {recording.id: Overlay(session, recording) for recording in recordings}
    corrected = set(session.scalars(_CORRECTED, {"ids": [r.patient_id for r in recordings]}))
    ids = [recording.id for recording in recordings if recording.patient_id in corrected]
    rows = session.execute(_corrections(live), {"ids": ids}).all() if ids else []
    for id_ in {row[0] for row in rows}:
        found = [row[1:] for row in rows if row[0] == id_]
        overlays[id_] = replace(
            overlays[id_],
            own=[correction for correction, own, _ in found if own],
            lessons=[correction for correction, _, lesson in found if lesson],
        )
    return overlays
