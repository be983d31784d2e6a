"""Settings that hold for one test."""

import pytest

from models.settings import settings


def set_settings(monkeypatch, **values):
    for name, value in values.items():
        monkeypatch.setenv(f"NABZ_{name.upper()}", str(value))
    settings.cache_clear()


@pytest.fixture(autouse=True)
def _fresh_settings():
    settings.cache_clear()
