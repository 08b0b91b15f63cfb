-- Freshness rests on when the data was read, and on the full read too, as only that finds every removal.

ALTER TABLE mirror.endpoints ADD read_at timestamptz, ADD full_due_after interval, ADD full_read_took interval;
COMMENT ON COLUMN mirror.endpoints.read_at IS 'When the first page of the newest committed reading arrived.';
COMMENT ON COLUMN mirror.endpoints.full_due_after IS 'From last_full_success_at to the next turn of the full schedule.';
COMMENT ON COLUMN mirror.endpoints.full_read_took IS 'From last_full_success_at to that read''s commit.';
COMMENT ON COLUMN mirror.endpoints.last_full_success_at IS 'When the first page of the last successful full read arrived.';
COMMENT ON COLUMN mirror.endpoints.due_at IS 'The first scheduled turn after read_at.';

CREATE OR REPLACE VIEW mirror.freshness AS
SELECT e.source, s.kind, e.endpoint,
       CASE WHEN e.held THEN 'held'
            WHEN e.last_outcome = 'unavailable' THEN 'unavailable'
            WHEN e.last_outcome = 'failed' OR e.full_error IS NOT NULL THEN 'failing'
            WHEN e.last_success_at IS NULL THEN 'never_synced'
            WHEN e.due_at < now() - interval '15 minutes' OR e.last_success_at > now() + interval '1 minute' THEN 'stale'
            WHEN times.full_due_by < now() THEN 'stale'
            WHEN NOT c.settled THEN 'unsettled'
            ELSE 'fresh'
       END AS state,
       e.last_success_at, now() - times.read_at AS age, e.due_at,
       e.last_attempt_at,
       coalesce(e.last_error, 'deltas go on, but the last full read did not succeed: ' || e.full_error,
                CASE WHEN times.full_due_by < now()
                     THEN 'the full read is overdue, so removed rows may remain. `pagemirror sync` makes it.' END) AS last_error,
       e.last_duration_seconds,
       c.settled, e.held, c.row_count,
       s.token_expires_at, s.token_fault,
       CASE WHEN s.paused_until > now() THEN s.paused_until END AS paused_until,
       c.unsettled_reason, e.corrected, times.read_at, times.full_due_by
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
CROSS JOIN LATERAL (
    SELECT CASE WHEN e.last_success_at IS NOT NULL THEN least(e.read_at, e.last_success_at) END,
           e.last_full_success_at + e.full_due_after + interval '1 hour' + 2 * coalesce(e.full_read_took, '0')
) times (read_at, full_due_by)
WHERE e.enabled;
COMMENT ON COLUMN mirror.freshness.state IS 'fresh, unsettled, stale (15 minutes past due_at, or past full_due_by), never_synced, failing, unavailable or held.';
COMMENT ON COLUMN mirror.freshness.age IS 'The time since read_at.';
COMMENT ON COLUMN mirror.freshness.due_at IS 'The first scheduled turn after read_at.';
COMMENT ON COLUMN mirror.freshness.read_at IS 'When the data was read: the arrival of the first page of the newest committed reading.';
COMMENT ON COLUMN mirror.freshness.full_due_by IS 'When the next full read must have ended: its turn, plus an hour and twice what the last one took.';
