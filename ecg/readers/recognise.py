"""Tells a file's format by its content, and finds the one recording among several files."""

import re
import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path

from ecg.errors import InputError, QuestionError
from ecg.readers import archive, decoding, edf, ishne, limits, text, wfdb_header, wfdb_record
from ecg.readers.channels import NotARecordingError
from ecg.readers.makers import atc, cart_xml, dicom, matlab, printouts, scp, straps, watches
from ecg.readers.reading import Reading, labels
from ecg.source import Source

_HEAD_CHARS = 1 << 19
# Once there is a choice to make, a larger file is offered without being read first.
_QUICKLY_READ_BYTES = 1 << 21


def read_file(path: Path, reading: Reading, depth: int = 0) -> Source:
    """`depth` counts the archives that the file came out of."""
    size = path.stat().st_size
    if not path.is_file() or not size:
        raise NotARecordingError("The file is empty.")
    limits.check_size(size)
    with path.open("rb") as file:
        head = file.read(512)
    if archive.is_archive(head):
        # A workbook is a zip too, and may well come in one.
        if depth > (path.suffix.lower() in (".xlsx", ".xlsm")):
            raise NotARecordingError("The archive holds another archive: unpack it first.")
        return _read_archive(path, reading, depth)
    if head.startswith(printouts.MARKS) and not dicom.looks_like_dicom(head):
        raise printouts.refusal(path)
    if _is_header(path):
        return wfdb_record.read(path, reading)
    if path.suffix.lower() in (".dat", ".mat") and (header := _header_of(path)):
        return wfdb_record.read(header, reading)
    for recognised, read in (
        (edf.looks_like_edf(head), edf.read),
        (head.startswith(ishne.MARK), ishne.read),
        (head.startswith(atc.MARK), atc.read),
        (scp.looks_like_scp(head), scp.read),
        (straps.looks_like_fit(head), straps.read_fit),
        (dicom.looks_like_dicom(head) and path.suffix.lower() != ".dat", dicom.read),
        (matlab.looks_like_matlab(path, head), matlab.read),
    ):
        if recognised:
            return read(path, reading)
    if decoding.encoding_of(path):
        return _read_text(path, reading)
    if path.suffix.lower() == ".dat":
        raise InputError(f"{path.name} needs its header, {path.stem}.hea: supply both.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise NotARecordingError("The file is an old or locked Excel file: save it as xlsx or CSV.")
    raise NotARecordingError(
        "The file is in no known format: export the ECG as EDF, WFDB, DICOM, XML or a CSV table."
    )


def _read_text(path: Path, reading: Reading) -> Source:
    head = next(decoding.blocks_of(path, _HEAD_CHARS), "")
    if not head.strip():
        raise NotARecordingError("The file is empty.")
    if re.match(r"\s*<[?!a-zA-Z]", head):
        return cart_xml.read(path, head, reading)
    if re.match(r"\s*(\{\s*\"|\[\s*\{)", head):
        return watches.read_json(path, reading)
    if straps.looks_like_hrm(head):
        return straps.read_hrm(path, reading)
    if straps.looks_like_empatica(head):
        return straps.read_empatica(path, head, reading)
    if watches.holds_recordings(head):
        return watches.read_table(path, reading)
    return text.read(path, head, reading)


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


def _read_archive(path: Path, reading: Reading, depth: int) -> Source:
    folder = Path(tempfile.mkdtemp(prefix="nabz-"))
    source = None
    try:
        if sheets := archive.unpack(path, folder, reading):
            source = _read_sheets(sheets, reading)
        else:
            source = read_one_of(
                sorted(filter(Path.is_file, folder.rglob("*"))), reading, depth + 1
            )
    finally:
        if source and source.waveform:
            weakref.finalize(source.waveform, shutil.rmtree, folder, ignore_errors=True)
        else:
            shutil.rmtree(folder, ignore_errors=True)
    return source


def _read_sheets(sheets: dict[str, Path], reading: Reading) -> Source:
    if len(sheets) == 1:
        return _read_text(next(iter(sheets.values())), reading)
    return _read_among(sheets, "sheet", reading, 0)


def read_one_of(files: list[Path], reading: Reading, depth: int = 0) -> Source:
    if not files:
        raise InputError("There is no file to read.")
    if len(files) > 1 and (headers := [path for path in files if _is_header(path)]):
        segments = {name for path in headers for name, _ in wfdb_header.parse(path).segments}
        files = [path for path in headers if path.stem not in segments] or headers
    if len(files) == 1:
        return read_file(files[0], reading, depth)
    named = dict(zip(labels([path.name for path in files]), files, strict=True))
    return _read_among(named, "recording", reading, depth)


def _read_among(files: dict[str, Path], asks: str, reading: Reading, depth: int) -> Source:
    """An app's export has other files beside the ECG: RR intervals, heart rate, movement, notes."""
    # A file of several recordings offers each as "file: recording".
    wanted = getattr(reading.choices, asks)
    inner = None
    if wanted and (name := wanted.partition(": ")[0]) in files:
        files, inner = {name: files[name]}, wanted[len(name) + 2 :] or None
    for_each = replace(reading.choices, **{asks: inner})

    def attempt(name: str) -> tuple[Source | InputError, Reading]:
        its = Reading(for_each)
        try:
            read = _read_text if asks == "sheet" else lambda p, r: read_file(p, r, depth)
            return read(files[name], its), its
        except InputError as error:
            return error, its

    tried: dict[str, tuple[Source | InputError, Reading]] = {}
    ecgs: list[str] = []
    beats: list[str] = []
    others: list[str] = []
    for name, path in files.items():
        if len(ecgs) > 1 and path.stat().st_size > _QUICKLY_READ_BYTES:
            ecgs.append(name)
            continue
        result, its = attempt(name)
        # Only the first of each kind can be read without asking, and each holds a scratch file.
        if isinstance(result, NotARecordingError):
            kind = others
        else:
            kind = beats if isinstance(result, Source) and not result.waveform else ecgs
        if not kind:
            tried[name] = result, its
        kind.append(name)
    if not (offered := ecgs + beats):
        what = "sheets" if asks == "sheet" else "files"
        first = f"{others[0]}: {tried[others[0]][0]}"
        raise NotARecordingError(f"None of the {len(files)} {what} holds a recording. {first}")

    if len(offered) == 1 or (index := reading.chosen(asks, offered)) is None:
        name = (ecgs or beats)[reading.choose(asks, ecgs or beats)]
    else:
        name = offered[index]
    result, its = tried.get(name) or attempt(name)
    if len(offered) == 1 and wanted and len(files) > 1 and asks in its.options:
        for_each = reading.choices
        result, its = attempt(name)
    reading.remarks += [f"{'sheet' if asks == 'sheet' else 'file'} {name}", *its.remarks]
    reading.first_rows = its.first_rows
    if asks in its.options and (len(offered) > 1 or len(files) == 1):
        its.options[asks] = [f"{name}: {option}" for option in its.options[asks]]
    reading.options |= its.options
    if isinstance(result, Source):
        return result
    result.args = (f"{name}: {result}",)
    if isinstance(result, QuestionError) and result.asks == asks:
        result.options = its.options[asks]
        if result.options[0].startswith(name):
            result.args = (f"{result} Name it in full, as in {result.options[0]!r}.",)
    raise result
