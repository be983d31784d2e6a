"""Errors whose message is meant for the person who supplied the input."""


class InputError(ValueError):
    """The input cannot be analysed. The message is one line and names the cause."""


class MissingRateError(InputError):
    """The file does not state its sampling rate, so the caller must ask for it."""
