"""Numba's compiler, loaded by the first call of a compiled function and not by an import.

A web process imports much of `ecg` for its names and types, and should not pay for Numba.
"""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_lock = threading.RLock()


def compiled(**options: Any) -> Callable[[Function], Function]:
    """As `numba.njit(cache=True, **options)`. With nowhere to write, it does without the cache."""

    def decorate(function: Function) -> Function:
        return cast(Function, _Deferred(function, options))

    return decorate


class _Deferred:
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def __call__(self, *args: Any, **named: Any) -> Any:
        return (self._dispatcher or self._load())(*args, **named)

    @property
    def _numba_type_(self) -> Any:
        """How Numba learns what this is, when other compiled code calls it."""
        return self._load()._numba_type_

    def _load(self) -> Any:
        from numba import njit

        with _lock:
            if self._dispatcher is None:
                try:
                    self._dispatcher = njit(cache=True, **self._options)(self._function)
                except RuntimeError:
                    # Neither the install, nor a home, nor NUMBA_CACHE_DIR can be written.
                    self._dispatcher = njit(**self._options)(self._function)
        return self._dispatcher
