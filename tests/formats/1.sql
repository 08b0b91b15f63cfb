-- Format 1, as 3f0644e wrote it: pg_dump --rows-per-insert=1000 --no-owner --no-comments. Never edit it.
CREATE SCHEMA fleetio;
CREATE SCHEMA mirror;
CREATE SCHEMA music;
CREATE SCHEMA vpp;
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
    history_from timestamp with time zone DEFAULT clock_timestamp() NOT NULL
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
    served bigint DEFAULT 0 NOT NULL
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
    CONSTRAINT sources_token_fault_check CHECK ((token_fault = ANY (ARRAY['expired'::text, 'revoked'::text, 'invalid'::text])))
);
CREATE VIEW mirror.freshness AS
 SELECT e.source,
    s.kind,
    e.endpoint,
        CASE
            WHEN e.held THEN 'held'::text
            WHEN (e.last_outcome = 'unavailable'::text) THEN 'unavailable'::text
            WHEN (e.last_outcome = 'failed'::text) THEN 'failing'::text
            WHEN (e.last_success_at IS NULL) THEN 'never_synced'::text
            WHEN (e.due_at < (now() - '00:15:00'::interval)) THEN 'stale'::text
            WHEN (NOT c.settled) THEN 'unsettled'::text
            ELSE 'fresh'::text
        END AS state,
    e.last_success_at,
    (now() - e.last_success_at) AS age,
    e.due_at,
    e.last_attempt_at,
    e.last_error,
    e.last_duration_seconds,
    c.settled,
    e.held,
    c.row_count,
    s.token_expires_at,
    s.token_fault,
        CASE
            WHEN (s.paused_until > now()) THEN s.paused_until
            ELSE NULL::timestamp with time zone
        END AS paused_until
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
CREATE TABLE mirror.tallies (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    group_key text NOT NULL COLLATE pg_catalog."C",
    row_count bigint NOT NULL,
    difference bigint,
    doubtful boolean NOT NULL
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
CREATE TABLE vpp.apps (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    name text,
    bundle_id text,
    kind text,
    publisher text,
    version text,
    icon_url text,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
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
CREATE TABLE vpp.assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    serial_number text COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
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
CREATE TABLE vpp.subscription_assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    renewing boolean,
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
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
INSERT INTO fleetio.contacts VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 'Van', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.expense_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.fuel_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.issues VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', NULL, NULL, NULL, 7, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.meter_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.parts VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.purchase_orders VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.service_entries VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.submitted_inspection_forms VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.vehicle_assignments VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 7, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.vehicles VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', 'Van', NULL, NULL, 2020, NULL, NULL, NULL, NULL, NULL, 1200.5, NULL, '2020-02-03', NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO fleetio.work_orders VALUES
	('fleet', 5000000001, NULL, '2026-12-20 20:23:55.768246+00', NULL, NULL, 7, NULL, NULL, NULL, NULL, '{"id": 5000000001, "name": "Van", "year": 2020, "updated_at": "2026-12-21T05:23:55.768246347+09:00", "vehicle_id": 7, "custom_fields": {"depot": "North"}, "in_service_date": "2020-02-03", "primary_meter_value": "1200.5"}');
INSERT INTO mirror._sqlx_migrations VALUES
	(1, 'mirror', '2026-12-20 21:23:55.969641+00', true, '\x88146d653a78ddd86edef4e0adb3fb9c61f01066955b2b6761f1f81e37e5dae627e75a9fa6190a8c4287c435fbe0e0ed', 40085914),
	(2, 'vpp', '2026-12-20 21:23:56.010719+00', true, '\xa79a8f44af8f706fe62bdc9a25c2dc1d36fcf529977c1cb25c5b402ce39a75f04ff60dba24ebfb8c6d2a7dbf3324d648', 52857148),
	(3, 'vpp views', '2026-12-20 21:23:56.064436+00', true, '\x8bfd886aa131aa450b42ef57d38fd24796aa2ce28c5670e3b08e2933def49f5e6f48b9dc50dd0042c92438d7359c786f', 10107854),
	(4, 'fleetio', '2026-12-20 21:23:56.075176+00', true, '\xd8a2852f99828aa3a55c09051138b3bddfc361832eef4701d0cf631eb6199989b9013f38be5067a6ba65c861f2e300bf', 54316018),
	(5, 'music', '2026-12-20 21:23:56.130325+00', true, '\x75ac57dbbc672dee0397dbe818a241e5df3cec64d40c2d064bfefde20d7c2bd670aaeba436d682756e802addf2dd787a', 31735455);
INSERT INTO mirror.changes OVERRIDING SYSTEM VALUE VALUES
	(1, 'hq', 'assets', 'update', '{"adam_id": "1000000001", "pricing_param": "STDQ"}', '{"extra": {}, "adam_id": "1000000001", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 8, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '{"extra": {}, "adam_id": "1000000001", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 7, "available_count": 18, "device_assignable": true, "supported_platforms": ["iOS"]}', '2026-12-20 21:23:57.525041+00', 31),
	(2, 'hq', 'assets', 'update', '{"adam_id": "1000000002", "pricing_param": "STDQ"}', '{"extra": {}, "adam_id": "1000000002", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 8, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '{"extra": {}, "adam_id": "1000000002", "revocable": true, "unlimited": false, "total_count": 25, "product_type": "App", "pricing_param": "STDQ", "retired_count": 0, "assigned_count": 10, "available_count": 17, "device_assignable": true, "supported_platforms": ["iOS"]}', '2026-12-20 21:23:57.525041+00', 31),
	(3, 'hq', 'users', 'update', '{"slot": "active", "occurrence": 1, "client_user_id": "user-000000"}', '{"slot": "active", "email": "user0@example.org", "extra": {}, "status": "Associated", "id_hash": "hash6f87acd9", "occurrence": 1, "client_user_id": "user-000000"}', '{"slot": "active", "email": "moved@example.org", "extra": {}, "status": "Associated", "id_hash": "hash6f87acd9", "occurrence": 1, "client_user_id": "user-000000"}', '2026-12-20 21:23:58.469172+00', 34),
	(4, 'hq', 'assignments', 'delete', '{"adam_id": "1000000001", "pricing_param": "STDQ", "serial_number": "87ACD9000000", "client_user_id": null}', '{"extra": {}, "adam_id": "1000000001", "pricing_param": "STDQ", "serial_number": "87ACD9000000", "client_user_id": null}', NULL, '2026-12-20 21:23:59.334514+00', 55);
INSERT INTO mirror.checkpoints VALUES
	('music', 'genres', NULL, true, 3, 1, NULL, '2026-12-20 21:23:56.293389+00'),
	('legacy', 'licenses', '4================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================', true, 3, 1, NULL, '2026-12-20 21:23:56.284652+00'),
	('music', 'storefronts', NULL, true, 12, 2, NULL, '2026-12-20 21:23:56.269407+00'),
	('legacy', 'users', '4================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================================', true, 25, 4, NULL, '2026-12-20 21:23:56.35273+00'),
	('fleet', 'vehicles', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.249862+00'),
	('fleet', 'contacts', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.278211+00'),
	('hq', 'assets', '00000000-0000-4000-8000-000000000008', true, 5, 1, NULL, '2026-12-20 21:23:56.303023+00'),
	('music', 'library_songs', NULL, true, 2, 1, NULL, '2026-12-20 21:23:56.301037+00'),
	('fleet', 'meter_entries', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.295713+00'),
	('music', 'library_playlists', NULL, true, 2, 1, NULL, '2026-12-20 21:23:56.323425+00'),
	('fleet', 'service_entries', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.346392+00'),
	('hq', 'apps', '9d3343beb732c6d2', true, 5, 0, NULL, '2026-12-20 21:23:57.304066+00'),
	('fleet', 'fuel_entries', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.266591+00'),
	('fleet', 'issues', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.358858+00'),
	('music', 'library_artists', NULL, true, 2, 1, NULL, '2026-12-20 21:23:56.325465+00'),
	('music', 'library_albums', NULL, true, 2, 1, NULL, '2026-12-20 21:23:56.306367+00'),
	('fleet', 'submitted_inspection_forms', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.329762+00'),
	('fleet', 'parts', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.301444+00'),
	('music', 'library_playlist_tracks', NULL, true, 25, 6, NULL, '2026-12-20 21:23:56.33459+00'),
	('fleet', 'expense_entries', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.349864+00'),
	('fleet', 'vehicle_assignments', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.306259+00'),
	('fleet', 'work_orders', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.36277+00'),
	('fleet', 'purchase_orders', '2026-12-20T20:23:55.768246347Z', true, 1, 1, NULL, '2026-12-20 21:23:56.316292+00'),
	('hq', 'subscriptions', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-20 21:23:56.345519+00'),
	('hq', 'subscription_admins', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-20 21:23:56.330996+00'),
	('hq', 'users', '00000000-0000-4000-8000-000000000007', true, 8, 1, '00000000-0000-4000-8000-000000000007', '2026-12-20 21:23:56.350231+00'),
	('hq', 'subscription_assignments', '00000000-0000-4000-8000-000000000000', true, 24, 3, NULL, '2026-12-20 21:23:56.353285+00'),
	('hq', 'assignments', '00000000-0000-4000-8000-000000000006', true, 39, 4, NULL, '2026-12-20 21:23:57.308364+00');
INSERT INTO mirror.endpoints VALUES
	('hq', 'assignments', true, '2026-12-20 21:23:57.536887+00', '2026-12-20 21:23:56.313069+00', '2026-12-20 21:23:59.333908+00', '2026-12-20 21:23:56.313069+00', '2026-12-20 21:25:00+00', 'success', NULL, 1.797021, false, 0, 0),
	('music', 'library_playlists', true, '2026-12-20 21:23:57.426624+00', '2026-12-20 21:23:57.426624+00', '2026-12-20 21:23:57.544995+00', '2026-12-20 21:23:57.426624+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.118371, false, 0, 0),
	('hq', 'apps', true, '2026-12-20 21:23:57.537371+00', '2026-12-20 21:23:56.326597+00', '2026-12-20 21:23:57.550644+00', '2026-12-20 21:23:56.326597+00', '2026-12-20 21:25:00+00', 'success', NULL, 0.013273, false, 0, 0),
	('music', 'genres', true, '2026-12-20 21:23:57.422363+00', '2026-12-20 21:23:57.422363+00', '2026-12-20 21:23:57.482064+00', '2026-12-20 21:23:57.422363+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.059701, false, 0, 0),
	('legacy', 'licenses', true, '2026-12-20 21:23:57.44268+00', '2026-12-20 21:23:56.26218+00', '2026-12-20 21:23:57.485287+00', '2026-12-20 21:23:56.26218+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.042607, false, 0, 0),
	('music', 'storefronts', true, '2026-12-20 21:23:57.421692+00', '2026-12-20 21:23:57.421692+00', '2026-12-20 21:23:57.490153+00', '2026-12-20 21:23:57.421692+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.068461, false, 0, 0),
	('legacy', 'users', true, '2026-12-20 21:23:57.443156+00', '2026-12-20 21:23:56.262444+00', '2026-12-20 21:23:57.49056+00', '2026-12-20 21:23:56.262444+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.047404, false, 0, 0),
	('fleet', 'vehicles', true, '2026-12-20 21:23:57.443468+00', '2026-12-20 21:23:56.217866+00', '2026-12-20 21:23:57.49924+00', '2026-12-20 21:23:56.217866+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.055772, false, 0, 0),
	('fleet', 'contacts', true, '2026-12-20 21:23:57.443863+00', '2026-12-20 21:23:56.219183+00', '2026-12-20 21:23:57.511862+00', '2026-12-20 21:23:56.219183+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.067999, false, 0, 0),
	('hq', 'assets', true, '2026-12-20 21:23:57.427693+00', '2026-12-20 21:23:57.427693+00', '2026-12-20 21:23:57.52155+00', '2026-12-20 21:23:57.427693+00', '2026-12-20 21:25:00+00', 'success', NULL, 0.093857, false, 0, 0),
	('music', 'library_songs', true, '2026-12-20 21:23:57.423796+00', '2026-12-20 21:23:57.423796+00', '2026-12-20 21:23:57.526433+00', '2026-12-20 21:23:57.423796+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.102637, false, 0, 0),
	('fleet', 'meter_entries', true, '2026-12-20 21:23:57.444881+00', '2026-12-20 21:23:56.22147+00', '2026-12-20 21:23:57.535903+00', '2026-12-20 21:23:56.22147+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.091022, false, 0, 0),
	('fleet', 'service_entries', true, '2026-12-20 21:23:57.450652+00', '2026-12-20 21:23:56.230036+00', '2026-12-20 21:23:57.543795+00', '2026-12-20 21:23:56.230036+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.093143, false, 0, 0),
	('fleet', 'fuel_entries', true, '2026-12-20 21:23:57.44419+00', '2026-12-20 21:23:56.219892+00', '2026-12-20 21:23:57.561369+00', '2026-12-20 21:23:56.219892+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.117179, false, 0, 0),
	('music', 'library_artists', true, '2026-12-20 21:23:57.426046+00', '2026-12-20 21:23:57.426046+00', '2026-12-20 21:23:57.568184+00', '2026-12-20 21:23:57.426046+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.142138, false, 0, 0),
	('fleet', 'issues', true, '2026-12-20 21:23:57.444566+00', '2026-12-20 21:23:56.230107+00', '2026-12-20 21:23:57.567819+00', '2026-12-20 21:23:56.230107+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.123253, false, 0, 0),
	('music', 'library_albums', true, '2026-12-20 21:23:57.443204+00', '2026-12-20 21:23:57.443204+00', '2026-12-20 21:23:57.578851+00', '2026-12-20 21:23:57.443204+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.135647, false, 0, 0),
	('fleet', 'submitted_inspection_forms', true, '2026-12-20 21:23:57.446288+00', '2026-12-20 21:23:56.223164+00', '2026-12-20 21:23:57.58674+00', '2026-12-20 21:23:56.223164+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.140452, false, 0, 0),
	('fleet', 'parts', true, '2026-12-20 21:23:57.445165+00', '2026-12-20 21:23:56.221929+00', '2026-12-20 21:23:57.590558+00', '2026-12-20 21:23:56.221929+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.145393, false, 0, 0),
	('music', 'library_playlist_tracks', true, '2026-12-20 21:23:57.42776+00', '2026-12-20 21:23:57.42776+00', '2026-12-20 21:23:57.599073+00', '2026-12-20 21:23:57.42776+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.171313, false, 0, 0),
	('fleet', 'expense_entries', true, '2026-12-20 21:23:57.445755+00', '2026-12-20 21:23:56.232579+00', '2026-12-20 21:23:57.607283+00', '2026-12-20 21:23:56.232579+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.161528, false, 0, 0),
	('fleet', 'vehicle_assignments', true, '2026-12-20 21:23:57.44546+00', '2026-12-20 21:23:56.222357+00', '2026-12-20 21:23:57.61256+00', '2026-12-20 21:23:56.222357+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.1671, false, 0, 0),
	('fleet', 'work_orders', true, '2026-12-20 21:23:57.450988+00', '2026-12-20 21:23:56.233375+00', '2026-12-20 21:23:57.626985+00', '2026-12-20 21:23:56.233375+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.175997, false, 0, 0),
	('fleet', 'purchase_orders', true, '2026-12-20 21:23:57.44602+00', '2026-12-20 21:23:56.22276+00', '2026-12-20 21:23:57.630235+00', '2026-12-20 21:23:56.22276+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.184215, false, 0, 0),
	('hq', 'subscriptions', true, '2026-12-20 21:23:57.429065+00', '2026-12-20 21:23:57.429065+00', '2026-12-20 21:23:58.33722+00', '2026-12-20 21:23:57.429065+00', '2026-12-20 21:25:00+00', 'success', NULL, 0.908155, false, 0, 0),
	('hq', 'subscription_admins', true, '2026-12-20 21:23:57.429724+00', '2026-12-20 21:23:57.429724+00', '2026-12-20 21:23:58.345438+00', '2026-12-20 21:23:57.429724+00', '2026-12-20 21:25:00+00', 'success', NULL, 0.915714, false, 0, 0),
	('hq', 'users', true, '2026-12-20 21:23:57.42814+00', '2026-12-20 21:23:56.24465+00', '2026-12-20 21:23:58.465975+00', '2026-12-20 21:23:56.24465+00', '2026-12-20 21:25:00+00', 'success', NULL, 1.037835, false, 0, 0),
	('hq', 'subscription_assignments', true, '2026-12-20 21:23:57.429328+00', '2026-12-20 21:23:57.429328+00', '2026-12-20 21:23:58.478828+00', '2026-12-20 21:23:57.429328+00', '2026-12-20 21:25:00+00', 'success', NULL, 1.0495, false, 0, 0);
INSERT INTO mirror.runs OVERRIDING SYSTEM VALUE VALUES
	(1, 'fleet', 'vehicles', 'full', 'success', '2026-12-20 21:23:56.217866+00', '2026-12-20 21:23:56.250112+00', 1, 1, 0, 0, NULL, 'host:1'),
	(3, 'fleet', 'fuel_entries', 'full', 'success', '2026-12-20 21:23:56.219892+00', '2026-12-20 21:23:56.266696+00', 1, 1, 0, 0, NULL, 'host:1'),
	(9, 'music', 'storefronts', 'full', 'success', '2026-12-20 21:23:56.23541+00', '2026-12-20 21:23:56.271842+00', 2, 12, 0, 0, NULL, 'host:1'),
	(25, 'legacy', 'licenses', 'full', 'success', '2026-12-20 21:23:56.26218+00', '2026-12-20 21:23:56.284928+00', 1, 3, 0, 0, NULL, 'host:1'),
	(2, 'fleet', 'contacts', 'full', 'success', '2026-12-20 21:23:56.219183+00', '2026-12-20 21:23:56.278794+00', 1, 1, 0, 0, NULL, 'host:1'),
	(10, 'music', 'genres', 'full', 'success', '2026-12-20 21:23:56.236667+00', '2026-12-20 21:23:56.294976+00', 1, 3, 0, 0, NULL, 'host:1'),
	(5, 'fleet', 'meter_entries', 'full', 'success', '2026-12-20 21:23:56.22147+00', '2026-12-20 21:23:56.29583+00', 1, 1, 0, 0, NULL, 'host:1'),
	(16, 'music', 'library_songs', 'full', 'success', '2026-12-20 21:23:56.236749+00', '2026-12-20 21:23:56.301118+00', 1, 2, 0, 0, NULL, 'host:1'),
	(6, 'fleet', 'parts', 'full', 'success', '2026-12-20 21:23:56.221929+00', '2026-12-20 21:23:56.301532+00', 1, 1, 0, 0, NULL, 'host:1'),
	(21, 'hq', 'assets', 'full', 'success', '2026-12-20 21:23:56.247271+00', '2026-12-20 21:23:56.303122+00', 1, 5, 0, 0, NULL, 'host:1'),
	(7, 'fleet', 'vehicle_assignments', 'full', 'success', '2026-12-20 21:23:56.222357+00', '2026-12-20 21:23:56.306339+00', 1, 1, 0, 0, NULL, 'host:1'),
	(15, 'music', 'library_albums', 'full', 'success', '2026-12-20 21:23:56.237145+00', '2026-12-20 21:23:56.306455+00', 1, 2, 0, 0, NULL, 'host:1'),
	(8, 'fleet', 'purchase_orders', 'full', 'success', '2026-12-20 21:23:56.22276+00', '2026-12-20 21:23:56.3164+00', 1, 1, 0, 0, NULL, 'host:1'),
	(18, 'music', 'library_playlists', 'full', 'success', '2026-12-20 21:23:56.237812+00', '2026-12-20 21:23:56.323624+00', 1, 2, 0, 0, NULL, 'host:1'),
	(17, 'music', 'library_artists', 'full', 'success', '2026-12-20 21:23:56.237486+00', '2026-12-20 21:23:56.325569+00', 1, 2, 0, 0, NULL, 'host:1'),
	(4, 'fleet', 'submitted_inspection_forms', 'full', 'success', '2026-12-20 21:23:56.223164+00', '2026-12-20 21:23:56.329886+00', 1, 1, 0, 0, NULL, 'host:1'),
	(22, 'hq', 'subscription_admins', 'full', 'success', '2026-12-20 21:23:56.252453+00', '2026-12-20 21:23:56.332582+00', 1, 3, 0, 0, NULL, 'host:1'),
	(20, 'music', 'library_playlist_tracks', 'full', 'success', '2026-12-20 21:23:56.238159+00', '2026-12-20 21:23:56.334679+00', 6, 25, 0, 0, NULL, 'host:1'),
	(23, 'hq', 'subscriptions', 'full', 'success', '2026-12-20 21:23:56.248475+00', '2026-12-20 21:23:56.345604+00', 1, 3, 0, 0, NULL, 'host:1'),
	(11, 'fleet', 'service_entries', 'full', 'success', '2026-12-20 21:23:56.230036+00', '2026-12-20 21:23:56.346465+00', 1, 1, 0, 0, NULL, 'host:1'),
	(38, 'music', 'library_playlists', 'full', 'success', '2026-12-20 21:23:57.426624+00', '2026-12-20 21:23:57.544995+00', 1, 0, 0, 0, NULL, 'host:1'),
	(49, 'fleet', 'vehicle_assignments', 'delta', 'success', '2026-12-20 21:23:57.44546+00', '2026-12-20 21:23:57.61256+00', 1, 0, 0, 0, NULL, 'host:1'),
	(54, 'fleet', 'work_orders', 'delta', 'success', '2026-12-20 21:23:57.450988+00', '2026-12-20 21:23:57.626985+00', 1, 0, 0, 0, NULL, 'host:1'),
	(39, 'hq', 'subscription_admins', 'full', 'success', '2026-12-20 21:23:57.429724+00', '2026-12-20 21:23:58.345438+00', 1, 0, 0, 0, NULL, 'host:1'),
	(44, 'fleet', 'vehicles', 'delta', 'success', '2026-12-20 21:23:57.443468+00', '2026-12-20 21:23:57.49924+00', 1, 0, 0, 0, NULL, 'host:1'),
	(35, 'music', 'library_artists', 'full', 'success', '2026-12-20 21:23:57.426046+00', '2026-12-20 21:23:57.568184+00', 1, 0, 0, 0, NULL, 'host:1'),
	(36, 'music', 'library_songs', 'full', 'success', '2026-12-20 21:23:57.423796+00', '2026-12-20 21:23:57.526433+00', 1, 0, 0, 0, NULL, 'host:1'),
	(32, 'music', 'library_playlist_tracks', 'full', 'success', '2026-12-20 21:23:57.42776+00', '2026-12-20 21:23:57.599073+00', 6, 0, 0, 0, NULL, 'host:1'),
	(46, 'fleet', 'meter_entries', 'delta', 'success', '2026-12-20 21:23:57.444881+00', '2026-12-20 21:23:57.535903+00', 1, 0, 0, 0, NULL, 'host:1'),
	(53, 'fleet', 'submitted_inspection_forms', 'delta', 'success', '2026-12-20 21:23:57.446288+00', '2026-12-20 21:23:57.58674+00', 1, 0, 0, 0, NULL, 'host:1'),
	(42, 'music', 'library_albums', 'full', 'success', '2026-12-20 21:23:57.443204+00', '2026-12-20 21:23:57.578851+00', 1, 0, 0, 0, NULL, 'host:1'),
	(52, 'fleet', 'purchase_orders', 'delta', 'success', '2026-12-20 21:23:57.44602+00', '2026-12-20 21:23:57.630235+00', 1, 0, 0, 0, NULL, 'host:1'),
	(55, 'hq', 'assignments', 'delta', 'success', '2026-12-20 21:23:57.536887+00', '2026-12-20 21:23:59.333908+00', 5, 0, 0, 1, NULL, 'host:1'),
	(56, 'hq', 'apps', 'delta', 'success', '2026-12-20 21:23:57.537371+00', '2026-12-20 21:23:57.550644+00', 0, 0, 0, 0, NULL, 'host:1'),
	(45, 'fleet', 'issues', 'delta', 'success', '2026-12-20 21:23:57.444566+00', '2026-12-20 21:23:57.567819+00', 1, 0, 0, 0, NULL, 'host:1'),
	(50, 'fleet', 'service_entries', 'delta', 'success', '2026-12-20 21:23:57.450652+00', '2026-12-20 21:23:57.543795+00', 1, 0, 0, 0, NULL, 'host:1'),
	(48, 'fleet', 'parts', 'delta', 'success', '2026-12-20 21:23:57.445165+00', '2026-12-20 21:23:57.590558+00', 1, 0, 0, 0, NULL, 'host:1'),
	(47, 'fleet', 'fuel_entries', 'delta', 'success', '2026-12-20 21:23:57.44419+00', '2026-12-20 21:23:57.561369+00', 1, 0, 0, 0, NULL, 'host:1'),
	(51, 'fleet', 'expense_entries', 'delta', 'success', '2026-12-20 21:23:57.445755+00', '2026-12-20 21:23:57.607283+00', 1, 0, 0, 0, NULL, 'host:1'),
	(37, 'hq', 'subscriptions', 'full', 'success', '2026-12-20 21:23:57.429065+00', '2026-12-20 21:23:58.33722+00', 1, 0, 0, 0, NULL, 'host:1'),
	(13, 'fleet', 'expense_entries', 'full', 'success', '2026-12-20 21:23:56.232579+00', '2026-12-20 21:23:56.349937+00', 1, 1, 0, 0, NULL, 'host:1'),
	(19, 'hq', 'users', 'full', 'success', '2026-12-20 21:23:56.24465+00', '2026-12-20 21:23:56.350315+00', 1, 8, 0, 0, NULL, 'host:1'),
	(26, 'legacy', 'users', 'full', 'success', '2026-12-20 21:23:56.262444+00', '2026-12-20 21:23:56.35298+00', 4, 25, 0, 0, NULL, 'host:1'),
	(24, 'hq', 'subscription_assignments', 'full', 'success', '2026-12-20 21:23:56.252367+00', '2026-12-20 21:23:56.353384+00', 3, 24, 0, 0, NULL, 'host:1'),
	(12, 'fleet', 'issues', 'full', 'success', '2026-12-20 21:23:56.230107+00', '2026-12-20 21:23:56.358946+00', 1, 1, 0, 0, NULL, 'host:1'),
	(14, 'fleet', 'work_orders', 'full', 'success', '2026-12-20 21:23:56.233375+00', '2026-12-20 21:23:56.362874+00', 1, 1, 0, 0, NULL, 'host:1'),
	(28, 'hq', 'apps', 'full', 'success', '2026-12-20 21:23:56.326597+00', '2026-12-20 21:23:57.304219+00', 2, 5, 0, 0, NULL, 'host:1'),
	(27, 'hq', 'assignments', 'full', 'success', '2026-12-20 21:23:56.313069+00', '2026-12-20 21:23:57.3085+00', 4, 40, 0, 0, NULL, 'host:1'),
	(29, 'music', 'genres', 'full', 'success', '2026-12-20 21:23:57.422363+00', '2026-12-20 21:23:57.482064+00', 1, 0, 0, 0, NULL, 'host:1'),
	(40, 'legacy', 'licenses', 'delta', 'success', '2026-12-20 21:23:57.44268+00', '2026-12-20 21:23:57.485287+00', 1, 0, 0, 0, NULL, 'host:1'),
	(30, 'music', 'storefronts', 'full', 'success', '2026-12-20 21:23:57.421692+00', '2026-12-20 21:23:57.490153+00', 2, 0, 0, 0, NULL, 'host:1'),
	(41, 'legacy', 'users', 'delta', 'success', '2026-12-20 21:23:57.443156+00', '2026-12-20 21:23:57.49056+00', 1, 0, 0, 0, NULL, 'host:1'),
	(43, 'fleet', 'contacts', 'delta', 'success', '2026-12-20 21:23:57.443863+00', '2026-12-20 21:23:57.511862+00', 1, 0, 0, 0, NULL, 'host:1'),
	(31, 'hq', 'assets', 'full', 'success', '2026-12-20 21:23:57.427693+00', '2026-12-20 21:23:57.52155+00', 1, 0, 2, 0, NULL, 'host:1'),
	(33, 'hq', 'subscription_assignments', 'full', 'success', '2026-12-20 21:23:57.429328+00', '2026-12-20 21:23:58.478828+00', 3, 0, 0, 0, NULL, 'host:1'),
	(34, 'hq', 'users', 'delta', 'success', '2026-12-20 21:23:57.42814+00', '2026-12-20 21:23:58.465975+00', 3, 0, 1, 0, NULL, 'host:1');
INSERT INTO mirror.sources VALUES
	('hq', 'apple_vpp', '1001', '2027-10-16 21:23:55+00', NULL, NULL, 8, 'host:1', '2026-12-20 21:23:59.340777+00', 5),
	('legacy', 'apple_vpp_legacy', '77', '2027-10-16 21:23:55+00', NULL, NULL, 6, 'host:1', '2026-12-20 21:23:57.504177+00', 2),
	('music', 'apple_music', NULL, NULL, NULL, NULL, 7, 'host:1', '2026-12-20 21:23:57.609247+00', 13),
	('fleet', 'fleetio', NULL, NULL, NULL, NULL, 5, 'host:1', '2026-12-20 21:23:57.634785+00', 12);
INSERT INTO mirror.tallies VALUES
	('hq', 'assignments', '1000000005', 8, 0, false),
	('hq', 'assignments', '1000000003', 8, 0, false),
	('hq', 'assignments', '1000000004', 8, 0, false),
	('hq', 'assignments', '1000000002', 8, 2, false),
	('hq', 'assignments', '1000000001', 7, 0, false);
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
INSERT INTO vpp.apps VALUES
	('hq', '1000000001', 'Alder Notes', 'org.example.aldernotes', 'iosSoftware', 'Alder Software', '6.0', 'https://images.example.org/1000000001/512x512bb.png', '{"id": "1000000001", "offers": [{"version": {"display": "6.0"}}], "artwork": {"url": "https://images.example.org/1000000001/{w}x{h}bb.{f}"}}'),
	('hq', '1000000002', 'Bramble Algebra', 'org.example.bramblealgebra', 'iosSoftware', 'Bramble Software', '2.1', 'https://images.example.org/1000000002/512x512bb.png', '{"id": "1000000002", "offers": [{"version": {"display": "2.1"}}], "artwork": {"url": "https://images.example.org/1000000002/{w}x{h}bb.{f}"}}'),
	('hq', '1000000003', 'Cobalt Sketchbook', 'org.example.cobaltsketchbook', 'iosSoftware', 'Cobalt Software', '3.2', 'https://images.example.org/1000000003/512x512bb.png', '{"id": "1000000003", "offers": [{"version": {"display": "3.2"}}], "artwork": {"url": "https://images.example.org/1000000003/{w}x{h}bb.{f}"}}'),
	('hq', '1000000004', 'Driftwood Reader', 'org.example.driftwoodreader', 'iosSoftware', 'Driftwood Software', '5.3', 'https://images.example.org/1000000004/512x512bb.png', '{"id": "1000000004", "offers": [{"version": {"display": "5.3"}}], "artwork": {"url": "https://images.example.org/1000000004/{w}x{h}bb.{f}"}}'),
	('hq', '1000000005', 'Ember Planner', 'org.example.emberplanner', 'iosSoftware', 'Ember Software', '3.4', 'https://images.example.org/1000000005/512x512bb.png', '{"id": "1000000005", "offers": [{"version": {"display": "3.4"}}], "artwork": {"url": "https://images.example.org/1000000005/{w}x{h}bb.{f}"}}');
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
	('hq', '2026-12-20', '1000000004', 'STDQ', 8, 7, 15),
	('hq', '2026-12-20', '1000000003', 'STDQ', 8, 7, 15),
	('hq', '2026-12-20', '1000000005', 'STDQ', 8, 12, 20),
	('hq', '2026-12-20', '1000000002', 'STDQ', 10, 17, 25),
	('hq', '2026-12-20', '1000000001', 'STDQ', 7, 18, 25);
INSERT INTO vpp.legacy_licenses VALUES
	('legacy', '9007199254742002', '1001', NULL, NULL, 'Associated', NULL, 'S2', NULL, NULL, NULL, '{}'),
	('legacy', '9007199254743003', '1001', NULL, NULL, 'Associated', NULL, 'S3', NULL, NULL, NULL, '{}'),
	('legacy', '9007199254744004', '1001', NULL, NULL, 'Associated', NULL, 'S4', NULL, NULL, NULL, '{}');
INSERT INTO vpp.legacy_users VALUES
	('legacy', '20', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '21', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '22', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '23', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '24', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '0', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '1', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '2', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '3', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '4', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '5', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '6', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '7', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '8', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '9', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '10', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '11', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '12', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '13', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '14', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '15', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '16', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '17', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '18', 'shared', 'Registered', NULL, NULL, '{}'),
	('legacy', '19', 'shared', 'Registered', NULL, NULL, '{}');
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
	('hq', '6000000001', '1000000001', 'ACTIVE', '2027-01-09', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000002', '1000000002', 'ACTIVE', '2027-04-19', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000003', '1000000003', 'ACTIVE', '2027-07-28', 7, 1, 2, 0, 9, 1, '{}');
INSERT INTO vpp.users VALUES
	('hq', 'user-000001', 'active', 1, 'Associated', 'user1@example.org', 'hash64db792e', '{}'),
	('hq', 'user-000002', 'active', 1, 'Associated', 'user2@example.org', 'hash11eee243', '{}'),
	('hq', 'user-000003', 'active', 1, 'Registered', 'user3@example.org', NULL, '{}'),
	('hq', 'user-000004', 'active', 1, 'Associated', 'user4@example.org', 'hash595e7178', '{}'),
	('hq', 'user-000005', 'active', 1, 'Associated', 'user5@example.org', 'hash39aaa78c', '{}'),
	('hq', 'user-000006', 'active', 1, 'Associated', 'user6@example.org', 'hash4763673b', '{}'),
	('hq', 'user-000007', 'Retired/hash56b596af', 1, 'Retired', 'user7@example.org', 'hash56b596af', '{}'),
	('hq', 'user-000000', 'active', 1, 'Associated', 'moved@example.org', 'hash6f87acd9', '{}');
SELECT pg_catalog.setval('mirror.changes_id_seq', 4, true);
SELECT pg_catalog.setval('mirror.epochs', 8, true);
SELECT pg_catalog.setval('mirror.runs_id_seq', 56, true);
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
ALTER TABLE ONLY vpp.apps
    ADD CONSTRAINT apps_pkey PRIMARY KEY (source, adam_id);
ALTER TABLE ONLY vpp.daily_usage
    ADD CONSTRAINT daily_usage_source_day_adam_id_pricing_param_key UNIQUE NULLS NOT DISTINCT (source, day, adam_id, pricing_param);
ALTER TABLE ONLY vpp.legacy_licenses
    ADD CONSTRAINT legacy_licenses_pkey PRIMARY KEY (source, license_id);
ALTER TABLE ONLY vpp.legacy_users
    ADD CONSTRAINT legacy_users_pkey PRIMARY KEY (source, user_id);
CREATE INDEX changes_by_time ON mirror.changes USING btree (source, endpoint, changed_at);
CREATE INDEX runs_by_source ON mirror.runs USING btree (source, id);
CREATE INDEX runs_in_progress ON mirror.runs USING btree (source) WHERE (outcome = 'running'::text);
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
