"""Zip and gzip files, and Excel workbooks, unpacked into a folder of plain files."""

import csv
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from pathlib import Path

from ecg.errors import InputError
from ecg.readers import limits

DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_CHUNK_BYTES = 1 << 20
# A workbook's shared strings are held in memory.
_MAX_WORKBOOK_BYTES = 1 << 28


def is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b\x08"))


def plain_name(name: str) -> str:
    """The last part of a path from anywhere, fit to name a file in a folder of ours."""
    last = "".join(filter(str.isprintable, re.split(r"[/\\]", name)[-1])).replace(":", "_")
    last = last.encode(errors="replace")[-200:].decode(errors="ignore").strip()
    return last if last.strip(".") else "file"


def unpack(path: Path, folder: Path) -> None:
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    try:
        (_unzip if zipped else _gunzip)(path, folder)
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path.name} is packed in an unusual way: zip it again.") from error
    except DAMAGE as error:
        if getattr(error, "errno", None) == 28:
            raise InputError(f"There is not enough disk space to unpack {path.name}.") from error
        raise InputError(f"{path.name} is truncated or damaged: it cannot be unpacked.") from error


def check_contents(members: list[zipfile.ZipInfo]) -> None:
    """Refuses from the zip's directory alone. No member can unpack to more than it declares."""
    if len(members) > limits.MAX_FILES:
        raise InputError(
            f"The zip holds {len(members):,} files; the limit is {limits.MAX_FILES:,}."
        )
    _check_unpacked(sum(member.file_size for member in members))
    if any(member.flag_bits & 1 for member in members):
        raise InputError("The zip is protected by a password: zip it again without one.")


def _check_unpacked(n_bytes: int) -> None:
    if n_bytes > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"The archive unpacks to more than the limit of "
            f"{limits.MAX_UNPACKED_BYTES / 2**30:g} GiB."
        )


def _unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = [m for m in archive.infolist() if not m.filename.endswith("/")]
        check_contents(members)
        if "xl/workbook.xml" in archive.namelist():
            if sum(member.file_size for member in members) > _MAX_WORKBOOK_BYTES:
                raise InputError("The workbook is too large: save its sheet as CSV.")
            return _sheet_to_csv(path, folder / f"{path.stem[:60]}.csv")
        # The names in a zip never become paths: its folders are numbered and laid side by side.
        parents: dict[str, int] = {}
        for member in members:
            parent, _, name = member.filename.replace("\\", "/").rpartition("/")
            if name.startswith(".") or "__MACOSX" in parent:
                continue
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


def _sheet_to_csv(path: Path, target: Path) -> None:
    import openpyxl

    with path.open("rb") as file, target.open("w", encoding="utf-8", newline="") as out:
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            csv.writer(out, delimiter="\t").writerows(book.worksheets[0].values)
        # openpyxl answers damage with errors of every kind.
        except Exception as error:
            raise InputError(f"{path.name} is a damaged Excel workbook.") from error
