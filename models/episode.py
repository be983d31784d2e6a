"""Rhythm episodes, and spans without usable data."""

import uuid
from typing import Any

from sqlalchemy import Index, UniqueConstraint, select
from sqlalchemy.orm import Mapped, Session

from ecg.results import Episode
from models.base import ClinicOwned, Id, link, refers
from models.recording import Recording


class StoredEpisode(ClinicOwned):
    """Keeps its id while it grows and through re-analysis, so alerts and reviews can name it."""

    __tablename__ = "episodes"
    __table_args__ = (
        UniqueConstraint("clinic_id", "id"),
        refers("recording_id", "recordings"),
        Index(None, "recording_id", "end_s"),
    )

    id: Mapped[Id]
    recording_id: Mapped[uuid.UUID]
    kind: Mapped[str]
    start_s: Mapped[float]
    end_s: Mapped[float]
    evidence: Mapped[dict[str, Any]]

    recording: Mapped[Recording] = link("StoredEpisode.recording_id", "Recording")

    @property
    def episode(self) -> Episode:
        return Episode(self.kind, self.start_s, self.end_s, self.evidence)


def load_episodes(
    session: Session, recording_id: uuid.UUID, start_s: float = 0, end_s: float = float("inf")
) -> list[StoredEpisode]:
    """The episodes that touch a window, in order."""
    return list(
        session.scalars(
            select(StoredEpisode)
            .where(
                StoredEpisode.recording_id == recording_id,
                StoredEpisode.end_s >= start_s,
                StoredEpisode.start_s <= end_s,
            )
            .order_by(StoredEpisode.start_s, StoredEpisode.id)
        )
    )
