"""Settings, read from `NABZ_*` environment variables."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path


class SetupError(Exception):
    """Nabz cannot start. The message is one line and names the cause."""


def _text(name: str, default: str = "") -> str:
    return os.environ.get(f"NABZ_{name}", "").strip() or default


def _number(name: str, default: int) -> int:
    value = _text(name, str(default))
    if not value.isdecimal():
        raise SetupError(f"NABZ_{name} must be a whole number, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class Settings:
    """docs/operations.md describes each. `ecg` reads NABZ_WEIGHTS_DIR, as it needs no server."""

    data_dir: Path
    database_url: str
    broker_url: str
    secret_key: str
    # The address that people use, for links in mails, and whether it is more than the default.
    public_url: str
    has_public_url: bool
    trusted_proxies: int
    session_idle_s: int
    web_threads: int
    web_processes: int
    live_workers: int
    bulk_workers: int
    smtp_url: str
    mail_from: str
    webhook_networks: str
    gateways: str
    heartbeat_url: str
    metrics_token: str
    log_level: str


@cache
def settings() -> Settings:
    cores = os.cpu_count() or 1
    return Settings(
        data_dir=Path(_text("DATA_DIR", "nabz-data")).expanduser().resolve(),
        database_url=_text("DATABASE_URL"),
        broker_url=_text("BROKER_URL"),
        secret_key=_text("SECRET_KEY"),
        public_url=_text("PUBLIC_URL", "http://127.0.0.1:8000").rstrip("/"),
        has_public_url=bool(_text("PUBLIC_URL")),
        trusted_proxies=_number("TRUSTED_PROXIES", 0),
        session_idle_s=_number("DEVICE_IDLE_S", 90),
        web_threads=_number("WEB_THREADS", 700),
        web_processes=_number("WEB_PROCESSES", max(1, cores // 2)),
        live_workers=_number("LIVE_WORKERS", max(1, cores // 2)),
        bulk_workers=_number("BULK_WORKERS", max(1, cores // 4)),
        smtp_url=_text("SMTP_URL"),
        mail_from=_text("MAIL_FROM", "Nabz <nabz@localhost>"),
        webhook_networks=_text("WEBHOOK_NETWORKS"),
        gateways=_text("GATEWAYS"),
        heartbeat_url=_text("HEARTBEAT_URL"),
        metrics_token=_text("METRICS_TOKEN"),
        log_level=_text("LOG_LEVEL", "info").upper(),
    )


def configure(**values: object) -> None:
    """Set settings for this process and its children, as `NABZ_<NAME>` would."""
    os.environ.update({f"NABZ_{name.upper()}": str(value) for name, value in values.items()})
    settings.cache_clear()
