"""The most that one recording may hold. Each limit lies above a 14-day Holter recording."""

import errno
import math
from pathlib import Path

from ecg.errors import InputError

MAX_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = MAX_BYTES
# For the formats that are read whole, not a window at a time.
MAX_WHOLE_BYTES = 2**28
MAX_FILES = 900
MAX_DAYS = 31
# Over all leads, gaps included.
MAX_SAMPLES = 20 * 10**9
MAX_BEATS = 10_000_000
MAX_LEADS = 32
# ECG or not: a sleep study has many channels beside its ECG.
MAX_CHANNELS = 512
MIN_FS = 50.0
MAX_FS = 20_000.0
TOO_MUCH_SCRATCH = "The file unpacks to far more than its size allows: supply it unpacked."


def check_size(n_bytes: int, what: str = "The file") -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES / 2**30:g} GiB.")


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DAYS * 86_400:
        raise InputError(
            f"The recording spans {duration_s / 86_400:.4g} days; the limit is {MAX_DAYS} days."
        )


def check_intervals(count: int) -> None:
    if count > MAX_BEATS:
        raise InputError(f"The file has more than the limit of {MAX_BEATS:,} intervals.")


def check_channels(count: int) -> None:
    if count > MAX_CHANNELS:
        raise InputError(f"The file has {count} channels; the limit is {MAX_CHANNELS}.")


def check_leads(count: int) -> None:
    if count > MAX_LEADS:
        raise InputError(f"The file has {count} ECG leads; the limit is {MAX_LEADS}.")


def check_samples(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"The recording spans {count:,} samples; the limit is {MAX_SAMPLES:,}.")


def check_rate(fs: float) -> None:
    if not (math.isfinite(fs) and MIN_FS <= fs <= MAX_FS):
        raise InputError(
            f"A sampling rate of {fs:g} Hz is outside the {MIN_FS:g} to {MAX_FS:g} Hz "
            "at which an ECG can be read."
        )


def check_files(count: int) -> None:
    if count > MAX_FILES:
        raise InputError(f"There are {count:,} files; the limit is {MAX_FILES:,}.")


def check_fits_memory(path: Path) -> None:
    if path.stat().st_size > MAX_WHOLE_BYTES:
        raise InputError(
            f"The limit for a file of this format is {MAX_WHOLE_BYTES // 2**20} MiB: export a long "
            "recording as EDF or WFDB."
        )


def whole_file(path: Path) -> bytes:
    check_fits_memory(path)
    return path.read_bytes()


def refusal_for(error: OSError) -> InputError:
    if error.errno == errno.EFBIG:
        return InputError(TOO_MUCH_SCRATCH)
    if error.errno == errno.ENOSPC:
        return InputError("There is not enough disk space to read the file.")
    return InputError(f"The file cannot be read: {error.strerror or error}.")
