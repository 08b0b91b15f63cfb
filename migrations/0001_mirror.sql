-- pagemirror's own state. Names and ids are COLLATE "C" in every schema: they are compared, never
-- sorted for people, and such indexes load faster and survive a change of the system's locales.

COMMENT ON SCHEMA mirror IS 'Freshness, history and the state of the sync engine.';

CREATE SEQUENCE mirror.epochs;

CREATE TABLE mirror.sources (
    source text COLLATE "C" PRIMARY KEY,
    kind text NOT NULL,
    location_id text,
    token_expires_at timestamptz,
    token_fault text CHECK (token_fault IN ('expired', 'revoked', 'invalid')),
    paused_until timestamptz,
    epoch bigint,
    holder text,
    released_at timestamptz,
    recent_requests integer NOT NULL DEFAULT 0,
    UNIQUE (kind, location_id)
);
COMMENT ON TABLE mirror.sources IS 'One row for each source: whose data it mirrors, and who is working on it.';
COMMENT ON COLUMN mirror.sources.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.sources.kind IS 'The upstream API, as in the config.';
COMMENT ON COLUMN mirror.sources.location_id IS 'Apple''s uId, fixed by the first commit.';
COMMENT ON COLUMN mirror.sources.token_expires_at IS 'When the token runs out, if that is known.';
COMMENT ON COLUMN mirror.sources.token_fault IS 'Why upstream last refused the token. NULL once a run succeeds.';
COMMENT ON COLUMN mirror.sources.paused_until IS 'No request is sent before this, as upstream asked.';
COMMENT ON COLUMN mirror.sources.epoch IS 'Changes whenever a process takes the source. A commit from an older epoch is refused.';
COMMENT ON COLUMN mirror.sources.holder IS 'The host and process that last took the source.';
COMMENT ON COLUMN mirror.sources.released_at IS 'When the holder let go. NULL while it works, or if it died.';
COMMENT ON COLUMN mirror.sources.recent_requests IS 'Requests that still counted against the rate limit at released_at.';

CREATE TABLE mirror.endpoints (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    enabled boolean NOT NULL DEFAULT true,
    last_attempt_at timestamptz,
    last_full_attempt_at timestamptz,
    last_success_at timestamptz,
    last_full_success_at timestamptz,
    due_at timestamptz,
    last_outcome text,
    last_error text,
    last_duration_seconds double precision,
    held boolean NOT NULL DEFAULT false,
    requested bigint NOT NULL DEFAULT 0,
    served bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (source, endpoint)
);
COMMENT ON TABLE mirror.endpoints IS 'One row for each endpoint of a source: how its last run ended, and what is asked of it.';
COMMENT ON COLUMN mirror.endpoints.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.endpoints.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.endpoints.enabled IS 'Whether the config has the endpoint switched on.';
COMMENT ON COLUMN mirror.endpoints.last_attempt_at IS 'When the last finished run began.';
COMMENT ON COLUMN mirror.endpoints.last_full_attempt_at IS 'When the last finished full run began.';
COMMENT ON COLUMN mirror.endpoints.last_success_at IS 'When the last successful run committed.';
COMMENT ON COLUMN mirror.endpoints.last_full_success_at IS 'When the last successful full run began.';
COMMENT ON COLUMN mirror.endpoints.due_at IS 'The first scheduled turn after the last success.';
COMMENT ON COLUMN mirror.endpoints.last_outcome IS 'As in mirror.runs.';
COMMENT ON COLUMN mirror.endpoints.last_error IS 'Why the last run did not succeed, and what to do.';
COMMENT ON COLUMN mirror.endpoints.last_duration_seconds IS 'How long the last run took.';
COMMENT ON COLUMN mirror.endpoints.held IS 'A mass removal was held, and no run has succeeded since.';
COMMENT ON COLUMN mirror.endpoints.requested IS 'How many times a run was asked for over HTTP.';
COMMENT ON COLUMN mirror.endpoints.served IS 'The value of requested when the last finished run began.';

