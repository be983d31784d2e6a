"""ECG analysis with no server: `analyze(read("100.hea"))` gives beats, episodes and a summary."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecg.analysis import Analysis, analyze
    from ecg.errors import InputError
    from ecg.readers import read
    from ecg.results import Beats, Episode
    from ecg.source import Source

__all__ = ["Analysis", "Beats", "Episode", "InputError", "Source", "analyze", "read"]

_HOMES = {
    "Analysis": "analysis",
    "analyze": "analysis",
    "Beats": "results",
    "Episode": "results",
    "InputError": "errors",
    "read": "readers",
    "Source": "source",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the web server never loads the compiled detector."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
