"""How an upload was read, what its sender chose, and whom its file names."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for column in (
        sa.Column("given_choices", postgresql.JSONB(), server_default="{}", nullable=False),
        sa.Column("question", postgresql.JSONB()),
        sa.Column("reading", sa.Text(), server_default="", nullable=False),
        sa.Column("person_name", sa.Text(), server_default="", nullable=False),
        sa.Column("person_birth_date", sa.Date()),
        sa.Column("person_record_number", sa.Text(), server_default="", nullable=False),
    ):
        op.add_column("uploads", column)
