"""Silence must mean safety: when a finding is news, and when an alert escalates.

Whenever readable data meets an urgent rule, either an open alert is on its way to a person, or a
person has lately acknowledged something about as bad. This file decides which. It reads no clock
and no database, and docs/alerts.md gives the same rule as a table.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from ecg.results import Episode

RAISED, REPEATED, WORSENED, CONTINUES = "raised", "repeated", "worsened", "continues"

# What ended longer ago than this is not announced as happening now.
PAST_AFTER = timedelta(minutes=30)
# A repeat after this much quiet is news again.
URGENT_QUIET, ROUTINE_QUIET = timedelta(hours=1), timedelta(days=7)
# How long an acknowledgement answers for an urgent finding that goes on or keeps returning.
LATELY = timedelta(hours=4)
# How many times as severe a finding must be to be markedly worse. Any other kind: twice.
WORSE_BY = {"pause": 1.5, "bradycardia": 1.15, "tachycardia": 1.15}


def severity(episode: Episode) -> float:
    """Beats of VT, the extreme of a rate, or else seconds. Comparable within a kind only."""
    evidence = episode.evidence
    if episode.kind == "bradycardia":
        return 60 / (evidence.get("min_hr") or 60)
    if episode.kind == "tachycardia":
        return evidence.get("max_hr") or 60
    size = episode.duration_s
    if episode.kind == "vt":
        # Where its beats could not be counted, as if at 180 bpm.
        size = evidence.get("beats") or 3 * size
    # What is certain outranks what is only possible.
    return size / 2 if evidence.get("maybe_lost_data") or evidence.get("possible") else size


def is_worse(kind: str, severity: float, than: float) -> bool:
    return severity >= WORSE_BY.get(kind, 2.0) * than


@dataclass(frozen=True)
class Standing:
    """Where an alert stands."""

    kind: str
    urgent: bool
    # Nobody has answered it since it last opened.
    is_open: bool
    is_past: bool
    # All of its findings had been taken back.
    is_withdrawn: bool
    # The worst that it showed when its last notice went out.
    told: float
    # Negative after the clock has stepped back, which vouches for nothing.
    answered_ago: timedelta


@dataclass(frozen=True)
class Finding:
    """One occurrence under that alert: an episode, or one stretch beyond a rate limit."""

    severity: float
    is_live: bool
    is_new: bool
    has_grown: bool
    # A quiet hour (a week, if routine) parts it from the others, or it is in another upload.
    is_apart: bool
    # A notice has gone out since it joined the alert.
    was_announced: bool
    # The worst that a person saw of it, or of the findings beside it that still stand; else 0.
    seen: float


def news(alert: Standing, finding: Finding) -> str | None:
    """Why the alert must be open and its doctors told, or None if it can stay as it is."""
    if finding.is_new and (alert.is_withdrawn or finding.is_apart):
        return REPEATED
    if not alert.urgent:
        return None
    goes_on = finding.is_live and finding.has_grown
    if alert.is_past and goes_on:
        return REPEATED
    if alert.is_open:
        # It is on its way already. Only another, worse finding is worth a further notice.
        worse = is_worse(alert.kind, finding.severity, alert.told)
        return WORSENED if worse and not finding.was_announced else None
    if not finding.seen or (finding.is_new and alert.kind == "vf"):
        return REPEATED
    if is_worse(alert.kind, finding.severity, finding.seen):
        return WORSENED
    if (finding.is_new or goes_on) and not timedelta(0) <= alert.answered_ago <= LATELY:
        return CONTINUES
    return None


def step_due(after: Sequence[timedelta], reached: int, open_for: timedelta, refused: bool) -> int:
    """The step of escalation that an open alert should be at.

    Step `i` is due `after[i]` from when the alert opened, whatever notices went out since. A
    refused address, or a clock that has stepped back past the opening, brings on the next step.
    """
    by_time = sum(wait <= open_for for wait in after) - 1
    at_once = reached + (refused or open_for < timedelta(seconds=-5))
    return max(reached, min(max(by_time, at_once), len(after) - 1))
