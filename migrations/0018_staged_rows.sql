-- A repair that takes many steps looks at a few groups or holders in each, and pages cannot be searched for those.

CREATE UNLOGGED TABLE mirror.staged_rows (
    staging bigint NOT NULL,
    position bigint NOT NULL,
    pass integer NOT NULL,
    source text COLLATE "C" NOT NULL,
    group_key text COLLATE "C",
    first_holder text COLLATE "C",
    second_holder text COLLATE "C",
    cells text[] NOT NULL
) WITH (autovacuum_analyze_threshold = 2000000000);
CREATE INDEX staged_rows_by_group ON mirror.staged_rows (staging, group_key);
CREATE INDEX staged_rows_by_first_holder ON mirror.staged_rows (first_holder) WHERE first_holder IS NOT NULL;
CREATE INDEX staged_rows_by_second_holder ON mirror.staged_rows (second_holder) WHERE second_holder IS NOT NULL;
COMMENT ON TABLE mirror.staged_rows IS 'The rows of staged pages, while a run repairs them piece by piece.';
COMMENT ON COLUMN mirror.staged_rows.staging IS 'As in mirror.staged_pages.';
COMMENT ON COLUMN mirror.staged_rows.position IS 'The page, and the place in it.';
COMMENT ON COLUMN mirror.staged_rows.pass IS 'As in mirror.staged_pages.';
COMMENT ON COLUMN mirror.staged_rows.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.staged_rows.group_key IS 'The asset''s adam_id.';
COMMENT ON COLUMN mirror.staged_rows.first_holder IS 'The device.';
COMMENT ON COLUMN mirror.staged_rows.second_holder IS 'The user.';
COMMENT ON COLUMN mirror.staged_rows.cells IS 'The row''s values.';
