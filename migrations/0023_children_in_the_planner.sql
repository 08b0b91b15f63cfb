-- Children are planned like any other listing. Their progress, and that of a lookup, gets a column of its own, so that
-- `version` only ever has upstream's token.

ALTER TABLE mirror.checkpoints ADD progress jsonb;
COMMENT ON COLUMN mirror.checkpoints.progress IS 'For children and for app names, which have no version: how far they have been read. The engine''s own.';

UPDATE mirror.checkpoints
SET progress = jsonb_build_object('columns_digest', split_part(version, ' ', 1), 'parent_digest', split_part(version, ' ', 2))
WHERE endpoint = 'apps' AND version LIKE '% %' AND source IN (SELECT source FROM mirror.sources WHERE kind = 'apple_vpp');

-- A checkpoint of children has no `made_for` only if a run without credentials wrote it. Whose children they are is
-- then unknown, so they get no progress and are read again.
WITH children AS (
    SELECT source, endpoint, CASE WHEN unproved_since LIKE '{"run":%' THEN unproved_since::jsonb END AS full_read
    FROM mirror.checkpoints
    WHERE (version = '' OR unproved_since LIKE '{"run":%') AND made_for IS NOT NULL
)
UPDATE mirror.checkpoints c
SET progress = jsonb_build_object(
    'is_first_load', c.full_pages = 0,
    'judged_until_run', coalesce((full_read ->> 'run')::bigint - 1, (SELECT max(id) FROM mirror.runs), 0),
    'full_read', CASE WHEN full_read IS NOT NULL THEN jsonb_build_object(
        'first_run', full_read -> 'run',
        'began_at', extract(epoch FROM (full_read ->> 'began')::timestamptz)::bigint,
        'has_requested_all', false) END)
FROM children
WHERE c.source = children.source AND c.endpoint = children.endpoint;

ALTER TABLE mirror.asked_parents
    ADD measured_by bigint,
    ADD had_changed boolean,
    ADD rows_before bigint,
    ADD rows_lost bigint,
    ADD rows_gained bigint;
COMMENT ON COLUMN mirror.asked_parents.outcome IS 'read, set_aside or emptied (it would lose rows), missing (a 404), unproved, faltered (it may pass) or failed.';
COMMENT ON COLUMN mirror.asked_parents.digest IS 'A hash of the parent''s record when its children were last brought up to date.';
COMMENT ON COLUMN mirror.asked_parents.measured_by IS 'The run that last compared its children with the mirror. The next four columns are from that run.';
COMMENT ON COLUMN mirror.asked_parents.had_changed IS 'Whether the parent was new or its record had changed.';
COMMENT ON COLUMN mirror.asked_parents.rows_before IS 'The number of its mirrored children.';
COMMENT ON COLUMN mirror.asked_parents.rows_lost IS 'The children that would go, and wait for the mass-removal guard.';
COMMENT ON COLUMN mirror.asked_parents.rows_gained IS 'The children that would be added with that loss.';

CREATE TABLE mirror.queued_parents (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    run_id bigint NOT NULL,
    chunk integer NOT NULL,
    parent_ids text[] NOT NULL,
    PRIMARY KEY (source, endpoint, run_id, chunk)
);
COMMENT ON TABLE mirror.queued_parents IS 'The parents that a long run of children has yet to read.';
COMMENT ON COLUMN mirror.queued_parents.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.queued_parents.endpoint IS 'The children''s endpoint.';
COMMENT ON COLUMN mirror.queued_parents.run_id IS 'The run that queued them. The next run drops what it leaves.';
COMMENT ON COLUMN mirror.queued_parents.chunk IS 'Counts the run''s rows in this table.';
COMMENT ON COLUMN mirror.queued_parents.parent_ids IS 'The keys of up to a thousand parents.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'mirror.changes', 'SELECT') THEN
            GRANT SELECT ON mirror.queued_parents TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
