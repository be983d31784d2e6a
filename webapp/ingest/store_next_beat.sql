-- The function as the database holds it, which a test checks. To change it, edit this file and copy
-- the new text into a migration, with CREATE OR REPLACE.
--
-- It runs with the caller's rights. It returns no row, and changes nothing, in every case but
-- one: a known device's open session moves forward.
-- store.py has the others, and must store the same in this one.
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
END $$;
