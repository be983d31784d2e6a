"""Recording how far a live pass has come."""

from collections.abc import Sequence

from sqlalchemy import text
from sqlalchemy.orm.attributes import set_committed_value

from models.db.connections import TenantSession
from models.db.many_rows import ManyRows
from workers.live.step import Step, Window

# These change at every pass, so one statement saves them for all its recordings.
_MOVING = {
    "end_s": "float8",
    "current_hr": "float8",
    "analysed_to_s": "float8",
    "analysed_revision": "int",
    "clock_zero": "timestamptz",
}
_CURSORS = ManyRows(id="uuid", **_MOVING)
_SAVE = text(f"""
    WITH saved AS (
        UPDATE recordings r SET {", ".join(f"{name} = new.{name}" for name in _MOVING)}
        FROM {_CURSORS.sql} new WHERE r.id = new.id RETURNING r.xmin AS version
    ) SELECT version::text FROM saved LIMIT 1
""")


def move_on(window: Window, step: Step, hr: float | None) -> None:
    """`save_cursors` must follow."""
    recording, stream = window.recording, window.stream
    analysed_to_s = max([window.cursor_s, *step.labelled.time_s[-1:].tolist()])
    revision = recording.analysed_revision if window.behind else stream.revision
    # Once drift is known, the zero comes from the same fit.
    zero = stream.clock_zero if recording.clock_rate == 1 else recording.clock_zero
    for name, value in zip(_MOVING, (step.end_s, hr, analysed_to_s, revision, zero), strict=True):
        set_committed_value(recording, name, value)
    if recording.status == "failed":
        window.note(error=None, attempts=0)
    window.note(
        start_s=stream.first_sample / stream.fs, status="queued" if window.ended else "live"
    )
    if window.ended:
        window.note(requested_at=None)


def save_cursors(session: TenantSession, windows: Sequence[Window]) -> str:
    """Returns the version that their rows now have."""
    rows = [[getattr(window.recording, name) for name in ("id", *_MOVING)] for window in windows]
    version: str = session.execute(_SAVE, _CURSORS.parameters(rows)).scalar_one()
    return version
