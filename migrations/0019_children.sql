-- Endpoints that take a request for each row of a parent, and commit a few parents at a time.

CREATE TABLE mirror.asked_parents (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    parent_id text COLLATE "C" NOT NULL,
    outcome text NOT NULL,
    error text,
    asked_at timestamptz NOT NULL,
    asked_by bigint NOT NULL,
    read_at timestamptz,
    due_at timestamptz,
    digest bigint,
    reach text,
    PRIMARY KEY (source, endpoint, parent_id)
);
COMMENT ON TABLE mirror.asked_parents IS 'For each parent of an endpoint, when its children were last asked for, and with what result.';
COMMENT ON COLUMN mirror.asked_parents.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.asked_parents.endpoint IS 'The children''s endpoint.';
COMMENT ON COLUMN mirror.asked_parents.parent_id IS 'The parent''s key.';
COMMENT ON COLUMN mirror.asked_parents.outcome IS 'read, emptied (its rows are yet to go), missing (a 404), unproved, faltered (it may pass) or failed.';
COMMENT ON COLUMN mirror.asked_parents.error IS 'Why it is unproved or has failed.';
COMMENT ON COLUMN mirror.asked_parents.asked_at IS 'When it was last asked for.';
COMMENT ON COLUMN mirror.asked_parents.asked_by IS 'The run that did.';
COMMENT ON COLUMN mirror.asked_parents.read_at IS 'When its children were last read. NULL if they never were.';
COMMENT ON COLUMN mirror.asked_parents.due_at IS 'When they are read again even if the parent stays the same.';
COMMENT ON COLUMN mirror.asked_parents.digest IS 'A hash of the parent''s record when it was asked for.';
COMMENT ON COLUMN mirror.asked_parents.reach IS 'As in mirror.checkpoints.';

ALTER TABLE rest.records ADD parent_id text COLLATE "C";
COMMENT ON COLUMN rest.records.parent_id IS 'For a child, its parent''s id.';
CREATE INDEX records_by_parent ON rest.records (parent_id, endpoint, source) WHERE parent_id IS NOT NULL;

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'mirror.changes', 'SELECT') THEN
            GRANT SELECT ON mirror.staged_rows, mirror.asked_parents TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
