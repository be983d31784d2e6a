"""A whole installation as one `pg_dump` archive. Uploads and reports are in the database too."""

import os
import shutil
import subprocess
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import text

from models.db import connections, embedded
from models.db.schema import ensure_role, migrate, owner_transaction
from models.settings import SetupError, settings


def back_up(path: Path) -> None:
    """A consistent snapshot, safe to take while serving."""
    with owner_transaction() as connection:
        if not connection.scalar(text("SELECT to_regclass('clinics')")):
            raise SetupError("This database holds no Nabz data: check --data-dir")
        sees_all = "SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user"
        if not connection.scalar(text(sees_all)):
            raise SetupError("A backup reads every clinic: use a database user with BYPASSRLS")
    partial = path.with_name(f"{path.name}.part")
    try:
        partial.touch(mode=0o600)
        # The queue holds nothing that the sweep would not find again.
        _run("pg_dump", "--format=custom", "--exclude-schema=pgmq", f"--file={partial}")
        partial.replace(path)
    except OSError as error:
        raise SetupError(f"Cannot write {path}: {error.strerror}") from error
    finally:
        if partial.is_file():
            partial.unlink()


def restore(path: Path) -> None:
    """All or nothing, into an empty database; then migrate, since the backup may be older."""
    with owner_transaction() as connection:
        if connection.scalar(text("SELECT to_regclass('clinics')")):
            raise SetupError("This database is in use: restore into a new data folder or database")
        ensure_role(connection)
    _run("pg_restore", "--no-owner", "--single-transaction", str(path.resolve()))
    migrate()


def _run(tool: str, *arguments: str) -> None:
    # An external server's own tools match its version; ours match the embedded one.
    program = (settings().database_url and shutil.which(tool)) or embedded.program(tool)
    target = conninfo_to_dict(connections.conninfo())
    # Other users can read a command line, but not an environment.
    secret = {"PGPASSWORD": str(target.pop("password"))} if "password" in target else {}
    done = subprocess.run(
        [program, "--no-password", f"--dbname={make_conninfo('', **target)}", *arguments],
        env=os.environ | secret,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SetupError((done.stderr.strip() or f"{tool} failed").splitlines()[0])
