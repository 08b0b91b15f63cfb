-- For databases that are published, restored, shared with a daemon, or written by a wrong clock.

-- These have no primary key, as their keys may hold NULL, and a published table must identify its rows.
ALTER TABLE vpp.assets REPLICA IDENTITY FULL;
ALTER TABLE vpp.assignments REPLICA IDENTITY FULL;
ALTER TABLE vpp.users REPLICA IDENTITY FULL;
ALTER TABLE vpp.subscriptions REPLICA IDENTITY FULL;
ALTER TABLE vpp.subscription_assignments REPLICA IDENTITY FULL;
ALTER TABLE vpp.subscription_admins REPLICA IDENTITY FULL;
ALTER TABLE vpp.daily_usage REPLICA IDENTITY FULL;

ALTER TABLE mirror.sources ADD daemon_sessions integer[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN mirror.sources.daemon_sessions IS 'The process ids of the lock sessions of the daemons that have the source.';

ALTER TABLE mirror.endpoints ADD counted_table text;
COMMENT ON COLUMN mirror.endpoints.counted_table IS 'Which table, on which server, was last found to have the checkpoint''s rows.';

-- A success in the future was stamped by a wrong clock, and says nothing.
CREATE OR REPLACE VIEW mirror.freshness AS
SELECT e.source, s.kind, e.endpoint,
       CASE WHEN e.held THEN 'held'
            WHEN e.last_outcome = 'unavailable' THEN 'unavailable'
            WHEN e.last_outcome = 'failed' OR e.full_error IS NOT NULL THEN 'failing'
            WHEN e.last_success_at IS NULL THEN 'never_synced'
            WHEN e.due_at < now() - interval '15 minutes' OR e.last_success_at > now() + interval '1 minute' THEN 'stale'
            WHEN NOT c.settled THEN 'unsettled'
            ELSE 'fresh'
       END AS state,
       e.last_success_at, now() - e.last_success_at AS age, e.due_at,
       e.last_attempt_at,
       coalesce(e.last_error, 'deltas go on, but the last full read did not succeed: ' || e.full_error) AS last_error,
       e.last_duration_seconds,
       c.settled, e.held, c.row_count,
       s.token_expires_at, s.token_fault,
       CASE WHEN s.paused_until > now() THEN s.paused_until END AS paused_until,
       c.unsettled_reason
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
WHERE e.enabled;
