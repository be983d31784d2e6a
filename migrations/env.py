"""Runs on the connection that `models.schema` hands in, or on the configured database."""

from alembic import context
from sqlalchemy import Connection

from models.base import load_tables
from models.database import owner_engine


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=load_tables())
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with owner_engine().begin() as own:
        run(own)
