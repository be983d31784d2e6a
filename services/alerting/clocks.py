"""Keeping alerting right when the server's clock steps, or a device's counter lags."""

from datetime import timedelta
from typing import Any

from sqlalchemy import func, select, update

from models.base import now
from models.chunks import StoredChunk
from models.db.connections import TenantSession
from models.outbox import Delivery
from models.recording import Recording
from models.stream import Stream
from services.outbox.sending import LONGEST_WAIT_S

# A recording's clock is set anew once it is this far out, by the same amount at two looks.
WRONG_BY_S, SAME_WITHIN_S = 60, 2
# On `/store` only the pace of arrivals tells a backlog from a wrong clock.
LEAST_BEATS_BETWEEN_LOOKS = 10
# Between the clocks of two machines.
_SKEW = timedelta(seconds=5)

# Where the device's counter stood at its last request. A batch says so; a beat can only imply it.
_LAST_SENT = (
    select(StoredChunk.sent_sample)
    .where(StoredChunk.recording_id == Stream.recording_id)
    .order_by(StoredChunk.first_sample.desc())
    .limit(1)
    .scalar_subquery()
)
_COUNTER_S = func.greatest(Stream.last_sample, _LAST_SENT) / Stream.fs


def now_s(session: TenantSession, recording: Recording) -> float:
    """The present, in the recording's seconds.

    It goes by the device's counter and its last request, so a wrong `clock_zero` cannot make what
    is happening now look old.
    """
    mine = select(_COUNTER_S, Stream.last_data_at).where(Stream.recording_id == recording.id)
    if (row := session.execute(mine).first()) is None:
        return recording.seconds_at(now())
    return row[0] + max((now() - row.last_data_at).total_seconds(), 0)


def follow_clock_steps(session: TenantSession) -> None:
    _pull_back(session)
    _reset_recordings(session)


def _pull_back(session: TenantSession) -> None:
    """After a step back, nothing may wait for the clock to come round again."""
    future = now() + _SKEW
    longest = timedelta(seconds=max(LONGEST_WAIT_S.values()))
    is_early = (Delivery.attempts == 0) | (Delivery.due_at > future + longest)
    moments: list[tuple[Any, Any, Any]] = [
        (Delivery.id, Delivery.due_at, is_early),
        (Stream.recording_id, Stream.last_data_at, Stream.is_latest),
        (Stream.recording_id, Stream.awaited_since, Stream.is_latest),
        (Recording.id, Recording.requested_at, Recording.status != "done"),
    ]
    for key, moment, where in moments:
        ahead = select(key).where(moment > future, where)
        locked = ahead.with_for_update(key_share=True, skip_locked=True)
        session.execute(update(key.class_).where(key.in_(locked)).values({moment: now()}))
    session.commit()


def _reset_recordings(session: TenantSession) -> None:
    believed = Recording.clock_zero + _COUNTER_S * Recording.clock_rate * timedelta(seconds=1)
    error_s = func.extract("epoch", Stream.last_data_at - believed)
    wrong = (
        select(Recording, Stream, error_s)
        .join(Recording.stream)
        .where(Recording.status != "done", Stream.is_latest, func.abs(error_s) > WRONG_BY_S)
        .with_for_update(of=(Recording, Stream), key_share=True, skip_locked=True)
    )
    for recording, stream, off_s in session.execute(wrong).all():
        if stream.clock_error_s is None or abs(float(off_s) - stream.clock_error_s) > SAME_WITHIN_S:
            stream.clock_error_s, stream.clock_error_revision = float(off_s), stream.revision
            continue
        arrivals = stream.revision - stream.clock_error_revision
        if arrivals >= (LEAST_BEATS_BETWEEN_LOOKS if recording.lossy else 1):
            recording.clock_zero += timedelta(seconds=float(off_s))
            stream.clock_zero, stream.clock_error_s = recording.clock_zero, None
