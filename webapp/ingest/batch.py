"""Storing one batch: all of it once, or none of it."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import NoReturn

import numpy as np
from flask import abort
from sqlalchemy import insert, select

from ecg.batch_format import COUNTER_RANGE, Batch
from models.base import now
from models.chunks import LEAD, Chunk, StoredChunk, assemble, load_chunks, pack_samples
from models.db.connections import TenantSession, tenant
from models.device import Assignment, Device, lock_device
from models.recording import Recording
from models.stream import Peak, Stream
from services import enqueue
from webapp.ingest.counter import MAX_LEAP_S, unwrap
from webapp.ingest.group_commit import MAX_RECORDING_S, PackedBatch
from webapp.ingest.identity import identify
from webapp.ingest.sessions import clock_zero_if_prompt, note_arrival, open_stream


def refuse(status: int, cause: str) -> NoReturn:
    """The first word tells a device that resending this batch is pointless."""
    abort(status, f"Refused: {cause}")


def store_batch(presented: str, batch: Batch) -> None:
    """Any batch, the long way. Returns only once it is committed."""
    with tenant(None) as session:
        device = identify(session, presented)
        streams = _store_any_batch(session, device, batch)
        if batch.battery_percent is not None:
            device.battery_percent = batch.battery_percent
        device.firmware = batch.firmware or device.firmware
    if streams:
        enqueue.new_data()


def for_group_commit(presented: str, batch: Batch) -> PackedBatch | None:
    """None if it cannot be the common case: a known device's open session moving forward."""
    if batch.span > MAX_LEAP_S * batch.fs:
        return None
    return PackedBatch(
        presented,
        batch.boot,
        batch.fs,
        batch.first,
        batch.span,
        _sent_after(batch),
        int(batch.state),
        batch.units_per_mv,
        _packed(batch),
        "{" + ",".join(map(str, batch.peaks.tolist())) + "}",
        batch.battery_percent,
        batch.firmware,
    )


def _store_any_batch(session: TenantSession, device: Device, batch: Batch) -> list[Stream]:
    """The streams that took any of the batch."""
    wearer = lock_device(session, device.id)
    streams = session.scalars(
        select(Stream)
        .join(Recording, Recording.id == Stream.recording_id)
        .where(Stream.device_id == device.id, Stream.boot == batch.boot, Recording.kind == "batch")
        .order_by(Recording.created_at.desc())
        .limit(4)
        .with_for_update(of=Stream, key_share=True)
    ).all()
    if not streams:
        return [_open(session, device, wearer, batch)]
    if batch.fs != streams[0].fs:
        refuse(409, f"This boot samples at {streams[0].fs:g} Hz, not {batch.fs}.")
    for stream in streams:
        first = _position(stream, batch)
        if first < stream.last_sample and first + batch.span > 0:
            return _store_behind(session, stream, batch, first, cut=len(streams) > 1)
        if first >= 0:
            return _store_ahead(session, device, wearer, stream, batch, first)
    refuse(409, "The batch is from before this boot's first one.")


def _store_behind(
    session: TenantSession, stream: Stream, batch: Batch, first: int, cut: bool
) -> list[Stream]:
    """A resend, or a late batch that fills a hole."""
    end = first + batch.span
    if first < 0 or end > stream.last_sample:
        if cut or stream.closed:
            # It was cut at a change of patient, and its parts were committed together.
            return []
        refuse(
            409, "The batch overlaps earlier ones of this boot. Use a new boot id at each start."
        )
    stored = load_chunks(session, stream.recording_id, first, end)
    if not stored:
        return [_add(session, stream, batch, first)]
    peaks = session.scalars(
        select(Peak.sample)
        .where(Peak.recording_id == stream.recording_id, Peak.sample.between(first, end - 1))
        .order_by(Peak.sample)
    ).all()
    sent = Chunk(first, end, batch.state, batch.units_per_mv, _packed(batch))
    same = (
        peaks == (first + batch.peaks).tolist()
        and all(c.state == sent.state and bool(c.samples) == bool(sent.samples) for c in stored)
        and (not sent.samples or np.array_equal(assemble(stored, first, end), sent.millivolts()))
    )
    if not same:
        refuse(409, "Other content is stored for these samples. Use a new boot id at each start.")
    return []


