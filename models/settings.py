"""Settings, read from `NABZ_*` environment variables."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path


class SetupError(Exception):
    """Nabz cannot start. The message is one line and names the cause."""


def text(name: str, default: str = "") -> str:
    return os.environ.get(f"NABZ_{name}", "").strip() or default


def number(name: str, default: int) -> int:
    value = text(name, str(default))
    if not value.isdecimal():
        raise SetupError(f"NABZ_{name} must be a whole number, not {value!r}")
    return int(value)


def flag(name: str) -> bool:
    value = text(name, "0").lower()
    if value not in ("0", "1", "false", "true", "no", "yes"):
        raise SetupError(f"NABZ_{name} must be 0 or 1, not {value!r}")
    return value in ("1", "true", "yes")


@dataclass(frozen=True)
class Settings:
    data_dir: Path
    database_url: str
    broker_url: str
    secret_key: str
    # The address that people use, for links in mails.
    public_url: str
    trusted_proxies: int
    session_idle_s: int
    web_threads: int


@cache
def settings() -> Settings:
    return Settings(
        data_dir=Path(text("DATA_DIR", "nabz-data")).expanduser().resolve(),
        database_url=text("DATABASE_URL"),
        broker_url=text("BROKER_URL"),
        secret_key=text("SECRET_KEY"),
        public_url=text("PUBLIC_URL", "http://127.0.0.1:8000").rstrip("/"),
        trusted_proxies=number("TRUSTED_PROXIES", 0),
        session_idle_s=number("DEVICE_IDLE_S", 90),
        web_threads=number("WEB_THREADS", 128),
    )


def configure(**values: object) -> None:
    """Set settings for this process and its children, as `NABZ_<NAME>` would."""
    os.environ.update({f"NABZ_{name.upper()}": str(value) for name, value in values.items()})
    settings.cache_clear()
