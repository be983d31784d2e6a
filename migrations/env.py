"""Runs on the connection that `models.db.schema` hands in, or on the configured database."""

from alembic import context
from sqlalchemy import Connection

from models.db.connections import owner_engine
from models.tables import load_tables


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=load_tables())
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with owner_engine().begin() as own:
        run(own)
