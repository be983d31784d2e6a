"""Turning episodes into alerts."""

import uuid
from collections.abc import Sequence

from ecg.rhythm import Limits
from models.database import TenantSession
from models.episode import StoredEpisode
from models.recording import Recording


def limits_for(session: TenantSession, patient_ids: Sequence[uuid.UUID]) -> dict[uuid.UUID, Limits]:
    return dict.fromkeys(patient_ids, Limits())


def episodes_changed(
    session: TenantSession, recording: Recording, episodes: Sequence[StoredEpisode], *, live: bool
) -> None:
    """Called in the transaction that stored these new or changed episodes."""
