"""Keeping occurrences in step with episodes, which grow, split, merge, vanish and come back."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import select

from ecg.results import Episode
from ecg.rhythm import is_urgent
from models.alert import Occurrence
from models.alert_rules import rules_for
from models.db.connections import TenantSession
from models.episode import StoredEpisode
from models.recording import Recording
from services.alerting.grouping import RATE_KINDS, WORSE_BY, Grouping

EPISODE_KINDS = (*WORSE_BY, "af")
# An episode that lasts for hours changes at every beat. Its alert follows in steps.
STEP_S = 5.0
_LASTING = ("af", *RATE_KINDS)


def severity(episode: Episode) -> float:
    evidence = episode.evidence
    if episode.kind == "vt":
        return evidence["beats"]
    if episode.kind == "bradycardia":
        return 60 / (evidence.get("min_hr") or 60)
    if episode.kind == "tachycardia":
        return evidence.get("max_hr", 0)
    # A pause on a waveform outranks one that may be a lost request.
    return episode.duration_s * (0.5 if evidence.get("maybe_lost_data") else 1)


def follow_live(
    session: TenantSession, recording: Recording, changed: Sequence[StoredEpisode]
) -> None:
    """Costs no query for the usual episode, which is not one to alert on."""
    rows = [row for row in changed if row.kind in ("af", "pause", "vt") or is_urgent(row.episode)]
    if rows:
        _follow(session, recording, rows, min(row.start_s for row in rows), complete=False)


def follow_all(session: TenantSession, recording: Recording, from_s: float = -math.inf) -> None:
    """Compare everything from `from_s` on, which also notices what was deleted."""
    rows = session.scalars(
        select(StoredEpisode)
        .where(StoredEpisode.recording_id == recording.id, StoredEpisode.end_s >= from_s)
        .where(StoredEpisode.kind.in_(EPISODE_KINDS))
        .order_by(StoredEpisode.start_s)
    ).all()
    _follow(session, recording, rows, min([from_s, *(r.start_s for r in rows)]), complete=True)


def _follow(
    session: TenantSession,
    recording: Recording,
    rows: Sequence[StoredEpisode],
    from_s: float,
    *,
    complete: bool,
) -> None:
    known = session.scalars(
        select(Occurrence)
        .where(Occurrence.recording_id == recording.id, Occurrence.end_s >= from_s)
        .where(Occurrence.kind.in_(EPISODE_KINDS))
        .order_by(Occurrence.created_at)
        # The database empties `episode_id` when an episode is deleted.
        .execution_options(populate_existing=True)
    ).all()
    # Taken before any is changed: a piece of a split episode lies where the whole one was.
    spans_s = np.array([(o.start_s, o.end_s) for o in known]).reshape(-1, 2)
    kinds = np.array([o.kind for o in known], dtype=str)
    of_episode: dict[Any, list[Occurrence]] = {}
    for occurrence in known:
        of_episode.setdefault(occurrence.episode_id, []).append(occurrence)
    grouping = Grouping(session, recording)

    @cache
    def wants_af() -> bool:
        return rules_for(session, [recording.patient_id])[recording.patient_id].new_af

    for row in rows:
        shared_s = np.minimum(spans_s[:, 1], row.end_s) - np.maximum(spans_s[:, 0], row.start_s)
        shorter_s = np.minimum(spans_s[:, 1] - spans_s[:, 0], row.end_s - row.start_s)
        # Two pauses in a row share a beat, which may move by a sample: touching is not enough.
        least_s = shorter_s / 2 if row.kind == "pause" else 0
        here = [known[int(i)] for i in np.flatnonzero((kinds == row.kind) & (shared_s > least_s))]
        own = of_episode.get(row.id, []) + [o for o in here if o.episode_id is None]
        if own:
            _revise(grouping, own, row, exact=complete)
        elif is_urgent(row.episode) or (row.kind == "af" and wants_af()):
            occurrence = Occurrence(kind=row.kind)
            _copy(row, occurrence)
            grouping.add(occurrence, here[0].alert_id if here else None)
    for occurrence in of_episode.get(None, []):
        if complete and occurrence.episode_id is None and not occurrence.withdrawn:
            occurrence.withdrawn = True
            grouping.changed(occurrence)
    grouping.finish()


def _revise(grouping: Grouping, own: list[Occurrence], row: StoredEpisode, *, exact: bool) -> None:
    """Episodes that have merged count once in each alert that knew of them."""
    alert_ids = set()
    for occurrence in own:
        if occurrence.alert_id in alert_ids:
            occurrence.episode_id = row.id
            grouping.remove(occurrence)
            continue
        alert_ids.add(occurrence.alert_id)
        grown_s = row.end_s - occurrence.end_s
        if occurrence.episode_id == row.id:
            if occurrence.evidence == _evidence(row) and grown_s == 0:
                continue
            if not exact and row.kind in _LASTING and 0 <= grown_s < STEP_S:
                continue
        # Looser rules take nothing back, but a run that turns out shorter does.
        is_milder = occurrence.withdrawn or severity(row.episode) < 0.98 * occurrence.severity
        is_milder |= row.kind in _LASTING and grown_s < -STEP_S
        occurrence.withdrawn = is_milder and row.kind != "af" and not is_urgent(row.episode)
        _copy(row, occurrence)
        grouping.changed(occurrence, grew=grown_s > 0)


def _evidence(row: StoredEpisode) -> dict[str, Any]:
    return row.evidence | {"duration_s": round(row.end_s - row.start_s, 3)}


def _copy(row: StoredEpisode, occurrence: Occurrence) -> None:
    occurrence.episode_id, occurrence.start_s, occurrence.end_s = row.id, row.start_s, row.end_s
    occurrence.evidence, occurrence.severity = _evidence(row), severity(row.episode)
