-- The conditions that need a person, and what each target of alerts has been told of them.

ALTER TABLE mirror.sources ADD token_restored_at timestamptz;
ALTER TABLE mirror.endpoints ADD added_at timestamptz NOT NULL DEFAULT now(), ADD failing_since timestamptz;
ALTER TABLE mirror.checkpoints ADD unsettled_since timestamptz;
COMMENT ON COLUMN mirror.sources.token_restored_at IS 'When a token last worked after one had been refused.';
COMMENT ON COLUMN mirror.endpoints.added_at IS 'When the endpoint was first enabled.';
COMMENT ON COLUMN mirror.endpoints.failing_since IS 'Since when its runs, or its full reads alone, have failed.';
COMMENT ON COLUMN mirror.checkpoints.unsettled_since IS 'Since when a repair has been outstanding.';

UPDATE mirror.endpoints SET failing_since = now() WHERE last_outcome = 'failed' OR full_error IS NOT NULL;
UPDATE mirror.checkpoints SET unsettled_since = now() WHERE NOT settled;

-- A row that is not due keeps an alert from ending, and does not begin one. That is the margin around each count, and
-- how a dead token speaks for its endpoints. The waits are those of the Prometheus rules.
CREATE VIEW mirror.conditions AS
SELECT source, event, ''::text COLLATE "C" AS subject, stage, is_due, jsonb_build_object('expires_at', token_expires_at) AS facts
FROM mirror.sources,
     LATERAL (SELECT min(days) FROM unnest('{30, 14, 7, 1}'::int[]) days
              WHERE token_expires_at <= now() + days * interval '24 hours') nearest (days),
     LATERAL (VALUES ('token.dead', 0, token_fault IS NOT NULL, true),
                     ('token.expiring', days, days IS NOT NULL, token_fault IS NULL)) c (event, stage, holds, is_due)
WHERE holds
UNION ALL
SELECT source, event, endpoint, 0, is_due IS TRUE,
       jsonb_build_object('endpoint', endpoint, 'read_at', f.read_at,
                          'cause', CASE WHEN event = 'sync.unsettled' THEN f.unsettled_reason ELSE f.last_error END)
FROM mirror.freshness f
JOIN mirror.sources s USING (source)
JOIN mirror.endpoints e USING (source, endpoint)
LEFT JOIN mirror.checkpoints k USING (source, endpoint),
     LATERAL (SELECT s.token_fault IS NOT NULL OR s.token_restored_at BETWEEN now() - interval '30 minutes' AND now() IS TRUE) t (is_tokens_fault),
     -- A first load of children can take hours, and is not late while it gets on.
     LATERAL (SELECT least(f.due_at + interval '15 minutes', f.full_due_by,
                           CASE WHEN f.last_success_at IS NULL THEN greatest(e.added_at, (
                               SELECT max(read_at) FROM mirror.asked_parents p WHERE p.source = e.source AND p.endpoint = e.endpoint)) END)
             ) d (stale_since),
     LATERAL (VALUES ('sync.held', f.held, true),
                     ('sync.stale', stale_since < now(), stale_since < now() - interval '15 minutes' AND NOT f.held AND NOT is_tokens_fault),
                     ('sync.failing', f.state = 'failing', e.failing_since < now() - interval '6 hours' AND NOT is_tokens_fault),
                     ('sync.unsettled', NOT f.settled, k.unsettled_since < now() - interval '6 hours' AND NOT is_tokens_fault)) c (event, holds, is_due)
WHERE holds AND f.state NOT IN ('fresh', 'unavailable')
UNION ALL
SELECT source, event, concat_ws(' ', adam_id, pricing_param), 0, available_count <= threshold,
       jsonb_build_object('adam_id', adam_id, 'left', available_count, 'total', total_count,
                          'name', (SELECT name FROM vpp.apps app WHERE app.source = a.source AND app.adam_id = a.adam_id))
