-- Gives the demo a history. One sync has just found the changes of the source $1, and this
-- statement spreads them over the last $2 days. It then works out each earlier day's licence counts
-- backwards from today's. All of a device's changes that have the same `op` get the same time.
WITH spread AS (
    UPDATE mirror.changes
    SET changed_at = now() - interval '1 hour' - make_interval(days => $2 - 1)
        * (abs(hashtext(concat(op, key ->> 'serial_number', key ->> 'client_user_id'))::bigint)
           % 10000 / 10000.0)
    WHERE source = $1
    RETURNING endpoint, op, key ->> 'adam_id' AS adam_id, key ->> 'serial_number' AS serial_number,
              changed_at, (changed_at AT TIME ZONE 'UTC')::date AS day
), assigned AS (
    UPDATE vpp.latest_assignments a
    SET assigned_at = spread.changed_at
    FROM spread
    WHERE a.source = $1 AND a.serial_key = spread.serial_number AND spread.op = 'insert'
), begun AS (
    UPDATE mirror.checkpoints
    SET history_from = history_from - make_interval(days => $2)
    WHERE source = $1
), daily AS (
    SELECT adam_id, day, sum(CASE op WHEN 'insert' THEN 1 WHEN 'delete' THEN -1 END) AS change
    FROM spread
    WHERE endpoint = 'assignments'
    GROUP BY 1, 2
)
INSERT INTO vpp.daily_usage
    (source, day, adam_id, pricing_param, assigned_count, available_count, total_count)
SELECT u.source, earlier, u.adam_id, u.pricing_param,
       u.assigned_count - coalesce(sum(change), 0),
       -- The floor is zero, but the multiplication keeps a NULL count NULL.
       greatest(u.available_count + coalesce(sum(change), 0), u.available_count * 0),
       u.total_count
FROM vpp.license_usage u
CROSS JOIN (SELECT (now() AT TIME ZONE 'UTC')::date - back AS earlier
            FROM generate_series(1, $2) back) days
LEFT JOIN daily ON daily.adam_id = u.adam_id AND daily.day > earlier
WHERE u.source = $1
GROUP BY u.source, earlier, u.adam_id, u.pricing_param,
         u.assigned_count, u.available_count, u.total_count
ON CONFLICT DO NOTHING
