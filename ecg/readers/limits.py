"""The most that one recording may hold. Each limit lies above a 14-day Holter recording."""

import math

from ecg.errors import InputError, MissingRateError

MAX_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = MAX_BYTES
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


def check_size(n_bytes: int, what: str = "The file") -> None:
    if n_bytes > MAX_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_BYTES / 2**30:g} GiB.")


def check_duration(duration_s: float) -> None:
    if not duration_s <= MAX_DAYS * 86_400:
        raise InputError(
            f"The recording spans {duration_s / 86_400:.4g} days; the limit is {MAX_DAYS} days."
        )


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


def settle_rate(stated: float | None, given: float | None, hint: str = "") -> float:
    """The file's own rate, else the caller's. A rate is never guessed."""
    fs = stated or given
    if not fs:
        raise MissingRateError(f"The file does not state its sampling rate{hint}.")
    check_rate(fs)
    return float(fs)
