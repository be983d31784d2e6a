"""What the batch protocol delivers: a recording's time, tiled by chunks, with samples or without.

Sample numbers count from the recording's first. A batch is stored as one chunk, and a worker later
joins a minute of them into one, which changes no sample.
"""

import uuid
import zlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import BigInteger, Select, SmallInteger, bindparam, func, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from ecg.batch_format import State
from ecg.results import Episode
from ecg.source import Samples, Source, Waveform
from ecg.spans import merge_spans
from models.base import RecordingPart, refers
from models.recording import Recording
from models.stream import Peak

LEAD = "ECG"
_GAP_REASONS = {
    State.SAMPLES_DROPPED: "samples_dropped",
    State.LEAD_OFF: "lead_off",
    State.ALL_DROPPED: "dropped",
    State.NOT_MEASURING: "not_measuring",
}
# Brings a signal of unknown gain near the size of millivolts.
_ASSUMED_UNITS_PER_MV = 1000
_PEAK_MARGIN_S = 10


class StoredChunk(RecordingPart):
    __tablename__ = "chunks"
    __table_args__ = (refers("recording_id", "recordings"),)

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    first_sample: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    end_sample: Mapped[int] = mapped_column(BigInteger)
    state: Mapped[int] = mapped_column(SmallInteger)
    units_per_mv: Mapped[int]
    samples: Mapped[bytes | None]
    # The device's counter as the request left, and our clock as it came.
    sent_sample: Mapped[int] = mapped_column(BigInteger)
    received_at: Mapped[datetime]


class LiveState(RecordingPart):
    """Where the live analysis of a waveform stands. It can be rebuilt, so it is not logged."""

    __tablename__ = "live_states"
    __table_args__ = (refers("recording_id", "recordings"), {"prefixes": ["UNLOGGED"]})

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    next_sample: Mapped[int] = mapped_column(BigInteger)
    state: Mapped[bytes]


class Chunk(NamedTuple):
    """A chunk as it is read."""

    first_sample: int
    end_sample: int
    state: int
    units_per_mv: int
    samples: bytes | None

    def millivolts(self) -> Samples:
        gain = np.float32(self.units_per_mv or _ASSUMED_UNITS_PER_MV)
        return np.divide(unpack_samples(self.samples or b""), gain, dtype=np.float32)


def pack_samples(samples: NDArray[np.int16]) -> bytes:
    """Steps between samples, low bytes first and high bytes after, deflated. Lossless."""
    steps = samples.astype(np.int16)
    steps[1:] -= samples[:-1]
    zigzag = ((steps << 1) ^ (steps >> 15)).astype("<i2")
    return zlib.compress(zigzag.view(np.uint8).reshape(-1, 2).T.tobytes(), wbits=-15)


def unpack_samples(stored: bytes) -> NDArray[np.int16]:
    low, high = np.frombuffer(zlib.decompress(stored, wbits=-15), np.uint8).reshape(2, -1)
    zigzag = low | high.astype(np.uint16) << 8
    return ((zigzag >> 1) ^ -(zigzag & 1)).cumsum(dtype=np.uint16).view(np.int16)


def _select_chunks() -> Select[*tuple[Any, ...]]:
    mine, start = StoredChunk.recording_id == bindparam("id"), bindparam("start", type_=BigInteger)
    holding_start = (
        select(func.coalesce(func.max(StoredChunk.first_sample), 0))
        .where(mine, StoredChunk.first_sample <= start)
        .correlate(None)
        .scalar_subquery()
    )
    return (
        select(*(StoredChunk.__table__.c[name] for name in Chunk._fields))
        .where(mine, StoredChunk.first_sample >= holding_start, StoredChunk.end_sample > start)
        .where(StoredChunk.first_sample < bindparam("stop"))
        .order_by(StoredChunk.first_sample)
    )


# Built once, since every open live view asks each second.
_CHUNKS = _select_chunks()


def load_chunks(session: Session, recording_id: uuid.UUID, start: int, stop: int) -> list[Chunk]:
    """The chunks that hold any of the samples `start:stop`, in order."""
    rows = session.execute(_CHUNKS, {"id": recording_id, "start": start, "stop": stop})
    return [Chunk(*row) for row in rows]


def assemble(chunks: Iterable[Chunk], start: int, stop: int) -> Samples:
    """Samples `start:stop`, with NaN wherever the chunks have none."""
    signal = np.full(stop - start, np.nan, np.float32)
    for chunk in chunks:
        first, end = max(chunk.first_sample, start), min(chunk.end_sample, stop)
        if chunk.samples and first < end:
            part = slice(first - chunk.first_sample, end - chunk.first_sample)
            signal[first - start : end - start] = chunk.millivolts()[part]
    return signal


def gaps_of(chunks: Iterable[Sequence], fs: float, start: int = 0) -> list[Episode]:
    """The declared gaps, and the holes from `start` on, of (first, end, state) rows in order.

    One marked `beats_kept` lacks only its waveform, so rhythm is still judged there.
    """
    gaps = []
    for first, end, state, *_ in chunks:
        if first > start:
            gaps.append(Episode("gap", start / fs, first / fs, {"reason": "missing"}))
        if state != State.MEASURED:
            kept = {"beats_kept": True} if state == State.SAMPLES_DROPPED else {}
            gaps.append(
                Episode("gap", first / fs, end / fs, {"reason": _GAP_REASONS[state], **kept})
            )
        start = end
    return merge_spans(gaps)


def load_gaps(session: Session, recording_id: uuid.UUID, fs: float) -> list[Episode]:
    rows = session.execute(
        select(StoredChunk.first_sample, StoredChunk.end_sample, StoredChunk.state)
        .where(StoredChunk.recording_id == recording_id)
        .order_by(StoredChunk.first_sample)
    )
    return gaps_of(rows, fs)


def keeps_beats(span: Episode) -> bool:
    return bool(span.evidence.get("beats_kept"))


class ChunkedWaveform(Waveform):
    """A device's samples, read from the database a window at a time."""

    def __init__(
        self, session: Session, recording_id: uuid.UUID, fs: float, calibrated: bool
    ) -> None:
        last = session.scalar(
            select(StoredChunk.end_sample)
            .where(StoredChunk.recording_id == recording_id)
            .order_by(StoredChunk.first_sample.desc())
            .limit(1)
        )
        super().__init__(fs, [LEAD], last or 0, calibrated)
        self._session, self._recording_id = session, recording_id

    def read(self, lead: int, start: int, stop: int) -> Samples:
        start, stop = int(start), int(stop)
        return assemble(load_chunks(self._session, self._recording_id, start, stop), start, stop)


def batch_source(session: Session, recording: Recording) -> Source:
    """A batch recording's raw input. Of the device's peaks, only those that analysis can use."""
    fs = recording.fs or 1
    peaks = select(Peak.sample).where(Peak.recording_id == recording.id)
    waveform = None
    if recording.leads:
        waveform = ChunkedWaveform(session, recording.id, fs, recording.calibrated)
        margin = round(_PEAK_MARGIN_S * fs)
        peaks = peaks.where(
            StoredChunk.recording_id == recording.id,
            StoredChunk.samples.is_(None),
            Peak.sample.between(StoredChunk.first_sample - margin, StoredChunk.end_sample + margin),
        )
    samples = session.scalar(select(func.array_agg(peaks.subquery().c.sample)))
    gaps = (gap for gap in load_gaps(session, recording.id, fs) if not keeps_beats(gap))
    return Source(waveform, np.unique(np.array(samples or [], np.float64)) / fs, tuple(gaps))
