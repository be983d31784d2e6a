"""Uploaded files, kept as they came, and what was read from them."""

import uuid
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, select
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, Session, mapped_column

from models.base import Blank, ClinicOwned, Off, RecordingPart, refers

CHUNK_BYTES = 1 << 20


class Upload(ClinicOwned):
    __tablename__ = "uploads"
    __table_args__ = (refers("recording_id", "recordings"),)

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    # What the sender said, for a file that does not.
    given_fs: Mapped[float | None]
    given_start: Mapped[datetime | None]
    needs_rate: Mapped[Off]

    # The rest is set once a worker has read the files.
    imported: Mapped[Off]
    format: Mapped[Blank]
    # False when the recording is merely placed just before its upload.
    start_known: Mapped[Off]
    n_samples: Mapped[int] = mapped_column(BigInteger, server_default="0")
    # Little-endian doubles, for a file of RR intervals.
    beat_times_s: Mapped[bytes | None] = mapped_column(deferred=True)
    gaps: Mapped[list[dict[str, Any]]] = mapped_column(JSONB, server_default="[]")


class UploadFile(ClinicOwned):
    __tablename__ = "upload_files"
    __table_args__ = (refers("recording_id", "recordings"),)

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    size_bytes: Mapped[int] = mapped_column(BigInteger)
    sha256: Mapped[str]


class UploadChunk(RecordingPart):
    __tablename__ = "upload_chunks"
    __table_args__ = (refers("recording_id", "recordings"),)

    recording_id: Mapped[uuid.UUID] = mapped_column(primary_key=True)
    file_number: Mapped[int] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    data: Mapped[bytes]


def files_of(session: Session, recording_id: uuid.UUID) -> list[UploadFile]:
    query = select(UploadFile).where(UploadFile.recording_id == recording_id)
    return list(session.scalars(query.order_by(UploadFile.number)))


def content(session: Session, file: UploadFile) -> Iterator[bytes]:
    """The original bytes, a chunk at a time."""
    for position in range(-(-file.size_bytes // CHUNK_BYTES)):
        query = select(UploadChunk.data).filter_by(
            recording_id=file.recording_id, file_number=file.number, position=position
        )
        yield session.execute(query).scalar_one()
