"""Finding out whether the database can take a write."""

from psycopg.errors import InsufficientPrivilege
from sqlalchemy import text
from sqlalchemy.exc import ProgrammingError

from models.base import now
from models.db.connections import tenant
from models.installation import remember

# On a full disk, changing a row in place still works. This needs new blocks each time, and leaves
# nothing behind.
_GROW_A_FILE = (
    "CREATE TEMP TABLE IF NOT EXISTS write_check (filler bigint) ON COMMIT DELETE ROWS",
    "INSERT INTO write_check SELECT generate_series(1, 2000)",
)


def try_a_write() -> None:
    """Raises what a device's request would."""
    remember("ready_at", now().isoformat())
    try:
        with tenant(None) as session:
            for statement in _GROW_A_FILE:
                session.execute(text(statement))
    except ProgrammingError as error:
        # A host may forbid temporary tables. The first write then has to do.
        if not isinstance(error.orig, InsufficientPrivilege):
            raise
