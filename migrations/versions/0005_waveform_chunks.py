"""Waveform chunks of the batch protocol."""

import sqlalchemy as sa
from alembic import op

from migrations.tenancy import confine

revision = "0005"
down_revision = "0004"

# Runs with the caller's rights. It returns no row, and changes nothing, in every case but one: the
# batch begins where a known device's open session ends. webapp/ingest/batch.py has the others.
STORE_NEXT_BATCH = """
CREATE FUNCTION nabz_store_next_batch(
    presented text, boot_id bigint, rate integer, first_counter bigint, span bigint,
    sent_after bigint, batch_state smallint, gain integer, packed bytea, peak_offsets bigint[],
    battery integer, firmware_name text, max_silence_s integer, max_length_s integer
) RETURNS TABLE (clinic integer, recording uuid) LANGUAGE plpgsql AS $$
DECLARE
    device record;
    moved record;
BEGIN
    PERFORM set_config('nabz.lookup', presented, true);
    SELECT id, clinic_id INTO device FROM devices
    WHERE (key_hash = presented OR source_address = presented) AND retired_at IS NULL
        AND (battery IS NULL OR battery_percent = battery)
        AND (firmware_name IS NULL OR firmware = firmware_name);
    IF NOT FOUND THEN RETURN; END IF;
    PERFORM set_config('nabz.clinic_id', device.clinic_id::text, true);
    UPDATE streams s SET
        last_sample = last_sample + span,
        clock_zero = least(
            clock_zero, now() - make_interval(secs => (last_sample + sent_after) / s.fs)),
        last_data_at = now(),
        revision = revision + 1
    WHERE device_id = device.id AND is_latest AND NOT closed AND s.fs = rate AND boot = boot_id
        AND (counter_origin + last_sample) & 4294967295 = first_counter
        AND last_sample + span <= max_length_s * s.fs
        AND last_data_at > now() - make_interval(secs => max_silence_s)
        AND (SELECT suspended_at FROM clinics WHERE id = device.clinic_id) IS NULL
    RETURNING recording_id, last_sample - span AS first INTO moved;
    IF NOT FOUND THEN RETURN; END IF;
    INSERT INTO chunks (clinic_id, recording_id, first_sample, end_sample, state, units_per_mv,
        samples, sent_sample, received_at)
    VALUES (device.clinic_id, moved.recording_id, moved.first, moved.first + span, batch_state,
        gain, packed, moved.first + sent_after, now());
    INSERT INTO peaks (clinic_id, recording_id, sample)
    SELECT device.clinic_id, moved.recording_id, moved.first + unnest(peak_offsets);
    clinic := device.clinic_id;
    recording := moved.recording_id;
    RETURN NEXT;
END $$
"""


def upgrade() -> None:
    op.add_column("streams", sa.Column("counter_origin", sa.BigInteger()))
    op.create_table(
        "chunks",
        *_part_of_recording(),
        sa.Column("first_sample", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("end_sample", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.SmallInteger(), nullable=False),
        sa.Column("units_per_mv", sa.Integer(), nullable=False),
        sa.Column("samples", sa.LargeBinary()),
        sa.Column("sent_sample", sa.BigInteger(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "live_states",
        *_part_of_recording(),
        sa.Column("next_sample", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        prefixes=["UNLOGGED"],
    )
    confine("chunks", grant="SELECT, INSERT, DELETE")
    confine("live_states")
    # Neither would gain from PostgreSQL's own compression, which is slow to find that out.
    op.execute("ALTER TABLE chunks ALTER samples SET STORAGE EXTERNAL")
    op.execute("ALTER TABLE live_states ALTER state SET STORAGE EXTERNAL")
    op.execute(STORE_NEXT_BATCH)


def _part_of_recording() -> list[sa.schema.SchemaItem]:
    return [
        sa.Column(
            "clinic_id", sa.Integer(), server_default=sa.text("nabz_clinic()"), nullable=False
        ),
        sa.Column("recording_id", sa.Uuid(), primary_key=True),
        sa.ForeignKeyConstraint(
            ["clinic_id", "recording_id"],
            ["recordings.clinic_id", "recordings.id"],
            ondelete="CASCADE",
        ),
    ]
