"""How far the analysis is behind the devices, and how old the last probe is."""

import math

from sqlalchemy import extract, func, select
from sqlalchemy.orm import Session

from models.installation import PROBED_AT, age_s
from models.recording import Recording
from models.stream import Stream
from services.outbox.probe import LATE_S
from webapp.formatting import duration

# Two arrivals are seldom further apart, so a gap in the data does not read as lag.
_MOST_PER_ARRIVAL_S = 2


def analysis_lag_s(session: Session) -> float:
    """For about how long the clinic's oldest unanalysed data has waited."""
    waiting = Stream.revision - Recording.analysed_revision
    backlog_s = func.least(
        Stream.last_sample / Stream.fs - Recording.end_s, waiting * _MOST_PER_ARRIVAL_S
    )
    silence_s = extract("epoch", func.now() - Stream.last_data_at)
    lag_s = session.scalar(
        select(func.max(func.greatest(backlog_s, 0) + silence_s))
        .select_from(Recording)
        .join(Recording.stream)
        .where(Recording.status != "done", Recording.status != "failed", waiting > 0)
    )
    return float(lag_s or 0)


def unchecked_for(session: Session) -> str | None:
    """In words, how long no probe has come through, once that is too long."""
    seconds = age_s(session, PROBED_AT)
    return duration(seconds) if LATE_S <= seconds < math.inf else None
