-- What the planner carries from one run to the next, and when a notification's run may start.

ALTER TABLE mirror.checkpoints
    ADD unproved_since text,
    ADD page_size bigint,
    ADD unsettled_reason text;
COMMENT ON COLUMN mirror.checkpoints.settled IS 'False while the last run could not prove the table exact.';
COMMENT ON COLUMN mirror.checkpoints.unproved_since IS 'A delta that moved may have missed any change since this version.';
COMMENT ON COLUMN mirror.checkpoints.page_size IS 'Rows in one of upstream''s full pages, once a listing has had two.';
COMMENT ON COLUMN mirror.checkpoints.unsettled_reason IS 'Why it is not settled, and what would settle it.';
UPDATE mirror.checkpoints SET page_size = greatest(1, ceil(row_count::numeric / full_pages)) WHERE full_pages > 1;

ALTER TABLE mirror.tallies
    ADD checks integer NOT NULL DEFAULT 0,
    ADD unverified_runs integer NOT NULL DEFAULT 0;
-- A difference that is already stored may be hiding a revocation, so the next run looks at it.
UPDATE mirror.tallies SET doubtful = true, difference = 0 WHERE difference IS NULL;
UPDATE mirror.tallies SET checks = 1, unverified_runs = 1 WHERE difference <> 0;
ALTER TABLE mirror.tallies ALTER difference SET NOT NULL;
COMMENT ON COLUMN mirror.tallies.difference IS 'Upstream''s count less the rows of a stable listing of the same moment.';
COMMENT ON COLUMN mirror.tallies.checks IS 'Listings that have found that difference, or found rows and no count.';
COMMENT ON COLUMN mirror.tallies.unverified_runs IS 'Runs since the group may have gained a dead row that its count cannot rule out.';

ALTER TABLE mirror.sources
    ADD requests_due_at timestamptz NOT NULL DEFAULT '-infinity',
    ADD requests_gap interval NOT NULL DEFAULT '0';
COMMENT ON COLUMN mirror.sources.requests_due_at IS 'When the latest notifications get their run.';
COMMENT ON COLUMN mirror.sources.requests_gap IS 'How long that is after the ones before. It grows while they keep coming.';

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
       CASE WHEN s.paused_until > now() THEN s.paused_until END AS paused_until,
       c.unsettled_reason
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
WHERE e.enabled;
COMMENT ON COLUMN mirror.freshness.settled IS 'False while the last run could not prove the table exact.';
COMMENT ON COLUMN mirror.freshness.unsettled_reason IS 'Why it is not settled, and what would settle it.';
