"""Reading an upload's files into the form that analysis and the viewer use, within a budget."""

import dataclasses
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from ecg.errors import InputError
from ecg.readers import scratch
from ecg.readers.isolated import Budget, read_isolated
from ecg.readers.reading import Reading
from ecg.source import Person, Progress, Source
from models.clinic import Clinic
from models.db.connections import TenantSession, tenant
from models.recording import Recording
from models.upload import CANCELLED, Upload, content, files_of
from models.upload_samples import store_waveform
from services import filing
from services.results import lock_recording

# The part of the progress bar that reading takes.
IMPORT_SHARE = 0.3
TOO_SLOW = "The analysis took far longer than the file's size allows. The data is kept."
_EARLIEST = datetime(1970, 1, 2, tzinfo=UTC)
_ASK_EVERY_S = 1.0
# Beyond the budget for reading, since the first analysis after an upgrade is compiled too.
_COMPILING_S = 600


def import_files(recording: Recording, progress: Progress) -> None:
    """The first step of an upload's analysis. It is done once, and all or nothing."""
    with tenant(recording.clinic_id) as session:
        upload = session.get(Upload, recording.id)
        if upload is None or upload.imported:
            return
        files, reading = files_of(session, recording.id), Reading(upload.choices)
        budget = Budget.for_size(sum(file.size_bytes for file in files))
        cancelled = _Cancelled(recording)
        try:
            with scratch.scratch_folder() as folder:
                for file in files:
                    with (folder / file.name).open("wb") as copy:
                        for chunk in content(session, file):
                            cancelled.check()
                            copy.write(chunk)
                progress(0.1)
                with read_isolated(folder, reading, budget, cancelled.check) as source:
                    if source.waveform:
                        store_waveform(
                            session,
                            recording.id,
                            source.waveform,
                            lambda f: progress(0.2 + 0.8 * f),
                        )
        except InputError as error:
            session.rollback()
            upload.question = reading.offered(error)
            upload.needs_rate = upload.question["asks"] == "fs"
            session.commit()
            raise
        if locked := lock_recording(session, recording.id):
            if locked.status == "failed":
                raise InputError(CANCELLED)
            _describe(session, locked, upload, source)


def within_budget(recording: Recording, progress: Progress) -> Progress:
    """Stops an upload's analysis at its next report of progress, if cancelled or too slow."""
    if recording.kind != "upload":
        return progress
    with tenant(recording.clinic_id) as session:
        n_bytes = sum(file.size_bytes for file in files_of(session, recording.id))
    deadline = time.thread_time() + _COMPILING_S + Budget.for_size(n_bytes).processor_s
    cancelled = _Cancelled(recording)

    def tell(fraction: float) -> None:
        cancelled.check()
        if time.thread_time() > deadline:
            raise InputError(TOO_SLOW)
        progress(fraction)

    return tell


class _Cancelled:
    def __init__(self, recording: Recording) -> None:
        self._clinic_id, self._id = recording.clinic_id, recording.id
        self._asked_at = time.monotonic()

    def check(self) -> None:
        if time.monotonic() - self._asked_at < _ASK_EVERY_S:
            return
        self._asked_at = time.monotonic()
        # If the database is away, the work itself will find that out.
        with suppress(SQLAlchemyError), tenant(self._clinic_id) as session:
            status = session.scalar(select(Recording.status).where(Recording.id == self._id))
            if status in (None, "failed"):
                raise InputError(CANCELLED)


def _describe(session: TenantSession, recording: Recording, upload: Upload, source: Source) -> None:
    upload.imported, upload.needs_rate, upload.question = True, False, None
    upload.format, upload.reading = source.format, source.reading
    upload.person = source.person or Person()
    upload.gaps = [dataclasses.asdict(gap) for gap in source.gaps]
    if waveform := source.waveform:
        upload.n_samples, recording.end_s = waveform.n_samples, waveform.duration_s
        recording.fs, recording.calibrated = waveform.fs, waveform.calibrated
        recording.leads = list(waveform.leads)
    elif source.beat_times_s is not None:
        upload.beat_times_s = source.beat_times_s.astype("<f8").tobytes()
        recording.end_s = float(source.beat_times_s[-1])

    stated = source.started_at
    if stated and stated.tzinfo is None:
        stated = stated.replace(tzinfo=session.get_one(Clinic, recording.clinic_id).zone)
    # A recorder whose clock was never set says 1970, or some day that is yet to come.
    if stated and not _EARLIEST < stated < recording.created_at + timedelta(days=1):
        stated = None
    start = upload.given_start or stated
    upload.start_known = start is not None
    recording.clock_zero = start or recording.created_at - timedelta(seconds=recording.end_s)
    recording.undated = start is None
    filing.check(session, recording, upload)
