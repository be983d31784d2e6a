"""What a person chose about a file, and what a reader learnt while it read it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ecg.errors import InputError, MissingRateError, QuestionError
from ecg.readers import limits

# A unit also says what the values are. Millivolts per unit; None for a recorder's own counts.
SAMPLE_UNITS = {"mV": 1.0, "uV": 1e-3, "V": 1e3, "counts": None}
# Seconds per unit; None for samples, which need a rate.
BEAT_UNITS = {"ms": 1e-3, "s": 1.0, "us": 1e-6, "1/1024s": 1 / 1024, "samples": None}
UNITS = (*SAMPLE_UNITS, *BEAT_UNITS)
_LISTED = 8


@dataclass(frozen=True)
class Choices:
    """The arguments of `read`. A column, sheet or recording is a name, or a number from 1."""

    fs: float | None = None
    column: str | None = None
    unit: str | None = None
    sheet: str | None = None
    recording: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and self.unit not in UNITS:
            raise InputError(f"There is no unit {self.unit[:20]!r}: choose {listed(UNITS)}.")


@dataclass
class Reading:
    choices: Choices = Choices()
    # What was decided and why, for the line that says how the file was read.
    remarks: list[str] = field(default_factory=list)
    # The columns, sheets and recordings that could be chosen.
    options: dict[str, list[str]] = field(default_factory=dict)
    # The top of a text table, with its column names first.
    first_rows: list[list[str]] = field(default_factory=list)

    def note(self, remark: str) -> None:
        self.remarks.append(remark)

    def offered(self, error: InputError | None = None) -> dict[str, Any]:
        """What a page needs to show the file and ask about it, ready for JSON."""
        asks, likely = (error.asks, error.options) if isinstance(error, QuestionError) else ("", [])
        return {"asks": asks, "likely": likely, "options": self.options, "rows": self.first_rows}

    def rate(self, stated: float | None, hint: str = "") -> float:
        """The file's own rate, else the caller's. A rate is never guessed."""
        fs = stated or self.choices.fs
        if not fs:
            raise MissingRateError(f"The file does not state its sampling rate{hint}.")
        limits.check_rate(fs)
        if not stated:
            self.note("the rate is as given")
        return float(fs)

    def chosen(self, asks: str, names: Sequence[str]) -> int | None:
        """Offers the names, and returns the index of the one that the caller chose, if any."""
        options = self.options[asks] = labels(names)
        if (wanted := getattr(self.choices, asks)) is None:
            return None
        plain, lower = str(wanted).strip().casefold(), [option.casefold() for option in options]
        if plain in lower:
            return options.index(wanted) if wanted in options else lower.index(plain)
        if plain.isascii() and plain.isdecimal() and 0 < int(plain[:9]) <= len(options):
            return int(plain[:9]) - 1
        if len(alike := [i for i, option in enumerate(lower) if plain in option]) == 1:
            return alike[0]
        message = f"The file has no {asks} {plain[:40]!r}: choose {listed(options)}."
        raise QuestionError(message, asks, options)

    def choose(self, asks: str, names: Sequence[str]) -> int:
        """The index of the only name, or of the chosen one. Otherwise asks."""
        if len(names) == 1:
            return 0
        index, options = self.chosen(asks, names), self.options[asks]
        if index is None:
            message = f"There is more than one {asks} ({listed(options, 'and')}): choose one."
            raise QuestionError(message, asks, options)
        self.note(f"{asks} {options[index]}")
        return index


def labels(names: Sequence[str]) -> list[str]:
    """Printable names, no two alike. One that has none goes by its number."""
    found: dict[str, None] = {}
    for number, raw in enumerate(names, 1):
        name = "".join(filter(str.isprintable, raw)).strip()[:120] or str(number)
        while name in found:
            name = f"{name} ({number})"
        found[name] = None
    return list(found)


def listed(options: Sequence[str], word: str = "or") -> str:
    *first, last = options[:_LISTED] or ["nothing"]
    if len(options) > _LISTED:
        first, last = [*first, last], f"{len(options) - _LISTED} more"
    return f"{', '.join(first)} {word} {last}" if first else last
