"""Jinja filters for times and numbers."""

from datetime import datetime, timedelta

from flask_login import current_user

from models.base import now

MISSING = "–"
LABEL_NAMES = {
    "N": "Normal",
    "S": "Supraventricular",
    "V": "Ventricular",
    "F": "Fusion",
    "Q": "Paced or unclassified",
}
VERDICTS = {
    "normal": "Normal rhythm",
    "af": "Atrial fibrillation",
    "other": "Another rhythm",
    "unreadable": "Unreadable",
}
# For beats with no waveform, whose S or V is a guess.
EARLY_NAMES = {"S": "Early beat", "V": "Early beat"}


def local(moment: datetime | None, pattern: str = "%d %b %Y, %H:%M") -> str:
    """A time in the clinic's zone."""
    return moment.astimezone(current_user.clinic.zone).strftime(pattern) if moment else MISSING


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "min"), (rest_s, "s")]
    first = next(i for i, (count, _) in enumerate(parts) if count)
    return " ".join(f"{count} {unit}" for count, unit in parts[first : first + 2] if count)


def elapsed(seconds: float) -> str:
    """A time from the start of a recording, such as 0:04:10."""
    return str(timedelta(seconds=round(seconds)))


def in_sentence(name: str) -> str:
    """A name without its first capital, and with "AV" or "QT" as they were."""
    return name[:1].lower() + name[1:]


def ago(moment: datetime | None) -> str:
    if moment is None:
        return "never"
    seconds = (now() - moment).total_seconds()
    return "just now" if seconds < 10 else f"{duration(seconds)} ago"


def number(value: float | None, digits: int = 0) -> str:
    return MISSING if value is None else f"{value:,.{digits}f}"


def percent(part: float | None, whole: float | None = 100) -> str:
    """A share, never rounded down to a reassuring zero."""
    if part is None or not whole:
        return MISSING
    share = 100 * part / whole
    return "<0.1%" if 0 < share < 0.05 else f"{share:.1f}%"


FILTERS = {f.__name__: f for f in (local, duration, elapsed, in_sentence, ago, number, percent)}
