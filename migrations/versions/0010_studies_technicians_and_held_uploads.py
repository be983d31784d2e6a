"""Studies, technicians and held uploads."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "studies",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("ordered_by_id", sa.Uuid(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("indication", sa.Text(), nullable=False),
        sa.Column("referrer", sa.Text(), server_default="", nullable=False),
        sa.Column("start_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("device_id", sa.Uuid(), nullable=True),
        sa.Column("wear_target_h", sa.Integer(), nullable=False),
        sa.Column(
            "limits",
            postgresql.JSONB(none_as_null=True, astext_type=sa.Text()),
            server_default="{}",
            nullable=False,
        ),
        sa.Column(
            "limits_before",
            postgresql.JSONB(none_as_null=True, astext_type=sa.Text()),
            server_default="{}",
            nullable=False,
        ),
        sa.Column("state", sa.Text(), server_default="ordered", nullable=False),
        sa.Column("reminded_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("pre_read_by_id", sa.Uuid(), nullable=True),
        sa.Column("pre_read_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("pre_read_note", sa.Text(), server_default="", nullable=False),
        sa.CheckConstraint(
            "state IN ('ordered', 'wearing', 'ended', 'pre_read', 'signed', 'released', "
            "'cancelled')",
            name=op.f("studies_state"),
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "device_id"],
            ["devices.clinic_id", "devices.id"],
            name=op.f("studies_clinic_id_device_id_fk"),
            ondelete="SET NULL (device_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "ordered_by_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("studies_clinic_id_ordered_by_id_fk"),
            ondelete="SET NULL (ordered_by_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("studies_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "pre_read_by_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("studies_clinic_id_pre_read_by_id_fk"),
            ondelete="SET NULL (pre_read_by_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("studies_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("studies_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("studies_clinic_id_id_key")),
    )
    op.create_index(
        "one_under_way",
        "studies",
        ["patient_id"],
        unique=True,
        postgresql_where=sa.text("state IN ('ordered', 'wearing')"),
    )
    op.create_index(
        op.f("studies_clinic_id_state_ix"), "studies", ["clinic_id", "state"], unique=False
    )
    op.create_index(op.f("studies_patient_id_ix"), "studies", ["patient_id"], unique=False)
    op.add_column("clinics", sa.Column("phone", sa.Text(), server_default="", nullable=False))
    op.add_column("clinics", sa.Column("letterhead", sa.Text(), server_default="", nullable=False))
    op.add_column("clinics", sa.Column("logo", sa.LargeBinary(), nullable=True))
    op.add_column("recordings", sa.Column("held", sa.Text(), nullable=True))
    op.add_column("recordings", sa.Column("read_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column(
        "recordings", sa.Column("undated", sa.Boolean(), server_default="false", nullable=False)
    )
    op.add_column(
        "recordings",
        sa.Column("results_owed", sa.Boolean(), server_default="false", nullable=False),
    )
    op.add_column("reports", sa.Column("study_id", sa.Uuid(), nullable=True))
    op.add_column(
        "reports",
        sa.Column(
            "picks", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True
        ),
    )
    op.create_index(op.f("reports_study_id_ix"), "reports", ["study_id"], unique=False)
    op.create_foreign_key(
        op.f("reports_clinic_id_study_id_fk"),
        "reports",
        "studies",
        ["clinic_id", "study_id"],
        ["clinic_id", "id"],
        ondelete="SET NULL (study_id)",
    )
    op.add_column(
        "recordings",
        sa.Column("from_patient", sa.Boolean(), server_default="false", nullable=False),
    )
    confine("studies")
    op.drop_constraint(op.f("users_role"), "users")
    op.create_check_constraint(
        op.f("users_role"), "users", "role IN ('admin', 'doctor', 'technician', 'patient')"
    )
    op.drop_constraint(op.f("corrections_action"), "corrections")
    op.create_check_constraint(
        op.f("corrections_action"),
        "corrections",
        "action IN ('relabel', 'add', 'mark', 'confirm', 'reject', 'measure')",
    )
    # Row-level security would hide every row from an owner who is no superuser.
    for table in ("recordings", "uploads"):
        op.execute(f"ALTER TABLE {table} NO FORCE ROW LEVEL SECURITY")
    # Uploads from before there was a worklist must not flood it.
    op.execute(
        "UPDATE recordings SET undated = imported AND NOT start_known, read_at = created_at "
        "FROM uploads WHERE recording_id = id"
    )
    for table in ("recordings", "uploads"):
        op.execute(f"ALTER TABLE {table} FORCE ROW LEVEL SECURITY")
