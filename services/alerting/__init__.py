"""Turning episodes into alerts. docs/alerts.md states the rules."""

import uuid
from collections.abc import Sequence

from ecg.rhythm import Limits
from models.alert_rules import rules_for
from models.db.connections import TenantSession
from models.episode import StoredEpisode
from models.recording import Recording
from services.alerting import burden, matching

__all__ = ["episodes_changed", "limits_for"]


def limits_for(session: TenantSession, patient_ids: Sequence[uuid.UUID]) -> dict[uuid.UUID, Limits]:
    return {id_: rules.limits for id_, rules in rules_for(session, patient_ids).items()}


def episodes_changed(
    session: TenantSession, recording: Recording, episodes: Sequence[StoredEpisode], *, live: bool
) -> None:
    """Called in the transaction that stored these new or changed episodes."""
    if live:
        matching.follow_live(session, recording, episodes)
    else:
        matching.follow_all(session, recording)
        burden.check_burden(session, recording)
