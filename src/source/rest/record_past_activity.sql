-- Keeps the evidence of a device's activity that is lost when `diff` changes or deletes a record of
-- the source $1. A last-seen time in the future counts as the present time.
INSERT INTO inventory.past_signs AS known (source, serial_key, last_seen_at, noticed_at)
SELECT $1, sign.serial_key, max(sign.last_seen_at), max(sign.noticed_at)
FROM diff d
CROSS JOIN jsonb_to_record(d._old)
    old (serial_number text, enrolled boolean, awaits_enrolment boolean, last_seen_at timestamptz)
CROSS JOIN LATERAL (
    SELECT inventory.serial_key(old.serial_number), inventory.serial_key(d.serial_number)
) serial (old, new)
-- `stays` means that the record still exists and has the same serial number.
CROSS JOIN LATERAL (
    SELECT d._op = 'update' AND serial.old IS NOT DISTINCT FROM serial.new
) same (stays)
CROSS JOIN LATERAL (
    -- The old last-seen time is kept, unless the record still has that time or a later one.
    SELECT serial.old, least(old.last_seen_at, now()), NULL::timestamptz
    WHERE old.last_seen_at IS NOT NULL
      AND (stays AND d.last_seen_at >= old.last_seen_at) IS NOT TRUE
    UNION ALL
    -- A record with no last-seen time has gone or changed its enrolment. Unless it was unenrolled,
    -- the device may have been in use until this moment.
    SELECT serial.old, NULL, now()
    WHERE old.last_seen_at IS NULL
      AND old.enrolled IS NOT FALSE
      AND NOT (stays AND d.enrolled IS NOT DISTINCT FROM old.enrolled)
    UNION ALL
    -- A device with no last-seen time has begun to await enrolment.
    SELECT serial.new, NULL, now()
    WHERE d._op <> 'delete'
      AND d.awaits_enrolment
      AND d.last_seen_at IS NULL
      AND NOT (stays AND old.awaits_enrolment)
) sign (serial_key, last_seen_at, noticed_at)
WHERE sign.serial_key IS NOT NULL
GROUP BY sign.serial_key
ON CONFLICT (serial_key, source) DO UPDATE
SET last_seen_at = greatest(known.last_seen_at, excluded.last_seen_at),
    noticed_at = greatest(known.noticed_at, excluded.noticed_at)
