-- Deltas go on while a full read fails, so its failure needs a place that their success does not clear.

ALTER TABLE mirror.endpoints
    ADD full_error text,
    ADD full_failures integer NOT NULL DEFAULT 0,
    ADD full_failed_at timestamptz;
COMMENT ON COLUMN mirror.endpoints.full_error IS 'Why the last full run failed or was held. NULL once one succeeds.';
COMMENT ON COLUMN mirror.endpoints.full_failures IS 'Full runs in a row that did not succeed, which sets the backoff.';
COMMENT ON COLUMN mirror.endpoints.full_failed_at IS 'When the last of those ended.';

CREATE OR REPLACE VIEW mirror.freshness AS
SELECT e.source, s.kind, e.endpoint,
       CASE WHEN e.held THEN 'held'
            WHEN e.last_outcome = 'unavailable' THEN 'unavailable'
            WHEN e.last_outcome = 'failed' OR e.full_error IS NOT NULL THEN 'failing'
            WHEN e.last_success_at IS NULL THEN 'never_synced'
            WHEN e.due_at < now() - interval '15 minutes' THEN 'stale'
            WHEN NOT c.settled THEN 'unsettled'
            ELSE 'fresh'
       END AS state,
       e.last_success_at, now() - e.last_success_at AS age, e.due_at,
       e.last_attempt_at,
       coalesce(e.last_error, 'deltas go on, but the last full read did not succeed: ' || e.full_error) AS last_error,
       e.last_duration_seconds,
       c.settled, e.held, c.row_count,
       s.token_expires_at, s.token_fault,
       CASE WHEN s.paused_until > now() THEN s.paused_until END AS paused_until
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
WHERE e.enabled;
COMMENT ON COLUMN mirror.freshness.last_error IS 'Why the last run, or else the last full run, did not succeed, and what to do.';
