"""Row-level security for migrations. Released migrations depend on these as they are."""

from alembic import op


def confine(
    table: str, *, column: str = "clinic_id", grant: str = "SELECT, INSERT, UPDATE, DELETE"
) -> None:
    """Show and accept only the rows of the transaction's clinic, also for the table's owner."""
    op.execute(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY")
    # As a subquery, the setting is read once per statement rather than once per row.
    op.execute(f"CREATE POLICY tenant ON {table} USING ({column} = (SELECT nabz_clinic()))")
    op.execute(f"GRANT {grant} ON {table} TO nabz_app")


def findable_by(table: str, *credentials: str) -> None:
    """Let a session that has no clinic yet read the row whose credential it presents."""
    matches = " OR ".join(f"{column} = (SELECT nabz_lookup())" for column in credentials)
    op.execute(f"CREATE POLICY lookup ON {table} FOR SELECT USING ({matches})")
