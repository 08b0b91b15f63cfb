-- Stores what was read from the `keep_file` of the source $1. $2 has either `devices` or `error`.
-- After an error the last good list stays. If nothing has changed, nothing is written.
WITH changed AS (
    INSERT INTO vpp.keep_files AS stored (source, digest, error)
    VALUES ($1, md5($2 ->> 'devices'), $2 ->> 'error')
    ON CONFLICT (source) DO UPDATE
    SET digest = coalesce(excluded.digest, stored.digest), error = excluded.error
    WHERE (coalesce(excluded.digest, stored.digest), excluded.error)
          IS DISTINCT FROM (stored.digest, stored.error)
    RETURNING error IS NULL AS has_list
), listed AS (
    -- A device that is listed twice is kept for the longer time.
    SELECT inventory.serial_key(serial_number) AS serial_key,
           CASE WHEN count(until) = count(*) THEN max(until) END AS until,
           string_agg(DISTINCT note, '; ') AS note
    FROM changed,
         jsonb_to_recordset(nullif($2 -> 'devices', 'null'))
             device (serial_number text, until date, note text)
    WHERE inventory.serial_key(serial_number) IS NOT NULL
    GROUP BY 1
), removed AS (
    DELETE FROM vpp.kept_devices
    WHERE source = $1
      AND (SELECT has_list FROM changed)
      AND serial_key NOT IN (SELECT serial_key FROM listed)
)
INSERT INTO vpp.kept_devices (source, serial_key, until, note)
SELECT $1, serial_key, until, note FROM listed
ON CONFLICT (serial_key, source) DO UPDATE SET until = excluded.until, note = excluded.note
