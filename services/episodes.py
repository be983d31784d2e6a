"""Bringing stored episodes in line with newly found ones, keeping their identity."""

import math
import uuid
from collections import defaultdict, deque
from collections.abc import Sequence

from ecg.results import Episode
from ecg.rhythm import merge_episodes
from models.db.connections import TenantSession
from models.episode import StoredEpisode


def reconcile(
    session: TenantSession,
    recording_id: uuid.UUID,
    stored: Sequence[StoredEpisode],
    found: Sequence[Episode],
    trusted_from_s: float = -math.inf,
) -> list[StoredEpisode]:
    """Add, update and delete rows; return the added and the changed. Both lists are in order.

    A live window knows too little about its own beginning, so what began before
    `trusted_from_s` may grow but is never shortened or removed.
    """
    waiting: dict[str, deque[StoredEpisode]] = defaultdict(deque)
    for row in stored:
        waiting[row.kind].append(row)
    changed: list[StoredEpisode] = []
    stale: list[StoredEpisode] = []
    for episode in found:
        if episode.end_s < trusted_from_s:
            continue
        rows = waiting[episode.kind]
        same: list[StoredEpisode] = []
        while rows and (rows[0].start_s < episode.end_s or rows[0].start_s == episode.start_s):
            row = rows.popleft()
            overlaps = row.end_s > episode.start_s or row.start_s == episode.start_s
            (same if overlaps else stale).append(row)
        if not same:
            same = [StoredEpisode(id=uuid.uuid4(), recording_id=recording_id, kind=episode.kind)]
            session.add(same[0])
        elif same[0].start_s < trusted_from_s:
            episode = merge_episodes(same[0].episode, episode)
        for absorbed in same[1:]:
            session.delete(absorbed)
        if (row := same[0]).episode != episode:
            row.start_s, row.end_s, row.evidence = episode.start_s, episode.end_s, episode.evidence
            changed.append(row)
    for row in stale + [row for rows in waiting.values() for row in rows]:
        if row.start_s >= trusted_from_s:
            session.delete(row)
    return changed
