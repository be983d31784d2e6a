"""What people have seen of an alert, the rota, the escalation chain, push and gateways."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine

revision = "0011"
down_revision = "0010"

# Forced row-level security would hide every row from an owner that is no superuser.
CARRY_OVER = """
ALTER TABLE alerts NO FORCE ROW LEVEL SECURITY;
ALTER TABLE alert_occurrences NO FORCE ROW LEVEL SECURITY;
UPDATE alerts
SET opened_at = announced_at, step = coalesce(escalated_at >= announced_at, false)::int;
UPDATE alert_occurrences o SET announced = true,
    seen_severity = CASE WHEN a.state = 'open' THEN 0 ELSE least(o.severity, a.seen_severity) END
FROM alerts a WHERE a.id = o.alert_id;
ALTER TABLE alerts FORCE ROW LEVEL SECURITY;
ALTER TABLE alert_occurrences FORCE ROW LEVEL SECURITY
"""


def _column(name: str, kind: Any, default: Any = None) -> sa.Column[Any]:
    """With a default it is required, and else it may be empty."""
    return sa.Column(name, kind, server_default=default, nullable=default is None)


def _refers(table: str, column: str, target: str, ondelete: str = "CASCADE") -> None:
    op.create_foreign_key(
        op.f(f"{table}_clinic_id_{column}_fk"),
        table,
        target,
        ["clinic_id", column],
        ["clinic_id", "id"],
        ondelete=ondelete,
    )


def _create(table: str, user_column: str, *parts: Any) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Uuid(), nullable=False),
        _column("clinic_id", sa.Integer(), sa.text("nabz_clinic()")),
        *parts,
        sa.PrimaryKeyConstraint("id", name=op.f(f"{table}_pk")),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f(f"{table}_clinic_id_fk"), ondelete="CASCADE"
        ),
    )
    _refers(table, user_column, "users")
    confine(table)


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    added = {
        "alerts": [
            _column("opened_at", moment, sa.text("now()")),
            _column("step", sa.Integer(), "0"),
            _column("spell", sa.Integer(), "0"),
            _column("paged_ids", sa.ARRAY(sa.Uuid()), "{}"),
        ],
        "alert_occurrences": [
            _column("spell", sa.Integer(), "0"),
            _column("announced", sa.Boolean(), "false"),
            _column("seen_severity", sa.Double(), "0"),
        ],
        "assignments": [_column("off_at", moment), _column("off_until", moment)],
        "symptoms": [_column("alerted_as", sa.Text(), "")],
        "streams": [
            _column("woke_at", moment),
            _column("last_sleep_s", sa.Double(), "0"),
            _column("previous_sleep_s", sa.Double(), "0"),
            _column("awaited_revision", sa.Integer(), "0"),
            _column("awaited_since", moment),
            _column("clock_error_s", sa.Double()),
            _column("clock_error_revision", sa.Integer(), "0"),
        ],
        "outbox": [
            _column("contact_id", sa.Uuid()),
            _column("alert_id", sa.Uuid()),
            _column("urgent", sa.Boolean(), "false"),
            _column("refused", sa.Boolean(), "false"),
        ],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.execute(CARRY_OVER)

    _create(
        "contacts",
        "user_id",
        sa.Column("user_id", sa.Uuid(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("channel", "name", "address")),
        _column("keys", postgresql.JSONB(none_as_null=True), "{}"),
        _column("created_at", moment, sa.text("now()")),
        _column("error", sa.Text()),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("contacts_clinic_id_id_key")),
        sa.CheckConstraint("channel IN ('push', 'gateway')", name=op.f("contacts_channel")),
    )
    op.create_index(op.f("contacts_user_id_ix"), "contacts", ["user_id"])
    _create(
        "shifts",
        "doctor_id",
        sa.Column("doctor_id", sa.Uuid(), nullable=False),
        _column("weekdays", sa.ARRAY(sa.SmallInteger()), "{}"),
        _column("on_date", sa.Date()),
        *(sa.Column(name, sa.Time(), nullable=False) for name in ("begins", "ends")),
    )
    _create(
        "chain_steps",
        "doctor_id",
        sa.Column("after_minutes", sa.Integer(), nullable=False),
        sa.Column("who", sa.Text(), nullable=False),
        _column("doctor_id", sa.Uuid()),
        sa.CheckConstraint(
            "(who = 'doctor') = (doctor_id IS NOT NULL)", name=op.f("chain_steps_doctor")
        ),
    )

    _refers("outbox", "contact_id", "contacts")
    _refers("outbox", "alert_id", "alerts", "SET NULL (alert_id)")
    for name in ("contact_id", "alert_id"):
        op.create_index(op.f(f"outbox_{name}_ix"), "outbox", [name])
    op.drop_constraint(op.f("outbox_channel"), "outbox")
    channels = "channel IN ('mail', 'webhook', 'push', 'gateway', 'probe')"
    op.create_check_constraint(op.f("outbox_channel"), "outbox", channels)
