-- Format 2, as 9868a81 wrote it: pg_dump --rows-per-insert=1000 --no-owner --no-comments. Never edit it.
CREATE SCHEMA fleetio;
CREATE SCHEMA inventory;
CREATE SCHEMA mirror;
CREATE SCHEMA music;
CREATE SCHEMA rest;
CREATE SCHEMA vpp;
CREATE FUNCTION inventory.serial_key(serial_number text) RETURNS text
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN NULLIF(upper((translate(serial_number, ' 	
 '::text, ''::text) COLLATE "C")), ''::text);
CREATE FUNCTION vpp.holders_at(app text, at_time timestamp with time zone) RETURNS TABLE(source text, pricing_param text, serial_number text, client_user_id text)
    LANGUAGE plpgsql STABLE
    AS $$
#variable_conflict use_column
DECLARE
    known text[] := ARRAY(SELECT c.source FROM mirror.checkpoints c
                          WHERE c.endpoint = 'assignments' AND c.history_from <= at_time);
    unknown text := (SELECT string_agg(c.source, ', ') FROM mirror.checkpoints c
                     WHERE c.endpoint = 'assignments' AND c.history_from > at_time);
BEGIN
    IF known = '{}' THEN
        RAISE EXCEPTION 'the history of assignments does not reach back to %', at_time
            USING HINT = 'mirror.checkpoints.history_from says where it begins.';
    ELSIF unknown IS NOT NULL THEN
        RAISE WARNING 'left out, as their history begins after %: %', at_time, unknown;
    END IF;
    RETURN QUERY
    SELECT e.source, e.pricing_param, e.serial_number, e.client_user_id
    FROM (
        SELECT c.source, c.key ->> 'pricing_param' AS pricing_param, c.key ->> 'serial_number' AS serial_number,
               c.key ->> 'client_user_id' AS client_user_id, c.id, c.op <> 'insert' AS was_held
        FROM mirror.changes c
        WHERE c.source = ANY (known) AND c.endpoint = 'assignments' AND c.changed_at > at_time
          AND c.key ->> 'adam_id' = app
        UNION ALL
        SELECT s.source, s.pricing_param, s.serial_number, s.client_user_id, NULL, true
        FROM vpp.assignments s
        WHERE s.source = ANY (known) AND s.adam_id = app
    ) e
    GROUP BY 1, 2, 3, 4
    HAVING (array_agg(e.was_held ORDER BY e.id NULLS LAST))[1];
END
$$;
CREATE FUNCTION vpp.holders_on(app text, on_day date) RETURNS TABLE(source text, pricing_param text, serial_number text, client_user_id text)
    LANGUAGE sql STABLE
    AS $$
    SELECT * FROM vpp.holders_at(app, (on_day + 1)::timestamptz)
$$;
CREATE TABLE fleetio.contacts (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    name text,
    first_name text,
    last_name text,
    email text,
    group_name text,
    employee boolean,
    technician boolean,
    vehicle_operator boolean,
    archived_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.expense_entries (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    vendor_id bigint,
    occurred_at timestamp with time zone,
    total_amount_cents numeric,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.fuel_entries (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    vendor_id bigint,
    date timestamp with time zone,
    us_gallons numeric,
    liters numeric,
    price_per_volume_unit numeric,
    total_amount_cents numeric,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.issues (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    number text,
    summary text,
    state text,
    vehicle_id bigint,
    reported_at timestamp with time zone,
    resolved_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.meter_entries (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    value numeric,
    date date,
    void boolean,
    meter_type text,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.parts (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    number text,
    description text,
    manufacturer_part_number text,
    unit_cost_cents numeric,
    archived_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.purchase_orders (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    number text,
    state text,
    vendor_id bigint,
    total_amount_cents numeric,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.service_entries (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    vendor_id bigint,
    work_order_id bigint,
    status text,
    started_at timestamp with time zone,
    completed_at timestamp with time zone,
    total_amount_cents numeric,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.submitted_inspection_forms (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    started_at timestamp with time zone,
    submitted_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.vehicle_assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    vehicle_id bigint,
    contact_id bigint,
    started_at timestamp with time zone,
    ended_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.vehicles (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    name text,
    vin text,
    license_plate text,
    year bigint,
    make text,
    model text,
    group_name text,
    vehicle_type_name text,
    vehicle_status_name text,
    primary_meter_value numeric,
    primary_meter_unit text,
    in_service_date date,
    archived_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE fleetio.work_orders (
    source text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    created_at timestamp with time zone,
    updated_at timestamp with time zone,
    number text,
    state text,
    vehicle_id bigint,
    contact_id bigint,
    issued_at timestamp with time zone,
    started_at timestamp with time zone,
    completed_at timestamp with time zone,
    data jsonb NOT NULL
);
CREATE TABLE inventory.devices (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    serial_number text COLLATE pg_catalog."C",
    name text,
    model text,
    user_name text,
    enrolled boolean,
    last_seen_at timestamp with time zone,
    extra jsonb NOT NULL
);
CREATE TABLE mirror._sqlx_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);
CREATE TABLE mirror.changes (
    id bigint NOT NULL,
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    op text NOT NULL,
    key jsonb NOT NULL,
    old jsonb,
    new jsonb,
    changed_at timestamp with time zone DEFAULT statement_timestamp() NOT NULL,
    run_id bigint,
    CONSTRAINT changes_op_check CHECK ((op = ANY (ARRAY['insert'::text, 'update'::text, 'delete'::text])))
);
ALTER TABLE mirror.changes ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME mirror.changes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE mirror.checkpoints (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    version text,
    settled boolean NOT NULL,
    row_count bigint NOT NULL,
    full_pages bigint NOT NULL,
    counted_version text,
    history_from timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    unproved_since text,
    page_size bigint,
    unsettled_reason text
);
CREATE TABLE mirror.endpoints (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    enabled boolean DEFAULT true NOT NULL,
    last_attempt_at timestamp with time zone,
    last_full_attempt_at timestamp with time zone,
    last_success_at timestamp with time zone,
    last_full_success_at timestamp with time zone,
    due_at timestamp with time zone,
    last_outcome text,
    last_error text,
    last_duration_seconds double precision,
    held boolean DEFAULT false NOT NULL,
    requested bigint DEFAULT 0 NOT NULL,
    served bigint DEFAULT 0 NOT NULL,
    full_error text,
    full_failures integer DEFAULT 0 NOT NULL,
    full_failed_at timestamp with time zone,
    counted_table text,
    corrected bigint DEFAULT 0 NOT NULL
);
CREATE SEQUENCE mirror.epochs
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE mirror.sources (
    source text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    location_id text,
    token_expires_at timestamp with time zone,
    token_fault text,
    paused_until timestamp with time zone,
    epoch bigint,
    holder text,
    released_at timestamp with time zone,
    recent_requests integer DEFAULT 0 NOT NULL,
    requests_due_at timestamp with time zone DEFAULT '-infinity'::timestamp with time zone NOT NULL,
    requests_gap interval DEFAULT '00:00:00'::interval NOT NULL,
    daemon_sessions integer[] DEFAULT '{}'::integer[] NOT NULL,
    settings jsonb,
    CONSTRAINT sources_token_fault_check CHECK ((token_fault = ANY (ARRAY['expired'::text, 'revoked'::text, 'invalid'::text])))
);
CREATE VIEW mirror.freshness AS
 SELECT e.source,
    s.kind,
    e.endpoint,
        CASE
            WHEN e.held THEN 'held'::text
            WHEN (e.last_outcome = 'unavailable'::text) THEN 'unavailable'::text
            WHEN ((e.last_outcome = 'failed'::text) OR (e.full_error IS NOT NULL)) THEN 'failing'::text
            WHEN (e.last_success_at IS NULL) THEN 'never_synced'::text
            WHEN ((e.due_at < (now() - '00:15:00'::interval)) OR (e.last_success_at > (now() + '00:01:00'::interval))) THEN 'stale'::text
            WHEN (NOT c.settled) THEN 'unsettled'::text
            ELSE 'fresh'::text
        END AS state,
    e.last_success_at,
    (now() - e.last_success_at) AS age,
    e.due_at,
    e.last_attempt_at,
    COALESCE(e.last_error, ('deltas go on, but the last full read did not succeed: '::text || e.full_error)) AS last_error,
    e.last_duration_seconds,
    c.settled,
    e.held,
    c.row_count,
    s.token_expires_at,
    s.token_fault,
        CASE
            WHEN (s.paused_until > now()) THEN s.paused_until
            ELSE NULL::timestamp with time zone
        END AS paused_until,
    c.unsettled_reason,
    e.corrected
   FROM ((mirror.endpoints e
     JOIN mirror.sources s USING (source))
     LEFT JOIN mirror.checkpoints c USING (source, endpoint))
  WHERE e.enabled;
CREATE TABLE mirror.runs (
    id bigint NOT NULL,
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    mode text NOT NULL,
    outcome text DEFAULT 'running'::text NOT NULL,
    started_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    requests bigint DEFAULT 0 NOT NULL,
    inserted bigint DEFAULT 0 NOT NULL,
    updated bigint DEFAULT 0 NOT NULL,
    deleted bigint DEFAULT 0 NOT NULL,
    error text,
    holder text NOT NULL,
    corrected bigint DEFAULT 0 NOT NULL,
    CONSTRAINT runs_mode_check CHECK ((mode = ANY (ARRAY['full'::text, 'delta'::text])))
);
ALTER TABLE mirror.runs ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME mirror.runs_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE UNLOGGED TABLE mirror.staged_changes (
    run_id bigint NOT NULL,
    op text NOT NULL,
    key jsonb NOT NULL,
    old jsonb,
    new jsonb
)
WITH (autovacuum_analyze_threshold='2000000000');
CREATE TABLE mirror.staged_pages (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    staging bigint NOT NULL,
    page integer NOT NULL,
    pass integer NOT NULL,
    durable boolean NOT NULL,
    staged_at timestamp with time zone DEFAULT now() NOT NULL,
    last_change_id bigint,
    base_version text,
    fingerprint bigint,
    bookmark text,
    row_count integer NOT NULL,
    cells text[] NOT NULL
)
PARTITION BY LIST (durable);
CREATE TABLE mirror.staged_pages_logged (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    staging bigint NOT NULL,
    page integer NOT NULL,
    pass integer NOT NULL,
    durable boolean NOT NULL,
    staged_at timestamp with time zone DEFAULT now() NOT NULL,
    last_change_id bigint,
    base_version text,
    fingerprint bigint,
    bookmark text,
    row_count integer NOT NULL,
    cells text[] NOT NULL
)
WITH (autovacuum_analyze_threshold='2000000000');
CREATE UNLOGGED TABLE mirror.staged_pages_unlogged (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    staging bigint NOT NULL,
    page integer NOT NULL,
    pass integer NOT NULL,
    durable boolean NOT NULL,
    staged_at timestamp with time zone DEFAULT now() NOT NULL,
    last_change_id bigint,
    base_version text,
    fingerprint bigint,
    bookmark text,
    row_count integer NOT NULL,
    cells text[] NOT NULL
)
WITH (autovacuum_analyze_threshold='2000000000');
ALTER TABLE ONLY mirror.staged_pages_unlogged ALTER COLUMN cells SET STORAGE EXTERNAL;
CREATE TABLE mirror.tallies (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    group_key text NOT NULL COLLATE pg_catalog."C",
    row_count bigint NOT NULL,
    difference bigint NOT NULL,
    doubtful boolean NOT NULL,
    checks integer DEFAULT 0 NOT NULL,
    unverified_runs integer DEFAULT 0 NOT NULL
);
CREATE TABLE music.genres (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.library_albums (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.library_artists (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.library_playlist_tracks (
    source text NOT NULL COLLATE pg_catalog."C",
    playlist_id text NOT NULL COLLATE pg_catalog."C",
    "position" bigint NOT NULL,
    type text COLLATE pg_catalog."C",
    id text COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.library_playlists (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.library_songs (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE music.storefronts (
    source text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    data jsonb NOT NULL
);
CREATE TABLE rest.records (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    data jsonb NOT NULL
);
CREATE TABLE vpp.apps (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    name text,
    bundle_id text,
    kind text,
    publisher text,
    version text,
    icon_url text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL,
    price numeric,
    price_text text,
    storefront text
);
CREATE TABLE vpp.assets (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    product_type text,
    assigned_count bigint,
    available_count bigint,
    retired_count bigint,
    total_count bigint,
    unlimited boolean DEFAULT false NOT NULL,
    device_assignable boolean,
    revocable boolean,
    supported_platforms text[],
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.assets REPLICA IDENTITY FULL;
CREATE TABLE vpp.assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    serial_number text COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.assignments REPLICA IDENTITY FULL;
CREATE VIEW vpp.license_usage AS
 SELECT a.source,
    a.adam_id,
    a.pricing_param,
    app.name,
    app.bundle_id,
    a.product_type,
    a.unlimited,
    a.assigned_count,
        CASE
            WHEN (NOT a.unlimited) THEN a.available_count
            ELSE NULL::bigint
        END AS available_count,
        CASE
            WHEN (NOT a.unlimited) THEN a.total_count
            ELSE NULL::bigint
        END AS total_count,
        CASE
            WHEN (NOT a.unlimited) THEN round(((100.0 * (a.assigned_count)::numeric) / (NULLIF(a.total_count, 0))::numeric), 1)
            ELSE NULL::numeric
        END AS percent_used,
    ( SELECT count(s.serial_number) AS count
           FROM vpp.assignments s
          WHERE ((s.source = a.source) AND (s.adam_id = a.adam_id) AND (NOT (s.pricing_param IS DISTINCT FROM a.pricing_param)))) AS device_count,
    ( SELECT count(s.client_user_id) AS count
           FROM vpp.assignments s
          WHERE ((s.source = a.source) AND (s.adam_id = a.adam_id) AND (NOT (s.pricing_param IS DISTINCT FROM a.pricing_param)))) AS user_count
   FROM (vpp.assets a
     LEFT JOIN vpp.apps app USING (source, adam_id));
CREATE VIEW vpp.assets_running_low AS
 SELECT license_usage.source,
    license_usage.adam_id,
    license_usage.pricing_param,
    license_usage.name,
    license_usage.assigned_count,
    license_usage.available_count,
    license_usage.total_count,
    license_usage.percent_used
   FROM vpp.license_usage
  WHERE ((license_usage.total_count > 0) AND ((license_usage.available_count)::numeric <= ((license_usage.total_count)::numeric / 10.0)));
CREATE VIEW vpp.assignment_history AS
 SELECT c.source,
    c.changed_at,
    c.op,
    ((c.key ->> 'adam_id'::text) COLLATE "C") AS adam_id,
    ((c.key ->> 'pricing_param'::text) COLLATE "C") AS pricing_param,
    ( SELECT app.name
           FROM vpp.apps app
          WHERE ((app.source = c.source) AND (app.adam_id = (c.key ->> 'adam_id'::text)))) AS name,
    ((c.key ->> 'serial_number'::text) COLLATE "C") AS serial_number,
    ((c.key ->> 'client_user_id'::text) COLLATE "C") AS client_user_id
   FROM mirror.changes c
  WHERE ((c.endpoint = 'assignments'::text) AND (c.op <> 'update'::text) AND ((c.key ->> 'adam_id'::text) IS NOT NULL));
CREATE TABLE vpp.users (
    source text NOT NULL COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    slot text DEFAULT 'active'::text NOT NULL COLLATE pg_catalog."C",
    occurrence bigint DEFAULT 1 NOT NULL,
    status text,
    email text,
    id_hash text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.users REPLICA IDENTITY FULL;
CREATE VIEW vpp.current_users AS
 SELECT DISTINCT ON (users.source, users.client_user_id) users.source,
    users.client_user_id,
    users.status,
    users.email,
    users.id_hash,
    COALESCE((users.status = ANY (ARRAY['Retired'::text, 'Deleted'::text])), false) AS retired
   FROM vpp.users
  ORDER BY users.source, users.client_user_id, (users.slot <> 'active'::text), COALESCE((users.status = ANY (ARRAY['Retired'::text, 'Deleted'::text])), false), (users.email IS NULL), users.slot, users.occurrence;
CREATE TABLE vpp.daily_usage (
    source text NOT NULL COLLATE pg_catalog."C",
    day date NOT NULL,
    adam_id text NOT NULL COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    assigned_count bigint,
    available_count bigint,
    total_count bigint
);
ALTER TABLE ONLY vpp.daily_usage REPLICA IDENTITY FULL;
CREATE VIEW vpp.device_apps AS
 SELECT s.source,
    s.serial_number,
    s.adam_id,
    s.pricing_param,
    app.name,
    app.bundle_id
   FROM (vpp.assignments s
     LEFT JOIN vpp.apps app USING (source, adam_id))
  WHERE (s.serial_number IS NOT NULL);
CREATE TABLE vpp.subscriptions (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    parent_adam_id text COLLATE pg_catalog."C",
    status text,
    period_end_date date,
    assigned_renewing bigint,
    assigned_expiring bigint,
    available_renewing bigint,
    available_expiring bigint,
    total_renewing bigint,
    total_expiring bigint,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.subscriptions REPLICA IDENTITY FULL;
CREATE VIEW vpp.expiring_subscriptions AS
 SELECT s.source,
    s.adam_id,
    s.parent_adam_id,
    app.name,
    s.status,
    s.period_end_date,
    (s.period_end_date - CURRENT_DATE) AS days_left,
    s.assigned_expiring,
    s.total_expiring
   FROM (vpp.subscriptions s
     LEFT JOIN vpp.apps app ON (((app.source = s.source) AND (app.adam_id = s.parent_adam_id))))
  WHERE (((s.total_expiring > 0) OR (s.assigned_expiring > 0)) AND ((s.period_end_date >= CURRENT_DATE) AND (s.period_end_date <= (CURRENT_DATE + 30))));
CREATE TABLE vpp.legacy_licenses (
    source text NOT NULL COLLATE pg_catalog."C",
    license_id text NOT NULL COLLATE pg_catalog."C",
    adam_id text COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    product_type_name text,
    status text,
    irrevocable boolean,
    serial_number text COLLATE pg_catalog."C",
    user_id text COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    id_hash text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
CREATE TABLE vpp.legacy_users (
    source text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    status text,
    email text,
    id_hash text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
CREATE VIEW vpp.reclaimable_licenses AS
 WITH named AS (
         SELECT s.source,
            (inventory.value COLLATE "C") AS inventory,
            (now() - make_interval(secs => ((s.settings ->> 'silent_after'::text))::double precision)) AS silent_before
           FROM mirror.sources s,
            LATERAL jsonb_array_elements_text((s.settings -> 'inventories'::text)) inventory(value)
        ), locations AS MATERIALIZED (
         SELECT n.source,
            array_agg(DISTINCT n.inventory) AS inventories,
            min(n.silent_before) AS silent_before,
            min(e.last_full_success_at) AS read_at,
            ( SELECT c.history_from
                   FROM mirror.checkpoints c
                  WHERE ((c.source = n.source) AND (c.endpoint = 'assignments'::text))) AS history_from
           FROM ((named n
             LEFT JOIN mirror.freshness f ON ((f.source = n.inventory)))
             LEFT JOIN mirror.endpoints e ON (((e.source = f.source) AND (e.endpoint = f.endpoint))))
          GROUP BY n.source
         HAVING bool_and(((NOT (f.state IS DISTINCT FROM 'fresh'::text)) AND (EXISTS ( SELECT
                   FROM inventory.devices d
                  WHERE ((d.source = n.inventory) AND (inventory.serial_key(d.serial_number) IS NOT NULL))))))
        ), doubtful AS MATERIALIZED (
         SELECT h.source,
            h.serial_number,
            h.inventories,
            h.silent_before,
            h.is_read_since_first_load
           FROM unnest(ARRAY( SELECT ROW(l.source, held.serial_number, l.inventories, l.silent_before, (l.read_at > l.history_from)) AS "row"
                   FROM (locations l
                     CROSS JOIN LATERAL ( SELECT DISTINCT a_1.serial_number
                           FROM vpp.assignments a_1
                          WHERE (a_1.source = l.source)) held)
                  WHERE (NOT (EXISTS ( SELECT
                           FROM inventory.devices d
                          WHERE ((d.serial_number = held.serial_number) AND (d.source = ANY (l.inventories)) AND d.enrolled AND (d.last_seen_at >= l.silent_before))))))) h(source text COLLATE "C", serial_number text COLLATE "C", inventories text[], silent_before timestamp with time zone, is_read_since_first_load boolean)
        EXCEPT
         SELECT l.source,
            (c.key ->> 'serial_number'::text),
            l.inventories,
            l.silent_before,
            (l.read_at > l.history_from)
           FROM (locations l
             JOIN mirror.changes c ON (((c.source = l.source) AND (c.endpoint = 'assignments'::text) AND (c.changed_at >= l.read_at) AND (c.op = 'insert'::text))))
        ), suspects AS MATERIALIZED (
         SELECT h.source,
            h.serial_number,
            known.last_seen_at,
                CASE
                    WHEN (known.is_unused IS NULL) THEN 'device_unknown'::text
                    WHEN known.any_enrolled THEN 'device_silent'::text
                    ELSE 'device_unenrolled'::text
                END AS reason
           FROM (doubtful h
             CROSS JOIN LATERAL ( SELECT max(d.last_seen_at) AS last_seen_at,
                    bool_or(d.enrolled) AS any_enrolled,
                    bool_and(COALESCE((((NOT d.enrolled) OR (d.enrolled AND (d.last_seen_at < h.silent_before))) AND ((d.source, d.endpoint) IN ( SELECT endpoints.source,
                            endpoints.endpoint
                           FROM mirror.endpoints
                          WHERE endpoints.enabled))), false)) AS is_unused
                   FROM ( SELECT d_1.source,
                            d_1.endpoint,
                            d_1.id,
                            d_1.serial_number,
                            d_1.name,
                            d_1.model,
                            d_1.user_name,
                            d_1.enrolled,
                            d_1.last_seen_at,
                            d_1.extra
                           FROM inventory.devices d_1
                          WHERE (inventory.serial_key(d_1.serial_number) = inventory.serial_key(h.serial_number))
                         OFFSET 0) d
                  WHERE (d.source = ANY (h.inventories))) known)
          WHERE ((inventory.serial_key(h.serial_number) IS NOT NULL) AND COALESCE(known.is_unused, h.is_read_since_first_load))
        ), unused AS (
         SELECT s.source,
            s.adam_id,
            s.pricing_param,
            s.serial_number,
            s.client_user_id,
            d.reason,
            d.last_seen_at
           FROM (suspects d
             CROSS JOIN LATERAL ( SELECT s_1.source,
                    s_1.adam_id,
                    s_1.pricing_param,
                    s_1.serial_number,
                    s_1.client_user_id,
                    s_1.extra
                   FROM vpp.assignments s_1
                  WHERE ((s_1.serial_number = d.serial_number) AND (s_1.source = d.source))
                 OFFSET 0) s)
        UNION ALL
         SELECT s.source,
            s.adam_id,
            s.pricing_param,
            s.serial_number,
            s.client_user_id,
            'user_retired'::text,
            NULL::timestamp with time zone
           FROM (vpp.current_users u_1
             JOIN vpp.assignments s USING (source, client_user_id))
          WHERE (u_1.retired AND (s.serial_number IS NULL))
        )
 SELECT u.source,
    u.adam_id,
    u.pricing_param,
    app.name,
    u.serial_number,
    u.client_user_id,
    u.reason,
    u.last_seen_at,
    app.price,
    app.price_text,
    app.storefront
   FROM ((unused u
     JOIN vpp.assets a ON (((a.source = u.source) AND (a.adam_id = u.adam_id))))
     LEFT JOIN vpp.apps app ON (((app.source = a.source) AND (app.adam_id = a.adam_id))))
  WHERE (a.revocable AND COALESCE((a.pricing_param = u.pricing_param), ((a.pricing_param IS NULL) AND (u.pricing_param IS NULL))));
CREATE VIEW vpp.retired_user_licenses AS
 SELECT s.source,
    s.client_user_id,
    u.email,
    u.status,
    s.adam_id,
    s.pricing_param,
    app.name,
    a.revocable
   FROM (((vpp.assignments s
     JOIN vpp.current_users u USING (source, client_user_id))
     LEFT JOIN vpp.apps app USING (source, adam_id))
     LEFT JOIN vpp.assets a ON (((a.source = s.source) AND (a.adam_id = s.adam_id) AND (NOT (a.pricing_param IS DISTINCT FROM s.pricing_param)))))
  WHERE u.retired;
CREATE TABLE vpp.subscription_admins (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    id_hash text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.subscription_admins REPLICA IDENTITY FULL;
CREATE TABLE vpp.subscription_assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    renewing boolean,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.subscription_assignments REPLICA IDENTITY FULL;
CREATE VIEW vpp.user_apps AS
 SELECT s.source,
    s.client_user_id,
    u.email,
    u.status,
    s.adam_id,
    s.pricing_param,
    app.name,
    app.bundle_id
   FROM ((vpp.assignments s
     LEFT JOIN vpp.current_users u USING (source, client_user_id))
     LEFT JOIN vpp.apps app USING (source, adam_id))
  WHERE (s.client_user_id IS NOT NULL);
ALTER TABLE ONLY mirror.staged_pages ATTACH PARTITION mirror.staged_pages_logged FOR VALUES IN (true);
ALTER TABLE ONLY mirror.staged_pages ATTACH PARTITION mirror.staged_pages_unlogged FOR VALUES IN (false);
INSERT INTO fleetio.contacts VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 'Van', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.expense_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.fuel_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.issues VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', NULL, NULL, NULL, 7, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.meter_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.parts VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.purchase_orders VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.service_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.submitted_inspection_forms VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.vehicle_assignments VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 7, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.vehicles VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', 'Van', NULL, NULL, 2020, NULL, NULL, NULL, NULL, NULL, 1200.5, NULL, '2020-02-03', NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.work_orders VALUES
	('fleet', 5000000001, NULL, '2026-12-24 10:42:35.457895+00', NULL, NULL, 7, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-24T19:42:35.457895481+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO inventory.devices VALUES
	('mdm', 'devices', '3', '87ACD9000000', NULL, NULL, NULL, true, '2026-12-03 08:00:00+00', '{}'),
	('mdm', 'devices', '4', 'AAA78C000005', NULL, NULL, NULL, true, '2026-12-04 08:00:00+00', '{}'),
	('mdm', 'devices', '5', 'B596AF000007', NULL, NULL, NULL, true, '2026-12-05 08:00:00+00', '{}'),
	('mdm', 'devices', '6', 'DB792E000001', NULL, NULL, NULL, true, '2026-12-06 08:00:00+00', '{}'),
	('mdm', 'devices', '7', 'EEE243000002', NULL, NULL, NULL, true, '2026-12-07 08:00:00+00', '{}'),
	('mdm', 'devices', '1', NULL, NULL, NULL, NULL, true, '2026-12-01 08:00:00+00', '{}'),
	('mdm', 'devices', '2', '63673B000006', NULL, NULL, NULL, true, '2026-12-20 08:00:00+00', '{}');
INSERT INTO mirror._sqlx_migrations VALUES
	(1, 'mirror', '2026-12-24 11:42:35.699638+00', true, '\x88146d653a78ddd86edef4e0adb3fb9c61f01066955b2b6761f1f81e37e5dae627e75a9fa6190a8c4287c435fbe0e0ed', 12052029),
	(2, 'vpp', '2026-12-24 11:42:35.712356+00', true, '\xa79a8f44af8f706fe62bdc9a25c2dc1d36fcf529977c1cb25c5b402ce39a75f04ff60dba24ebfb8c6d2a7dbf3324d648', 13290036),
	(3, 'vpp views', '2026-12-24 11:42:35.726011+00', true, '\x8bfd886aa131aa450b42ef57d38fd24796aa2ce28c5670e3b08e2933def49f5e6f48b9dc50dd0042c92438d7359c786f', 7830066),
	(4, 'fleetio', '2026-12-24 11:42:35.734133+00', true, '\xd8a2852f99828aa3a55c09051138b3bddfc361832eef4701d0cf631eb6199989b9013f38be5067a6ba65c861f2e300bf', 13203564),
	(5, 'music', '2026-12-24 11:42:35.747699+00', true, '\x75ac57dbbc672dee0397dbe818a241e5df3cec64d40c2d064bfefde20d7c2bd670aaeba436d682756e802addf2dd787a', 8226609),
	(6, 'staging', '2026-12-24 11:42:35.756321+00', true, '\xf3b5e9f1895e23e8e8a4c5ebd74c3a5a51b857588bb5665e22c769c47520a56144da359ce7d1cadd4b1e1d792faff030', 6428282),
	(7, 'full reads', '2026-12-24 11:42:35.76306+00', true, '\xeca384313f6d607147d389b19997d89a171f6922ce8dc0f3a2c5130775fccefe29537fe77dd30f785572ebdf676ddd89', 2239011),
	(8, 'repairs', '2026-12-24 11:42:35.765511+00', true, '\xb90334060eb7324c7587a477788006e5cf3cec9bd0bff15668a2867f94ca9f8dcb44660b5d5be67ae12cb63f9fe6b482', 3472339),
	(9, 'shared databases', '2026-12-24 11:42:35.76924+00', true, '\xa677caa40b37ae174addbac1c9f0d559db07fa25de39dbb7a9e5dfa0e06231c795b6510b41fa740097d999a58358bb1a', 2292932),
	(10, 'corrections', '2026-12-24 11:42:35.771746+00', true, '\x800d3fac6b0d464d851c5cf03fad1a2163a7ea57876dd1e1d3173e877812a885babef466520b7368abbbcb5883d6cb61', 2619193),
	(11, 'declared sources', '2026-12-24 11:42:35.774574+00', true, '\xf07b06e8c4ef4c7fa28153083d18efbdce5ea7d58247eec50a421d715ba15108bcf85f73676bf56f1112bff8c4fa564c', 8294926),
	(12, 'assignment history', '2026-12-24 11:42:35.783283+00', true, '\x9741fad8c26a4986349c53f48ec88b5b41680ae218197e0b7c7bdf1697113bef5d067791e55d9e4740d836204037bb0d', 2888066);
INSERT INTO mirror.changes OVERRIDING SYSTEM VALUE VALUES
	(1, 'shop', 'orders', 'update', '{"id": "4", "endpoint": "orders"}', '{"id": "4", "data": {"id": 4, "name": "Tea", "revision": 4}, "endpoint": "orders"}', '{"id": "4", "data": {"id": 4, "name": "Coffee", "revision": 13}, "endpoint": "orders"}', '2026-12-24 11:42:37.322307+00', 46),
	(2, 'hq', 'assets', 'update', '{"adam_id": "1000000001", "pricing_param": "STDQ"}', '{"extra": {}, "adam_id": "1000000001", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 8, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '{"extra": {}, "adam_id": "1000000001", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 7, "available_count": 18, "device_assignable": true, "supported_platforms": ["iOS"]}', '2026-12-24 11:42:38.007118+00', 39),
	(3, 'hq', 'assets', 'update', '{"adam_id": "1000000002", "pricing_param": "STDQ"}', '{"extra": {}, "adam_id": "1000000002", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 8, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '{"extra": {}, "adam_id": "1000000002", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 10, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '2026-12-24 11:42:38.007118+00', 39),
	(4, 'hq', 'users', 'update', '{"slot": "active", "occurrence": 1, "client_user_id": "user-000000"}', '{"slot": "active", "email": "user0@example.org", "extra": {}, "status": "Associated", "id_hash": "hash6f87acd9", "occurrence": 1, "client_user_id": "user-000000"}', '{"slot": "active", "email": "moved@example.org", "extra": {}, "status": "Associated", "id_hash": "hash6f87acd9", "occurrence": 1, "client_user_id": "user-000000"}', '2026-12-24 11:42:38.01903+00', 31),
	(5, 'hq', 'assignments', 'delete', '{"adam_id": "1000000001", "pricing_param": "STDQ", "serial_number": "87ACD9000000", "client_user_id": null}', '{"extra": {}, "adam_id": "1000000001", "pricing_param": "STDQ", "serial_number": "87ACD9000000", "client_user_id": null}', NULL, '2026-12-24 11:42:39.019605+00', 58),
	(6, 'mdm', 'devices', 'update', '{"id": "1", "endpoint": "devices"}', '{"id": "1", "name": null, "extra": {}, "model": null, "endpoint": "devices", "enrolled": true, "user_name": null, "last_seen_at": "2026-12-01T08:00:00+00:00", "serial_number": "5E7178000004"}', '{"id": "1", "name": null, "extra": {}, "model": null, "endpoint": "devices", "enrolled": true, "user_name": null, "last_seen_at": "2026-12-01T08:00:00+00:00", "serial_number": null}', '2026-12-24 11:42:39.06161+00', 60),
	(7, 'mdm', 'devices', 'update', '{"id": "2", "endpoint": "devices"}', '{"id": "2", "name": null, "extra": {}, "model": null, "endpoint": "devices", "enrolled": true, "user_name": null, "last_seen_at": "2026-12-02T08:00:00+00:00", "serial_number": "63673B000006"}', '{"id": "2", "name": null, "extra": {}, "model": null, "endpoint": "devices", "enrolled": true, "user_name": null, "last_seen_at": "2026-12-20T08:00:00+00:00", "serial_number": "63673B000006"}', '2026-12-24 11:42:39.06161+00', 60),
	(8, 'mdm', 'devices', 'delete', '{"id": "8", "endpoint": "devices"}', '{"id": "8", "name": null, "extra": {}, "model": null, "endpoint": "devices", "enrolled": true, "user_name": null, "last_seen_at": "2026-12-08T08:00:00+00:00", "serial_number": "F42E7D000003"}', NULL, '2026-12-24 11:42:39.06161+00', 60);
INSERT INTO mirror.checkpoints VALUES
	('legacy', 'licenses', '4================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================', true, 3, 1, NULL, '2026-12-24 11:42:35.979692+00', NULL, NULL, NULL),
	('hq', 'subscriptions', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-24 11:42:35.990148+00', NULL, NULL, NULL),
	('music', 'library_albums', NULL, true, 2, 1, NULL, '2026-12-24 11:42:36.00645+00', NULL, NULL, NULL),
	('hq', 'subscription_admins', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-24 11:42:36.010268+00', NULL, NULL, NULL),
	('music', 'library_artists', NULL, true, 2, 1, NULL, '2026-12-24 11:42:36.025002+00', NULL, NULL, NULL),
	('music', 'genres', NULL, true, 3, 1, NULL, '2026-12-24 11:42:36.02956+00', NULL, NULL, NULL),
	('fleet', 'contacts', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.033109+00', NULL, NULL, NULL),
	('music', 'library_playlists', NULL, true, 2, 1, NULL, '2026-12-24 11:42:36.039471+00', NULL, NULL, NULL),
	('fleet', 'vehicles', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.040123+00', NULL, NULL, NULL),
	('music', 'library_songs', NULL, true, 2, 1, NULL, '2026-12-24 11:42:36.045197+00', NULL, NULL, NULL),
	('fleet', 'meter_entries', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.050624+00', NULL, NULL, NULL),
	('music', 'storefronts', NULL, true, 12, 2, NULL, '2026-12-24 11:42:36.05157+00', NULL, 10, NULL),
	('fleet', 'service_entries', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.057387+00', NULL, NULL, NULL),
	('music', 'library_playlist_tracks', NULL, true, 25, 6, NULL, '2026-12-24 11:42:36.065151+00', NULL, 10, NULL),
	('fleet', 'parts', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.06551+00', NULL, NULL, NULL),
	('fleet', 'issues', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.071265+00', NULL, NULL, NULL),
	('fleet', 'work_orders', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.080145+00', NULL, NULL, NULL),
	('legacy', 'users', '4================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================', true, 25, 4, NULL, '2026-12-24 11:42:36.08267+00', NULL, 10, NULL),
	('fleet', 'fuel_entries', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.085857+00', NULL, NULL, NULL),
	('fleet', 'submitted_inspection_forms', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.089277+00', NULL, NULL, NULL),
	('fleet', 'vehicle_assignments', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.091404+00', NULL, NULL, NULL),
	('fleet', 'expense_entries', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.095148+00', NULL, NULL, NULL),
	('hq', 'apps', 'f777153e392d08e0 9d3343beb732c6d2', true, 5, 0, NULL, '2026-12-24 11:42:36.095584+00', NULL, NULL, NULL),
	('fleet', 'purchase_orders', '2026-12-24T10:42:35.457895481Z', true, 1, 1, NULL, '2026-12-24 11:42:36.09653+00', NULL, NULL, NULL),
	('hq', 'subscription_assignments', '00000000-0000-4000-8000-000000000000', true, 24, 3, NULL, '2026-12-24 11:42:36.957356+00', NULL, 10, NULL),
	('shop', 'orders', '13', true, 12, 3, NULL, '2026-12-24 11:42:36.018866+00', NULL, 1, NULL),
	('hq', 'assets', '00000000-0000-4000-8000-000000000008', true, 5, 1, NULL, '2026-12-24 11:42:35.99687+00', NULL, NULL, NULL),
	('hq', 'users', '00000000-0000-4000-8000-000000000007', true, 8, 1, '00000000-0000-4000-8000-000000000007', '2026-12-24 11:42:36.038502+00', NULL, NULL, NULL),
	('hq', 'assignments', '00000000-0000-4000-8000-000000000006', true, 39, 4, '00000000-0000-4000-8000-000000000000', '2026-12-24 11:42:36.959688+00', NULL, 10, NULL),
	('mdm', 'devices', NULL, true, 7, 2, NULL, '2026-12-24 11:42:36.9983+00', NULL, 7, NULL);
INSERT INTO mirror.endpoints VALUES
	('music', 'library_songs', true, '2026-12-24 11:42:37.233359+00', '2026-12-24 11:42:37.233359+00', '2026-12-24 11:42:37.438804+00', '2026-12-24 11:42:37.233359+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.205445, false, 0, 0, NULL, 0, NULL, '276377 276672 1798112555.552927', 0),
	('music', 'library_playlists', true, '2026-12-24 11:42:37.239021+00', '2026-12-24 11:42:37.239021+00', '2026-12-24 11:42:37.443083+00', '2026-12-24 11:42:37.239021+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.204062, false, 0, 0, NULL, 0, NULL, '276377 276693 1798112555.552927', 0),
	('music', 'library_albums', true, '2026-12-24 11:42:37.253131+00', '2026-12-24 11:42:37.253131+00', '2026-12-24 11:42:37.447011+00', '2026-12-24 11:42:37.253131+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.19388, false, 0, 0, NULL, 0, NULL, '276377 276679 1798112555.552927', 0),
	('music', 'library_playlist_tracks', true, '2026-12-24 11:42:37.261464+00', '2026-12-24 11:42:37.261464+00', '2026-12-24 11:42:37.450201+00', '2026-12-24 11:42:37.261464+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.188737, false, 0, 0, NULL, 0, NULL, '276377 276700 1798112555.552927', 0),
	('legacy', 'users', true, '2026-12-24 11:42:37.196368+00', '2026-12-24 11:42:35.857519+00', '2026-12-24 11:42:37.23728+00', '2026-12-24 11:42:35.857519+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.040912, false, 0, 0, NULL, 0, NULL, '276377 276523 1798112555.552927', 0),
	('fleet', 'contacts', true, '2026-12-24 11:42:37.177427+00', '2026-12-24 11:42:35.910208+00', '2026-12-24 11:42:37.267353+00', '2026-12-24 11:42:35.910208+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.089926, false, 0, 0, NULL, 0, NULL, '276377 276580 1798112555.552927', 0),
	('fleet', 'vehicles', true, '2026-12-24 11:42:37.182361+00', '2026-12-24 11:42:35.902607+00', '2026-12-24 11:42:37.277434+00', '2026-12-24 11:42:35.902607+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.095073, false, 0, 0, NULL, 0, NULL, '276377 276573 1798112555.552927', 0),
	('fleet', 'fuel_entries', true, '2026-12-24 11:42:37.170689+00', '2026-12-24 11:42:35.910865+00', '2026-12-24 11:42:37.281219+00', '2026-12-24 11:42:35.910865+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.11053, false, 0, 0, NULL, 0, NULL, '276377 276587 1798112555.552927', 0),
	('mdm', 'devices', true, '2026-12-24 11:42:39.033971+00', '2026-12-24 11:42:39.033971+00', '2026-12-24 11:42:39.061374+00', '2026-12-24 11:42:39.033971+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.027403, false, 0, 0, NULL, 0, NULL, '276377 276756 1798112555.552927', 0),
	('fleet', 'work_orders', true, '2026-12-24 11:42:37.200261+00', '2026-12-24 11:42:35.917105+00', '2026-12-24 11:42:37.294254+00', '2026-12-24 11:42:35.917105+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.093993, false, 0, 0, NULL, 0, NULL, '276377 276608 1798112555.552927', 0),
	('hq', 'apps', true, '2026-12-24 11:42:38.022643+00', '2026-12-24 11:42:36.055882+00', '2026-12-24 11:42:38.032999+00', '2026-12-24 11:42:36.055882+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.010356, false, 0, 0, NULL, 0, NULL, '276377 276507 1798112555.552927', 0),
	('hq', 'subscriptions', true, '2026-12-24 11:42:37.164595+00', '2026-12-24 11:42:37.164595+00', '2026-12-24 11:42:38.000363+00', '2026-12-24 11:42:37.164595+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.835768, false, 0, 0, NULL, 0, NULL, '276377 276486 1798112555.552927', 0),
	('fleet', 'service_entries', true, '2026-12-24 11:42:37.197217+00', '2026-12-24 11:42:35.906348+00', '2026-12-24 11:42:37.311091+00', '2026-12-24 11:42:35.906348+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.113874, false, 0, 0, NULL, 0, NULL, '276377 276594 1798112555.552927', 0),
	('hq', 'subscription_admins', true, '2026-12-24 11:42:37.161135+00', '2026-12-24 11:42:37.161135+00', '2026-12-24 11:42:38.003483+00', '2026-12-24 11:42:37.161135+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.842348, false, 0, 0, NULL, 0, NULL, '276377 276500 1798112555.552927', 0),
	('fleet', 'issues', true, '2026-12-24 11:42:37.186969+00', '2026-12-24 11:42:35.919729+00', '2026-12-24 11:42:37.316686+00', '2026-12-24 11:42:35.919729+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.129717, false, 0, 0, NULL, 0, NULL, '276377 276601 1798112555.552927', 0),
	('hq', 'assets', true, '2026-12-24 11:42:37.196031+00', '2026-12-24 11:42:37.196031+00', '2026-12-24 11:42:38.006244+00', '2026-12-24 11:42:37.196031+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.810213, false, 0, 0, NULL, 0, NULL, '276377 276458 1798112555.552927', 0),
	('legacy', 'licenses', true, '2026-12-24 11:42:37.168737+00', '2026-12-24 11:42:35.844386+00', '2026-12-24 11:42:37.218109+00', '2026-12-24 11:42:35.844386+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.049372, false, 0, 0, NULL, 0, NULL, '276377 276515 1798112555.552927', 0),
	('shop', 'orders', true, '2026-12-24 11:42:37.216129+00', '2026-12-24 11:42:35.850991+00', '2026-12-24 11:42:37.318753+00', '2026-12-24 11:42:35.850991+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.102624, false, 0, 0, NULL, 0, NULL, '276377 276749 1798112555.552927', 0),
	('hq', 'subscription_assignments', true, '2026-12-24 11:42:38.008717+00', '2026-12-24 11:42:38.008717+00', '2026-12-24 11:42:38.034497+00', '2026-12-24 11:42:38.008717+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.02578, false, 0, 0, NULL, 0, NULL, '276377 276493 1798112555.552927', 0),
	('hq', 'assignments', true, '2026-12-24 11:42:38.020829+00', '2026-12-24 11:42:36.058658+00', '2026-12-24 11:42:39.019328+00', '2026-12-24 11:42:36.058658+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.998499, false, 0, 0, NULL, 0, NULL, '276377 276466 1798112555.552927', 0),
	('fleet', 'meter_entries', true, '2026-12-24 11:42:37.201821+00', '2026-12-24 11:42:35.91435+00', '2026-12-24 11:42:37.32895+00', '2026-12-24 11:42:35.91435+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.127129, false, 0, 0, NULL, 0, NULL, '276377 276615 1798112555.552927', 0),
	('fleet', 'purchase_orders', true, '2026-12-24 11:42:37.212541+00', '2026-12-24 11:42:35.938754+00', '2026-12-24 11:42:37.336112+00', '2026-12-24 11:42:35.938754+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.123571, false, 0, 0, NULL, 0, NULL, '276377 276643 1798112555.552927', 0),
	('fleet', 'parts', true, '2026-12-24 11:42:37.207811+00', '2026-12-24 11:42:35.92188+00', '2026-12-24 11:42:37.340198+00', '2026-12-24 11:42:35.92188+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.132387, false, 0, 0, NULL, 0, NULL, '276377 276622 1798112555.552927', 0),
	('fleet', 'expense_entries', true, '2026-12-24 11:42:37.22206+00', '2026-12-24 11:42:35.931248+00', '2026-12-24 11:42:37.349154+00', '2026-12-24 11:42:35.931248+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.127094, false, 0, 0, NULL, 0, NULL, '276377 276636 1798112555.552927', 0),
	('fleet', 'vehicle_assignments', true, '2026-12-24 11:42:37.227328+00', '2026-12-24 11:42:35.923638+00', '2026-12-24 11:42:37.353336+00', '2026-12-24 11:42:35.923638+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.126008, false, 0, 0, NULL, 0, NULL, '276377 276629 1798112555.552927', 0),
	('fleet', 'submitted_inspection_forms', true, '2026-12-24 11:42:37.256301+00', '2026-12-24 11:42:35.939766+00', '2026-12-24 11:42:37.359515+00', '2026-12-24 11:42:35.939766+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.103214, false, 0, 0, NULL, 0, NULL, '276377 276650 1798112555.552927', 0),
	('music', 'storefronts', true, '2026-12-24 11:42:37.226476+00', '2026-12-24 11:42:37.226476+00', '2026-12-24 11:42:37.414792+00', '2026-12-24 11:42:37.226476+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.188316, false, 0, 0, NULL, 0, NULL, '276377 276658 1798112555.552927', 0),
	('music', 'genres', true, '2026-12-24 11:42:37.245047+00', '2026-12-24 11:42:37.245047+00', '2026-12-24 11:42:37.422481+00', '2026-12-24 11:42:37.245047+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.177434, false, 0, 0, NULL, 0, NULL, '276377 276665 1798112555.552927', 0),
	('music', 'library_artists', true, '2026-12-24 11:42:37.238498+00', '2026-12-24 11:42:37.238498+00', '2026-12-24 11:42:37.426869+00', '2026-12-24 11:42:37.238498+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.188371, false, 0, 0, NULL, 0, NULL, '276377 276686 1798112555.552927', 0),
	('hq', 'users', true, '2026-12-24 11:42:37.145985+00', '2026-12-24 11:42:35.869621+00', '2026-12-24 11:42:38.017867+00', '2026-12-24 11:42:35.869621+00', '2026-12-24 11:45:00+00', 'success', NULL, 0.871882, false, 0, 0, NULL, 0, NULL, '276377 276476 1798112555.552927', 0);
INSERT INTO mirror.runs OVERRIDING SYSTEM VALUE VALUES
	(1, 'legacy', 'licenses', 'full', 'success', '2026-12-24 11:42:35.844386+00', '2026-12-24 11:42:35.9844+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(6, 'hq', 'subscriptions', 'full', 'success', '2026-12-24 11:42:35.882913+00', '2026-12-24 11:42:35.992294+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(7, 'hq', 'assets', 'full', 'success', '2026-12-24 11:42:35.887692+00', '2026-12-24 11:42:35.999002+00', 1, 5, 0, 0, NULL, 'host:1', 0),
	(9, 'hq', 'subscription_admins', 'full', 'success', '2026-12-24 11:42:35.889436+00', '2026-12-24 11:42:36.013463+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(5, 'music', 'library_albums', 'full', 'success', '2026-12-24 11:42:35.88024+00', '2026-12-24 11:42:36.013473+00', 1, 2, 0, 0, NULL, 'host:1', 0),
	(2, 'shop', 'orders', 'full', 'success', '2026-12-24 11:42:35.850991+00', '2026-12-24 11:42:36.019596+00', 6, 12, 0, 0, NULL, 'host:1', 0),
	(11, 'music', 'library_artists', 'full', 'success', '2026-12-24 11:42:35.894292+00', '2026-12-24 11:42:36.025951+00', 1, 2, 0, 0, NULL, 'host:1', 0),
	(8, 'music', 'genres', 'full', 'success', '2026-12-24 11:42:35.889211+00', '2026-12-24 11:42:36.029885+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(16, 'fleet', 'contacts', 'full', 'success', '2026-12-24 11:42:35.910208+00', '2026-12-24 11:42:36.034159+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(12, 'music', 'library_playlists', 'full', 'success', '2026-12-24 11:42:35.895684+00', '2026-12-24 11:42:36.040651+00', 1, 2, 0, 0, NULL, 'host:1', 0),
	(14, 'fleet', 'vehicles', 'full', 'success', '2026-12-24 11:42:35.902607+00', '2026-12-24 11:42:36.041761+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(4, 'hq', 'users', 'full', 'success', '2026-12-24 11:42:35.869621+00', '2026-12-24 11:42:36.044923+00', 1, 8, 0, 0, NULL, 'host:1', 0),
	(10, 'music', 'library_songs', 'full', 'success', '2026-12-24 11:42:35.890521+00', '2026-12-24 11:42:36.045948+00', 1, 2, 0, 0, NULL, 'host:1', 0),
	(19, 'fleet', 'meter_entries', 'full', 'success', '2026-12-24 11:42:35.91435+00', '2026-12-24 11:42:36.051624+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(13, 'music', 'storefronts', 'full', 'success', '2026-12-24 11:42:35.901849+00', '2026-12-24 11:42:36.051879+00', 2, 12, 0, 0, NULL, 'host:1', 0),
	(15, 'fleet', 'service_entries', 'full', 'success', '2026-12-24 11:42:35.906348+00', '2026-12-24 11:42:36.058013+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(17, 'music', 'library_playlist_tracks', 'full', 'success', '2026-12-24 11:42:35.909397+00', '2026-12-24 11:42:36.065776+00', 6, 25, 0, 0, NULL, 'host:1', 0),
	(22, 'fleet', 'parts', 'full', 'success', '2026-12-24 11:42:35.92188+00', '2026-12-24 11:42:36.066242+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(21, 'fleet', 'issues', 'full', 'success', '2026-12-24 11:42:35.919729+00', '2026-12-24 11:42:36.074314+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(20, 'fleet', 'work_orders', 'full', 'success', '2026-12-24 11:42:35.917105+00', '2026-12-24 11:42:36.081635+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(3, 'legacy', 'users', 'full', 'success', '2026-12-24 11:42:35.857519+00', '2026-12-24 11:42:36.083262+00', 4, 25, 0, 0, NULL, 'host:1', 0),
	(18, 'fleet', 'fuel_entries', 'full', 'success', '2026-12-24 11:42:35.910865+00', '2026-12-24 11:42:36.086199+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(26, 'fleet', 'submitted_inspection_forms', 'full', 'success', '2026-12-24 11:42:35.939766+00', '2026-12-24 11:42:36.089654+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(23, 'fleet', 'vehicle_assignments', 'full', 'success', '2026-12-24 11:42:35.923638+00', '2026-12-24 11:42:36.092116+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(24, 'fleet', 'expense_entries', 'full', 'success', '2026-12-24 11:42:35.931248+00', '2026-12-24 11:42:36.095475+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(28, 'hq', 'apps', 'full', 'success', '2026-12-24 11:42:36.055882+00', '2026-12-24 11:42:36.095994+00', 2, 5, 0, 0, NULL, 'host:1', 0),
	(25, 'fleet', 'purchase_orders', 'full', 'success', '2026-12-24 11:42:35.938754+00', '2026-12-24 11:42:36.097675+00', 1, 1, 0, 0, NULL, 'host:1', 0),
	(27, 'hq', 'subscription_assignments', 'full', 'success', '2026-12-24 11:42:36.043677+00', '2026-12-24 11:42:36.958344+00', 3, 24, 0, 0, NULL, 'host:1', 0),
	(29, 'hq', 'assignments', 'full', 'success', '2026-12-24 11:42:36.058658+00', '2026-12-24 11:42:36.960051+00', 4, 40, 0, 0, NULL, 'host:1', 0),
	(30, 'mdm', 'devices', 'full', 'success', '2026-12-24 11:42:36.973336+00', '2026-12-24 11:42:36.998691+00', 4, 8, 0, 0, NULL, 'host:1', 0),
	(34, 'legacy', 'licenses', 'delta', 'success', '2026-12-24 11:42:37.168737+00', '2026-12-24 11:42:37.218109+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(36, 'fleet', 'contacts', 'delta', 'success', '2026-12-24 11:42:37.177427+00', '2026-12-24 11:42:37.267353+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(37, 'fleet', 'vehicles', 'delta', 'success', '2026-12-24 11:42:37.182361+00', '2026-12-24 11:42:37.277434+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(35, 'fleet', 'fuel_entries', 'delta', 'success', '2026-12-24 11:42:37.170689+00', '2026-12-24 11:42:37.281219+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(38, 'fleet', 'issues', 'delta', 'success', '2026-12-24 11:42:37.186969+00', '2026-12-24 11:42:37.316686+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(47, 'fleet', 'expense_entries', 'delta', 'success', '2026-12-24 11:42:37.22206+00', '2026-12-24 11:42:37.349154+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(55, 'fleet', 'submitted_inspection_forms', 'delta', 'success', '2026-12-24 11:42:37.256301+00', '2026-12-24 11:42:37.359515+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(33, 'hq', 'subscriptions', 'full', 'success', '2026-12-24 11:42:37.164595+00', '2026-12-24 11:42:38.000363+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(32, 'hq', 'subscription_admins', 'full', 'success', '2026-12-24 11:42:37.161135+00', '2026-12-24 11:42:38.003483+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(31, 'hq', 'users', 'delta', 'success', '2026-12-24 11:42:37.145985+00', '2026-12-24 11:42:38.017867+00', 3, 0, 1, 0, NULL, 'host:1', 0),
	(57, 'hq', 'subscription_assignments', 'full', 'success', '2026-12-24 11:42:38.008717+00', '2026-12-24 11:42:38.034497+00', 3, 0, 0, 0, NULL, 'host:1', 0),
	(41, 'fleet', 'service_entries', 'delta', 'success', '2026-12-24 11:42:37.197217+00', '2026-12-24 11:42:37.311091+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(52, 'music', 'library_playlists', 'full', 'success', '2026-12-24 11:42:37.239021+00', '2026-12-24 11:42:37.443083+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(39, 'hq', 'assets', 'full', 'success', '2026-12-24 11:42:37.196031+00', '2026-12-24 11:42:38.006244+00', 1, 0, 2, 0, NULL, 'host:1', 0),
	(58, 'hq', 'assignments', 'delta', 'success', '2026-12-24 11:42:38.020829+00', '2026-12-24 11:42:39.019328+00', 5, 0, 0, 1, NULL, 'host:1', 0),
	(40, 'legacy', 'users', 'delta', 'success', '2026-12-24 11:42:37.196368+00', '2026-12-24 11:42:37.23728+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(42, 'fleet', 'work_orders', 'delta', 'success', '2026-12-24 11:42:37.200261+00', '2026-12-24 11:42:37.294254+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(46, 'shop', 'orders', 'delta', 'success', '2026-12-24 11:42:37.216129+00', '2026-12-24 11:42:37.318753+00', 4, 0, 1, 0, NULL, 'host:1', 0),
	(43, 'fleet', 'meter_entries', 'delta', 'success', '2026-12-24 11:42:37.201821+00', '2026-12-24 11:42:37.32895+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(45, 'fleet', 'purchase_orders', 'delta', 'success', '2026-12-24 11:42:37.212541+00', '2026-12-24 11:42:37.336112+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(49, 'fleet', 'vehicle_assignments', 'delta', 'success', '2026-12-24 11:42:37.227328+00', '2026-12-24 11:42:37.353336+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(48, 'music', 'storefronts', 'full', 'success', '2026-12-24 11:42:37.226476+00', '2026-12-24 11:42:37.414792+00', 2, 0, 0, 0, NULL, 'host:1', 0),
	(44, 'fleet', 'parts', 'delta', 'success', '2026-12-24 11:42:37.207811+00', '2026-12-24 11:42:37.340198+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(53, 'music', 'genres', 'full', 'success', '2026-12-24 11:42:37.245047+00', '2026-12-24 11:42:37.422481+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(51, 'music', 'library_artists', 'full', 'success', '2026-12-24 11:42:37.238498+00', '2026-12-24 11:42:37.426869+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(50, 'music', 'library_songs', 'full', 'success', '2026-12-24 11:42:37.233359+00', '2026-12-24 11:42:37.438804+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(54, 'music', 'library_albums', 'full', 'success', '2026-12-24 11:42:37.253131+00', '2026-12-24 11:42:37.447011+00', 1, 0, 0, 0, NULL, 'host:1', 0),
	(56, 'music', 'library_playlist_tracks', 'full', 'success', '2026-12-24 11:42:37.261464+00', '2026-12-24 11:42:37.450201+00', 6, 0, 0, 0, NULL, 'host:1', 0),
	(59, 'hq', 'apps', 'delta', 'success', '2026-12-24 11:42:38.022643+00', '2026-12-24 11:42:38.032999+00', 0, 0, 0, 0, NULL, 'host:1', 0),
	(60, 'mdm', 'devices', 'full', 'success', '2026-12-24 11:42:39.033971+00', '2026-12-24 11:42:39.061374+00', 4, 0, 2, 1, NULL, 'host:1', 0);
INSERT INTO mirror.sources VALUES
	('hq', 'apple_vpp', '1001', '2027-10-20 11:42:35+00', NULL, NULL, 8, 'host:1', '2026-12-24 11:42:39.022359+00', 6, '-infinity', '00:00:00', '{}', '{"inventories": ["mdm"], "silent_after": 7776000}'),
	('mdm', 'rest', NULL, NULL, NULL, NULL, 12, 'host:1', '2026-12-24 11:42:39.064582+00', 4, '-infinity', '00:00:00', '{}', NULL),
	('legacy', 'apple_vpp_legacy', '77', '2027-10-20 11:42:35+00', NULL, NULL, 7, 'host:1', '2026-12-24 11:42:37.269231+00', 2, '-infinity', '00:00:00', '{}', NULL),
	('shop', 'rest', NULL, NULL, NULL, NULL, 10, 'host:1', '2026-12-24 11:42:37.33889+00', 4, '-infinity', '00:00:00', '{}', NULL),
	('fleet', 'fleetio', NULL, NULL, NULL, NULL, 9, 'host:1', '2026-12-24 11:42:37.407767+00', 12, '-infinity', '00:00:00', '{}', NULL),
	('music', 'apple_music', NULL, NULL, NULL, NULL, 11, 'host:1', '2026-12-24 11:42:37.452857+00', 13, '-infinity', '00:00:00', '{}', NULL);
INSERT INTO mirror.tallies VALUES
	('hq', 'assignments', '1000000005', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000004', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000003', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000002', 8, 2, false, 1, 0),
	('hq', 'assignments', '1000000001', 7, 0, false, 0, 0);
INSERT INTO music.genres VALUES
	('music', 'genres', 'p.0', 'Untitled', '{"id": "p.0", "type": "genres", "attributes": {"name": "Untitled"}}'),
	('music', 'genres', 'p.1', 'Untitled', '{"id": "p.1", "type": "genres", "attributes": {"name": "Untitled"}}'),
	('music', 'genres', 'p.2', 'Untitled', '{"id": "p.2", "type": "genres", "attributes": {"name": "Untitled"}}');
INSERT INTO music.library_albums VALUES
	('music', 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'library-songs', 'i.2', 'Untitled', '{"id": "i.2", "type": "library-songs", "attributes": {"name": "Untitled"}}');
INSERT INTO music.library_artists VALUES
	('music', 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'library-songs', 'i.2', 'Untitled', '{"id": "i.2", "type": "library-songs", "attributes": {"name": "Untitled"}}');
INSERT INTO music.library_playlist_tracks VALUES
	('music', 'p.0', 1, 'library-songs', 'i.0', 'Untitled', '{"id": "i.0", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 10, 'library-songs', 'i.3', 'Untitled', '{"id": "i.3", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 11, 'library-songs', 'i.0', 'Untitled', '{"id": "i.0", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 12, 'library-songs', 'i.7', 'Untitled', '{"id": "i.7", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 13, 'library-songs', 'i.4', 'Untitled', '{"id": "i.4", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 14, 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 15, 'library-songs', 'i.8', 'Untitled', '{"id": "i.8", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 16, 'library-songs', 'i.5', 'Untitled', '{"id": "i.5", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 17, 'library-songs', 'i.2', 'Untitled', '{"id": "i.2", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 18, 'library-songs', 'i.9', 'Untitled', '{"id": "i.9", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 19, 'library-songs', 'i.6', 'Untitled', '{"id": "i.6", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 2, 'library-songs', 'i.7', 'Untitled', '{"id": "i.7", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 20, 'library-songs', 'i.3', 'Untitled', '{"id": "i.3", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 21, 'library-songs', 'i.0', 'Untitled', '{"id": "i.0", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 22, 'library-songs', 'i.7', 'Untitled', '{"id": "i.7", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 23, 'library-songs', 'i.4', 'Untitled', '{"id": "i.4", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 24, 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 25, 'library-songs', 'i.8', 'Untitled', '{"id": "i.8", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 3, 'library-songs', 'i.4', 'Untitled', '{"id": "i.4", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 4, 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 5, 'library-songs', 'i.8', 'Untitled', '{"id": "i.8", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 6, 'library-songs', 'i.5', 'Untitled', '{"id": "i.5", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 7, 'library-songs', 'i.2', 'Untitled', '{"id": "i.2", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 8, 'library-songs', 'i.9', 'Untitled', '{"id": "i.9", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'p.0', 9, 'library-songs', 'i.6', 'Untitled', '{"id": "i.6", "type": "library-songs", "attributes": {"name": "Untitled"}}');
INSERT INTO music.library_playlists VALUES
	('music', 'library-playlists', 'p.0', 'Untitled', '{"id": "p.0", "type": "library-playlists", "attributes": {"name": "Untitled"}}'),
	('music', 'library-playlists', 'p.1', 'Untitled', '{"id": "p.1", "type": "library-playlists", "attributes": {"name": "Untitled"}}');
INSERT INTO music.library_songs VALUES
	('music', 'library-songs', 'i.1', 'Untitled', '{"id": "i.1", "type": "library-songs", "attributes": {"name": "Untitled"}}'),
	('music', 'library-songs', 'i.2', 'Untitled', '{"id": "i.2", "type": "library-songs", "attributes": {"name": "Untitled"}}');
INSERT INTO music.storefronts VALUES
	('music', 'storefronts', 'p.0', 'Untitled', '{"id": "p.0", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.1', 'Untitled', '{"id": "p.1", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.10', 'Untitled', '{"id": "p.10", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.11', 'Untitled', '{"id": "p.11", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.2', 'Untitled', '{"id": "p.2", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.3', 'Untitled', '{"id": "p.3", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.4', 'Untitled', '{"id": "p.4", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.5', 'Untitled', '{"id": "p.5", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.6', 'Untitled', '{"id": "p.6", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.7', 'Untitled', '{"id": "p.7", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.8', 'Untitled', '{"id": "p.8", "type": "storefronts", "attributes": {"name": "Untitled"}}'),
	('music', 'storefronts', 'p.9', 'Untitled', '{"id": "p.9", "type": "storefronts", "attributes": {"name": "Untitled"}}');
INSERT INTO rest.records VALUES
	('shop', 'orders', '1', '{"id": 1, "name": "Tea", "revision": 1}'),
	('shop', 'orders', '10', '{"id": 10, "name": "Tea", "revision": 10}'),
	('shop', 'orders', '11', '{"id": 11, "name": "Tea", "revision": 11}'),
	('shop', 'orders', '12', '{"id": 12, "name": "Tea", "revision": 12}'),
	('shop', 'orders', '2', '{"id": 2, "name": "Tea", "revision": 2}'),
	('shop', 'orders', '3', '{"id": 3, "name": "Tea", "revision": 3}'),
	('shop', 'orders', '5', '{"id": 5, "name": "Tea", "revision": 5}'),
	('shop', 'orders', '6', '{"id": 6, "name": "Tea", "revision": 6}'),
	('shop', 'orders', '7', '{"id": 7, "name": "Tea", "revision": 7}'),
	('shop', 'orders', '8', '{"id": 8, "name": "Tea", "revision": 8}'),
	('shop', 'orders', '9', '{"id": 9, "name": "Tea", "revision": 9}'),
	('shop', 'orders', '4', '{"id": 4, "name": "Coffee", "revision": 13}');
INSERT INTO vpp.apps VALUES
	('hq', '1000000001', 'Alder Notes', 'org.example.aldernotes', 'iosSoftware', 'Alder Software', '6.0', 'https://images.example.org/1000000001/512x512bb.png', '{"id": "1000000001", "offers": [{"price": 0.0, "version": {"display": "6.0"}, "priceFormatted": "£0.00"}], "artwork": {"url": "https://images.example.org/1000000001/{w}x{h}bb.{f}"}}', 0.0, '£0.00', 'GB'),
	('hq', '1000000002', 'Bramble Algebra', 'org.example.bramblealgebra', 'iosSoftware', 'Bramble Software', '2.1', 'https://images.example.org/1000000002/512x512bb.png', '{"id": "1000000002", "offers": [{"price": 0.99, "version": {"display": "2.1"}, "priceFormatted": "£0.99"}], "artwork": {"url": "https://images.example.org/1000000002/{w}x{h}bb.{f}"}}', 0.99, '£0.99', 'GB'),
	('hq', '1000000003', 'Cobalt Sketchbook', 'org.example.cobaltsketchbook', 'iosSoftware', 'Cobalt Software', '3.2', 'https://images.example.org/1000000003/512x512bb.png', '{"id": "1000000003", "offers": [{"price": 2.99, "version": {"display": "3.2"}, "priceFormatted": "£2.99"}], "artwork": {"url": "https://images.example.org/1000000003/{w}x{h}bb.{f}"}}', 2.99, '£2.99', 'GB'),
	('hq', '1000000004', 'Driftwood Reader', 'org.example.driftwoodreader', 'iosSoftware', 'Driftwood Software', '5.3', 'https://images.example.org/1000000004/512x512bb.png', '{"id": "1000000004", "offers": [{"price": 4.99, "version": {"display": "5.3"}, "priceFormatted": "£4.99"}], "artwork": {"url": "https://images.example.org/1000000004/{w}x{h}bb.{f}"}}', 4.99, '£4.99', 'GB'),
	('hq', '1000000005', 'Ember Planner', 'org.example.emberplanner', 'iosSoftware', 'Ember Software', '3.4', 'https://images.example.org/1000000005/512x512bb.png', '{"id": "1000000005", "offers": [{"price": 0.0, "version": {"display": "3.4"}, "priceFormatted": "£0.00"}], "artwork": {"url": "https://images.example.org/1000000005/{w}x{h}bb.{f}"}}', 0.0, '£0.00', 'GB');
INSERT INTO vpp.assets VALUES
	('hq', '1000000003', 'STDQ', 'App', 8, 7, 0, 15, false, true, true, '{iOS}', '{}'),
	('hq', '1000000004', 'STDQ', 'App', 8, 7, 0, 15, false, true, true, '{iOS}', '{}'),
	('hq', '1000000005', 'STDQ', 'App', 8, 12, 0, 20, false, true, true, '{iOS}', '{}'),
	('hq', '1000000001', 'STDQ', 'App', 7, 18, 0, 25, false, true, true, '{iOS}', '{}'),
	('hq', '1000000002', 'STDQ', 'App', 10, 17, 0, 25, false, true, true, '{iOS}', '{}');
INSERT INTO vpp.assignments VALUES
	('hq', '1000000001', 'STDQ', '5E7178000004', NULL, '{}'),
	('hq', '1000000001', 'STDQ', '63673B000006', NULL, '{}'),
	('hq', '1000000001', 'STDQ', 'AAA78C000005', NULL, '{}'),
	('hq', '1000000001', 'STDQ', 'B596AF000007', NULL, '{}'),
	('hq', '1000000001', 'STDQ', 'DB792E000001', NULL, '{}'),
	('hq', '1000000001', 'STDQ', 'EEE243000002', NULL, '{}'),
	('hq', '1000000001', 'STDQ', 'F42E7D000003', NULL, '{}'),
	('hq', '1000000002', 'STDQ', '5E7178000004', NULL, '{}'),
	('hq', '1000000002', 'STDQ', '63673B000006', NULL, '{}'),
	('hq', '1000000002', 'STDQ', '87ACD9000000', NULL, '{}'),
	('hq', '1000000002', 'STDQ', 'AAA78C000005', NULL, '{}'),
	('hq', '1000000002', 'STDQ', 'B596AF000007', NULL, '{}'),
	('hq', '1000000002', 'STDQ', 'DB792E000001', NULL, '{}'),
	('hq', '1000000002', 'STDQ', 'EEE243000002', NULL, '{}'),
	('hq', '1000000002', 'STDQ', 'F42E7D000003', NULL, '{}'),
	('hq', '1000000003', 'STDQ', '5E7178000004', NULL, '{}'),
	('hq', '1000000003', 'STDQ', '63673B000006', NULL, '{}'),
	('hq', '1000000003', 'STDQ', '87ACD9000000', NULL, '{}'),
	('hq', '1000000003', 'STDQ', 'AAA78C000005', NULL, '{}'),
	('hq', '1000000003', 'STDQ', 'B596AF000007', NULL, '{}'),
	('hq', '1000000003', 'STDQ', 'DB792E000001', NULL, '{}'),
	('hq', '1000000003', 'STDQ', 'EEE243000002', NULL, '{}'),
	('hq', '1000000003', 'STDQ', 'F42E7D000003', NULL, '{}'),
	('hq', '1000000004', 'STDQ', '5E7178000004', NULL, '{}'),
	('hq', '1000000004', 'STDQ', '63673B000006', NULL, '{}'),
	('hq', '1000000004', 'STDQ', '87ACD9000000', NULL, '{}'),
	('hq', '1000000004', 'STDQ', 'AAA78C000005', NULL, '{}'),
	('hq', '1000000004', 'STDQ', 'B596AF000007', NULL, '{}'),
	('hq', '1000000004', 'STDQ', 'DB792E000001', NULL, '{}'),
	('hq', '1000000004', 'STDQ', 'EEE243000002', NULL, '{}'),
	('hq', '1000000004', 'STDQ', 'F42E7D000003', NULL, '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000000', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000001', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000002', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000003', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000004', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000005', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000006', '{}'),
	('hq', '1000000005', 'STDQ', NULL, 'user-000007', '{}');
INSERT INTO vpp.daily_usage VALUES
	('hq', '2026-12-24', '1000000005', 'STDQ', 8, 12, 20),
	('hq', '2026-12-24', '1000000003', 'STDQ', 8, 7, 15),
	('hq', '2026-12-24', '1000000004', 'STDQ', 8, 7, 15),
	('hq', '2026-12-24', '1000000002', 'STDQ', 10, 17, 25),
	('hq', '2026-12-24', '1000000001', 'STDQ', 7, 18, 25);
INSERT INTO vpp.legacy_licenses VALUES
	('legacy', '9007199254742002', '1001', NULL, NULL, 'Associated', NULL, 'S2', NULL, NULL, NULL, '{}'),
	('legacy', '9007199254743003', '1001', NULL, NULL, 'Associated', NULL, 'S3', NULL, NULL, NULL, '{}'),
	('legacy', '9007199254744004', '1001', NULL, NULL, 'Associated', NULL, 'S4', NULL, NULL, NULL, '{}');
INSERT INTO vpp.legacy_users VALUES
	('legacy', '0', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '1', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '10', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '11', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '12', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '13', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '14', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '15', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '16', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '17', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '18', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '19', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '2', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '20', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '21', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '22', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '23', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '24', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '3', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '4', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '5', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '6', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '7', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '8', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '9', 'shared', 'Registered', NULL, NULL, '{}');
INSERT INTO vpp.subscription_admins VALUES
	('hq', '6000000001', 'user-000000', NULL, '{}'),
	('hq', '6000000002', 'user-000000', NULL, '{}'),
	('hq', '6000000003', 'user-000000', NULL, '{}');
INSERT INTO vpp.subscription_assignments VALUES
	('hq', '6000000001', 'user-000000', false, '{}'),
	('hq', '6000000001', 'user-000001', true, '{}'),
	('hq', '6000000001', 'user-000002', true, '{}'),
	('hq', '6000000001', 'user-000003', true, '{}'),
	('hq', '6000000001', 'user-000004', true, '{}'),
	('hq', '6000000001', 'user-000005', true, '{}'),
	('hq', '6000000001', 'user-000006', true, '{}'),
	('hq', '6000000001', 'user-000007', true, '{}'),
	('hq', '6000000002', 'user-000000', false, '{}'),
	('hq', '6000000002', 'user-000001', true, '{}'),
	('hq', '6000000002', 'user-000002', true, '{}'),
	('hq', '6000000002', 'user-000003', true, '{}'),
	('hq', '6000000002', 'user-000004', true, '{}'),
	('hq', '6000000002', 'user-000005', true, '{}'),
	('hq', '6000000002', 'user-000006', true, '{}'),
	('hq', '6000000002', 'user-000007', true, '{}'),
	('hq', '6000000003', 'user-000000', false, '{}'),
	('hq', '6000000003', 'user-000001', true, '{}'),
	('hq', '6000000003', 'user-000002', true, '{}'),
	('hq', '6000000003', 'user-000003', true, '{}'),
	('hq', '6000000003', 'user-000004', true, '{}'),
	('hq', '6000000003', 'user-000005', true, '{}'),
	('hq', '6000000003', 'user-000006', true, '{}'),
	('hq', '6000000003', 'user-000007', true, '{}');
INSERT INTO vpp.subscriptions VALUES
	('hq', '6000000001', '1000000001', 'ACTIVE', '2027-01-13', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000002', '1000000002', 'ACTIVE', '2027-04-23', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000003', '1000000003', 'ACTIVE', '2027-08-01', 7, 1, 2, 0, 9, 1, '{}');
INSERT INTO vpp.users VALUES
	('hq', 'user-000001', 'active', 1, 'Associated', 'user1@example.org', 'hash64db792e', '{}'),
	('hq', 'user-000002', 'active', 1, 'Associated', 'user2@example.org', 'hash11eee243', '{}'),
	('hq', 'user-000003', 'active', 1, 'Registered', 'user3@example.org', NULL, '{}'),
	('hq', 'user-000004', 'active', 1, 'Associated', 'user4@example.org', 'hash595e7178', '{}'),
	('hq', 'user-000005', 'active', 1, 'Associated', 'user5@example.org', 'hash39aaa78c', '{}'),
	('hq', 'user-000006', 'active', 1, 'Associated', 'user6@example.org', 'hash4763673b', '{}'),
	('hq', 'user-000007', 'Retired/hash56b596af', 1, 'Retired', 'user7@example.org', 'hash56b596af', '{}'),
	('hq', 'user-000000', 'active', 1, 'Associated', 'moved@example.org', 'hash6f87acd9', '{}');
SELECT pg_catalog.setval('mirror.changes_id_seq', 8, true);
SELECT pg_catalog.setval('mirror.epochs', 12, true);
SELECT pg_catalog.setval('mirror.runs_id_seq', 60, true);
ALTER TABLE ONLY fleetio.contacts
    ADD CONSTRAINT contacts_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.expense_entries
    ADD CONSTRAINT expense_entries_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.fuel_entries
    ADD CONSTRAINT fuel_entries_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.issues
    ADD CONSTRAINT issues_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.meter_entries
    ADD CONSTRAINT meter_entries_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.purchase_orders
    ADD CONSTRAINT purchase_orders_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.service_entries
    ADD CONSTRAINT service_entries_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.submitted_inspection_forms
    ADD CONSTRAINT submitted_inspection_forms_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.vehicle_assignments
    ADD CONSTRAINT vehicle_assignments_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.vehicles
    ADD CONSTRAINT vehicles_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY fleetio.work_orders
    ADD CONSTRAINT work_orders_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY inventory.devices
    ADD CONSTRAINT devices_pkey PRIMARY KEY (source, endpoint, id);
ALTER TABLE ONLY mirror._sqlx_migrations
    ADD CONSTRAINT _sqlx_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY mirror.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY mirror.checkpoints
    ADD CONSTRAINT checkpoints_pkey PRIMARY KEY (source, endpoint);
ALTER TABLE ONLY mirror.endpoints
    ADD CONSTRAINT endpoints_pkey PRIMARY KEY (source, endpoint);
ALTER TABLE ONLY mirror.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY mirror.sources
    ADD CONSTRAINT sources_kind_location_id_key UNIQUE (kind, location_id);
ALTER TABLE ONLY mirror.sources
    ADD CONSTRAINT sources_pkey PRIMARY KEY (source);
ALTER TABLE ONLY mirror.staged_pages
    ADD CONSTRAINT staged_pages_pkey PRIMARY KEY (source, staging, page, durable);
ALTER TABLE ONLY mirror.staged_pages_logged
    ADD CONSTRAINT staged_pages_logged_pkey PRIMARY KEY (source, staging, page, durable);
ALTER TABLE ONLY mirror.staged_pages_unlogged
    ADD CONSTRAINT staged_pages_unlogged_pkey PRIMARY KEY (source, staging, page, durable);
ALTER TABLE ONLY mirror.tallies
    ADD CONSTRAINT tallies_pkey PRIMARY KEY (source, endpoint, group_key);
ALTER TABLE ONLY music.genres
    ADD CONSTRAINT genres_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY music.library_albums
    ADD CONSTRAINT library_albums_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY music.library_artists
    ADD CONSTRAINT library_artists_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY music.library_playlist_tracks
    ADD CONSTRAINT library_playlist_tracks_pkey PRIMARY KEY (source, playlist_id, "position");
ALTER TABLE ONLY music.library_playlists
    ADD CONSTRAINT library_playlists_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY music.library_songs
    ADD CONSTRAINT library_songs_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY music.storefronts
    ADD CONSTRAINT storefronts_pkey PRIMARY KEY (source, type, id);
ALTER TABLE ONLY rest.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (source, endpoint, id);
ALTER TABLE ONLY vpp.apps
    ADD CONSTRAINT apps_pkey PRIMARY KEY (source, adam_id);
ALTER TABLE ONLY vpp.daily_usage
    ADD CONSTRAINT daily_usage_source_day_adam_id_pricing_param_key UNIQUE NULLS NOT DISTINCT (source, day, adam_id, pricing_param);
ALTER TABLE ONLY vpp.legacy_licenses
    ADD CONSTRAINT legacy_licenses_pkey PRIMARY KEY (source, license_id);
ALTER TABLE ONLY vpp.legacy_users
    ADD CONSTRAINT legacy_users_pkey PRIMARY KEY (source, user_id);
CREATE INDEX devices_by_serial ON inventory.devices USING btree (inventory.serial_key(serial_number));
CREATE INDEX changes_by_app ON mirror.changes USING btree (((key ->> 'adam_id'::text)) COLLATE "C", source, changed_at) WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_device ON mirror.changes USING btree (((key ->> 'serial_number'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_time ON mirror.changes USING btree (source, endpoint, changed_at);
CREATE INDEX changes_by_user ON mirror.changes USING btree (((key ->> 'client_user_id'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);
CREATE INDEX runs_by_source ON mirror.runs USING btree (source, id);
CREATE INDEX runs_in_progress ON mirror.runs USING btree (source) WHERE (outcome = 'running'::text);
CREATE INDEX staged_changes_by_run ON mirror.staged_changes USING btree (run_id);
CREATE UNIQUE INDEX assets_key ON vpp.assets USING btree (source, adam_id, COALESCE(pricing_param, ''::text));
CREATE INDEX assignments_by_app ON vpp.assignments USING btree (adam_id);
CREATE INDEX assignments_by_device ON vpp.assignments USING btree (serial_number) WHERE (serial_number IS NOT NULL);
CREATE INDEX assignments_by_user ON vpp.assignments USING btree (client_user_id) WHERE (client_user_id IS NOT NULL);
CREATE UNIQUE INDEX assignments_key ON vpp.assignments USING btree (source, adam_id, COALESCE(serial_number, ''::text), COALESCE(client_user_id, ''::text), COALESCE(pricing_param, ''::text));
CREATE UNIQUE INDEX subscription_admins_key ON vpp.subscription_admins USING btree (source, adam_id, COALESCE(client_user_id, ''::text));
CREATE UNIQUE INDEX subscription_assignments_key ON vpp.subscription_assignments USING btree (source, adam_id, COALESCE(client_user_id, ''::text));
CREATE UNIQUE INDEX subscriptions_key ON vpp.subscriptions USING btree (source, adam_id, COALESCE(parent_adam_id, ''::text));
CREATE INDEX users_by_id ON vpp.users USING btree (client_user_id);
CREATE UNIQUE INDEX users_key ON vpp.users USING btree (source, COALESCE(client_user_id, ''::text), slot, occurrence);
ALTER INDEX mirror.staged_pages_pkey ATTACH PARTITION mirror.staged_pages_logged_pkey;
ALTER INDEX mirror.staged_pages_pkey ATTACH PARTITION mirror.staged_pages_unlogged_pkey;
