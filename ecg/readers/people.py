"""The person that a file names, without the placeholders that anonymised files carry."""

import re
from datetime import date
from typing import Any

from ecg.readers import dates
from ecg.source import Person

_NOBODY = re.compile(
    r"(?i)([\W_0x]|anon[a-z]*+|unknown|none|null|n/a|no ?name|not ?set|de-?identified|patient)*"
)


def person(name: Any, born: Any = None, record_number: Any = "") -> Person | None:
    """`born` is a date, or text in any spelling that leaves no doubt."""
    if born and not isinstance(born, date):
        born = dates.day_of(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(born)))
    # Recorders fill an empty date with the first day that they know.
    born = born if born and born > date(1900, 1, 1) else None
    found = Person(_plain(name), born, _plain(record_number))
    return found if found != Person() else None


def _plain(value: Any) -> str:
    text = "".join(c if c.isprintable() or c == "\u200c" else " " for c in str(value or "")[:200])
    words = text.split()
    return "" if all(_NOBODY.fullmatch(word[:20]) for word in words) else " ".join(words)
