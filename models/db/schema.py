"""Bringing a database up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from pgmq.install import get_embedded_install_sql
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from models.db.connections import APP_ROLE, owner_engine
from models.settings import SetupError, settings

OLDEST_POSTGRESQL = 15
QUEUES = ("live", "bulk", "chores")


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).resolve().parents[2] / "migrations"
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@contextmanager
def owner_transaction() -> Iterator[Connection]:
    """A transaction with the URL's own rights, whose failure is a one-line SetupError."""
    try:
        with owner_engine().begin() as connection:
            yield connection
    except DBAPIError as error:
        cause = str(error.orig).strip().splitlines()[0]
        unreachable = isinstance(error.orig, psycopg.OperationalError)
        raise SetupError(
            f"Cannot {'reach' if unreachable else 'prepare'} the database: {cause}"
        ) from error


def migrate() -> None:
    """Safe to call from many processes at once."""
    with owner_transaction() as connection:
        connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('nabz migrate'))"))
        if int((connection.dialect.server_version_info or (0,))[0]) < OLDEST_POSTGRESQL:
            raise SetupError(f"Nabz needs PostgreSQL {OLDEST_POSTGRESQL} or later")
        ensure_role(connection)
        try:
            command.upgrade(alembic_config(connection), "head")
        except CommandError as error:
            raise SetupError(f"Was this database written by a later Nabz? {error}") from error
        if not settings().broker_url:
            _ensure_queue_schema(connection)


def ensure_role(connection: Connection) -> None:
    found = connection.execute(
        text(
            "SELECT rolsuper OR rolbypassrls, pg_has_role(oid, 'MEMBER') FROM pg_roles "
            "WHERE rolname = :role"
        ),
        {"role": APP_ROLE},
    ).first()
    if found and found[0]:
        raise SetupError(f"The role {APP_ROLE} must not be able to bypass row-level security")
    if found and found[1]:
        return
    try:
        if not found:
            connection.execute(text(f"CREATE ROLE {APP_ROLE} NOLOGIN"))
        connection.execute(text(f"GRANT {APP_ROLE} TO CURRENT_USER"))
    except DBAPIError as error:
        raise SetupError(
            f"The database user may not manage roles: have a superuser create the role {APP_ROLE} "
            "and grant it to that user"
        ) from error


def _ensure_queue_schema(connection: Connection) -> None:
    if connection.scalar(text("SELECT to_regnamespace('pgmq')")) is None:
        connection.connection.cursor().execute(get_embedded_install_sql())
        # A queued task need not survive a crash, so it need not wait for the disk.
        for queue in QUEUES:
            connection.execute(text("SELECT pgmq.create_unlogged(:queue)"), {"queue": queue})
