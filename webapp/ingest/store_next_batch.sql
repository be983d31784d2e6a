-- The function as the database holds it, which a test checks. To change it, edit this file and copy
-- the new text into a migration, with CREATE OR REPLACE.
--
-- It runs with the caller's rights. It returns no row, and changes nothing, in every case but
-- one: the batch begins where a known device's open session ends.
-- batch.py has the others, and must store the same in this one.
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
END $$;
