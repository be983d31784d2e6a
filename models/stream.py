"""A device session's raw input. Analysis never writes here, so ingest never waits for it."""

import uuid
from datetime import datetime, timedelta

from sqlalchemy import BigInteger, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from models.base import ClinicOwned, Off, RecordingPart, Zero, now, refers
from models.settings import settings

# Silence after which a device no longer counts as connected.
CONNECTED_S = 15
# The firmware sleeps for an hour at most, and is then awake for a small share of that.
LONGEST_SLEEP_S, AWAKE_S, AWAKE_SHARE = 3700, 30, 0.1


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
    # The last two long silences, if the device sent only briefly between them, and the last's end.
    last_sleep_s: Mapped[float] = mapped_column(server_default="0")
    previous_sleep_s: Mapped[float] = mapped_column(server_default="0")
    woke_at: Mapped[datetime | None]
    # What the sweep noted at its last look: a revision whose analysis was owed, and by how much the
    # recording's clock was out.
    awaited_revision: Mapped[Zero]
    awaited_since: Mapped[datetime | None]
    clock_error_s: Mapped[float | None]
    clock_error_revision: Mapped[Zero]

    def note_waking(self) -> None:
        """Call when data arrives after a long silence, before `last_data_at` moves."""
        self.previous_sleep_s = self.last_sleep_s if self._woke_briefly else 0
        self.last_sleep_s = self.silence_s if self.silence_s <= LONGEST_SLEEP_S else 0
        self.woke_at = now()

    @property
    def _woke_briefly(self) -> bool:
        awake_s = (self.last_data_at - (self.woke_at or self.last_data_at)).total_seconds()
        return awake_s <= max(AWAKE_S, AWAKE_SHARE * self.last_sleep_s)

    @property
    def interval_s(self) -> float:
        """How long a `burst` or `strip` device sleeps; else 0. One outage is not yet a habit."""
        return min(self.last_sleep_s, self.previous_sleep_s) if self._woke_briefly else 0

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
