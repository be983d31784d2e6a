"""Clinics, people, devices and recordings."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from migrations.tenancy import confine, findable_by

revision = "0001"
down_revision = None


# A setting that was local to an earlier transaction reads as '', not as NULL.
SCOPE_FUNCTIONS = """
CREATE FUNCTION nabz_clinic() RETURNS integer LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('nabz.clinic_id', true), '')::integer;
CREATE FUNCTION nabz_lookup() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('nabz.lookup', true), '');
"""

# Runs with the caller's rights. It returns no row, and changes nothing, in every case but one:
# a known device's open session moves forward. webapp/ingest/store.py has the others.
STORE_NEXT_BEAT = """
CREATE FUNCTION nabz_store_next_beat(
    presented text, value bigint, boot_id bigint, max_leap_s integer, max_silence_s integer
) RETURNS TABLE (clinic integer, recording uuid) LANGUAGE plpgsql AS $$
DECLARE
    device record;
    moved record;
BEGIN
    PERFORM set_config('nabz.lookup', presented, true);
    SELECT id, clinic_id, fs INTO device FROM devices
    WHERE (key_hash = presented OR source_address = presented) AND retired_at IS NULL;
    IF NOT FOUND THEN RETURN; END IF;
    PERFORM set_config('nabz.clinic_id', device.clinic_id::text, true);
    UPDATE streams s SET
        last_sample = last_sample + ((value - last_sample) & 4294967295),
        clock_zero = least(clock_zero, now() - make_interval(
            secs => (last_sample + ((value - last_sample) & 4294967295)) / s.fs)),
        last_data_at = now(),
        revision = revision + 1
    WHERE device_id = device.id AND is_latest AND NOT closed
        AND s.fs = device.fs AND boot IS NOT DISTINCT FROM boot_id
        AND (value - last_sample) & 4294967295 BETWEEN 1 AND max_leap_s * s.fs
        AND last_data_at > now() - make_interval(secs => max_silence_s)
        AND (SELECT kind FROM recordings WHERE id = s.recording_id) = 'store'
        AND (SELECT suspended_at FROM clinics WHERE id = device.clinic_id) IS NULL
    RETURNING recording_id, last_sample INTO moved;
    IF NOT FOUND THEN RETURN; END IF;
    INSERT INTO peaks (clinic_id, recording_id, sample)
    VALUES (device.clinic_id, moved.recording_id, moved.last_sample);
    clinic := device.clinic_id;
    recording := moved.recording_id;
    RETURN NEXT;