CREATE TABLE mirror.checkpoints (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    version text,
    settled boolean NOT NULL,
    row_count bigint NOT NULL,
    full_pages bigint NOT NULL,
    counted_version text,
    history_from timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (source, endpoint)
);
COMMENT ON TABLE mirror.checkpoints IS 'Where each endpoint stands. Commits with the rows it describes.';
COMMENT ON COLUMN mirror.checkpoints.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.checkpoints.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.checkpoints.version IS 'Upstream''s own token, from which the next delta starts.';
COMMENT ON COLUMN mirror.checkpoints.settled IS 'False while upstream moved under a traversal and no repair has yet succeeded.';
COMMENT ON COLUMN mirror.checkpoints.row_count IS 'The source''s rows in the endpoint''s table.';
COMMENT ON COLUMN mirror.checkpoints.full_pages IS 'Pages in the last full traversal.';
COMMENT ON COLUMN mirror.checkpoints.counted_version IS 'The last version at which row_count was compared with upstream''s total.';
COMMENT ON COLUMN mirror.checkpoints.history_from IS 'mirror.changes is complete from this time: the first load, or the retention limit.';

CREATE TABLE mirror.tallies (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    group_key text COLLATE "C" NOT NULL,
    row_count bigint NOT NULL,
    difference bigint,
    doubtful boolean NOT NULL,
    PRIMARY KEY (source, endpoint, group_key)
);
COMMENT ON TABLE mirror.tallies IS 'Rows per asset, so that a delta can be checked against Apple''s counts without scanning vpp.assignments.';
COMMENT ON COLUMN mirror.tallies.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.tallies.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.tallies.group_key IS 'The asset''s adam_id.';
COMMENT ON COLUMN mirror.tallies.row_count IS 'Mirrored rows in the group.';
COMMENT ON COLUMN mirror.tallies.difference IS 'Upstream''s count less row_count, where a stable listing has explained it. NULL if none has.';
COMMENT ON COLUMN mirror.tallies.doubtful IS 'The group may lack rows, and awaits a stable listing.';

CREATE TABLE mirror.runs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    mode text NOT NULL CHECK (mode IN ('full', 'delta')),
    outcome text NOT NULL DEFAULT 'running',
    started_at timestamptz NOT NULL,
    finished_at timestamptz,
    requests bigint NOT NULL DEFAULT 0,
    inserted bigint NOT NULL DEFAULT 0,
    updated bigint NOT NULL DEFAULT 0,
    deleted bigint NOT NULL DEFAULT 0,
    error text,
    holder text NOT NULL
);
CREATE INDEX runs_by_source ON mirror.runs (source, id);
CREATE INDEX runs_in_progress ON mirror.runs (source) WHERE outcome = 'running';
COMMENT ON TABLE mirror.runs IS 'One row for each run of an endpoint.';
COMMENT ON COLUMN mirror.runs.id IS 'Rises with the start time.';
COMMENT ON COLUMN mirror.runs.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.runs.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.runs.mode IS 'What was read. A delta that fell back says full.';
COMMENT ON COLUMN mirror.runs.outcome IS 'running, success, failed, held, unavailable or interrupted.';
COMMENT ON COLUMN mirror.runs.started_at IS 'When the run began.';
COMMENT ON COLUMN mirror.runs.finished_at IS 'When it ended, or was found interrupted.';
COMMENT ON COLUMN mirror.runs.requests IS 'HTTP requests sent, retries included.';
COMMENT ON COLUMN mirror.runs.inserted IS 'Rows added.';
COMMENT ON COLUMN mirror.runs.updated IS 'Rows changed.';
COMMENT ON COLUMN mirror.runs.deleted IS 'Rows removed.';
COMMENT ON COLUMN mirror.runs.error IS 'Why the run did not succeed, and what to do.';
COMMENT ON COLUMN mirror.runs.holder IS 'The host and process that ran it.';

