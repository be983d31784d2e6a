"""Stored totals, added up by clock time. The cost follows the number of points, not of beats."""

import uuid
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, cast, func, select, true
from sqlalchemy.orm import Session

from models.beats import MINUTE_S, QUARTER_S, TOTALS, BeatMinute, BeatQuarter
from models.episode import StoredEpisode
from models.recording import Recording
from webapp.history.span import Span, recording_time, unix_time

MOST_POINTS = 400
_STEPS_S = (60, 120, 300, 900, 1800, 3600, 7200, 21600, 43200, 86400, 7 * 86400)


def step_for(span: Span) -> int:
    return next((s for s in _STEPS_S if span.length_s / s <= MOST_POINTS), _STEPS_S[-1])


def origin_for(span: Span, step_s: int) -> float:
    """The start of the first bucket, on a round time of the clinic's clock."""
    offset = datetime.fromtimestamp(span.start_s, span.zone).utcoffset()
    return span.start_s - (span.start_s + (offset.total_seconds() if offset else 0)) % step_s


def bucket_totals(
    session: Session, patient_ids: Sequence[uuid.UUID], span: Span, step_s: int, origin_s: float
) -> Sequence[Any]:
    """Rows of `patient_id`, `bucket` (counted from `origin_s`) and the totals. Gaps have none.

    `timed_s` and `timed_v` are the part of `s` and `v` that was labelled with no waveform.
    """
    table, width_s = (BeatMinute, MINUTE_S) if step_s < QUARTER_S else (BeatQuarter, QUARTER_S)
    first, last = (cast(recording_time(s), BigInteger) for s in (origin_s, span.end_s))
    rows = (
        select(table.start_s, *(getattr(table, name) for name in TOTALS))
        .where(table.recording_id == Recording.id, table.start_s.between(first - width_s, last))
        # Keeps the planner to the index, a recording at a time, before tables have statistics.
        .offset(0)
        .lateral()
    )
    middle_s = (
        func.greatest(rows.c.start_s, Recording.start_s)
        + func.least(rows.c.start_s + width_s, Recording.end_s)
    ) * 0.5
    bucket = cast(func.floor((unix_time(middle_s) - origin_s) / step_s), BigInteger)
    # Timing alone cannot tell an S from a V.
    is_timed = Recording.leads == []
    timed = (
        func.coalesce(func.sum(rows.c[name]).filter(is_timed), 0).label(f"timed_{name}")
        for name in ("s", "v")
    )
    return session.execute(
        select(Recording.patient_id, bucket.label("bucket"), *table.sums(rows.c), *timed)
        .join(rows, true())
        .where(Recording.patient_id.in_(patient_ids), span.touches_recording(), bucket >= 0)
        .group_by(Recording.patient_id, "bucket")
    ).all()


def bucket_episodes(
    session: Session, patient_id: uuid.UUID, span: Span, step_s: float, origin_s: float
) -> Sequence[Any]:
    """Episodes of one kind that begin in one bucket, as one row."""
    episode = StoredEpisode
    bucket = func.floor((unix_time(episode.start_s) - origin_s) / step_s).label("bucket")
    return session.execute(
        select(
            episode.kind,
            episode.recording_id,
            bucket,
            func.count().label("episodes"),
            func.min(episode.start_s).label("at_s"),
            func.min(unix_time(episode.start_s)).label("start_s"),
            func.max(unix_time(episode.end_s)).label("end_s"),
        )
        .join(Recording, Recording.id == episode.recording_id)
        .where(
            Recording.patient_id == patient_id,
            span.touches_recording(),
            episode.end_s >= recording_time(span.start_s),
            episode.start_s <= recording_time(span.end_s),
        )
        .group_by(episode.kind, episode.recording_id, "bucket")
    ).all()
