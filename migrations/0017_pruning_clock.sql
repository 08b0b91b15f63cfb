-- What is pruned cannot be fetched again, so pruning distrusts a clock that has leapt ahead.

CREATE TABLE mirror.pruning (
    is_the_row boolean PRIMARY KEY DEFAULT true CHECK (is_the_row),
    looked_at timestamptz NOT NULL DEFAULT now(),
    paused_until timestamptz
);
INSERT INTO mirror.pruning DEFAULT VALUES;
COMMENT ON TABLE mirror.pruning IS 'One row, by which pruning notices that the clock has leapt ahead.';
COMMENT ON COLUMN mirror.pruning.is_the_row IS 'Keeps it to one.';
COMMENT ON COLUMN mirror.pruning.looked_at IS 'The time at the last pruning, or else at the migration.';
COMMENT ON COLUMN mirror.pruning.paused_until IS 'Nothing is pruned before this.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'mirror.changes', 'SELECT') THEN
            GRANT SELECT ON mirror.pruning TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
