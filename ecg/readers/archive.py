"""Zip and gzip files, and Excel workbooks, unpacked into a folder of plain files."""

import errno
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

from ecg.errors import InputError
from ecg.readers import limits, workbook
from ecg.readers.channels import NotARecordingError
from ecg.readers.reading import Reading

DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_CHUNK_BYTES = 1 << 20
_HIDDEN = re.compile(r"[/\\]$|(^|[/\\])\.[^/\\]*$|__MACOSX")
# Where Apple Health and Fitbit keep them.
_ECG_OF_AN_EXPORT = re.compile(
    r"(?i)(^|/)electrocardiograms/[^/]+\.csv$|afib_ecg_reading[^/]*\.csv$"
)


def is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b\x08"))


def plain_name(name: str) -> str:
    """The last part of a path from anywhere, fit to name a file in a folder of ours."""
    last = "".join(filter(str.isprintable, re.split(r"[/\\]", name)[-1])).replace(":", "_")
    last = last.encode(errors="replace")[-200:].decode(errors="ignore").strip()
    return last if last.strip(".") else "file"


def unpack(path: Path, folder: Path, reading: Reading) -> dict[str, Path]:
    """Returns the sheets of a workbook by name, each as a text file; of an archive, nothing."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    try:
        if not zipped:
            _gunzip(path, folder)
            return {}
        with zipfile.ZipFile(path) as archive:
            members = wanted_members(archive.infolist())
            if "xl/workbook.xml" in archive.namelist():
                return workbook.to_text(path, members, folder)
            _unzip(archive, members, folder, reading)
            return {}
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path.name} is packed in an unusual way: zip it again.") from error
    except DAMAGE as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EFBIG):
            raise
        raise InputError(f"{path.name} is truncated or damaged: it cannot be unpacked.") from error


def wanted_members(members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """Refuses from the zip's directory alone. No member can unpack to more than it declares."""
    members = [m for m in members if not _HIDDEN.search(m.filename)]
    # Years of steps and workout routes lie beside the ECGs of a whole account's export.
    members = [m for m in members if _ECG_OF_AN_EXPORT.search(m.filename)] or members
    if len(members) > limits.MAX_FILES and not _ECG_OF_AN_EXPORT.search(members[0].filename):
        raise InputError(
            f"The zip holds {len(members):,} files; the limit is {limits.MAX_FILES:,}."
        )
    _check_unpacked(sum(member.file_size for member in members))
    if any(member.flag_bits & 1 for member in members):
        raise InputError("The zip is protected by a password: zip it again without one.")
    return members


def _check_unpacked(n_bytes: int) -> None:
    if n_bytes > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"The archive unpacks to more than the limit of "
            f"{limits.MAX_UNPACKED_BYTES / 2**30:g} GiB."
        )


def _unzip(
    archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], folder: Path, reading: Reading
) -> None:
    if members and _ECG_OF_AN_EXPORT.search(members[0].filename):
        members = sorted(members, key=lambda member: member.filename)
        if len(members) > 1:
            names = [plain_name(member.filename) for member in members]
            members = [members[reading.choose("recording", names)]]
            reading.choices = replace(reading.choices, recording=None)
    elif any(member.filename.startswith("apple_health_export/") for member in members):
        raise NotARecordingError("The Apple Health export holds no ECG.")
    # The names in a zip never become paths: its folders are numbered and laid side by side.
    parents: dict[str, int] = {}
    for member in members:
        parent, _, name = member.filename.replace("\\", "/").rpartition("/")
        target = folder / str(parents.setdefault(parent, len(parents))) / plain_name(name)
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            raise InputError(f"The zip holds two files named {target.name}.")
        with archive.open(member) as packed, target.open("wb") as unpacked:
            shutil.copyfileobj(packed, unpacked, _CHUNK_BYTES)


def _gunzip(path: Path, folder: Path) -> None:
    with gzip.open(path) as packed, (folder / plain_name(path.stem)).open("wb") as unpacked:
        while chunk := packed.read(_CHUNK_BYTES):
            _check_unpacked(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
