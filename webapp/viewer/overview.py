"""The whole recording at a glance, and the way from one event in it to the next."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from sqlalchemy import or_, select

from ecg.results import LABELS, UNUSABLE
from ecg.summary import rollup
from models.beats import MINUTE_S, BeatMinute, load_beats, mean_hr, minutes_within, unpack
from models.episode import StoredEpisode, load_episodes
from models.recording import Recording
from webapp.db import db
from webapp.viewer.window import visible_kinds

_BUCKETS = 400
_FINEST_S = 2
# Up to this length the buckets are finer than the stored minutes.
_FROM_BEATS_S = 3 * 3600
# The page knows times to a tenth of this.
_MOVED_S = 1e-3


def load_overview(recording: Recording) -> dict[str, Any]:
    """Rows of [start_s, lowest, mean and highest rate, S beats, V beats], and episodes' spans."""
    step_s = max(math.ceil(recording.duration_s / _BUCKETS), _FINEST_S)
    if recording.duration_s <= _FROM_BEATS_S:
        rows = _rows_from_beats(recording, step_s)
    else:
        step_s = math.ceil(step_s / MINUTE_S) * MINUTE_S
        rows = _rows_from_minutes(recording, step_s)
    spans: dict[str, list[list[float]]] = defaultdict(list)
    for kind, start_s, end_s in db.execute(
        select(StoredEpisode.kind, StoredEpisode.start_s, StoredEpisode.end_s)
        .where(StoredEpisode.recording_id == recording.id, StoredEpisode.kind.in_(visible_kinds()))
        .order_by(StoredEpisode.start_s)
    ):
        if spans[kind] and start_s - spans[kind][-1][1] < step_s / 4:
            spans[kind][-1][1] = end_s
        else:
            spans[kind].append([start_s, end_s])
    return {"step_s": step_s, "rows": rows, "spans": spans}


def _rows_from_beats(recording: Recording, step_s: int) -> list[list[float | None]]:
    rows = load_episodes(db, recording.id)
    episodes = [row.episode for row in rows if not row.evidence.get("beats_kept")]
    beats = load_beats(db, recording.id)
    totals = rollup(
        beats, episodes, recording.start_s, recording.end_s, step_s, lossy=recording.lossy
    )
    mean = 60 * totals.rr_count / np.where(totals.rr_count, totals.rr_sum_s, np.nan)
    rates = totals.min_hr, mean, totals.max_hr
    table = np.column_stack([totals.start_s, *rates, totals.counts["S"], totals.counts["V"]])
    return [[None if math.isnan(x) else round(x, 1) for x in row] for row in table.tolist()]


def _rows_from_minutes(recording: Recording, step_s: int) -> list[list[float | None]]:
    bucket = (BeatMinute.start_s // step_s * step_s).label("bucket")
    sums = select(bucket, *BeatMinute.sums()).where(BeatMinute.recording_id == recording.id)
    return [
        [row.bucket, row.min_hr, mean_hr(row), row.max_hr, row.s, row.v]
        for row in db.execute(sums.group_by("bucket").order_by("bucket"))
    ]


def next_event_s(recording: Recording, what: str, from_s: float, forward: bool) -> float | None:
    """The nearest beat with the label `what`, episode of that kind, any `episode`, or `any`."""
    from_s += _MOVED_S if forward else -_MOVED_S
    rhythms = [kind for kind in visible_kinds() if kind not in UNUSABLE]
    kinds = rhythms if what in ("any", "episode") else [k for k in visible_kinds() if k == what]
    labels = [label for label in LABELS if label == what or (what == "any" and label in "SVF")]
    found = [
        time_s
        for time_s in (
            _next_episode_s(recording, kinds, from_s, forward) if kinds else None,
            _next_beat_s(recording, labels, from_s, forward) if labels else None,
        )
        if time_s is not None
    ]
    return (min if forward else max)(found, default=None)


def _next_episode_s(
    recording: Recording, kinds: list[str], from_s: float, forward: bool
) -> float | None:
    start_s = StoredEpisode.start_s
    return db.scalar(
        select(start_s)
        .where(StoredEpisode.recording_id == recording.id, StoredEpisode.kind.in_(kinds))
        .where(start_s > from_s if forward else start_s < from_s)
        .order_by(start_s if forward else start_s.desc())
        .limit(1)
    )


def _next_beat_s(
    recording: Recording, labels: list[str], from_s: float, forward: bool
) -> float | None:
    minutes = db.scalars(
        select(BeatMinute.beats)
        .where(BeatMinute.recording_id == recording.id)
        .where(minutes_within(from_s, math.inf) if forward else minutes_within(0, from_s))
        .where(or_(*(getattr(BeatMinute, label.lower()) > 0 for label in labels)))
        .order_by(BeatMinute.start_s if forward else BeatMinute.start_s.desc())
        # The first ones may hold only beats on the wrong side.
        .limit(3)
    )
    beats = unpack(b"".join(minutes))
    time_s = beats.time_s[np.isin(beats.label, labels)]
    time_s = time_s[time_s > from_s if forward else time_s < from_s]
    return float(time_s.min() if forward else time_s.max()) if len(time_s) else None
