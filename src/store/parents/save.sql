-- Records the results of the run $3, for the source $1 and the endpoint $2. Each array has an
-- element for each parent. Except in `error`, a NULL in a result keeps the stored value.
INSERT INTO mirror.asked_parents (
    source, endpoint, parent_id, outcome, error, asked_at, asked_by, digest, read_at, due_at, reach,
    measured_by, had_changed, rows_before, rows_lost, rows_gained
)
SELECT $1, $2, result.id, result.outcome, result.error,
       -- A parent that was set aside is committed at the end of the run, long after its request.
       CASE WHEN known.outcome = 'set_aside' AND known.asked_by = $3 THEN known.asked_at
            ELSE now() END,
       $3,
       coalesce(result.digest, known.digest),
       CASE WHEN result.outcome = 'read' THEN now() ELSE known.read_at END,
       CASE WHEN result.outcome = 'read' THEN {due_at} ELSE known.due_at END,
       coalesce(result.reach, known.reach),
       CASE WHEN result.rows_before IS NULL THEN known.measured_by ELSE $3 END,
       coalesce(result.had_changed, known.had_changed),
       coalesce(result.rows_before, known.rows_before),
       coalesce(result.rows_lost, known.rows_lost),
       coalesce(result.rows_gained, known.rows_gained)
FROM unnest($4::text[], $5::text[], $6::text[], $7::bigint[], $8::text[], $9::boolean[],
            $10::bigint[], $11::bigint[], $12::bigint[])
     result (id, outcome, error, digest, reach, had_changed, rows_before, rows_lost, rows_gained)
LEFT JOIN LATERAL (
    SELECT * FROM mirror.asked_parents
    WHERE source = $1 AND endpoint = $2 AND parent_id = result.id
    OFFSET 0
) known ON true
ON CONFLICT (source, endpoint, parent_id) DO UPDATE
SET (outcome, error, asked_at, asked_by, digest,
     read_at, due_at, reach, measured_by,
     had_changed, rows_before, rows_lost, rows_gained)
  = (excluded.outcome, excluded.error, excluded.asked_at, excluded.asked_by, excluded.digest,
     excluded.read_at, excluded.due_at, excluded.reach, excluded.measured_by,
     excluded.had_changed, excluded.rows_before, excluded.rows_lost, excluded.rows_gained)
