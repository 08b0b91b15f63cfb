-- Records today's licence counts for each asset of the source $1. A row that already has the right
-- counts is not written again.
WITH now AS (
    SELECT source, (statement_timestamp() AT TIME ZONE 'UTC')::date AS day,
           adam_id, pricing_param, assigned_count,
           CASE WHEN NOT unlimited THEN available_count END AS available_count,
           CASE WHEN NOT unlimited THEN total_count END AS total_count
    FROM vpp.assets
    WHERE source = $1
)
INSERT INTO vpp.daily_usage
    (source, day, adam_id, pricing_param, assigned_count, available_count, total_count)
SELECT * FROM now
EXCEPT
SELECT source, day, adam_id, pricing_param, assigned_count, available_count, total_count
FROM vpp.daily_usage
WHERE source = $1 AND day = (statement_timestamp() AT TIME ZONE 'UTC')::date
ON CONFLICT (source, day, adam_id, pricing_param) DO UPDATE
SET assigned_count = excluded.assigned_count,
    available_count = excluded.available_count,
    total_count = excluded.total_count
