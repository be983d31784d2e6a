"""Identity providers."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "identity_providers",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("client_id", sa.Text(), nullable=False),
        sa.Column("client_secret", sa.Text(), nullable=False),
        sa.Column(
            "endpoints", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False
        ),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"],
            ["clinics.id"],
            name=op.f("identity_providers_clinic_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("identity_providers_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("identity_providers_clinic_id_id_key")),
        sa.UniqueConstraint("clinic_id", name=op.f("identity_providers_clinic_id_key")),
    )
    op.create_table(
        "provider_accounts",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("user_id", sa.Uuid(), nullable=False),
        sa.Column("provider_id", sa.Uuid(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "provider_id"],
            ["identity_providers.clinic_id", "identity_providers.id"],
            name=op.f("provider_accounts_clinic_id_provider_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "user_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("provider_accounts_clinic_id_user_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"],
            ["clinics.id"],
            name=op.f("provider_accounts_clinic_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("user_id", name=op.f("provider_accounts_pk")),
        sa.UniqueConstraint(
            "provider_id", "subject", name=op.f("provider_accounts_provider_id_subject_key")
        ),
    )
    confine("identity_providers")
    confine("provider_accounts")
