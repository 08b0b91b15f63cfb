WITH run AS (
    UPDATE mirror.runs
    SET mode = $2, outcome = $3, finished_at = $4, requests = $5,
        inserted = $6, updated = $7, deleted = $8, error = $9
    WHERE id = $1 AND outcome = 'running'
    RETURNING *, outcome = 'success' AS succeeded, mode = 'full' AS was_full
)
INSERT INTO mirror.endpoints AS e (
    source, endpoint, last_attempt_at, last_full_attempt_at, last_success_at, last_full_success_at,
    due_at, last_outcome, last_error, last_duration_seconds, held, served
)
SELECT source, endpoint, started_at,
       CASE WHEN was_full THEN started_at END,
       CASE WHEN succeeded THEN finished_at END,
       CASE WHEN succeeded AND was_full THEN started_at END,
       CASE WHEN succeeded THEN $11::timestamptz END,
       outcome, error, extract(epoch FROM finished_at - started_at), outcome = 'held', $10
FROM run
ON CONFLICT (source, endpoint) DO UPDATE SET
    last_attempt_at = excluded.last_attempt_at,
    last_full_attempt_at = coalesce(excluded.last_full_attempt_at, e.last_full_attempt_at),
    last_success_at = coalesce(excluded.last_success_at, e.last_success_at),
    last_full_success_at = coalesce(excluded.last_full_success_at, e.last_full_success_at),
    due_at = coalesce(excluded.due_at, e.due_at),
    last_outcome = excluded.last_outcome,
    last_error = excluded.last_error,
    last_duration_seconds = excluded.last_duration_seconds,
    held = excluded.held OR (e.held AND excluded.last_outcome <> 'success'),
    served = excluded.served
