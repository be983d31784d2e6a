"""How far the analysis is behind the devices."""

from sqlalchemy import extract, func, select
from sqlalchemy.orm import Session

from models.recording import Recording
from models.stream import Stream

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
