"""The way to a recording's raw input, wherever it is kept."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from ecg.source import Source
from models.chunks import batch_source
from models.recording import Recording
from models.stream import Peak
from models.upload_samples import uploaded_source


def peak_times_s(session: Session, recording: Recording) -> np.ndarray:
    """Every R peak that the device reported."""
    samples = session.scalar(
        select(func.array_agg(Peak.sample)).where(Peak.recording_id == recording.id)
    )
    return np.sort(np.array(samples or [], dtype=np.float64)) / (recording.fs or 1)


@contextmanager
def open_source(session: Session, recording: Recording) -> Iterator[Source]:
    """A recording's raw input. A waveform is read through `session`, a window at a time."""
    if recording.kind == "batch":
        yield batch_source(session, recording)
    elif recording.kind == "upload":
        yield uploaded_source(session, recording)
    else:
        yield Source(beat_times_s=peak_times_s(session, recording), lossy=recording.lossy)
