-- A full read that corrects rows which the deltas should have caught is evidence of a broken assumption.

ALTER TABLE mirror.runs ADD corrected bigint NOT NULL DEFAULT 0;
COMMENT ON COLUMN mirror.runs.corrected IS 'Rows that a full run put right although the deltas should have.';

ALTER TABLE mirror.endpoints ADD corrected bigint NOT NULL DEFAULT 0;
COMMENT ON COLUMN mirror.endpoints.corrected IS 'As in mirror.runs, for the last successful full run.';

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
       c.unsettled_reason, e.corrected
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
WHERE e.enabled;
COMMENT ON COLUMN mirror.freshness.corrected IS 'Rows that the last full run put right although the deltas should have.';

-- The store's ratings and charts are no longer kept. Taking them out here keeps that out of the history.
UPDATE vpp.apps SET extra = extra - chatter
FROM (VALUES (ARRAY['userRating', 'ratingsAndReviews', 'customerReviews', 'userReviews', 'chartPositions',
                    'chartPositionForStore', 'popularity', 'customersAlsoBoughtApps', 'customersAlsoBought', 'moreByThisDeveloper', 'topApps'])) fields (chatter)
WHERE extra ?| chatter;
