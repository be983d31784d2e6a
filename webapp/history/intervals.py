"""Single beats and their RR intervals, for the closest zoom and for the scatter plots."""

import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from ecg.results import UNUSABLE, Beats
from ecg.rhythm.intervals import Intervals
from models.beats import MINUTE_S, BeatMinute, unpack
from models.chunks import keeps_beats
from models.episode import StoredEpisode
from models.recording import Recording
from webapp.history.span import Span

MOST_MINUTES = 60


@dataclass(frozen=True)
class Run:
    """Beats of one recording, each with the interval before it; NaN where that is unknown."""

    recording: Recording
    beats: Beats
    rr_ms: np.ndarray
    # Only one minute in this many is here.
    one_in: int


def runs(session: Session, patient_id: uuid.UUID, span: Span) -> Iterator[Run]:
    """The span's beats, or evenly spread minutes of them when there are many."""
    recordings = session.scalars(
        select(Recording).where(Recording.patient_id == patient_id, span.touches_recording())
    ).all()
    windows = {}
    for recording in recordings:
        start_s, end_s = (recording.seconds_at(moment) for moment in span.moments())
        windows[recording] = (max(start_s, recording.start_s), min(end_s, recording.end_s))
    one_in = max(1, math.ceil(sum(b - a for a, b in windows.values()) / MINUTE_S / MOST_MINUTES))
    for recording, (start_s, end_s) in windows.items():
        starts_s = range(int(start_s // MINUTE_S) * MINUTE_S, int(end_s) + 1, one_in * MINUTE_S)
        minutes = session.scalars(
            select(BeatMinute.beats)
            .where(BeatMinute.recording_id == recording.id, BeatMinute.start_s.in_(starts_s))
            .order_by(BeatMinute.start_s)
        )
        beats = unpack(b"".join(minutes))
        if not len(beats):
            continue
        blind = session.scalars(
            select(StoredEpisode).where(
                StoredEpisode.recording_id == recording.id,
                StoredEpisode.kind.in_((*UNUSABLE, "vf")),
                StoredEpisode.end_s >= start_s,
                StoredEpisode.start_s <= end_s,
            )
        )
        spans = [row.episode for row in blind if not keeps_beats(row.episode)]
        intervals = Intervals.of(beats, spans, recording.lossy)
        known = ~intervals.blind
        if one_in > 1:
            known &= np.diff(beats.time_s // MINUTE_S) == 0
        rr_ms = np.append(np.nan, np.where(known, 1000 * intervals.rr_s, np.nan))
        inside = (beats.time_s >= start_s) & (beats.time_s <= end_s)
        yield Run(recording, beats[inside], rr_ms[inside], one_in)
