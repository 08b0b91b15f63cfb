-- Summarises the parents of the source $1 and the endpoint $2. The losses include only those that
-- were measured after the run $3.
WITH parents AS NOT MATERIALIZED (
    SELECT *, outcome IN ('failed', 'faltered') AS has_failed, measured_by > $3 AS is_unjudged
    FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2
), totals AS (
    SELECT count(*) FILTER (WHERE has_failed) AS failed,
           count(*) FILTER (WHERE outcome = 'unproved') AS unproved,
           count(*) AS requested,
           count(*) FILTER (WHERE outcome = 'missing' AND read_at IS NULL) AS never_found,
           count(*) FILTER (WHERE asked_by > $3) AS requested_since_judged,
           coalesce(sum(rows_lost) FILTER (WHERE is_unjudged), 0)::bigint AS lost,
           coalesce(sum(rows_gained) FILTER (WHERE is_unjudged), 0)::bigint AS gained,
           coalesce(sum(rows_lost) FILTER (WHERE is_unjudged AND NOT had_changed), 0)::bigint
               AS lost_of_unchanged,
           coalesce(sum(rows_before) FILTER (WHERE is_unjudged AND NOT had_changed), 0)::bigint
               AS read_of_unchanged
    FROM parents
)
SELECT totals.*,
       ARRAY(SELECT parent_id FROM parents WHERE failed > 0 AND has_failed
             ORDER BY 1 LIMIT 3) AS first_failed,
       (SELECT error FROM parents WHERE failed > 0 AND has_failed
        ORDER BY parent_id LIMIT 1) AS error,
       ARRAY(SELECT parent_id FROM parents WHERE unproved > 0 AND outcome = 'unproved'
             ORDER BY 1 LIMIT 3) AS first_unproved
FROM totals
