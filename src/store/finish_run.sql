-- Records the end of a run in `mirror.runs`, and updates its endpoint's row in `mirror.endpoints`.
-- A full read can end after deltas that began later, so no time here may move backwards.
--
-- $1  the run's id              $6  rows inserted          $11 the next scheduled time
-- $2  its mode                  $7  rows updated           $12 rows corrected
-- $3  its outcome               $8  rows deleted           $13 when upstream was read
-- $4  whether it is a command   $9  its error              $14 the time from the last full read
--     that ran beside a daemon  $10 `requested` when the       to the next scheduled one
-- $5  its HTTP requests             run began              $15 its warnings about the replies
--                                                          $16 its warning about the delta
--                                                          $17 whether it began as a delta
WITH run AS (
    UPDATE mirror.runs
    SET mode = $2, outcome = $3, finished_at = statement_timestamp(), requests = $5,
        inserted = inserted + $6, updated = updated + $7, deleted = deleted + $8,
        error = $9, corrected = $12
    WHERE id = $1 AND outcome = 'running'
    RETURNING *,
              outcome = 'success' AS succeeded,
              mode = 'full' AS was_full,
              least($13::timestamptz, finished_at) AS read_at
)
INSERT INTO mirror.endpoints AS e (
    source, endpoint, last_attempt_at, last_full_attempt_at, last_success_at, last_full_success_at,
    due_at, last_outcome, last_error, last_duration_seconds, held, served,
    full_error, full_failures, full_failed_at,
    corrected, read_at, full_due_after, full_read_took, failing_since, listing_warnings, delta_warning
)
SELECT source, endpoint, started_at,
       CASE WHEN was_full THEN started_at END,
       CASE WHEN succeeded THEN finished_at END,
       CASE WHEN succeeded AND was_full THEN read_at END,
       CASE WHEN succeeded THEN $11::timestamptz END,
       outcome, error, extract(epoch FROM finished_at - started_at), outcome = 'held', $10,
       CASE WHEN was_full AND outcome <> 'unavailable' THEN error END,
       (was_full AND NOT succeeded)::int,
       CASE WHEN was_full AND NOT succeeded THEN finished_at END,
       corrected,
       CASE WHEN succeeded THEN read_at END,
       CASE WHEN succeeded THEN $14::interval END,
       CASE WHEN succeeded AND was_full THEN finished_at - read_at END,
       CASE WHEN outcome = 'failed' THEN finished_at END,
       $15::text[], $16::text
FROM run
ON CONFLICT (source, endpoint) DO UPDATE SET
    last_attempt_at = CASE
        WHEN $2 = 'full'
             AND e.last_attempt_at BETWEEN excluded.last_attempt_at AND statement_timestamp()
            THEN e.last_attempt_at
        ELSE excluded.last_attempt_at
    END,
    last_full_attempt_at = coalesce(excluded.last_full_attempt_at, e.last_full_attempt_at),
    last_success_at = coalesce(excluded.last_success_at, e.last_success_at),
    last_full_success_at = coalesce(excluded.last_full_success_at, e.last_full_success_at),
    read_at = CASE
        WHEN e.read_at BETWEEN excluded.read_at AND statement_timestamp() THEN e.read_at
        ELSE coalesce(excluded.read_at, e.read_at)
    END,
    due_at = CASE
        WHEN e.read_at BETWEEN excluded.read_at AND statement_timestamp()
             OR ($4 AND e.due_at > now())
            THEN e.due_at
        ELSE coalesce(excluded.due_at, e.due_at)
    END,
    full_due_after = CASE
        WHEN excluded.last_full_success_at IS NOT NULL THEN excluded.full_due_after
        WHEN $4 THEN e.full_due_after
        ELSE coalesce(excluded.full_due_after, e.full_due_after)
    END,
    full_read_took = coalesce(excluded.full_read_took, e.full_read_took),
    failing_since = CASE
        WHEN $3 = 'failed' OR ($2 <> 'full' AND e.full_error IS NOT NULL)
            THEN least(e.failing_since, statement_timestamp())
    END,
    listing_warnings = CASE
        WHEN excluded.last_full_success_at IS NOT NULL OR $15 <> '{}' THEN $15
        ELSE e.listing_warnings
    END,
    delta_warning = CASE WHEN $17 AND $3 = 'success' THEN $16 ELSE e.delta_warning END,
    last_outcome = excluded.last_outcome,
    last_error = excluded.last_error,
    last_duration_seconds = excluded.last_duration_seconds,
    held = excluded.held OR (e.held AND excluded.last_full_success_at IS NULL),
    corrected = CASE
        WHEN excluded.last_full_success_at IS NULL THEN e.corrected
        ELSE excluded.corrected
    END,
    served = greatest(e.served, excluded.served),
    full_error = CASE WHEN $2 = 'full' THEN excluded.full_error ELSE e.full_error END,
    full_failed_at = CASE WHEN $2 = 'full' THEN excluded.full_failed_at ELSE e.full_failed_at END,
    full_failures = CASE
        WHEN $2 = 'full' THEN CASE WHEN $3 = 'success' THEN 0 ELSE e.full_failures + 1 END
        -- If deltas fail too, the cause is not specific to the full read. Its backoff is cut short,
        -- so that it is retried as soon as the deltas are.
        WHEN $3 = 'failed' THEN least(e.full_failures, 1)
        ELSE e.full_failures
    END
