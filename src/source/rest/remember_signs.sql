-- Keeps the signs of life that `diff` takes out of the source $1's records. A date in the future counts as now.
INSERT INTO inventory.past_signs AS known (source, serial_key, last_seen_at, noticed_at)
SELECT $1, sign.serial_key, max(sign.last_seen_at), max(sign.noticed_at)
FROM diff d
CROSS JOIN jsonb_to_record(d._old) old (serial_number text, enrolled boolean, awaits_enrolment boolean, last_seen_at timestamptz)
CROSS JOIN LATERAL (SELECT inventory.serial_key(old.serial_number), inventory.serial_key(d.serial_number)) serial (old, new)
CROSS JOIN LATERAL (SELECT d._op = 'update' AND serial.old IS NOT DISTINCT FROM serial.new) same (stays)
CROSS JOIN LATERAL (
    SELECT serial.old, least(old.last_seen_at, now()), NULL::timestamptz
    WHERE old.last_seen_at IS NOT NULL AND (stays AND d.last_seen_at >= old.last_seen_at) IS NOT TRUE
    UNION ALL
    -- With no date, a record may have been in use until now.
    SELECT serial.old, NULL, now()
    WHERE old.last_seen_at IS NULL AND old.enrolled IS NOT FALSE AND NOT (stays AND d.enrolled IS NOT DISTINCT FROM old.enrolled)
    UNION ALL
    SELECT serial.new, NULL, now()
    WHERE d._op <> 'delete' AND d.awaits_enrolment AND d.last_seen_at IS NULL AND NOT (stays AND old.awaits_enrolment)
) sign (serial_key, last_seen_at, noticed_at)
WHERE sign.serial_key IS NOT NULL
GROUP BY sign.serial_key
ON CONFLICT (serial_key, source) DO UPDATE
SET last_seen_at = greatest(known.last_seen_at, excluded.last_seen_at),
    noticed_at = greatest(known.noticed_at, excluded.noticed_at)
