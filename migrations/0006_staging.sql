-- Pages wait here between their arrival and the commit, so that no transaction waits for upstream.

CREATE TABLE mirror.staged_pages (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    staging bigint NOT NULL,
    page integer NOT NULL,
    pass integer NOT NULL,
    durable boolean NOT NULL,
    staged_at timestamptz NOT NULL DEFAULT now(),
    last_change_id bigint,
    base_version text,
    fingerprint bigint,
    bookmark text,
    row_count integer NOT NULL,
    cells text[] NOT NULL,
    PRIMARY KEY (source, staging, page, durable)
) PARTITION BY LIST (durable);

-- Rows come and go with every run, so statistics would say nothing and only churn the catalog.
CREATE UNLOGGED TABLE mirror.staged_pages_unlogged PARTITION OF mirror.staged_pages FOR VALUES IN (false)
    WITH (autovacuum_analyze_threshold = 2000000000);
CREATE TABLE mirror.staged_pages_logged PARTITION OF mirror.staged_pages FOR VALUES IN (true)
    WITH (autovacuum_analyze_threshold = 2000000000);
-- Compression would cost more time than the rest of a quick load's staging.
ALTER TABLE mirror.staged_pages_unlogged ALTER cells SET STORAGE EXTERNAL;

COMMENT ON TABLE mirror.staged_pages IS 'Pages that a run has read and not yet committed.';
COMMENT ON TABLE mirror.staged_pages_unlogged IS 'Staged pages that write no WAL, and that a crash or a failover loses.';
COMMENT ON TABLE mirror.staged_pages_logged IS 'Staged pages of a read that has taken too long to lose.';
DO $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('COMMENT ON COLUMN mirror.%I.%I IS %L', relation, name, comment)
        FROM (VALUES ('staged_pages'), ('staged_pages_unlogged'), ('staged_pages_logged')) relations (relation),
             (VALUES ('source', 'The source''s name in the config.'),
                     ('endpoint', 'The endpoint''s name, such as assignments.'),
                     ('staging', 'Shared by the pages that will commit together.'),
                     ('page', 'Counts them from 1, in the order of arrival.'),
                     ('pass', 'Counts the listings that they came from.'),
                     ('durable', 'Whether the page is in the logged partition.'),
                     ('staged_at', 'When it arrived.'),
                     ('last_change_id', 'For a full read, the last id in mirror.changes when it began.'),
                     ('base_version', 'For a read that can resume, the checkpoint when it began.'),
                     ('fingerprint', 'For a read that can resume, a hash of its credentials and settings.'),
                     ('bookmark', 'For a read that can resume, where the listing goes on from this page.'),
                     ('row_count', 'Rows in the page.'),
                     ('cells', 'Their values, one whole column after another.')) columns (name, comment)
    LOOP
        EXECUTE statement;
    END LOOP;
END
$$;

CREATE UNLOGGED TABLE mirror.staged_changes (
    run_id bigint NOT NULL,
    op text NOT NULL,
    key jsonb NOT NULL,
    old jsonb,
    new jsonb
) WITH (autovacuum_analyze_threshold = 2000000000);
CREATE INDEX staged_changes_by_run ON mirror.staged_changes (run_id);
COMMENT ON TABLE mirror.staged_changes IS 'A commit''s changes on their way to mirror.changes. Other sessions always see it empty.';
COMMENT ON COLUMN mirror.staged_changes.run_id IS 'As in mirror.changes.';
COMMENT ON COLUMN mirror.staged_changes.op IS 'As in mirror.changes.';
COMMENT ON COLUMN mirror.staged_changes.key IS 'As in mirror.changes.';
COMMENT ON COLUMN mirror.staged_changes.old IS 'As in mirror.changes.';
COMMENT ON COLUMN mirror.staged_changes.new IS 'As in mirror.changes.';
