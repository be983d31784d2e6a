"""Uploads"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "upload_chunks",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("file_number", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("upload_chunks_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "recording_id", "file_number", "position", name=op.f("upload_chunks_pk")
        ),
    )
    op.create_table(
        "upload_files",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("upload_files_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"],
            ["clinics.id"],
            name=op.f("upload_files_clinic_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("recording_id", "number", name=op.f("upload_files_pk")),
    )
    op.create_table(
        "upload_samples",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("lead", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("upload_samples_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("recording_id", "lead", "number", name=op.f("upload_samples_pk")),
    )
    op.create_table(
        "uploads",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("given_fs", sa.Double(), nullable=True),
        sa.Column("given_start", sa.DateTime(timezone=True), nullable=True),
        sa.Column("needs_rate", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("imported", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("format", sa.Text(), server_default="", nullable=False),
        sa.Column("start_known", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("n_samples", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("beat_times_s", sa.LargeBinary(), nullable=True),
        sa.Column(
            "gaps", postgresql.JSONB(astext_type=sa.Text()), server_default="[]", nullable=False
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("uploads_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("uploads_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("recording_id", name=op.f("uploads_pk")),
    )
    for table in ("uploads", "upload_files", "upload_samples"):
        confine(table)
    # An original is never changed.
    confine("upload_chunks", grant="SELECT, INSERT, DELETE")
    # Compressing these again would only slow uploads down.
    for table in ("upload_chunks", "upload_samples"):
        op.execute(f"ALTER TABLE {table} ALTER data SET STORAGE EXTERNAL")