CREATE TABLE mirror.changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    op text NOT NULL CHECK (op IN ('insert', 'update', 'delete')),
    key jsonb NOT NULL,
    old jsonb,
    new jsonb,
    changed_at timestamptz NOT NULL DEFAULT statement_timestamp(),
    run_id bigint
);
CREATE INDEX changes_by_time ON mirror.changes (source, endpoint, changed_at);
COMMENT ON TABLE mirror.changes IS 'Every insert, update and removal after the first load, written in the same transaction as the data.';
COMMENT ON COLUMN mirror.changes.id IS 'Ids become visible in order, so WHERE id > last_seen misses nothing.';
COMMENT ON COLUMN mirror.changes.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.changes.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.changes.op IS 'insert, update or delete.';
COMMENT ON COLUMN mirror.changes.key IS 'The row''s key columns.';
COMMENT ON COLUMN mirror.changes.old IS 'The row before. NULL for an insert.';
COMMENT ON COLUMN mirror.changes.new IS 'The row after. NULL for a delete.';
COMMENT ON COLUMN mirror.changes.changed_at IS 'When the mirror took the change. Upstream does not say when it happened.';
COMMENT ON COLUMN mirror.changes.run_id IS 'The run in mirror.runs, which may have been pruned.';

CREATE VIEW mirror.freshness AS
SELECT e.source, s.kind, e.endpoint,
       CASE WHEN e.held THEN 'held'
            WHEN e.last_outcome = 'unavailable' THEN 'unavailable'
            WHEN e.last_outcome = 'failed' THEN 'failing'
            WHEN e.last_success_at IS NULL THEN 'never_synced'
            WHEN e.due_at < now() - interval '15 minutes' THEN 'stale'
            WHEN NOT c.settled THEN 'unsettled'
            ELSE 'fresh'
       END AS state,
       e.last_success_at, now() - e.last_success_at AS age, e.due_at,
       e.last_attempt_at, e.last_error, e.last_duration_seconds,
       c.settled, e.held, c.row_count,
       s.token_expires_at, s.token_fault,
       CASE WHEN s.paused_until > now() THEN s.paused_until END AS paused_until
FROM mirror.endpoints e
JOIN mirror.sources s USING (source)
LEFT JOIN mirror.checkpoints c USING (source, endpoint)
WHERE e.enabled;
COMMENT ON VIEW mirror.freshness IS 'Whether each enabled endpoint can be trusted right now.';
COMMENT ON COLUMN mirror.freshness.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.freshness.kind IS 'The upstream API.';
COMMENT ON COLUMN mirror.freshness.endpoint IS 'The endpoint''s name, such as assignments.';
COMMENT ON COLUMN mirror.freshness.state IS 'fresh, unsettled, stale (15 minutes past due_at), never_synced, failing, unavailable or held.';
COMMENT ON COLUMN mirror.freshness.last_success_at IS 'When the last successful run committed.';
COMMENT ON COLUMN mirror.freshness.age IS 'The time since last_success_at.';
COMMENT ON COLUMN mirror.freshness.due_at IS 'The first scheduled turn after the last success.';
COMMENT ON COLUMN mirror.freshness.last_attempt_at IS 'When the last finished run began.';
COMMENT ON COLUMN mirror.freshness.last_error IS 'Why the last run did not succeed, and what to do. NULL after a success.';
COMMENT ON COLUMN mirror.freshness.last_duration_seconds IS 'How long the last run took.';
COMMENT ON COLUMN mirror.freshness.settled IS 'False while upstream moved under a traversal and no repair has yet succeeded.';
COMMENT ON COLUMN mirror.freshness.held IS 'A mass removal awaits sync --allow-mass-delete.';
COMMENT ON COLUMN mirror.freshness.row_count IS 'Mirrored rows.';
COMMENT ON COLUMN mirror.freshness.token_expires_at IS 'When the token runs out, if that is known.';
COMMENT ON COLUMN mirror.freshness.token_fault IS 'expired, revoked or invalid, if upstream refuses the token.';
COMMENT ON COLUMN mirror.freshness.paused_until IS 'The end of upstream''s Retry-After, while it lasts.';

COMMENT ON TABLE mirror._sqlx_migrations IS 'The schema migrations that have been applied.';
COMMENT ON COLUMN mirror._sqlx_migrations.version IS 'The migration''s number.';
COMMENT ON COLUMN mirror._sqlx_migrations.description IS 'Its name.';
COMMENT ON COLUMN mirror._sqlx_migrations.installed_on IS 'When it was applied.';
COMMENT ON COLUMN mirror._sqlx_migrations.success IS 'Whether it completed.';
COMMENT ON COLUMN mirror._sqlx_migrations.checksum IS 'A hash of its text.';
COMMENT ON COLUMN mirror._sqlx_migrations.execution_time IS 'How long it took, in nanoseconds.';
