"""What a worker keeps of a recording from one pass to the next, to save reading it again.

The database stays the truth. Whoever recalls something must first check that it is still current.
"""

import time
import uuid
from collections.abc import Mapping
from typing import Generic, TypeVar

from models.db.connections import TenantSession

Kept = TypeVar("Kept")
KEPT_FOR_S = 30


class Memory(Generic[Kept]):
    def __init__(self) -> None:
        # Oldest first.
        self._kept: dict[uuid.UUID, tuple[float, Kept]] = {}

    def take(self, recording_id: uuid.UUID) -> Kept | None:
        """It is gone from here, so a pass that fails leaves nothing half changed behind."""
        kept_at, kept = self._kept.pop(recording_id, (0, None))
        return kept if kept_at > time.monotonic() - KEPT_FOR_S else None

    def keep_after_commit(self, session: TenantSession, kept: Mapping[uuid.UUID, Kept]) -> None:
        def keep() -> None:
            now = time.monotonic()
            self._kept |= {id_: (now, one) for id_, one in kept.items()}
            for id_, (kept_at, _) in list(self._kept.items()):
                if kept_at > now - KEPT_FOR_S:
                    break
                self._kept.pop(id_, None)

        session.after_commit(keep)

    def clear(self) -> None:
        self._kept.clear()
