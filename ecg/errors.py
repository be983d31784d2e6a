"""Errors whose message is meant for the person who supplied the input."""

from collections.abc import Sequence


class InputError(ValueError):
    """The input cannot be analysed. The message is one line and names the cause."""


class QuestionError(InputError):
    """The file can be read in more than one way, so the caller must choose.

    `asks` names the argument of `read` that settles it, and `options` are its likely values.
    """

    def __init__(self, message: str, asks: str = "", options: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.asks, self.options = asks, list(options)


class MissingRateError(QuestionError):
    """The file does not state its sampling rate, so the caller must ask for it."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "fs")
