"""A device session's raw input. Only ingest writes here, so it never waits for a worker."""

import uuid
from datetime import datetime, timedelta

from sqlalchemy import BigInteger, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, Off, RecordingPart, Zero, now, refers
from models.settings import settings

# Silence after which a device no longer counts as connected.
CONNECTED_S = 15


class Stream(ClinicOwned):
    """Where a device's counter stands. Samples count from the device's start, unwrapped."""

    __tablename__ = "streams"
    __table_args__ = (
        refers("recording_id", "recordings"),
        refers("device_id", "devices"),
        refers("assignment_id", "assignments"),
        Index("latest_stream", "device_id", unique=True, postgresql_where=text("is_latest")),
    )

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    device_id: Mapped[uuid.UUID] = mapped_column(index=True)
    assignment_id: Mapped[uuid.UUID]
    is_latest: Mapped[bool] = mapped_column(server_default="true")
    # The session of the previous wearer, when the counter ran on through the handover.
    continues: Mapped[uuid.UUID | None]
    # The device restarted or changed hands.
    closed: Mapped[Off]
    boot: Mapped[int | None] = mapped_column(BigInteger)
    # A batch session counts its samples from its first, which the device's counter read as this.
    counter_origin: Mapped[int | None] = mapped_column(BigInteger)
    fs: Mapped[float]
    first_sample: Mapped[int] = mapped_column(BigInteger)
    last_sample: Mapped[int] = mapped_column(BigInteger)
    # The earliest that arrivals allow sample 0 to be; a backlog only seems later.
    clock_zero: Mapped[datetime]
    last_data_at: Mapped[datetime]
    # Counts arrivals. Analysis is owed while the recording's `analysed_revision` is lower.
    revision: Mapped[Zero]
    # The last arrival out of order, and how far back analysis must go for it.
    late_revision: Mapped[Zero]
    late_sample: Mapped[int | None] = mapped_column(BigInteger)

    @property
    def silence_s(self) -> float:
        return (now() - self.last_data_at).total_seconds()

    @property
    def ended(self) -> bool:
        """An idle session has ended too, but goes on if its counter does."""
        return self.closed or self.last_data_at < idle_since()


def idle_since() -> datetime:
    return now() - timedelta(seconds=settings().session_idle_s)


class Peak(RecordingPart):
    """An R peak as the device reported it. Never changed."""

    __tablename__ = "peaks"
    __table_args__ = (refers("recording_id", "recordings"),)

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    sample: Mapped[int] = mapped_column(BigInteger, primary_key=True)
