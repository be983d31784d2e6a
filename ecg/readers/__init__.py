"""Readers of ECG and RR files. The format is chosen by content; docs/formats.md lists them."""

import shutil
import tempfile
import weakref
from pathlib import Path

from ecg.errors import InputError
from ecg.readers import archive, decoding, edf, ishne, limits, text, wfdb_header, wfdb_record
from ecg.readers.channels import NotARecordingError
from ecg.source import Source

__all__ = ["read", "read_upload"]

_PICTURES = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*")


def read(path: Path | str, fs: float | None = None) -> Source:
    """The recording in a file. `fs` is used only if the file states no sampling rate.

    A long waveform is read from the file on demand, so the file must outlive the result.
    Raises `InputError`, or its subclass `MissingRateError`.
    """
    path = Path(path)
    try:
        return read_upload(path, fs) if path.is_dir() else _read_file(path, fs, unpacked=False)
    except FileNotFoundError as error:
        raise InputError("The file does not exist.") from error
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror or error}.") from error


def read_upload(folder: Path, fs: float | None = None) -> Source:
    """The one recording among the files in a folder: a `.hea` with its `.dat`, a zip, or a file."""
    files = sorted(p for p in folder.iterdir() if p.is_file() and not p.is_symlink())
    if len(files) > limits.MAX_FILES:
        raise InputError(f"There are {len(files):,} files; the limit is {limits.MAX_FILES:,}.")
    return _read_one_of(files, fs, unpacked=False)


def _read_file(path: Path, fs: float | None, unpacked: bool) -> Source:
    size = path.stat().st_size
    if not path.is_file() or not size:
        raise NotARecordingError("The file is empty.")
    limits.check_size(size)
    with path.open("rb") as file:
        head = file.read(512)
    if _is_header(path):
        return wfdb_record.read(path, fs)
    if archive.is_archive(head):
        if unpacked:
            raise NotARecordingError("The archive holds another archive: unpack it first.")
        return _read_archive(path, fs)
    if edf.looks_like_edf(head):
        return edf.read(path, fs)
    if head.startswith(ishne.MARK):
        return ishne.read(path, fs)
    if head.startswith(_PICTURES):
        raise NotARecordingError(
            "The file is a picture or a PDF, which holds no samples: export the ECG as data."
        )
    if path.suffix.lower() in (".dat", ".mat") and (header := _header_of(path)):
        return wfdb_record.read(header, fs)
    if decoding.encoding_of(path):
        return text.read(path, fs)
    if path.suffix.lower() == ".dat":
        raise InputError(f"{path.name} needs its header, {path.stem}.hea: supply both.")
    raise NotARecordingError(
        "The file is in no known format: use WFDB, EDF, BDF, ISHNE, CSV or another text table."
    )


def _header_of(signal_file: Path) -> Path | None:
    wanted = f"{signal_file.stem}.hea".casefold()
    return next((p for p in signal_file.parent.iterdir() if p.name.casefold() == wanted), None)


def _is_header(path: Path) -> bool:
    """By content; failing that by name, so that a damaged header is refused as one."""
    if path.suffix.lower() == ".hea":
        return True
    if not decoding.encoding_of(path):
        return False
    return wfdb_header.looks_like_header(next(decoding.blocks_of(path, 4096), "").split("\n"))


def _read_archive(path: Path, fs: float | None) -> Source:
    folder = Path(tempfile.mkdtemp(prefix="nabz-"))
    source = None
    try:
        archive.unpack(path, folder)
        source = _read_one_of(sorted(filter(Path.is_file, folder.rglob("*"))), fs, unpacked=True)
    finally:
        if source and source.waveform:
            weakref.finalize(source.waveform, shutil.rmtree, folder, ignore_errors=True)
        else:
            shutil.rmtree(folder, ignore_errors=True)
    return source


def _read_one_of(files: list[Path], fs: float | None, unpacked: bool) -> Source:
    if not files:
        raise InputError("There is no file to read.")
    if len(files) > 1 and (headers := [path for path in files if _is_header(path)]):
        segments = {name for path in headers for name, _ in wfdb_header.parse(path).segments}
        files = [path for path in headers if path.stem not in segments] or headers
    if len(files) == 1:
        return _read_file(files[0], fs, unpacked)

    # An app's export has other files beside the ECG: RR intervals, heart rate, movement, notes.
    waveforms: dict[Path, Source | InputError] = {}
    intervals: dict[Path, Source | InputError] = {}
    passed_over = []
    for path in files:
        try:
            source = _read_file(path, fs, unpacked)
            (waveforms if source.waveform else intervals)[path] = source
        except NotARecordingError as error:
            passed_over.append(f"{path.name}: {error}")
        except InputError as error:
            waveforms[path] = type(error)(f"{path.name}: {error}")
        if len(waveforms) > 1:
            break
    found = waveforms or intervals
    if not found:
        raise InputError(f"None of the {len(files)} files holds a recording. {passed_over[0]}")
    if len(found) > 1:
        names = " and ".join(path.name for path in list(found)[:2])
        raise InputError(f"There is more than one recording ({names}): supply one at a time.")
    (result,) = found.values()
    if isinstance(result, InputError):
        raise result
    return result
