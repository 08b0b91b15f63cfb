-- A source's name can be given to another location after a reset. The first location's history is then set aside.

ALTER TABLE mirror.sources ADD COLUMN history_kind text, ADD COLUMN history_location text;
COMMENT ON COLUMN mirror.sources.history_kind IS 'The kind of source that wrote the history which a reset kept. NULL if there was no reset.';
COMMENT ON COLUMN mirror.sources.history_location IS 'The location that this history is about.';

-- An earlier reset did not record the location, so the next one has to count as another.
UPDATE mirror.sources s SET history_kind = kind, history_location = 'unknown'
WHERE location_id IS NULL AND kind IN ('apple_vpp', 'apple_vpp_legacy')
  AND NOT EXISTS (SELECT FROM mirror.checkpoints k WHERE k.source = s.source)
  AND (EXISTS (SELECT FROM mirror.changes c WHERE c.source = s.source)
       OR EXISTS (SELECT FROM vpp.daily_usage u WHERE u.source = s.source));

CREATE TABLE mirror.former_history (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source text COLLATE "C" NOT NULL,
    owner text NOT NULL,
    relation text NOT NULL,
    record jsonb NOT NULL,
    set_aside_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX former_history_by_source ON mirror.former_history (source, set_aside_at);
COMMENT ON TABLE mirror.former_history IS 'The history of locations that had a source''s name before. The engine''s own.';
COMMENT ON COLUMN mirror.former_history.id IS 'Identifies the row.';
COMMENT ON COLUMN mirror.former_history.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.former_history.owner IS 'The location, or else the kind of source, that the record is about.';
COMMENT ON COLUMN mirror.former_history.relation IS 'The table that the record came from.';
COMMENT ON COLUMN mirror.former_history.record IS 'The row, without its source.';
COMMENT ON COLUMN mirror.former_history.set_aside_at IS 'When the name went to another location.';