END $$
"""


def upgrade() -> None:
    op.execute(SCOPE_FUNCTIONS)
    _create_tables()
    op.execute("GRANT USAGE ON SCHEMA public TO nabz_app")
    op.execute("GRANT USAGE ON SEQUENCE clinics_id_seq TO nabz_app")
    op.execute("GRANT SELECT, INSERT, UPDATE ON installation TO nabz_app")
    confine("clinics", column="id", grant="SELECT, INSERT, UPDATE")
    findable_by("clinics", "'clinics'")
    for table in ("patients", "users", "api_tokens", "care_team", "devices", "assignments"):
        confine(table)
    for table in ("recordings", "streams", "episodes", "beat_minutes", "beat_quarters"):
        confine(table)
    confine("peaks", grant="SELECT, INSERT")
    findable_by("users", "email")
    findable_by("api_tokens", "token_hash")
    findable_by("devices", "key_hash", "source_address")
    # These rows are rewritten at every beat; room on the page spares their indexes.
    for table in ("recordings", "streams"):
        op.execute(f"ALTER TABLE {table} SET (fillfactor = 50)")
    op.execute(STORE_NEXT_BEAT)


def _create_tables() -> None:
    op.create_table(
        "clinics",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("time_zone", sa.Text(), server_default="UTC", nullable=False),
        sa.Column("classifier", sa.Text(), server_default="default", nullable=False),
        sa.Column("suspended_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("clinics_pk")),
        sa.UniqueConstraint("name", name=op.f("clinics_name_key")),
    )
    op.create_table(
        "installation",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("installation_pk")),
    )
    op.create_table(
        "devices",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("key_hash", sa.Text(), nullable=True),
        sa.Column("source_address", sa.Text(), nullable=True),
        sa.Column("fs", sa.Double(), server_default="360", nullable=False),
        sa.Column("simulated", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("synthetic", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("battery_percent", sa.Integer(), nullable=True),
        sa.Column("firmware", sa.Text(), server_default="", nullable=False),
        sa.Column("retired_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("devices_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("devices_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("devices_clinic_id_id_key")),
        sa.UniqueConstraint("clinic_id", "name", name=op.f("devices_clinic_id_name_key")),
        sa.UniqueConstraint("key_hash", name=op.f("devices_key_hash_key")),
        sa.UniqueConstraint("source_address", name=op.f("devices_source_address_key")),
    )
    op.create_table(
        "patients",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("birth_date", sa.Date(), nullable=True),
        sa.Column("sex", sa.Text(), server_default="unknown", nullable=False),
        sa.Column("record_number", sa.Text(), nullable=True),
        sa.Column("conditions", sa.Text(), server_default="", nullable=False),
        sa.Column("medication", sa.Text(), server_default="", nullable=False),
        sa.Column("phone", sa.Text(), server_default="", nullable=False),
        sa.Column("email", sa.Text(), server_default="", nullable=False),
        sa.Column("address", sa.Text(), server_default="", nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.CheckConstraint(
            "sex IN ('female', 'male', 'other', 'unknown')", name=op.f("patients_sex")
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("patients_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("patients_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("patients_clinic_id_id_key")),
        sa.UniqueConstraint(
            "clinic_id", "record_number", name=op.f("patients_clinic_id_record_number_key")
        ),
    )
    op.create_table(
        "assignments",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("device_id", sa.Uuid(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column(
            "started_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("ended_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "device_id"],
            ["devices.clinic_id", "devices.id"],
            name=op.f("assignments_clinic_id_device_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("assignments_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("assignments_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("assignments_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("assignments_clinic_id_id_key")),
    )
    op.create_index(op.f("assignments_device_id_ix"), "assignments", ["device_id"], unique=False)
    op.create_index(op.f("assignments_patient_id_ix"), "assignments", ["patient_id"], unique=False)
    op.create_index(
        "one_wearer",
        "assignments",
        ["device_id"],
        unique=True,
        postgresql_where=sa.text("ended_at IS NULL"),
    )
    op.create_table(
        "recordings",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("device_id", sa.Uuid(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), server_default="", nullable=False),
        sa.Column("synthetic", sa.Boolean(), server_default="false", nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("clock_zero", sa.DateTime(timezone=True), nullable=False),
        sa.Column("clock_rate", sa.Double(), server_default="1", nullable=False),
        sa.Column("start_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("end_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("fs", sa.Double(), nullable=True),
        sa.Column("leads", sa.ARRAY(sa.Text()), server_default="{}", nullable=False),
        sa.Column("lead", sa.Text(), nullable=True),
        sa.Column("calibrated", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("progress", sa.Double(), server_default="0", nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("requested_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("analysed_to_s", sa.Double(), server_default="-1", nullable=False),
        sa.Column("analysed_revision", sa.Integer(), server_default="0", nullable=False),
        sa.Column("refined_to_s", sa.Double(), server_default="0", nullable=False),
        sa.Column("current_hr", sa.Double(), nullable=True),
        sa.Column("model_version", sa.Text(), server_default="", nullable=False),
        sa.Column(
            "summary", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=True
        ),
        sa.CheckConstraint("kind IN ('store', 'batch', 'upload')", name=op.f("recordings_kind")),
        sa.CheckConstraint(
            "status IN ('live', 'queued', 'running', 'done', 'failed')",
            name=op.f("recordings_status"),
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "device_id"],
            ["devices.clinic_id", "devices.id"],
            name=op.f("recordings_clinic_id_device_id_fk"),
            ondelete="SET NULL (device_id)",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("recordings_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("recordings_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("recordings_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("recordings_clinic_id_id_key")),
    )
    op.create_index(op.f("recordings_patient_id_ix"), "recordings", ["patient_id"], unique=False)
    op.create_index(
        "unfinished",
        "recordings",
        ["clinic_id"],
        unique=False,
        postgresql_where=sa.text("status <> 'done'"),
    )
    op.create_table(
        "users",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("email", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("patient_id", sa.Uuid(), nullable=True),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.Column("is_active", sa.Boolean(), server_default="true", nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.CheckConstraint(
            "(role = 'patient') = (patient_id IS NOT NULL)", name=op.f("users_patient")
        ),
        sa.CheckConstraint("role IN ('admin', 'doctor', 'patient')", name=op.f("users_role")),
        sa.CheckConstraint("email = lower(email)", name=op.f("users_email")),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("users_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("users_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("users_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("users_clinic_id_id_key")),
        sa.UniqueConstraint("email", name=op.f("users_email_key")),
        sa.UniqueConstraint("patient_id", name=op.f("users_patient_id_key")),
    )
    op.create_table(
        "api_tokens",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("user_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("token_hash", sa.Text(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "user_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("api_tokens_clinic_id_user_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("api_tokens_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("api_tokens_pk")),
        sa.UniqueConstraint("token_hash", name=op.f("api_tokens_token_hash_key")),
    )
    op.create_index(op.f("api_tokens_user_id_ix"), "api_tokens", ["user_id"], unique=False)
    op.create_table(
        "beat_minutes",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("beats", sa.LargeBinary(), nullable=False),
        sa.Column("automatic", sa.LargeBinary(), nullable=True),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("start_s", sa.Integer(), nullable=False),
        sa.Column("n", sa.Integer(), nullable=False),
        sa.Column("s", sa.Integer(), nullable=False),
        sa.Column("v", sa.Integer(), nullable=False),
        sa.Column("f", sa.Integer(), nullable=False),
        sa.Column("q", sa.Integer(), nullable=False),
        sa.Column("rr_count", sa.Integer(), nullable=False),
        sa.Column("rr_sum_s", sa.Double(), nullable=False),
        sa.Column("min_hr", sa.Double(), nullable=True),
        sa.Column("max_hr", sa.Double(), nullable=True),
        sa.Column("af_s", sa.Double(), nullable=False),
        sa.Column("analysable_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("beat_minutes_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("recording_id", "start_s", name=op.f("beat_minutes_pk")),
    )
    op.create_table(
        "beat_quarters",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("start_s", sa.Integer(), nullable=False),
        sa.Column("n", sa.Integer(), nullable=False),
        sa.Column("s", sa.Integer(), nullable=False),
        sa.Column("v", sa.Integer(), nullable=False),
        sa.Column("f", sa.Integer(), nullable=False),
        sa.Column("q", sa.Integer(), nullable=False),
        sa.Column("rr_count", sa.Integer(), nullable=False),
        sa.Column("rr_sum_s", sa.Double(), nullable=False),
        sa.Column("min_hr", sa.Double(), nullable=True),
        sa.Column("max_hr", sa.Double(), nullable=True),
        sa.Column("af_s", sa.Double(), nullable=False),
        sa.Column("analysable_s", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("beat_quarters_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("recording_id", "start_s", name=op.f("beat_quarters_pk")),
    )
    op.create_table(
        "care_team",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("patient_id", sa.Uuid(), nullable=False),
        sa.Column("doctor_id", sa.Uuid(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "doctor_id"],
            ["users.clinic_id", "users.id"],
            name=op.f("care_team_clinic_id_doctor_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "patient_id"],
            ["patients.clinic_id", "patients.id"],
            name=op.f("care_team_clinic_id_patient_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("care_team_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("patient_id", "doctor_id", name=op.f("care_team_pk")),
    )
    op.create_index(op.f("care_team_doctor_id_ix"), "care_team", ["doctor_id"], unique=False)
    op.create_table(
        "episodes",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start_s", sa.Double(), nullable=False),
        sa.Column("end_s", sa.Double(), nullable=False),
        sa.Column(
            "evidence", postgresql.JSONB(none_as_null=True, astext_type=sa.Text()), nullable=False
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("episodes_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("episodes_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("episodes_pk")),
        sa.UniqueConstraint("clinic_id", "id", name=op.f("episodes_clinic_id_id_key")),
    )
    op.create_index(
        op.f("episodes_recording_id_end_s_ix"), "episodes", ["recording_id", "end_s"], unique=False
    )
    op.create_table(
        "peaks",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("sample", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("peaks_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("recording_id", "sample", name=op.f("peaks_pk")),
    )
    op.create_table(
        "streams",
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), nullable=False),
        sa.Column("device_id", sa.Uuid(), nullable=False),
        sa.Column("assignment_id", sa.Uuid(), nullable=False),
        sa.Column("is_latest", sa.Boolean(), server_default="true", nullable=False),
        sa.Column("continues", sa.Uuid(), nullable=True),
        sa.Column("closed", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("boot", sa.BigInteger(), nullable=True),
        sa.Column("fs", sa.Double(), nullable=False),
        sa.Column("first_sample", sa.BigInteger(), nullable=False),
        sa.Column("last_sample", sa.BigInteger(), nullable=False),
        sa.Column("clock_zero", sa.DateTime(timezone=True), nullable=False),
        sa.Column("last_data_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revision", sa.Integer(), server_default="0", nullable=False),
        sa.Column("late_revision", sa.Integer(), server_default="0", nullable=False),
        sa.Column("late_sample", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "assignment_id"],
            ["assignments.clinic_id", "assignments.id"],
            name=op.f("streams_clinic_id_assignment_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "device_id"],
            ["devices.clinic_id", "devices.id"],
            name=op.f("streams_clinic_id_device_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            name=op.f("streams_clinic_id_recording_id_fk"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["clinic_id"], ["clinics.id"], name=op.f("streams_clinic_id_fk"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("recording_id", name=op.f("streams_pk")),
    )
    op.create_index(
        "latest_stream",
        "streams",
        ["device_id"],
        unique=True,
        postgresql_where=sa.text("is_latest"),
    )
    op.create_index(op.f("streams_device_id_ix"), "streams", ["device_id"], unique=False)
