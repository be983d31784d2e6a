"""Once a minute for a batch recording: join its chunks, and set its clock."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import delete, insert, select

from models.beats import MINUTE_S
from models.chunks import StoredChunk, pack_samples, unpack_samples
from models.db.connections import TenantSession
from models.recording import Recording

# Over less, the jitter of arrivals would pass for drift.
FIT_CLOCK_AFTER_S = 600
# Beyond this it is no crystal's error, but a replay at another speed.
MAX_DRIFT = 0.02
_TABLE = StoredChunk.__table__


def keep_up(session: TenantSession, recording: Recording, start: int, stop: int) -> None:
    """Call under the recording's lock, when the analysis has moved from `start` to `stop`."""
    fs = recording.fs or 1
    minute = round(MINUTE_S * fs)
    if start // minute == stop // minute:
        return
    _join(session, recording, start // minute * minute, stop // minute * minute, minute)
    if stop >= FIT_CLOCK_AFTER_S * fs:
        _fit_clock(session, recording, fs)


def _join(session: TenantSession, recording: Recording, start: int, stop: int, minute: int) -> None:
    mine = StoredChunk.recording_id == recording.id
    taken = session.execute(
        delete(StoredChunk)
        .where(mine, StoredChunk.first_sample.between(start, stop - 1))
        .returning(*_TABLE.columns)
        .execution_options(synchronize_session=False)
    )

    def kind(row: Any) -> tuple[object, ...]:
        return row.first_sample // minute, row.state, row.units_per_mv, row.samples is None

    runs: list[list[Any]] = []
    for row in sorted(taken, key=lambda row: row.first_sample):
        if runs and runs[-1][-1].end_sample == row.first_sample and kind(runs[-1][0]) == kind(row):
            runs[-1].append(row)
        else:
            runs.append([row])
    if runs:
        session.execute(insert(StoredChunk), [_joined(run, recording.fs or 1) for run in runs])


def _joined(run: Sequence[Any], fs: float) -> dict[str, Any]:
    """One row for a run of chunks. It keeps the arrival that says most about the clock."""
    samples = run[0].samples
    if samples and len(run) > 1:
        samples = pack_samples(np.concatenate([unpack_samples(row.samples) for row in run]))
    return _promptest(run, fs)._asdict() | {
        "first_sample": run[0].first_sample,
        "end_sample": run[-1].end_sample,
        "samples": samples,
    }


def _promptest(rows: Iterable[Any], fs: float) -> Any:
    return min(rows, key=lambda row: row.received_at.timestamp() - row.sent_sample / fs)


def _fit_clock(session: TenantSession, recording: Recording, fs: float) -> None:
    """A line through the promptest early and the promptest recent arrival."""
    arrivals = (
        select(StoredChunk.sent_sample, StoredChunk.received_at)
        .where(StoredChunk.recording_id == recording.id)
        .limit(5)
    )
    early, recent = (
        _promptest(session.execute(arrivals.order_by(order)), fs)
        for order in (StoredChunk.first_sample, StoredChunk.first_sample.desc())
    )
    counted_s = (recent.sent_sample - early.sent_sample) / fs
    if counted_s < FIT_CLOCK_AFTER_S / 2:
        return
    rate = (recent.received_at - early.received_at).total_seconds() / counted_s
    if abs(rate - 1) <= MAX_DRIFT:
        recording.clock_rate = rate
        recording.clock_zero = early.received_at - timedelta(seconds=early.sent_sample / fs * rate)
