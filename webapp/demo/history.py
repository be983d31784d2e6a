"""Days of synthetic history, stored as raw beat times for the workers to analyse."""

import zlib
from datetime import timedelta

import numpy as np
from sqlalchemy import text

from ecg.synthetic import synthesize_beats
from models.base import now
from models.database import TenantSession
from models.device import Device
from models.recording import Recording
from webapp.demo.cast import DemoPatient
from webapp.ingest.sessions import open_stream
from workers.full import request_analysis

# The sensor is off for the rest of each day, so that the charts have gaps to show.
WORN_S = 22.5 * 3600


def add_history(session: TenantSession, device: Device, cast: DemoPatient) -> None:
    assert device.assignment is not None
    for days_ago in range(cast.history_days, 0, -1):
        began = now() - timedelta(days=days_ago)
        seed = zlib.crc32(cast.name.encode()) + days_ago
        beats = synthesize_beats(WORN_S, rhythm=cast.rhythm, seed=seed, start_hour=began.hour + 1)
        samples = np.round(beats.time_s * device.fs).astype(int).tolist()
        stream = open_stream(
            session,
            device,
            device.assignment,
            kind="store",
            fs=device.fs,
            boot=None,
            sample=samples[0],
            clock_zero=began,
        )
        session.execute(
            text("INSERT INTO peaks (recording_id, sample) SELECT :id, unnest(CAST(:s AS int8[]))"),
            {"id": stream.recording_id, "s": samples},
        )
        stream.last_sample, stream.closed = samples[-1], True
        stream.last_data_at = began + timedelta(seconds=WORN_S)
        recording = session.get_one(Recording, stream.recording_id)
        recording.status, recording.end_s = "queued", samples[-1] / device.fs
        request_analysis(session, recording)
