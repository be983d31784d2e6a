"""Alerts, outbox, symptoms and messages"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("webhooks_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("webhooks_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("webhooks_clinic_id_id_key")),
    )
    op.create_table(
        "outbox",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), server_default="", nullable=False),
        sa.Column("user_id", sa.Uuid(), nullable=True),
        sa.Column("webhook_id", sa.Uuid(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.CheckConstraint(
            "(channel = 'webhook') = (webhook_id IS NOT NULL)", name=op.f("outbox_webhook")
        ),
        sa.CheckConstraint("channel IN ('mail', 'webhook')", name=op.f("outbox_channel")),
        sa.ForeignKeyConstraint(
            ["clinic_id", "webhook_id"],
            ["webhooks.clinic_id", "webhooks.id"],
            name=op.f("outbox_clinic_id_webhook_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("outbox_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "user_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("outbox_clinic_id_user_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("outbox_pk")),
    )
    op.create_index(op.f("outbox_user_id_ix"), "outbox", ["user_id"], unique=False)
    op.create_index(
        op.f("outbox_clinic_id_created_at_ix"), "outbox", ["clinic_id", "created_at"], unique=False
    )
    op.create_index(op.f("outbox_webhook_id_ix"), "outbox", ["webhook_id"], unique=False)
    op.create_index(
        "waiting",
        "outbox",
        ["clinic_id", "due_at"],
        unique=False,
        postgresql_where=sa.text("due_at IS NOT NULL"),
    )
    op.create_table(
        "symptoms",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("felt_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), server_default="", nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("symptoms_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("symptoms_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("symptoms_pk")),
    )
    op.create_index(
        op.f("symptoms_patient_id_felt_at_ix"), "symptoms", ["patient_id", "felt_at"], unique=False
    )
    op.create_table(
        "alert_rules",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=True),
        sa.Column(
            "overrides", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False
        ),
        sa.Column("updated_by_id", sa.Uuid(), nullable=True),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("alert_rules_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "updated_by_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("alert_rules_clinic_id_updated_by_id_fk"),
            ondelete="SET NULL (updated_by_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("alert_rules_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("alert_rules_pk")),
        sa.UniqueConstraint(
            "clinic_id",
            "patient_id",
            name=op.f("alert_rules_clinic_id_patient_id_key"),
            postgresql_nulls_not_distinct=True,
        ),
    )
    op.create_table(
        "alerts",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("urgent", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("state", sa.Text(), server_default="open", nullable=False),
        sa.Column("past", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("withdrawn", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("count", sa.Integer(), server_default="1", nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("recording_id", sa.Uuid(), nullable=True),
        sa.Column("start_s", sa.Double(), nullable=True),
        sa.Column(
            "evidence",
            postgresql.JSONB(none_as_null=True, astext_type=sa.Text()),
            server_default="{}",
            nullable=False,
        ),
        sa.Column("severity", sa.Double(), server_default="0", nullable=False),
        sa.Column("device_id", sa.Uuid(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("announced_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("seen_severity", sa.Double(), server_default="0", nullable=False),
        sa.Column("escalated_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("handled_by_id", sa.Uuid(), nullable=True),
        sa.Column("handled_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("note", sa.Text(), server_default="", nullable=False),
        sa.CheckConstraint(
            "state IN ('open', 'acknowledged', 'resolved', 'false_alarm')",
            name=op.f("alerts_state"),
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "device_id"],
            ["devices.clinic_id", "devices.id"],
            name=op.f("alerts_clinic_id_device_id_fk"),
            ondelete="SET NULL (device_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "handled_by_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("alerts_clinic_id_handled_by_id_fk"),
            ondelete="SET NULL (handled_by_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("alerts_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("alerts_clinic_id_recording_id_fk"),
            ondelete="SET NULL (recording_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("alerts_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("alerts_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("alerts_clinic_id_id_key")),
    )
    op.create_index(
        op.f("alerts_patient_id_kind_ended_at_ix"),
        "alerts",
        ["patient_id", "kind", "ended_at"],
        unique=False,
    )
    op.create_index(op.f("alerts_recording_id_ix"), "alerts", ["recording_id"], unique=False)
    op.create_index(
        "unresolved_alerts",
        "alerts",
        ["clinic_id", "patient_id"],
        unique=False,
        postgresql_where=sa.text("state IN ('open', 'acknowledged')"),
    )
    op.create_table(
        "messages",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("author_id", sa.Uuid(), nullable=True),
        sa.Column("from_patient", sa.Boolean(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "author_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("messages_clinic_id_author_id_fk"),
            ondelete="SET NULL (author_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("messages_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("messages_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("messages_pk")),
    )
    op.create_index(
        op.f("messages_patient_id_sent_at_ix"), "messages", ["patient_id", "sent_at"], unique=False
    )
    op.create_index(
        "unread",
        "messages",
        ["clinic_id", "patient_id"],
        unique=False,
        postgresql_where=sa.text("read_at IS NULL"),
    )
    op.create_table(
        "alert_events",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("alert_id", sa.Uuid(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("user_id", sa.Uuid(), nullable=True),
        sa.Column("note", sa.Text(), server_default="", nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "alert_id"],
            ["alerts.clinic_id", "alerts.id"],
            name=op.f("alert_events_clinic_id_alert_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "user_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("alert_events_clinic_id_user_id_fk"),
            ondelete="SET NULL (user_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"],
            ["clinics.id"],
            name=op.f("alert_events_clinic_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("alert_events_pk")),
    )
    op.create_index(op.f("alert_events_alert_id_ix"), "alert_events", ["alert_id"], unique=False)
    op.create_table(
        "alert_occurrences",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("alert_id", sa.Uuid(), nullable=False),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("episode_id", sa.Uuid(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("end_s", sa.Double(), nullable=False),
        sa.Column(
            "evidence", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False
        ),
        sa.Column("severity", sa.Double(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "alert_id"],
            ["alerts.clinic_id", "alerts.id"],
            name=op.f("alert_occurrences_clinic_id_alert_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "episode_id"],
            ["episodes.clinic_id", "episodes.id"],
            name=op.f("alert_occurrences_clinic_id_episode_id_fk"),
            ondelete="SET NULL (episode_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("alert_occurrences_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"],
            ["clinics.id"],
            name=op.f("alert_occurrences_clinic_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("alert_occurrences_pk")),
    )
    op.create_index(
        op.f("alert_occurrences_alert_id_ix"), "alert_occurrences", ["alert_id"], unique=False
    )
    op.create_index(
        op.f("alert_occurrences_episode_id_ix"), "alert_occurrences", ["episode_id"], unique=False
    )
    op.create_index(
        op.f("alert_occurrences_recording_id_end_s_ix"),
        "alert_occurrences",
        ["recording_id", "end_s"],
        unique=False,
    )
    op.create_index(
        "orphaned_occurrences",
        "alert_occurrences",
        ["clinic_id"],
        unique=False,
        postgresql_where=sa.text(
            "episode_id IS NULL AND NOT withdrawn AND kind <> 'ventricular_burden'"
        ),
    )
    for table in ("alerts", "alert_occurrences", "alert_rules", "webhooks", "outbox"):
        confine(table)
    for table in ("symptoms", "messages"):
        confine(table)
    confine("alert_events", grant="SELECT, INSERT")
