"""Add corrections"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "corrections",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("number", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("user_id", sa.Uuid(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("undone_by_id", sa.Uuid(), nullable=True),
        sa.Column("undone_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("was", sa.Text(), server_default="", nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("end_s", sa.Double(), nullable=False),
        sa.Column("beats", sa.Integer(), server_default="0", nullable=False),
        sa.Column("times", sa.LargeBinary(), nullable=False),
        sa.Column(
            "evidence", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False
        ),
        sa.Column(
            "displaced",
            postgresql.JSONB(astext_type=sa.Text()),
            server_default="[]",
            nullable=False,
        ),
        sa.Column("shapes", sa.LargeBinary(), nullable=True),
        sa.Column("lead", sa.Text(), server_default="", nullable=False),
        sa.Column("taught_label", sa.Text(), server_default="", nullable=False),
        sa.Column("seen_to_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("owed", sa.Boolean(), server_default="false", nullable=False),
        sa.CheckConstraint(
            "action IN ('relabel', 'add', 'mark', 'confirm', 'reject')",
            name=op.f("corrections_action"),
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("corrections_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("corrections_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "undone_by_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("corrections_clinic_id_undone_by_id_fk"),
            ondelete="SET NULL (undone_by_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "user_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("corrections_clinic_id_user_id_fk"),
            ondelete="SET NULL (user_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("corrections_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("corrections_pk")),
    )
    op.create_index(
        op.f("corrections_recording_id_end_s_ix"),
        "corrections",
        ["recording_id", "end_s"],
        unique=False,
    )
    op.create_index(
        "lessons",
        "corrections",
        ["patient_id"],
        unique=False,
        postgresql_where=sa.text("shapes IS NOT NULL"),
    )
    op.create_index(
        "lessons_owed", "corrections", ["clinic_id"], unique=False, postgresql_where=sa.text("owed")
    )
    confine("corrections")
