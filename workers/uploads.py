"""Reading an upload's files into the form that analysis and the viewer use."""

import dataclasses
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from ecg.errors import MissingRateError
from ecg.readers import read_upload
from ecg.source import Progress, Source
from models.clinic import Clinic
from models.db.connections import TenantSession, tenant
from models.recording import Recording
from models.upload import Upload, content, files_of
from models.upload_samples import store_waveform
from services.results import lock_recording

# The part of the progress bar that reading takes.
IMPORT_SHARE = 0.3
_EARLIEST = datetime(1970, 1, 2, tzinfo=UTC)


def import_files(recording: Recording, progress: Progress) -> None:
    """The first step of an upload's analysis. It is done once, and all or nothing."""
    with tenant(recording.clinic_id) as session:
        upload = session.get(Upload, recording.id)
        if upload is None or upload.imported:
            return
        with tempfile.TemporaryDirectory(prefix="nabz-") as folder:
            for file in files_of(session, recording.id):
                with Path(folder, file.name).open("wb") as copy:
                    copy.writelines(content(session, file))
            progress(0.1)
            try:
                source = read_upload(Path(folder), upload.given_fs)
            except MissingRateError:
                upload.needs_rate = True
                session.commit()
                raise
            if source.waveform:
                store_waveform(
                    session, recording.id, source.waveform, lambda done: progress(0.2 + 0.8 * done)
                )
        if locked := lock_recording(session, recording.id):
            _describe(session, locked, upload, source)


def _describe(session: TenantSession, recording: Recording, upload: Upload, source: Source) -> None:
    upload.imported, upload.needs_rate, upload.format = True, False, source.format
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