def _store_ahead(
    session: TenantSession,
    device: Device,
    wearer: Assignment | None,
    stream: Stream,
    batch: Batch,
    first: int,
) -> list[Stream]:
    worn = session.get_one(Assignment, stream.assignment_id)
    if worn.ended_at is None:
        end = first + batch.span
        leaps = end - stream.last_sample > (stream.silence_s + MAX_LEAP_S) * batch.fs
        if leaps or end > MAX_RECORDING_S * batch.fs:
            return [_open(session, device, wearer, batch)]
        return [_add(session, stream, batch, first)]
    # The counter runs on when a device changes hands, and a backlog may arrive after the change.
    streams = []
    if returned := _offset_at(batch, worn.ended_at):
        streams.append(_add(session, stream, _part(batch, 0, returned), first))
    handed_over = max(returned, _offset_at(batch, wearer.started_at)) if wearer else batch.span
    if handed_over < batch.span:
        streams.append(_open(session, device, wearer, _part(batch, handed_over, batch.span)))
    elif wearer is None and not streams:
        _refuse_for_now()
    return streams


def _refuse_for_now() -> NoReturn:
    abort(409, "This device is not assigned to a patient.")


def _open(
    session: TenantSession, device: Device, wearer: Assignment | None, batch: Batch
) -> Stream:
    if wearer is None:
        _refuse_for_now()
    stream = open_stream(
        session,
        device,
        wearer,
        kind="batch",
        fs=batch.fs,
        boot=batch.boot,
        sample=0,
        clock_zero=clock_zero_if_prompt(_sent_after(batch), batch.fs),
    )
    stream.counter_origin = batch.first
    if batch.samples is not None:
        recording = session.get_one(Recording, stream.recording_id)
        recording.leads, recording.lead = [LEAD], LEAD
        recording.calibrated = batch.units_per_mv > 0
    return _add(session, stream, batch, 0)


def _add(session: TenantSession, stream: Stream, batch: Batch, first: int) -> Stream:
    end, sent_sample = first + batch.span, first + _sent_after(batch)
    session.add(
        StoredChunk(
            recording_id=stream.recording_id,
            first_sample=first,
            end_sample=end,
            state=int(batch.state),
            units_per_mv=batch.units_per_mv,
            samples=_packed(batch),
            sent_sample=sent_sample,
            received_at=now(),
        )
    )
    if peaks := (first + batch.peaks).tolist():
        rows = [{"recording_id": stream.recording_id, "sample": sample} for sample in peaks]
        session.execute(insert(Peak), rows)
    # The live analysis never goes back: a filled hole waits for the next full one.
    note_arrival(session, stream, max(first, stream.last_sample), end)
    stream.clock_zero = min(stream.clock_zero, clock_zero_if_prompt(sent_sample, batch.fs))
    return stream


def _position(stream: Stream, batch: Batch) -> int:
    """The batch's first sample, counted from the recording's."""
    return unwrap((batch.first - (stream.counter_origin or 0)) % COUNTER_RANGE, stream.last_sample)


def _sent_after(batch: Batch) -> int:
    return (batch.sent_at - batch.first) % COUNTER_RANGE


def _packed(batch: Batch) -> bytes | None:
    return None if batch.samples is None else pack_samples(batch.samples)


def _offset_at(batch: Batch, moment: datetime) -> int:
    """How many of the batch's samples were taken before a moment."""
    began = now() - timedelta(seconds=_sent_after(batch) / batch.fs)
    return min(max(round((moment - began).total_seconds() * batch.fs), 0), batch.span)


def _part(batch: Batch, start: int, stop: int) -> Batch:
    return replace(
        batch,
        first=(batch.first + start) % COUNTER_RANGE,
        span=stop - start,
        peaks=batch.peaks[(batch.peaks >= start) & (batch.peaks < stop)] - start,
        samples=None if batch.samples is None else batch.samples[start:stop],
    )
