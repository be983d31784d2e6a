"""Days of synthetic history, uploaded as RR lists for the workers to analyse."""

import io
import uuid
import zlib
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from ecg.synthetic import synthesize_beats
from models.base import now
from models.db.connections import TenantSession
from nabz.demo.cast import DemoPatient
from webapp.uploads.service import store_upload

# The sensor is off for the rest of each day, so that the charts have gaps to show.
WORN_S = 22.5 * 3600


def add_history(
    session: TenantSession, patient_id: uuid.UUID, cast: DemoPatient, zone: ZoneInfo
) -> None:
    for days_ago in range(cast.history_days, 0, -1):
        began = now() - timedelta(days=days_ago)
        seed, hour = zlib.crc32(cast.name.encode()) + days_ago, began.astimezone(zone).hour
        beats = synthesize_beats(WORN_S, rhythm=cast.rhythm, seed=seed, start_hour=hour)
        rr_ms = np.diff(np.rint(1000 * beats.time_s).astype(int)).tolist()
        file = io.BytesIO("\n".join(map(str, ["rr_ms", *rr_ms])).encode())
        recording = store_upload(
            session, patient_id, [("synthetic-rr.csv", file)], started_at=began
        )
        recording.synthetic, recording.created_at = True, began + timedelta(seconds=WORN_S)
        recording.read_at = recording.created_at
