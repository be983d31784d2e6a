"""Say that an analysis was asked for in a column, in place of a cursor at minus infinity."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column(
        "recordings",
        sa.Column("analysis_wanted", sa.Boolean(), server_default="false", nullable=False),
    )
    # Row-level security would hide every row from an owner who is no superuser.
    op.execute("ALTER TABLE recordings NO FORCE ROW LEVEL SECURITY")
    op.execute(
        "UPDATE recordings SET analysis_wanted = true, refined_to_s = start_s "
        "WHERE refined_to_s = '-Infinity'"
    )
    op.execute("ALTER TABLE recordings FORCE ROW LEVEL SECURITY")