FROM vpp.assets a,
     LATERAL (VALUES ('licenses.low', total_count / 10, greatest(2, total_count / 20)),
                     ('licenses.none_left', 0, least(9, greatest(2, total_count / 100)))) c (event, threshold, margin)
WHERE NOT unlimited AND total_count > 0 AND available_count <= total_count / 6 + 2
  AND available_count <= least(threshold + margin, total_count - 1)
  AND source IN (SELECT source FROM mirror.endpoints WHERE endpoint = 'assets' AND enabled);
COMMENT ON VIEW mirror.conditions IS 'One row for each thing that needs a person, or nearly does.';
COMMENT ON COLUMN mirror.conditions.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.conditions.event IS 'Its name in alerts, such as token.dead.';
COMMENT ON COLUMN mirror.conditions.subject IS 'The endpoint or the asset that it is about, if any.';
COMMENT ON COLUMN mirror.conditions.stage IS 'For token.expiring, the days of its latest warning. Otherwise 0.';
COMMENT ON COLUMN mirror.conditions.is_due IS 'Whether it is firing. If not, it only keeps an alert that has been told from ending.';
COMMENT ON COLUMN mirror.conditions.facts IS 'What a message says of it.';

CREATE TABLE mirror.told_alerts (
    target text COLLATE "C" NOT NULL,
    source text COLLATE "C" NOT NULL,
    event text NOT NULL,
    subject text COLLATE "C" NOT NULL,
    stage integer NOT NULL,
    facts jsonb NOT NULL,
    PRIMARY KEY (target, source, event, subject)
);
COMMENT ON TABLE mirror.told_alerts IS 'The conditions whose beginning a target has been told of, and not their end.';
COMMENT ON COLUMN mirror.told_alerts.target IS 'The target''s name in the config.';
COMMENT ON COLUMN mirror.told_alerts.source IS 'As in mirror.conditions.';
COMMENT ON COLUMN mirror.told_alerts.event IS 'As in mirror.conditions.';
COMMENT ON COLUMN mirror.told_alerts.subject IS 'As in mirror.conditions.';
COMMENT ON COLUMN mirror.told_alerts.stage IS 'As in mirror.conditions.';
COMMENT ON COLUMN mirror.told_alerts.facts IS 'As in mirror.conditions.';

CREATE TABLE mirror.alert_targets (
    target text COLLATE "C" PRIMARY KEY,
    news jsonb,
    digest text,
    message_id text,
    composed_at timestamptz,
    is_in_flight boolean NOT NULL DEFAULT false,
    failures integer NOT NULL DEFAULT 0,
    error text,
    failing_since timestamptz,
    retry_at timestamptz
);
COMMENT ON TABLE mirror.alert_targets IS 'For each target of alerts, the message that is on its way, and how the last attempt ended.';
COMMENT ON COLUMN mirror.alert_targets.target IS 'The target''s name in the config.';
COMMENT ON COLUMN mirror.alert_targets.news IS 'The message''s alerts, until it is delivered.';
COMMENT ON COLUMN mirror.alert_targets.digest IS 'Equal for messages that tell the same.';
COMMENT ON COLUMN mirror.alert_targets.message_id IS 'Its webhook-id.';
COMMENT ON COLUMN mirror.alert_targets.composed_at IS 'When it was first tried.';
COMMENT ON COLUMN mirror.alert_targets.is_in_flight IS 'Whether an attempt has begun whose end is not known.';
COMMENT ON COLUMN mirror.alert_targets.failures IS 'Failed attempts in a row.';
COMMENT ON COLUMN mirror.alert_targets.error IS 'Why the last one failed.';
COMMENT ON COLUMN mirror.alert_targets.failing_since IS 'When the first of them did.';
COMMENT ON COLUMN mirror.alert_targets.retry_at IS 'When the next is due.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'mirror.changes', 'SELECT') THEN
            GRANT SELECT ON mirror.conditions, mirror.told_alerts, mirror.alert_targets TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
