"""Notes and reports."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0007"
down_revision = "0006"

FREEZE = """
CREATE FUNCTION nabz_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'A signed report cannot change: make an amendment';
END $$;
CREATE TRIGGER frozen BEFORE UPDATE OF
    patient_id, start_at, end_at, conclusion, amends_id, amendment_reason,
    signed_at, signed_by, content, pdf
ON reports FOR EACH ROW WHEN (OLD.signed_at IS NOT NULL) EXECUTE FUNCTION nabz_refuse_change()
"""


def upgrade() -> None:
    op.create_table(
        "notes",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("author_id", sa.Uuid(), nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "author_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("notes_clinic_id_author_id_fk"),
            ondelete="SET NULL (author_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("notes_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("notes_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("notes_pk")),
    )
    op.create_index(op.f("notes_patient_id_ix"), "notes", ["patient_id"], unique=False)
    op.create_table(
        "reports",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("recording_id", sa.Uuid(), nullable=True),
        sa.Column("start_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("conclusion", sa.Text(), server_default="", nullable=False),
        sa.Column("amends_id", sa.Uuid(), nullable=True),
        sa.Column("amendment_reason", sa.Text(), server_default="", nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("signed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("signed_by", sa.Text(), server_default="", nullable=False),
        sa.Column(
            "content", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True
        ),
        sa.Column("pdf", sa.LargeBinary(), nullable=True),
        sa.Column("released_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "amends_id"],
            ["reports.clinic_id", "reports.id"],
            name=op.f("reports_clinic_id_amends_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("reports_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("reports_clinic_id_recording_id_fk"),
            ondelete="SET NULL (recording_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("reports_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("reports_pk")),
        sa.UniqueConstraint("amends_id", name=op.f("reports_amends_id_key")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("reports_clinic_id_id_key")),
    )
    op.create_index(op.f("reports_patient_id_ix"), "reports", ["patient_id"], unique=False)
    op.create_index(op.f("reports_recording_id_ix"), "reports", ["recording_id"], unique=False)
    confine("notes", grant="SELECT, INSERT")
    confine("reports")
    op.execute(FREEZE)
