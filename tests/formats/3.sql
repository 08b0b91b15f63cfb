-- Format 3, as 7647121 wrote it: pg_dump --rows-per-insert=1000 --no-owner --no-comments. Never edit it.
SET check_function_bodies = false;
CREATE SCHEMA business;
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
CREATE FUNCTION rest.as_boolean(value jsonb) RETURNS boolean
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN CASE WHEN (jsonb_typeof(value) = 'boolean'::text) THEN (value)::boolean ELSE NULL::boolean END;
CREATE FUNCTION rest.is_date(value text) RETURNS boolean
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN ((value COLLATE "C") ~ '^(?!0000)([0-9]{4}-((0[13578]|1[02])-(0[1-9]|[12][0-9]|3[01])|(0[469]|11)-(0[1-9]|[12][0-9]|30)|02-(0[1-9]|1[0-9]|2[0-8]))|([0-9]{2}(0[48]|[2468][048]|[13579][26])|([02468][048]|[13579][26])00)-02-29)$'::text);
CREATE FUNCTION rest.as_date(value jsonb) RETURNS date
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN CASE WHEN rest.is_date((value #>> '{}'::text[])) THEN ((value #>> '{}'::text[]))::date ELSE NULL::date END;
CREATE FUNCTION rest.as_numeric(value jsonb) RETURNS numeric
    LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN CASE WHEN (jsonb_typeof(value) = 'number'::text) THEN (value)::numeric ELSE NULL::numeric END;
CREATE FUNCTION rest.as_timestamp(value jsonb) RETURNS timestamp without time zone
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN CASE WHEN (((substr((value #>> '{}'::text[]), 11) COLLATE "C") ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)?$'::text) AND rest.is_date("left"((value #>> '{}'::text[]), 10))) THEN ((value #>> '{}'::text[]))::timestamp without time zone ELSE NULL::timestamp without time zone END;
CREATE FUNCTION rest.as_timestamptz(value jsonb) RETURNS timestamp with time zone
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN CASE WHEN (((substr((value #>> '{}'::text[]), 11) COLLATE "C") ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)? ?([Zz]|[+-](0[0-9]|1[0-5])(:?[0-5][0-9])?)$'::text) AND rest.is_date("left"((value #>> '{}'::text[]), 10))) THEN ((value #>> '{}'::text[]))::timestamp with time zone ELSE NULL::timestamp with time zone END;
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
CREATE TABLE business.coverage (
    source text NOT NULL COLLATE pg_catalog."C",
    serial_number text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    description text,
    status text,
    payment_type text,
    starts_at timestamp with time zone,
    ends_at timestamp with time zone,
    canceled_at timestamp with time zone,
    renewable boolean,
    canceled boolean,
    extra jsonb NOT NULL
);
CREATE TABLE business.mdm_servers (
    source text NOT NULL COLLATE pg_catalog."C",
    id text NOT NULL COLLATE pg_catalog."C",
    name text,
    server_type text,
    extra jsonb NOT NULL
);
CREATE TABLE business.server_devices (
    source text NOT NULL COLLATE pg_catalog."C",
    server_id text NOT NULL COLLATE pg_catalog."C",
    serial_number text NOT NULL COLLATE pg_catalog."C",
    extra jsonb NOT NULL
);
CREATE VIEW business.device_servers AS
 SELECT a.source,
    a.serial_number AS device_id,
    string_agg(COALESCE(s.name, s.id), ', '::text ORDER BY s.name) AS server_name
   FROM (business.server_devices a
     JOIN business.mdm_servers s ON (((s.source = a.source) AND (s.id = a.server_id))))
  GROUP BY a.source, a.serial_number;
CREATE TABLE business.devices (
    source text NOT NULL COLLATE pg_catalog."C",
    serial_number text NOT NULL COLLATE pg_catalog."C",
    id text COLLATE pg_catalog."C",
    model text,
    product_family text,
    product_type text,
    capacity text,
    status text,
    order_number text,
    purchase_source_type text,
    ordered_at timestamp with time zone,
    added_at timestamp with time zone,
    updated_at timestamp with time zone,
    extra jsonb NOT NULL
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
    extra jsonb NOT NULL,
    awaits_enrolment boolean DEFAULT false NOT NULL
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
    corrected bigint DEFAULT 0 NOT NULL,
    read_at timestamp with time zone,
    full_due_after interval,
    full_read_took interval,
    added_at timestamp with time zone DEFAULT now() NOT NULL,
    failing_since timestamp with time zone
);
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
    token_restored_at timestamp with time zone,
    CONSTRAINT sources_token_fault_check CHECK ((token_fault = ANY (ARRAY['expired'::text, 'revoked'::text, 'invalid'::text])))
);
CREATE VIEW inventory.missing_parts AS
 SELECT s.source,
    part.endpoint,
    COALESCE(((s.settings -> 'switched_off'::text) ? part.endpoint), true) AS is_declared
   FROM (mirror.sources s
     CROSS JOIN LATERAL ( SELECT (jsonb_array_elements_text((s.settings -> 'switched_off'::text)) COLLATE "C") AS jsonb_array_elements_text
        UNION
         SELECT e.endpoint
           FROM mirror.endpoints e
          WHERE ((e.source = s.source) AND (NOT e.enabled) AND (((s.settings -> 'empty'::text) ? e.endpoint) IS NOT TRUE) AND (EXISTS ( SELECT
                   FROM inventory.devices d
                  WHERE ((d.source = e.source) AND ((d.endpoint = e.endpoint) OR (s.settings IS NULL))))))) part(endpoint))
  WHERE (s.kind = 'rest'::text);
CREATE TABLE inventory.past_signs (
    source text NOT NULL COLLATE pg_catalog."C",
    serial_key text NOT NULL COLLATE pg_catalog."C",
    last_seen_at timestamp with time zone,
    noticed_at timestamp with time zone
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
    unsettled_reason text,
    reach text,
    made_for bigint,
    unsettled_since timestamp with time zone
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
            WHEN (times.full_due_by < now()) THEN 'stale'::text
            WHEN (NOT c.settled) THEN 'unsettled'::text
            ELSE 'fresh'::text
        END AS state,
    e.last_success_at,
    (now() - times.read_at) AS age,
    e.due_at,
    e.last_attempt_at,
    COALESCE(e.last_error, ('deltas go on, but the last full read did not succeed: '::text || e.full_error),
        CASE
            WHEN (times.full_due_by < now()) THEN 'the full read is overdue, so removed rows may remain. `pagemirror sync` makes it.'::text
            ELSE NULL::text
        END) AS last_error,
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
    e.corrected,
    times.read_at,
    times.full_due_by
   FROM (((mirror.endpoints e
     JOIN mirror.sources s USING (source))
     LEFT JOIN mirror.checkpoints c USING (source, endpoint))
     CROSS JOIN LATERAL ( SELECT
                CASE
                    WHEN (e.last_success_at IS NOT NULL) THEN LEAST(e.read_at, e.last_success_at)
                    ELSE NULL::timestamp with time zone
                END AS "case",
            (((e.last_full_success_at + e.full_due_after) + '01:00:00'::interval) + ((2)::double precision * COALESCE(e.full_read_took, '00:00:00'::interval))) AS "?column?") times(read_at, full_due_by))
  WHERE e.enabled;
CREATE VIEW vpp.inventory_coverage AS
 SELECT s.source,
    array_agg(DISTINCT named.inventory) AS inventories,
    min(justify_hours(make_interval(secs => ((s.settings ->> 'silent_after'::text))::double precision))) AS silent_after,
    min(e.last_full_success_at) AS read_at,
    bool_and(((NOT (f.state IS DISTINCT FROM 'fresh'::text)) AND (EXISTS ( SELECT
           FROM inventory.devices d
          WHERE ((d.source = named.inventory) AND (inventory.serial_key(d.serial_number) IS NOT NULL)))))) AS is_fresh,
    COALESCE(array_agg(DISTINCT named.inventory) FILTER (WHERE (named.inventory IN ( SELECT missing_parts.source
           FROM inventory.missing_parts))), '{}'::text[]) AS incomplete
   FROM (((mirror.sources s
     CROSS JOIN LATERAL ( SELECT (jsonb_array_elements_text((s.settings -> 'inventories'::text)) COLLATE "C") AS jsonb_array_elements_text) named(inventory))
     LEFT JOIN mirror.freshness f ON ((f.source = named.inventory)))
     LEFT JOIN mirror.endpoints e ON (((e.source = f.source) AND (e.endpoint = f.endpoint))))
  GROUP BY s.source;
CREATE VIEW business.unenrolled_devices AS
 WITH trusted AS MATERIALIZED (
         SELECT inventory_coverage.source,
            inventory_coverage.inventories
           FROM vpp.inventory_coverage
          WHERE (inventory_coverage.is_fresh AND (inventory_coverage.incomplete = '{}'::text[]))
        )
 SELECT d.source,
    d.serial_number,
    d.model,
    ( SELECT s.server_name
           FROM business.device_servers s
          WHERE ((s.source = d.source) AND (s.device_id = d.id))) AS server_name,
    d.added_at,
    ( SELECT max(seen.last_seen_at) AS max
           FROM ( SELECT devices.source,
                    devices.last_seen_at
                   FROM inventory.devices
                  WHERE (inventory.serial_key(devices.serial_number) = inventory.serial_key(d.serial_number))
                UNION ALL
                 SELECT past_signs.source,
                    past_signs.last_seen_at
                   FROM inventory.past_signs
                  WHERE (past_signs.serial_key = inventory.serial_key(d.serial_number))
         OFFSET 0) seen
          WHERE (seen.source = ANY (t.inventories))) AS last_seen_at
   FROM ((trusted t
     CROSS JOIN LATERAL ( SELECT devices.serial_number
           FROM business.devices
          WHERE ((devices.source = t.source) AND (devices.added_at < (now() - '7 days'::interval)))
        EXCEPT
         SELECT (devices.serial_number COLLATE "C") AS serial_number
           FROM inventory.devices
          WHERE ((devices.source = ANY (t.inventories)) AND devices.enrolled)) unmatched)
     CROSS JOIN LATERAL ( SELECT devices.source,
            devices.serial_number,
            devices.id,
            devices.model,
            devices.product_family,
            devices.product_type,
            devices.capacity,
            devices.status,
            devices.order_number,
            devices.purchase_source_type,
            devices.ordered_at,
            devices.added_at,
            devices.updated_at,
            devices.extra
           FROM business.devices
          WHERE ((devices.source = t.source) AND (devices.serial_number = unmatched.serial_number))
         OFFSET 0) d)
  WHERE (NOT (EXISTS ( SELECT
           FROM ( SELECT devices.source,
                    devices.endpoint,
                    devices.id,
                    devices.serial_number,
                    devices.name,
                    devices.model,
                    devices.user_name,
                    devices.enrolled,
                    devices.last_seen_at,
                    devices.extra,
                    devices.awaits_enrolment
                   FROM inventory.devices
                  WHERE (inventory.serial_key(devices.serial_number) = inventory.serial_key(d.serial_number))
                 OFFSET 0) i
          WHERE ((i.source = ANY (t.inventories)) AND COALESCE(i.enrolled, (NOT i.awaits_enrolment))))));
CREATE TABLE mirror.asked_parents (
    source text NOT NULL COLLATE pg_catalog."C",
    endpoint text NOT NULL COLLATE pg_catalog."C",
    parent_id text NOT NULL COLLATE pg_catalog."C",
    outcome text NOT NULL,
    error text,
    asked_at timestamp with time zone NOT NULL,
    asked_by bigint NOT NULL,
    read_at timestamp with time zone,
    due_at timestamp with time zone,
    digest bigint,
    reach text
);
CREATE VIEW business.warranties AS
 SELECT d.source,
    d.serial_number,
        CASE
            WHEN (asked.read_at IS NULL) THEN 'not_checked'::text
            WHEN (plans.ends_at IS NULL) THEN 'none'::text
            WHEN (plans.ends_at <= now()) THEN 'ended'::text
            WHEN (plans.renews OR (plans.ends_at > (now() + '90 days'::interval))) THEN 'covered'::text
            ELSE 'ending'::text
        END AS state,
    NULLIF(NULLIF(plans.ends_at, 'infinity'::timestamp with time zone), '-infinity'::timestamp with time zone) AS covered_until,
    asked.read_at AS checked_at
   FROM ((business.devices d
     LEFT JOIN mirror.asked_parents asked ON (((asked.source = d.source) AND (asked.endpoint = 'coverage'::text) AND (asked.parent_id = d.serial_number))))
     LEFT JOIN ( SELECT coverage.source,
            coverage.serial_number,
            max(
                CASE
                    WHEN (coverage.status IS DISTINCT FROM 'INACTIVE'::text) THEN COALESCE(coverage.ends_at, coverage.canceled_at, 'infinity'::timestamp with time zone)
                    WHEN (LEAST(coverage.ends_at, coverage.canceled_at) <= now()) THEN LEAST(coverage.ends_at, coverage.canceled_at)
                    ELSE '-infinity'::timestamp with time zone
                END) AS ends_at,
            bool_or(((coverage.status = 'ACTIVE'::text) AND coverage.renewable AND (coverage.canceled IS NOT TRUE) AND (coverage.ends_at > now()))) AS renews
           FROM business.coverage
          GROUP BY coverage.source, coverage.serial_number) plans ON (((plans.source = d.source) AND (plans.serial_number = d.serial_number))));
CREATE TABLE vpp.assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    adam_id text NOT NULL COLLATE pg_catalog."C",
    pricing_param text COLLATE pg_catalog."C",
    serial_number text COLLATE pg_catalog."C",
    client_user_id text COLLATE pg_catalog."C",
    extra jsonb DEFAULT '{}'::jsonb NOT NULL
);
ALTER TABLE ONLY vpp.assignments REPLICA IDENTITY FULL;
CREATE VIEW business.device_overview AS
 WITH unenrolled AS MATERIALIZED (
         SELECT unenrolled_devices.source,
            unenrolled_devices.serial_number
           FROM business.unenrolled_devices
        )
 SELECT d.source,
    d.serial_number,
    d.model,
    d.product_family,
    d.order_number,
    d.ordered_at,
    d.added_at,
    ( SELECT s.server_name
           FROM business.device_servers s
          WHERE ((s.source = d.source) AND (s.device_id = d.id))) AS server_name,
        CASE
            WHEN ((d.source, d.serial_number) IN ( SELECT unenrolled.source,
                unenrolled.serial_number
               FROM unenrolled)) THEN 'not_enrolled'::text
            WHEN ( SELECT bool_or(i.enrolled) FILTER (WHERE ( SELECT ((s.settings -> 'inventories'::text) ? i.source)
                       FROM mirror.sources s
                      WHERE (s.source = d.source))) AS bool_or
               FROM inventory.devices i
              WHERE (inventory.serial_key(i.serial_number) = inventory.serial_key(d.serial_number))) THEN 'enrolled'::text
            WHEN (d.added_at >= (now() - '7 days'::interval)) THEN 'new'::text
            ELSE 'unknown'::text
        END AS enrolment,
    w.state AS warranty,
    w.covered_until,
    w.checked_at,
    ( SELECT count(*) AS count
           FROM vpp.assignments a
          WHERE (a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)]))) AS licenses
   FROM (business.devices d
     JOIN business.warranties w USING (source, serial_number));
CREATE TABLE business.past_devices (
    source text NOT NULL COLLATE pg_catalog."C",
    serial_key text NOT NULL COLLATE pg_catalog."C",
    released_at timestamp with time zone NOT NULL
);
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
CREATE TABLE mirror.alert_targets (
    target text NOT NULL COLLATE pg_catalog."C",
    news jsonb,
    digest text,
    message_id text,
    composed_at timestamp with time zone,
    is_in_flight boolean DEFAULT false NOT NULL,
    failures integer DEFAULT 0 NOT NULL,
    error text,
    failing_since timestamp with time zone,
    retry_at timestamp with time zone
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
CREATE VIEW mirror.conditions AS
 SELECT sources.source,
    c.event,
    (''::text COLLATE "C") AS subject,
    c.stage,
    c.is_due,
    jsonb_build_object('expires_at', sources.token_expires_at) AS facts
   FROM mirror.sources,
    LATERAL ( SELECT min(days.days) AS min
           FROM unnest('{30,14,7,1}'::integer[]) days(days)
          WHERE (sources.token_expires_at <= (now() + ((days.days)::double precision * '24:00:00'::interval)))) nearest(days),
    LATERAL ( VALUES ('token.dead'::text,0,(sources.token_fault IS NOT NULL),true), ('token.expiring'::text,nearest.days,(nearest.days IS NOT NULL),(sources.token_fault IS NULL))) c(event, stage, holds, is_due)
  WHERE c.holds
UNION ALL
 SELECT f.source,
    c.event,
    f.endpoint AS subject,
    0 AS stage,
    (c.is_due IS TRUE) AS is_due,
    jsonb_build_object('endpoint', f.endpoint, 'read_at', f.read_at, 'cause',
        CASE
            WHEN (c.event = 'sync.unsettled'::text) THEN f.unsettled_reason
            ELSE f.last_error
        END) AS facts
   FROM (((mirror.freshness f
     JOIN mirror.sources s USING (source))
     JOIN mirror.endpoints e USING (source, endpoint))
     LEFT JOIN mirror.checkpoints k USING (source, endpoint)),
    LATERAL ( SELECT ((s.token_fault IS NOT NULL) OR (((s.token_restored_at >= (now() - '00:30:00'::interval)) AND (s.token_restored_at <= now())) IS TRUE)) AS "?column?") t(is_tokens_fault),
    LATERAL ( SELECT LEAST((f.due_at + '00:15:00'::interval), f.full_due_by,
                CASE
                    WHEN (f.last_success_at IS NULL) THEN GREATEST(e.added_at, ( SELECT max(p.read_at) AS max
                       FROM mirror.asked_parents p
                      WHERE ((p.source = e.source) AND (p.endpoint = e.endpoint))))
                    ELSE NULL::timestamp with time zone
                END) AS "least") d(stale_since),
    LATERAL ( VALUES ('sync.held'::text,f.held,true), ('sync.stale'::text,(d.stale_since < now()),((d.stale_since < (now() - '00:15:00'::interval)) AND (NOT f.held) AND (NOT t.is_tokens_fault))), ('sync.failing'::text,(f.state = 'failing'::text),((e.failing_since < (now() - '06:00:00'::interval)) AND (NOT t.is_tokens_fault))), ('sync.unsettled'::text,(NOT f.settled),((k.unsettled_since < (now() - '06:00:00'::interval)) AND (NOT t.is_tokens_fault)))) c(event, holds, is_due)
  WHERE (c.holds AND (f.state <> ALL (ARRAY['fresh'::text, 'unavailable'::text])))
UNION ALL
 SELECT a.source,
    c.event,
    concat_ws(' '::text, a.adam_id, a.pricing_param) AS subject,
    0 AS stage,
    (a.available_count <= c.threshold) AS is_due,
    jsonb_build_object('adam_id', a.adam_id, 'left', a.available_count, 'total', a.total_count, 'name', ( SELECT app.name
           FROM vpp.apps app
          WHERE ((app.source = a.source) AND (app.adam_id = a.adam_id)))) AS facts
   FROM vpp.assets a,
    LATERAL ( VALUES ('licenses.low'::text,(a.total_count / 10),GREATEST((2)::bigint, (a.total_count / 20))), ('licenses.none_left'::text,0,LEAST((9)::bigint, GREATEST((2)::bigint, (a.total_count / 100))))) c(event, threshold, margin)
  WHERE ((NOT a.unlimited) AND (a.total_count > 0) AND (a.available_count <= ((a.total_count / 6) + 2)) AND (a.available_count <= LEAST((c.threshold + c.margin), (a.total_count - 1))) AND (a.source IN ( SELECT endpoints.source
           FROM mirror.endpoints
          WHERE ((endpoints.endpoint = 'assets'::text) AND endpoints.enabled))));
CREATE SEQUENCE mirror.epochs
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE mirror.pruning (
    is_the_row boolean DEFAULT true NOT NULL,
    looked_at timestamp with time zone DEFAULT now() NOT NULL,
    paused_until timestamp with time zone,
    CONSTRAINT pruning_is_the_row_check CHECK (is_the_row)
);
CREATE VIEW mirror.quiet_devices AS
 SELECT quiet.source,
    quiet.serial_number
   FROM unnest(ARRAY( WITH locations AS MATERIALIZED (
                 SELECT inventory_coverage.source,
                    inventory_coverage.inventories,
                    ((inventory_coverage.read_at - inventory_coverage.silent_after) + '02:00:00'::interval) AS seen_since
                   FROM vpp.inventory_coverage
                  WHERE inventory_coverage.is_fresh
                )
         SELECT ROW(l.source, held.serial_number) AS "row"
           FROM (locations l
             CROSS JOIN LATERAL ( SELECT DISTINCT a.serial_number
                   FROM vpp.assignments a
                  WHERE (a.source = l.source)) held)
          WHERE (NOT (EXISTS ( SELECT
                   FROM inventory.devices d
                  WHERE ((d.serial_number = held.serial_number) AND (d.source = ANY (l.inventories)) AND d.enrolled AND (d.last_seen_at > l.seen_since))))))) quiet(source text COLLATE "C", serial_number text COLLATE "C");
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
CREATE UNLOGGED TABLE mirror.staged_rows (
    staging bigint NOT NULL,
    "position" bigint NOT NULL,
    pass integer NOT NULL,
    source text NOT NULL COLLATE pg_catalog."C",
    group_key text COLLATE pg_catalog."C",
    first_holder text COLLATE pg_catalog."C",
    second_holder text COLLATE pg_catalog."C",
    cells text[] NOT NULL
)
WITH (autovacuum_analyze_threshold='2000000000');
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
CREATE TABLE mirror.told_alerts (
    target text NOT NULL COLLATE pg_catalog."C",
    source text NOT NULL COLLATE pg_catalog."C",
    event text NOT NULL,
    subject text NOT NULL COLLATE pg_catalog."C",
    stage integer NOT NULL,
    facts jsonb NOT NULL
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
    data jsonb NOT NULL,
    parent_id text COLLATE pg_catalog."C"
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
CREATE TABLE vpp.latest_assignments (
    source text NOT NULL COLLATE pg_catalog."C",
    serial_key text NOT NULL COLLATE pg_catalog."C",
    assigned_at timestamp with time zone NOT NULL
);
CREATE VIEW vpp.device_signs AS
 WITH coverage AS MATERIALIZED (
         SELECT v.source,
            v.inventories,
            v.silent_after,
            v.read_at,
            v.is_fresh,
            v.incomplete,
            (v.read_at > c_1.history_from) AS is_read_since_first_load
           FROM (vpp.inventory_coverage v
             LEFT JOIN mirror.checkpoints c_1 ON (((c_1.source = v.source) AND (c_1.endpoint = 'assignments'::text))))
        )
 SELECT held.source,
    held.serial_number,
    records.listed_in,
    past.once_listed_in,
    records.enrolled,
    records.has_undated_record,
    GREATEST(records.last_seen_at, past.last_seen_at) AS last_seen_at,
    licence.assigned_at,
    GREATEST(records.last_seen_at, past.last_seen_at, past.noticed_at, licence.assigned_at) AS last_sign_at,
    c.silent_after,
    c.read_at,
    c.is_fresh,
    c.incomplete,
    c.is_read_since_first_load
   FROM ((((( SELECT DISTINCT assignments.source,
            assignments.serial_number
           FROM vpp.assignments) held
     JOIN coverage c USING (source))
     CROSS JOIN LATERAL ( SELECT COALESCE(array_agg(DISTINCT d.source) FILTER (WHERE d.is_read), '{}'::text[]) AS listed_in,
            max(d.last_seen_at) AS last_seen_at,
                CASE
                    WHEN bool_or(d.enrolled) THEN true
                    WHEN (bool_and((d.enrolled IS FALSE)) AND bool_or(d.is_read)) THEN false
                    ELSE NULL::boolean
                END AS enrolled,
            COALESCE(bool_or(((d.last_seen_at IS NULL) AND (d.enrolled IS NOT FALSE) AND (NOT d.awaits_enrolment))), false) AS has_undated_record
           FROM ( SELECT d_1.source,
                    d_1.endpoint,
                    d_1.id,
                    d_1.serial_number,
                    d_1.name,
                    d_1.model,
                    d_1.user_name,
                    d_1.enrolled,
                    d_1.last_seen_at,
                    d_1.extra,
                    d_1.awaits_enrolment,
                    ( SELECT e.enabled
                           FROM mirror.endpoints e
                          WHERE ((e.source = d_1.source) AND (e.endpoint = d_1.endpoint))) AS is_read
                   FROM inventory.devices d_1
                  WHERE (inventory.serial_key(d_1.serial_number) = inventory.serial_key(held.serial_number))
                 OFFSET 0) d
          WHERE (d.source = ANY (c.inventories))) records)
     CROSS JOIN LATERAL ( SELECT COALESCE(array_agg(p.source ORDER BY p.source), '{}'::text[]) AS once_listed_in,
            max(p.last_seen_at) AS last_seen_at,
            max(p.noticed_at) AS noticed_at
           FROM inventory.past_signs p
          WHERE ((p.serial_key = inventory.serial_key(held.serial_number)) AND (p.source = ANY (c.inventories)))) past)
     CROSS JOIN LATERAL ( SELECT max(a.assigned_at) AS assigned_at
           FROM vpp.latest_assignments a
          WHERE (a.serial_key = inventory.serial_key(held.serial_number))) licence)
  WHERE (inventory.serial_key(held.serial_number) IS NOT NULL);
CREATE VIEW vpp.device_evidence AS
 SELECT signs.source,
    signs.serial_number,
        CASE
            WHEN (NOT signs.is_fresh) THEN 'inventory_not_fresh'::text
            WHEN (((signs.enrolled IS FALSE) OR ((signs.listed_in = '{}'::text[]) AND (signs.enrolled IS NULL))) AND (signs.incomplete <@ signs.listed_in) AND (release.released_at > COALESCE(signs.last_sign_at, '-infinity'::timestamp with time zone))) THEN 'device_released'::text
            WHEN ((signs.enrolled IS FALSE) AND (signs.incomplete <@ signs.listed_in) AND (quiet.quiet_for >= LEAST(signs.silent_after, '7 days'::interval))) THEN 'device_unenrolled'::text
            WHEN (quiet.quiet_for < signs.silent_after) THEN 'recent_sign'::text
            WHEN (NOT (signs.incomplete <@ signs.listed_in)) THEN 'inventory_incomplete'::text
            WHEN signs.has_undated_record THEN 'no_date'::text
            WHEN (signs.listed_in <> '{}'::text[]) THEN 'device_silent'::text
            WHEN signs.is_read_since_first_load THEN 'device_unknown'::text
            ELSE 'not_looked_for'::text
        END AS verdict,
    signs.listed_in,
    signs.once_listed_in,
    signs.enrolled,
    signs.last_seen_at,
    signs.assigned_at,
    signs.last_sign_at,
    signs.silent_after,
    release.released_at
   FROM vpp.device_signs signs,
    LATERAL ( SELECT
                CASE
                    WHEN (signs.last_sign_at IS NULL) THEN signs.silent_after
                    ELSE (signs.read_at - signs.last_sign_at)
                END AS "case") quiet(quiet_for),
    LATERAL ( SELECT ( SELECT p.released_at
                   FROM business.past_devices p
                  WHERE ((p.serial_key = inventory.serial_key(signs.serial_number)) AND (p.source = ( SELECT (s.settings ->> 'organisation'::text)
                           FROM mirror.sources s
                          WHERE (s.source = signs.source))) AND ( SELECT (f.state = 'fresh'::text)
                           FROM mirror.freshness f
                          WHERE ((f.source = p.source) AND (f.endpoint = 'devices'::text))) AND (( SELECT count(*) FILTER (WHERE (d.source = p.source)) AS count
                           FROM business.devices d
                          WHERE (inventory.serial_key(d.serial_number) = p.serial_key)) = 0))) AS released_at) release(released_at);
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
 WITH gone AS MATERIALIZED (
         SELECT e.source,
            e.serial_number,
            e.verdict,
            e.last_seen_at
           FROM (mirror.quiet_devices q
             CROSS JOIN LATERAL ( SELECT e_1.source,
                    e_1.serial_number,
                    e_1.verdict,
                    e_1.last_seen_at
                   FROM vpp.device_evidence e_1
                  WHERE ((e_1.source = q.source) AND (e_1.serial_number = q.serial_number))
                 OFFSET 0) e)
          WHERE starts_with(e.verdict, 'device_'::text)
        ), unused AS (
         SELECT s.source,
            s.adam_id,
            s.pricing_param,
            s.serial_number,
            s.client_user_id,
            d.verdict AS reason,
            d.last_seen_at
           FROM (gone d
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
INSERT INTO business.coverage VALUES
	('owned', 'SN0000', 'SN0000-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0001', 'SN0001-0', 'Limited Warranty', 'INACTIVE', NULL, '2025-10-08 00:00:00+00', '2026-10-08 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0002', 'SN0002-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0002', 'SN0002-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2029-12-04 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0003', 'SN0003-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0003', 'SN0003-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2029-12-04 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0005', 'SN0005-0', 'Limited Warranty', 'INACTIVE', NULL, '2023-09-17 00:00:00+00', '2024-09-16 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0006', 'SN0006-0', 'Limited Warranty', 'INACTIVE', NULL, '2024-12-30 00:00:00+00', '2025-12-30 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0006', 'SN0006-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2024-12-30 00:00:00+00', '2027-12-30 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0007', 'SN0007-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-02-26 00:00:00+00', '2027-02-26 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0008', 'SN0008-0', 'Limited Warranty', 'INACTIVE', NULL, '2025-05-20 00:00:00+00', '2026-05-20 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0008', 'SN0008-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2025-05-20 00:00:00+00', '2028-05-19 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0009', 'SN0009-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0009', 'SN0009-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2029-12-04 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0010', 'SN0010-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-02-26 00:00:00+00', '2027-02-26 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0011', 'SN0011-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0011', 'SN0011-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2029-12-04 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0012', 'SN0012-0', 'Limited Warranty', 'INACTIVE', NULL, '2024-12-30 00:00:00+00', '2025-12-30 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0013', 'SN0013-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2027-12-05 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0013', 'SN0013-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-12-05 00:00:00+00', '2029-12-04 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0014', 'SN0014-0', 'Limited Warranty', 'INACTIVE', NULL, '2023-09-17 00:00:00+00', '2024-09-16 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0015', 'SN0015-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-02-26 00:00:00+00', '2027-02-26 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0015', 'SN0015-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-02-26 00:00:00+00', '2029-02-25 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0016', 'SN0016-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-07-17 00:00:00+00', '2027-07-17 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0016', 'SN0016-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-07-17 00:00:00+00', '2029-07-16 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0017', 'SN0017-0', 'Limited Warranty', 'INACTIVE', NULL, '2024-12-30 00:00:00+00', '2025-12-30 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0017', 'SN0017-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2024-12-30 00:00:00+00', '2027-12-30 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0018', 'SN0018-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-04-14 00:00:00+00', '2027-04-14 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0018', 'SN0018-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-04-14 00:00:00+00', '2029-04-13 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0019', 'SN0019-0', 'Limited Warranty', 'ACTIVE', NULL, '2026-09-02 00:00:00+00', '2027-09-02 00:00:00+00', NULL, false, false, '{}'),
	('owned', 'SN0019', 'SN0019-1', 'AppleCare+ for Schools', 'ACTIVE', NULL, '2026-09-02 00:00:00+00', '2029-09-01 00:00:00+00', NULL, false, false, '{}');
INSERT INTO business.devices VALUES
	('owned', 'SN0000', 'SN0000', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0000", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0001', 'SN0001', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-25281', 'RESELLER', '2025-09-29 00:00:00+00', '2025-10-08 00:00:00+00', '2025-10-08 00:00:00+00', '{"id": "SN0001", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0002', 'SN0002', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0002", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0003', 'SN0003', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0003", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0004', 'SN0004', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26198', 'RESELLER', '2026-07-08 00:00:00+00', '2026-07-17 00:00:00+00', '2026-07-17 00:00:00+00', '{"id": "SN0004", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0005', 'SN0005', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-23260', 'RESELLER', '2023-09-08 00:00:00+00', '2023-09-17 00:00:00+00', '2023-09-17 00:00:00+00', '{"id": "SN0005", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0006', 'SN0006', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24365', 'RESELLER', '2024-12-21 00:00:00+00', '2024-12-30 00:00:00+00', '2024-12-30 00:00:00+00', '{"id": "SN0006", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0007', 'SN0007', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-26057', 'RESELLER', '2026-02-17 00:00:00+00', '2026-02-26 00:00:00+00', '2026-02-26 00:00:00+00', '{"id": "SN0007", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0008', 'SN0008', 'iPad Air', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-25140', 'RESELLER', '2025-05-11 00:00:00+00', '2025-05-20 00:00:00+00', '2025-05-20 00:00:00+00', '{"id": "SN0008", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0009', 'SN0009', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0009", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0010', 'SN0010', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-26057', 'RESELLER', '2026-02-17 00:00:00+00', '2026-02-26 00:00:00+00', '2026-02-26 00:00:00+00', '{"id": "SN0010", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0011', 'SN0011', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0011", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0012', 'SN0012', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24365', 'RESELLER', '2024-12-21 00:00:00+00', '2024-12-30 00:00:00+00', '2024-12-30 00:00:00+00', '{"id": "SN0012", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0013', 'SN0013', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0013", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0014', 'SN0014', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-23260', 'RESELLER', '2023-09-08 00:00:00+00', '2023-09-17 00:00:00+00', '2023-09-17 00:00:00+00', '{"id": "SN0014", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0015', 'SN0015', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-26057', 'RESELLER', '2026-02-17 00:00:00+00', '2026-02-26 00:00:00+00', '2026-02-26 00:00:00+00', '{"id": "SN0015", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0016', 'SN0016', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26198', 'RESELLER', '2026-07-08 00:00:00+00', '2026-07-17 00:00:00+00', '2026-07-17 00:00:00+00', '{"id": "SN0016", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0017', 'SN0017', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24365', 'RESELLER', '2024-12-21 00:00:00+00', '2024-12-30 00:00:00+00', '2024-12-30 00:00:00+00', '{"id": "SN0017", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0018', 'SN0018', 'iPad Air', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26104', 'RESELLER', '2026-04-05 00:00:00+00', '2026-04-14 00:00:00+00', '2026-04-14 00:00:00+00', '{"id": "SN0018", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0019', 'SN0019', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26245', 'RESELLER', '2026-08-24 00:00:00+00', '2026-09-02 00:00:00+00', '2026-09-02 00:00:00+00', '{"id": "SN0019", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0020', 'SN0020', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0020", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0021', 'SN0021', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-23307', 'RESELLER', '2023-10-25 00:00:00+00', '2023-11-03 00:00:00+00', '2023-11-03 00:00:00+00', '{"id": "SN0021", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0022', 'SN0022', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26151', 'RESELLER', '2026-05-22 00:00:00+00', '2026-05-31 00:00:00+00', '2026-05-31 00:00:00+00', '{"id": "SN0022", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0023', 'SN0023', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0023", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0024', 'SN0024', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-23025', 'RESELLER', '2023-01-16 00:00:00+00', '2023-01-25 00:00:00+00', '2023-01-25 00:00:00+00', '{"id": "SN0024", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0025', 'SN0025', 'iPad Air', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-25140', 'RESELLER', '2025-05-11 00:00:00+00', '2025-05-20 00:00:00+00', '2025-05-20 00:00:00+00', '{"id": "SN0025", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0026', 'SN0026', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-24130', 'RESELLER', '2024-04-30 00:00:00+00', '2024-05-09 00:00:00+00', '2024-05-09 00:00:00+00', '{"id": "SN0026", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0027', 'SN0027', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24365', 'RESELLER', '2024-12-21 00:00:00+00', '2024-12-30 00:00:00+00', '2024-12-30 00:00:00+00', '{"id": "SN0027", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0028', 'SN0028', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24318', 'RESELLER', '2024-11-04 00:00:00+00', '2024-11-13 00:00:00+00', '2024-11-13 00:00:00+00', '{"id": "SN0028", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0029', 'SN0029', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-25328', 'RESELLER', '2025-11-15 00:00:00+00', '2025-11-24 00:00:00+00', '2025-11-24 00:00:00+00', '{"id": "SN0029", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0030', 'SN0030', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-26057', 'RESELLER', '2026-02-17 00:00:00+00', '2026-02-26 00:00:00+00', '2026-02-26 00:00:00+00', '{"id": "SN0030", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0031', 'SN0031', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'UNASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0031", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0032', 'SN0032', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0032", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0033', 'SN0033', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-23260', 'RESELLER', '2023-09-08 00:00:00+00', '2023-09-17 00:00:00+00', '2023-09-17 00:00:00+00', '{"id": "SN0033", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0034', 'SN0034', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24365', 'RESELLER', '2024-12-21 00:00:00+00', '2024-12-30 00:00:00+00', '2024-12-30 00:00:00+00', '{"id": "SN0034", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0035', 'SN0035', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-24130', 'RESELLER', '2024-04-30 00:00:00+00', '2024-05-09 00:00:00+00', '2024-05-09 00:00:00+00', '{"id": "SN0035", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0036', 'SN0036', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-24224', 'RESELLER', '2024-08-02 00:00:00+00', '2024-08-11 00:00:00+00', '2024-08-11 00:00:00+00', '{"id": "SN0036", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0037', 'SN0037', 'iPad (10th generation)', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26339', 'RESELLER', '2026-11-26 00:00:00+00', '2026-12-05 00:00:00+00', '2026-12-05 00:00:00+00', '{"id": "SN0037", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0038', 'SN0038', 'iPad Air', 'iPad', NULL, '64GB', 'ASSIGNED', 'PO-26104', 'RESELLER', '2026-04-05 00:00:00+00', '2026-04-14 00:00:00+00', '2026-04-14 00:00:00+00', '{"id": "SN0038", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}'),
	('owned', 'SN0039', 'SN0039', 'MacBook Air', 'Mac', NULL, '64GB', 'ASSIGNED', 'PO-24130', 'RESELLER', '2024-04-30 00:00:00+00', '2024-05-09 00:00:00+00', '2024-05-09 00:00:00+00', '{"id": "SN0039", "attributes": {"imei": [], "color": "", "releasedFromOrgDateTime": null}}');
INSERT INTO business.mdm_servers VALUES
	('owned', 'S0', 'School MDM', 'MDM', '{"id": "S0"}'),
	('owned', 'S1', 'Library', 'MDM', '{"id": "S1"}');
INSERT INTO business.server_devices VALUES
	('owned', 'S0', 'SN0000', '{}'),
	('owned', 'S0', 'SN0001', '{}'),
	('owned', 'S0', 'SN0002', '{}'),
	('owned', 'S0', 'SN0003', '{}'),
	('owned', 'S0', 'SN0004', '{}'),
	('owned', 'S0', 'SN0005', '{}'),
	('owned', 'S0', 'SN0006', '{}'),
	('owned', 'S0', 'SN0007', '{}'),
	('owned', 'S0', 'SN0008', '{}'),
	('owned', 'S0', 'SN0009', '{}'),
	('owned', 'S0', 'SN0010', '{}'),
	('owned', 'S0', 'SN0011', '{}'),
	('owned', 'S0', 'SN0012', '{}'),
	('owned', 'S0', 'SN0013', '{}'),
	('owned', 'S0', 'SN0014', '{}'),
	('owned', 'S0', 'SN0015', '{}'),
	('owned', 'S0', 'SN0016', '{}'),
	('owned', 'S0', 'SN0017', '{}'),
	('owned', 'S0', 'SN0018', '{}'),
	('owned', 'S0', 'SN0019', '{}'),
	('owned', 'S0', 'SN0020', '{}'),
	('owned', 'S0', 'SN0021', '{}'),
	('owned', 'S0', 'SN0022', '{}'),
	('owned', 'S0', 'SN0023', '{}'),
	('owned', 'S0', 'SN0024', '{}'),
	('owned', 'S0', 'SN0025', '{}'),
	('owned', 'S0', 'SN0026', '{}'),
	('owned', 'S0', 'SN0027', '{}'),
	('owned', 'S0', 'SN0028', '{}'),
	('owned', 'S0', 'SN0029', '{}'),
	('owned', 'S0', 'SN0030', '{}'),
	('owned', 'S0', 'SN0032', '{}'),
	('owned', 'S0', 'SN0033', '{}'),
	('owned', 'S0', 'SN0034', '{}'),
	('owned', 'S0', 'SN0035', '{}'),
	('owned', 'S0', 'SN0036', '{}'),
	('owned', 'S0', 'SN0037', '{}'),
	('owned', 'S0', 'SN0038', '{}'),
	('owned', 'S0', 'SN0039', '{}');
INSERT INTO mirror._sqlx_migrations VALUES
	(1, 'mirror', '2026-12-25 04:22:17.776011+00', true, '\x88146d653a78ddd86edef4e0adb3fb9c61f01066955b2b6761f1f81e37e5dae627e75a9fa6190a8c4287c435fbe0e0ed', 9933153),
	(2, 'vpp', '2026-12-25 04:22:17.786427+00', true, '\xa79a8f44af8f706fe62bdc9a25c2dc1d36fcf529977c1cb25c5b402ce39a75f04ff60dba24ebfb8c6d2a7dbf3324d648', 8169531),
	(3, 'vpp views', '2026-12-25 04:22:17.795021+00', true, '\x8bfd886aa131aa450b42ef57d38fd24796aa2ce28c5670e3b08e2933def49f5e6f48b9dc50dd0042c92438d7359c786f', 5534419),
	(4, 'fleetio', '2026-12-25 04:22:17.800762+00', true, '\xd8a2852f99828aa3a55c09051138b3bddfc361832eef4701d0cf631eb6199989b9013f38be5067a6ba65c861f2e300bf', 8357502),
	(5, 'music', '2026-12-25 04:22:17.809384+00', true, '\x75ac57dbbc672dee0397dbe818a241e5df3cec64d40c2d064bfefde20d7c2bd670aaeba436d682756e802addf2dd787a', 4825081),
	(6, 'staging', '2026-12-25 04:22:17.814604+00', true, '\xf3b5e9f1895e23e8e8a4c5ebd74c3a5a51b857588bb5665e22c769c47520a56144da359ce7d1cadd4b1e1d792faff030', 5867916),
	(7, 'full reads', '2026-12-25 04:22:17.820687+00', true, '\xeca384313f6d607147d389b19997d89a171f6922ce8dc0f3a2c5130775fccefe29537fe77dd30f785572ebdf676ddd89', 1629541),
	(8, 'repairs', '2026-12-25 04:22:17.822445+00', true, '\xb90334060eb7324c7587a477788006e5cf3cec9bd0bff15668a2867f94ca9f8dcb44660b5d5be67ae12cb63f9fe6b482', 2505569),
	(9, 'shared databases', '2026-12-25 04:22:17.825086+00', true, '\xa677caa40b37ae174addbac1c9f0d559db07fa25de39dbb7a9e5dfa0e06231c795b6510b41fa740097d999a58358bb1a', 1879665),
	(10, 'corrections', '2026-12-25 04:22:17.827095+00', true, '\x800d3fac6b0d464d851c5cf03fad1a2163a7ea57876dd1e1d3173e877812a885babef466520b7368abbbcb5883d6cb61', 1866546),
	(11, 'declared sources', '2026-12-25 04:22:17.829087+00', true, '\xf07b06e8c4ef4c7fa28153083d18efbdce5ea7d58247eec50a421d715ba15108bcf85f73676bf56f1112bff8c4fa564c', 6036067),
	(12, 'assignment history', '2026-12-25 04:22:17.835472+00', true, '\x9741fad8c26a4986349c53f48ec88b5b41680ae218197e0b7c7bdf1697113bef5d067791e55d9e4740d836204037bb0d', 1850551),
	(13, 'reach', '2026-12-25 04:22:17.837448+00', true, '\x4ba99d9e7b18dde944ff41f33e5df112f9433eb92ba45e47c3028c6b954a73f2db3c41efc56eaf54af3616cb8231e13e', 469380),
	(14, 'evidence', '2026-12-25 04:22:17.83802+00', true, '\xf860088c26dfcb707d34a3782947457d9cfcb5257abf5fbdceadfcadb7f02e763627f06da2e38227914aa1e658bf9170', 8995083),
	(15, 'checkpoint origin', '2026-12-25 04:22:17.847325+00', true, '\x0b1105dc456da463e3f6e41d5d9b38625b5d99e3b97b2726b89541b0e3f511fc26c9c7effc455ae9c612a155baa367eb', 460377),
	(16, 'read times', '2026-12-25 04:22:17.847879+00', true, '\x09ba345194dc45d8e4b15c5626071a976aa90aecb1d9e13463ed577b66cf0ca22274a19e469ac68e892ed6df17cb86d1', 2002287),
	(17, 'pruning clock', '2026-12-25 04:22:17.849999+00', true, '\x40e6d644dab2a9a85c6f9e9fb5dd51bbe9c7f51c786882fa925e8bc18332b605e48e999c35fa01efbde12081935d78e7', 1253951),
	(18, 'staged rows', '2026-12-25 04:22:17.851406+00', true, '\xd5206926a5182be73b9110696bf9eb22ff730a18ea3bdd8ff9a253ea49b08ec56addc3167feaef26d76d9adb53b7f452', 1549472),
	(19, 'children', '2026-12-25 04:22:17.853073+00', true, '\x559579839bf6d74ba80e62e12fecc211ddafb0a23881d654f97b253fdfbacf45f8b9389af2d4660bc5c9e2f1d7ace09d', 1640448),
	(20, 'typed views', '2026-12-25 04:22:17.855013+00', true, '\x4d9bc6c258d42f5c47a8b4b3799a84cb8d214b9fbb18c7f550058daa450dcb4fd173d00b2f0731c60c9a52ff7fb20925', 1568891),
	(21, 'alerts', '2026-12-25 04:22:17.856757+00', true, '\x00f9a2d5ab84668153afcacfae25fb4bf2b96ce0ad9d7e90a77ea1d9d1a44557343818fd35b468b948d28b7d3ff88a6b', 4932751),
	(22, 'business', '2026-12-25 04:22:17.86195+00', true, '\x4ebf683fe539c0195bf225f961a2129d7ceceeb068ad452a008d9daf08100c0501a869638940eb348ff1764d584a65e0', 11281936);
INSERT INTO mirror.asked_parents VALUES
	('owned', 'server_devices', 'S0', 'read', NULL, '2026-12-25 04:22:18.106155+00', 10, '2026-12-25 04:22:18.106155+00', NULL, -363680051399708258, '[17744687671301981138,{"places":39,"pages":4,"page_size":10,"past_end":null,"positions":[[1,"http://127.0.3.1:23303/v1/mdmServers/S0/relationships/devices?limit=10&cursor=10-1"],[2,"http://127.0.3.1:23303/v1/mdmServers/S0/relationships/devices?limit=10&cursor=20-1"],[3,"http://127.0.3.1:23303/v1/mdmServers/S0/relationships/devices?limit=10&cursor=30-1"]]}]'),
	('owned', 'server_devices', 'S1', 'read', NULL, '2026-12-25 04:22:18.106155+00', 10, '2026-12-25 04:22:18.106155+00', NULL, 207473723740282785, NULL),
	('owned', 'coverage', 'SN0000', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-05 21:53:31.339247+00', 0, NULL),
	('owned', 'coverage', 'SN0001', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-02 06:11:45.739247+00', 0, NULL),
	('owned', 'coverage', 'SN0002', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-11 01:46:48.139247+00', 0, NULL),
	('owned', 'coverage', 'SN0003', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-03 09:20:24.139247+00', 0, NULL),
	('owned', 'coverage', 'SN0004', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-15 06:00:14.539247+00', 0, NULL),
	('owned', 'coverage', 'SN0005', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2026-12-27 22:07:55.339247+00', 0, NULL),
	('owned', 'coverage', 'SN0006', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-07 05:12:43.339247+00', 0, NULL),
	('owned', 'coverage', 'SN0007', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-04 17:21:21.739247+00', 0, NULL),
	('owned', 'coverage', 'SN0008', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-15 21:18:57.739247+00', 0, NULL),
	('owned', 'coverage', 'SN0009', 'read', NULL, '2026-12-25 04:22:19.339247+00', 11, '2026-12-25 04:22:19.339247+00', '2027-01-07 22:36:43.339247+00', 0, NULL),
	('shop', 'lines', '0', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, 4311297175012983766, NULL),
	('shop', 'lines', '1', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -8723542933832666095, NULL),
	('shop', 'lines', '10', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -1700329545671784335, NULL),
	('shop', 'lines', '11', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -367548625736476953, NULL),
	('shop', 'lines', '12', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, 872150567874761779, NULL),
	('shop', 'lines', '13', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -1438240204705990081, NULL),
	('shop', 'lines', '14', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -173289347058576550, NULL),
	('shop', 'lines', '15', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -7816346214507777992, NULL),
	('shop', 'lines', '16', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, -1793046053290848213, NULL),
	('shop', 'lines', '17', 'read', NULL, '2026-12-25 04:22:19.350918+00', 13, '2026-12-25 04:22:19.350918+00', NULL, 966502178662286077, NULL),
	('owned', 'coverage', 'SN0010', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2026-12-26 18:17:31.388107+00', 0, NULL),
	('owned', 'coverage', 'SN0011', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-13 16:25:12.188107+00', 0, NULL),
	('owned', 'coverage', 'SN0012', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-19 15:06:00.188107+00', 0, NULL),
	('owned', 'coverage', 'SN0013', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-18 15:26:09.788107+00', 0, NULL),
	('owned', 'coverage', 'SN0014', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-15 01:49:40.988107+00', 0, NULL),
	('owned', 'coverage', 'SN0015', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-14 04:15:07.388107+00', 0, NULL),
	('owned', 'coverage', 'SN0016', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-07 14:15:36.188107+00', 0, NULL),
	('owned', 'coverage', 'SN0017', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-04 17:21:21.788107+00', 0, NULL),
	('owned', 'coverage', 'SN0018', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-08 18:06:00.188107+00', 0, NULL),
	('owned', 'coverage', 'SN0019', 'read', NULL, '2026-12-25 04:22:19.388107+00', 11, '2026-12-25 04:22:19.388107+00', '2027-01-01 19:03:36.188107+00', 0, NULL),
	('shop', 'lines', '18', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, -8640052972600336425, NULL),
	('shop', 'lines', '19', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, -6070692006121005630, NULL),
	('shop', 'lines', '2', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, 3848745584587658604, NULL),
	('shop', 'lines', '20', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, 1833916237175952208, NULL),
	('shop', 'lines', '21', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, -5099190680388522204, NULL),
	('shop', 'lines', '22', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, 7438806522972036390, NULL),
	('shop', 'lines', '23', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, -4089193795538956047, NULL),
	('shop', 'lines', '24', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, 8148227722175291136, NULL),
	('shop', 'lines', '25', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, -7405305538234969451, NULL),
	('shop', 'lines', '26', 'read', NULL, '2026-12-25 04:22:19.405316+00', 13, '2026-12-25 04:22:19.405316+00', NULL, 8251551170065157157, NULL);
INSERT INTO mirror.checkpoints VALUES
	('hq', 'subscriptions', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-25 04:22:18.040245+00', NULL, NULL, NULL, '[775563341140776720,{"places":3,"pages":1,"page_size":null,"past_end":null,"positions":[]}]', 3284513340150227608, NULL),
	('hq', 'assets', '00000000-0000-4000-8000-000000000006', true, 5, 1, NULL, '2026-12-25 04:22:18.050418+00', NULL, NULL, NULL, NULL, 3284513340150227608, NULL),
	('owned', 'mdm_servers', NULL, true, 2, 1, NULL, '2026-12-25 04:22:18.056563+00', NULL, NULL, NULL, '[17744687671301981138,{"places":2,"pages":1,"page_size":null,"past_end":null,"positions":[]}]', -702056402407635727, NULL),
	('owned', 'devices', NULL, true, 40, 4, NULL, '2026-12-25 04:22:18.067829+00', NULL, 10, NULL, '[17744687671301981138,{"places":40,"pages":4,"page_size":10,"past_end":null,"positions":[[1,"http://127.0.3.1:23303/v1/orgDevices?limit=10&cursor=10-1"],[2,"http://127.0.3.1:23303/v1/orgDevices?limit=10&cursor=20-1"],[3,"http://127.0.3.1:23303/v1/orgDevices?limit=10&cursor=30-1"]]}]', -702056402407635727, NULL),
	('hq', 'users', '00000000-0000-4000-8000-000000000000', true, 8, 1, '00000000-0000-4000-8000-000000000000', '2026-12-25 04:22:18.069019+00', NULL, NULL, NULL, NULL, 3284513340150227608, NULL),
	('hq', 'subscription_admins', '00000000-0000-4000-8000-000000000000', true, 3, 1, NULL, '2026-12-25 04:22:18.080711+00', NULL, NULL, NULL, '[775563341140776720,{"places":3,"pages":1,"page_size":null,"past_end":null,"positions":[]}]', 3284513340150227608, NULL),
	('hq', 'subscription_assignments', '00000000-0000-4000-8000-000000000000', true, 24, 3, NULL, '2026-12-25 04:22:18.08618+00', NULL, 10, NULL, '[775563341140776720,{"places":24,"pages":3,"page_size":10,"past_end":null,"positions":[[1,"c+/= &#?%10"],[2,"c+/= &#?%20"]]}]', 3284513340150227608, NULL),
	('owned', 'server_devices', '', true, 39, 1, NULL, '2026-12-25 04:22:18.113448+00', NULL, NULL, NULL, NULL, -702056402407635727, NULL),
	('hq', 'assignments', '00000000-0000-4000-8000-000000000000', true, 40, 4, '00000000-0000-4000-8000-000000000000', '2026-12-25 04:22:19.017633+00', NULL, 10, NULL, NULL, 3284513340150227608, NULL),
	('hq', 'apps', 'f777153e392d08e0 9d3343beb732c6d2', true, 5, 0, NULL, '2026-12-25 04:22:19.02733+00', NULL, NULL, NULL, NULL, 3284513340150227608, NULL),
	('shop', 'orders', '40', true, 40, 1, NULL, '2026-12-25 04:22:19.300466+00', NULL, NULL, NULL, '[11657592712738647701,{"places":40,"pages":1,"page_size":null,"past_end":null,"positions":[]}]', -6789151360970871700, NULL),
	('owned', 'coverage', NULL, true, 31, 0, NULL, '2026-12-25 04:22:19.347113+00', '{"run":11,"began":"2026-12-25T04:22:19.215819218Z"}', NULL, NULL, NULL, -702056402407635727, NULL),
	('shop', 'lines', NULL, true, 100, 0, NULL, '2026-12-25 04:22:19.370146+00', '{"run":13,"began":"2026-12-25T04:22:19.308566744Z"}', NULL, NULL, NULL, 8323173215904304952, NULL);
INSERT INTO mirror.endpoints VALUES
	('owned', 'coverage', true, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, false, 0, 0, NULL, 0, NULL, NULL, 0, NULL, NULL, NULL, '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'subscriptions', true, '2026-12-25 04:22:17.976704+00', '2026-12-25 04:22:17.976704+00', '2026-12-25 04:22:18.044411+00', '2026-12-25 04:22:18.006488+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.067707, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.006488+00', '22:37:41', '00:00:00.037923', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'assets', true, '2026-12-25 04:22:17.905915+00', '2026-12-25 04:22:17.905915+00', '2026-12-25 04:22:18.05572+00', '2026-12-25 04:22:18.002641+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.149805, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.002641+00', '22:37:41', '00:00:00.053079', '2026-12-25 04:22:17.879075+00', NULL),
	('owned', 'mdm_servers', true, '2026-12-25 04:22:17.988929+00', '2026-12-25 04:22:17.988929+00', '2026-12-25 04:22:18.057731+00', '2026-12-25 04:22:18.021862+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.068802, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.021862+00', '10339:37:41', '00:00:00.035869', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'users', true, '2026-12-25 04:22:17.908365+00', '2026-12-25 04:22:17.908365+00', '2026-12-25 04:22:18.074182+00', '2026-12-25 04:22:17.988221+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.165817, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:17.988221+00', '22:37:42', '00:00:00.085961', '2026-12-25 04:22:17.879075+00', NULL),
	('owned', 'devices', true, '2026-12-25 04:22:17.977987+00', '2026-12-25 04:22:17.977987+00', '2026-12-25 04:22:18.075085+00', '2026-12-25 04:22:18.012329+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.097098, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.012329+00', '10339:37:41', '00:00:00.062756', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'subscription_admins', true, '2026-12-25 04:22:17.985375+00', '2026-12-25 04:22:17.985375+00', '2026-12-25 04:22:18.083822+00', '2026-12-25 04:22:18.011913+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.098447, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.011913+00', '22:37:41', '00:00:00.071909', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'subscription_assignments', true, '2026-12-25 04:22:18.047062+00', '2026-12-25 04:22:18.047062+00', '2026-12-25 04:22:18.086846+00', '2026-12-25 04:22:18.052968+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.039784, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.052968+00', '22:37:41', '00:00:00.033878', '2026-12-25 04:22:17.879075+00', NULL),
	('owned', 'server_devices', true, '2026-12-25 04:22:18.067593+00', '2026-12-25 04:22:18.067593+00', '2026-12-25 04:22:18.123957+00', '2026-12-25 04:22:18.119825+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.056364, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.119825+00', '10339:37:41', '00:00:00.004132', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'assignments', true, '2026-12-25 04:22:18.061036+00', '2026-12-25 04:22:18.061036+00', '2026-12-25 04:22:19.018504+00', '2026-12-25 04:22:18.070814+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.957468, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:18.070814+00', '22:37:41', '00:00:00.94769', '2026-12-25 04:22:17.879075+00', NULL),
	('hq', 'apps', true, '2026-12-25 04:22:18.066436+00', '2026-12-25 04:22:18.066436+00', '2026-12-25 04:22:19.028499+00', '2026-12-25 04:22:19.015903+00', '2026-12-25 04:25:00+00', 'success', NULL, 0.962063, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:19.015903+00', '22:37:40', '00:00:00.012596', '2026-12-25 04:22:17.879075+00', NULL),
	('shop', 'lines', true, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, false, 0, 0, NULL, 0, NULL, NULL, 0, NULL, NULL, NULL, '2026-12-25 04:22:19.191226+00', NULL),
	('shop', 'orders', true, '2026-12-25 04:22:19.219009+00', '2026-12-25 04:22:19.219009+00', '2026-12-25 04:22:19.302276+00', '2026-12-25 04:22:19.285427+00', '2028-02-29 00:00:00+00', 'success', NULL, 0.083267, false, 0, 0, NULL, 0, NULL, NULL, 0, '2026-12-25 04:22:19.285427+00', '10339:37:40', '00:00:00.016849', '2026-12-25 04:22:19.191226+00', NULL);
INSERT INTO mirror.pruning VALUES
	(true, '2026-12-25 04:22:17.849999+00', NULL);
INSERT INTO mirror.runs OVERRIDING SYSTEM VALUE VALUES
	(3, 'hq', 'subscriptions', 'full', 'success', '2026-12-25 04:22:17.976704+00', '2026-12-25 04:22:18.044411+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(1, 'hq', 'assets', 'full', 'success', '2026-12-25 04:22:17.905915+00', '2026-12-25 04:22:18.05572+00', 1, 5, 0, 0, NULL, 'host:1', 0),
	(6, 'owned', 'mdm_servers', 'full', 'success', '2026-12-25 04:22:17.988929+00', '2026-12-25 04:22:18.057731+00', 1, 2, 0, 0, NULL, 'host:1', 0),
	(2, 'hq', 'users', 'full', 'success', '2026-12-25 04:22:17.908365+00', '2026-12-25 04:22:18.074182+00', 1, 8, 0, 0, NULL, 'host:1', 0),
	(4, 'owned', 'devices', 'full', 'success', '2026-12-25 04:22:17.977987+00', '2026-12-25 04:22:18.075085+00', 5, 40, 0, 0, NULL, 'host:1', 0),
	(5, 'hq', 'subscription_admins', 'full', 'success', '2026-12-25 04:22:17.985375+00', '2026-12-25 04:22:18.083822+00', 1, 3, 0, 0, NULL, 'host:1', 0),
	(7, 'hq', 'subscription_assignments', 'full', 'success', '2026-12-25 04:22:18.047062+00', '2026-12-25 04:22:18.086846+00', 3, 24, 0, 0, NULL, 'host:1', 0),
	(10, 'owned', 'server_devices', 'full', 'success', '2026-12-25 04:22:18.067593+00', '2026-12-25 04:22:18.123957+00', 9, 39, 0, 0, NULL, 'host:1', 0),
	(8, 'hq', 'assignments', 'full', 'success', '2026-12-25 04:22:18.061036+00', '2026-12-25 04:22:19.018504+00', 4, 40, 0, 0, NULL, 'host:1', 0),
	(9, 'hq', 'apps', 'full', 'success', '2026-12-25 04:22:18.066436+00', '2026-12-25 04:22:19.028499+00', 2, 5, 0, 0, NULL, 'host:1', 0),
	(12, 'shop', 'orders', 'full', 'success', '2026-12-25 04:22:19.219009+00', '2026-12-25 04:22:19.302276+00', 1, 40, 0, 0, NULL, 'host:1', 0),
	(11, 'owned', 'coverage', 'full', 'running', '2026-12-25 04:22:19.213943+00', NULL, 0, 31, 0, 0, NULL, 'host:1', 0),
	(13, 'shop', 'lines', 'full', 'running', '2026-12-25 04:22:19.3046+00', NULL, 0, 100, 0, 0, NULL, 'host:1', 0);
INSERT INTO mirror.sources VALUES
	('hq', 'apple_vpp', '1001', '2027-10-21 04:22:17+00', NULL, NULL, 1, 'host:1', '2026-12-25 04:22:19.030205+00', 9, '-infinity', '00:00:00', '{}', '{"inventories": [], "organisation": null, "silent_after": 7776000}', NULL),
	('owned', 'apple_business', NULL, NULL, NULL, NULL, 4, 'host:1', NULL, 15, '-infinity', '00:00:00', '{}', '{"inventories": []}', NULL),
	('shop', 'rest', NULL, NULL, NULL, NULL, 3, 'host:1', NULL, 0, '-infinity', '00:00:00', '{}', '{"empty": [], "switched_off": []}', NULL);
INSERT INTO mirror.tallies VALUES
	('hq', 'assignments', '1000000005', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000004', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000002', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000003', 8, 0, false, 0, 0),
	('hq', 'assignments', '1000000001', 8, 0, false, 0, 0);
INSERT INTO mirror.told_alerts VALUES
	('it', 'hq', 'licenses.low', '1000000001 STDQ', 0, '{"left": 0, "name": "Alder Notes", "total": 8, "adam_id": "1000000001"}'),
	('it', 'hq', 'licenses.none_left', '1000000001 STDQ', 0, '{"left": 0, "name": "Alder Notes", "total": 8, "adam_id": "1000000001"}');
INSERT INTO rest.records VALUES
	('shop', 'orders', '0', '{"id": "0", "revision": 1}', NULL),
	('shop', 'orders', '1', '{"id": "1", "revision": 2}', NULL),
	('shop', 'orders', '10', '{"id": "10", "revision": 11}', NULL),
	('shop', 'orders', '11', '{"id": "11", "revision": 12}', NULL),
	('shop', 'orders', '12', '{"id": "12", "revision": 13}', NULL),
	('shop', 'orders', '13', '{"id": "13", "revision": 14}', NULL),
	('shop', 'orders', '14', '{"id": "14", "revision": 15}', NULL),
	('shop', 'orders', '15', '{"id": "15", "revision": 16}', NULL),
	('shop', 'orders', '16', '{"id": "16", "revision": 17}', NULL),
	('shop', 'orders', '17', '{"id": "17", "revision": 18}', NULL),
	('shop', 'orders', '18', '{"id": "18", "revision": 19}', NULL),
	('shop', 'orders', '19', '{"id": "19", "revision": 20}', NULL),
	('shop', 'orders', '2', '{"id": "2", "revision": 3}', NULL),
	('shop', 'orders', '20', '{"id": "20", "revision": 21}', NULL),
	('shop', 'orders', '21', '{"id": "21", "revision": 22}', NULL),
	('shop', 'orders', '22', '{"id": "22", "revision": 23}', NULL),
	('shop', 'orders', '23', '{"id": "23", "revision": 24}', NULL),
	('shop', 'orders', '24', '{"id": "24", "revision": 25}', NULL),
	('shop', 'orders', '25', '{"id": "25", "revision": 26}', NULL),
	('shop', 'orders', '26', '{"id": "26", "revision": 27}', NULL),
	('shop', 'orders', '27', '{"id": "27", "revision": 28}', NULL),
	('shop', 'orders', '28', '{"id": "28", "revision": 29}', NULL),
	('shop', 'orders', '29', '{"id": "29", "revision": 30}', NULL),
	('shop', 'orders', '3', '{"id": "3", "revision": 4}', NULL),
	('shop', 'orders', '30', '{"id": "30", "revision": 31}', NULL),
	('shop', 'orders', '31', '{"id": "31", "revision": 32}', NULL),
	('shop', 'orders', '32', '{"id": "32", "revision": 33}', NULL),
	('shop', 'orders', '33', '{"id": "33", "revision": 34}', NULL),
	('shop', 'orders', '34', '{"id": "34", "revision": 35}', NULL),
	('shop', 'orders', '35', '{"id": "35", "revision": 36}', NULL),
	('shop', 'orders', '36', '{"id": "36", "revision": 37}', NULL),
	('shop', 'orders', '37', '{"id": "37", "revision": 38}', NULL),
	('shop', 'orders', '38', '{"id": "38", "revision": 39}', NULL),
	('shop', 'orders', '39', '{"id": "39", "revision": 40}', NULL),
	('shop', 'orders', '4', '{"id": "4", "revision": 5}', NULL),
	('shop', 'orders', '5', '{"id": "5", "revision": 6}', NULL),
	('shop', 'orders', '6', '{"id": "6", "revision": 7}', NULL),
	('shop', 'orders', '7', '{"id": "7", "revision": 8}', NULL),
	('shop', 'orders', '8', '{"id": "8", "revision": 9}', NULL),
	('shop', 'orders', '9', '{"id": "9", "revision": 10}', NULL),
	('shop', 'lines', '["12","1"]', '{"order": "12", "number": 1}', '12'),
	('shop', 'lines', '["12","2"]', '{"order": "12", "number": 2}', '12'),
	('shop', 'lines', '["12","3"]', '{"order": "12", "number": 3}', '12'),
	('shop', 'lines', '["12","4"]', '{"order": "12", "number": 4}', '12'),
	('shop', 'lines', '["12","5"]', '{"order": "12", "number": 5}', '12'),
	('shop', 'lines', '["11","1"]', '{"order": "11", "number": 1}', '11'),
	('shop', 'lines', '["11","2"]', '{"order": "11", "number": 2}', '11'),
	('shop', 'lines', '["11","3"]', '{"order": "11", "number": 3}', '11'),
	('shop', 'lines', '["11","4"]', '{"order": "11", "number": 4}', '11'),
	('shop', 'lines', '["11","5"]', '{"order": "11", "number": 5}', '11'),
	('shop', 'lines', '["0","1"]', '{"order": "0", "number": 1}', '0'),
	('shop', 'lines', '["0","2"]', '{"order": "0", "number": 2}', '0'),
	('shop', 'lines', '["0","3"]', '{"order": "0", "number": 3}', '0'),
	('shop', 'lines', '["0","4"]', '{"order": "0", "number": 4}', '0'),
	('shop', 'lines', '["0","5"]', '{"order": "0", "number": 5}', '0'),
	('shop', 'lines', '["1","1"]', '{"order": "1", "number": 1}', '1'),
	('shop', 'lines', '["1","2"]', '{"order": "1", "number": 2}', '1'),
	('shop', 'lines', '["1","3"]', '{"order": "1", "number": 3}', '1'),
	('shop', 'lines', '["1","4"]', '{"order": "1", "number": 4}', '1'),
	('shop', 'lines', '["1","5"]', '{"order": "1", "number": 5}', '1'),
	('shop', 'lines', '["10","1"]', '{"order": "10", "number": 1}', '10'),
	('shop', 'lines', '["10","2"]', '{"order": "10", "number": 2}', '10'),
	('shop', 'lines', '["10","3"]', '{"order": "10", "number": 3}', '10'),
	('shop', 'lines', '["10","4"]', '{"order": "10", "number": 4}', '10'),
	('shop', 'lines', '["10","5"]', '{"order": "10", "number": 5}', '10'),
	('shop', 'lines', '["13","1"]', '{"order": "13", "number": 1}', '13'),
	('shop', 'lines', '["13","2"]', '{"order": "13", "number": 2}', '13'),
	('shop', 'lines', '["13","3"]', '{"order": "13", "number": 3}', '13'),
	('shop', 'lines', '["13","4"]', '{"order": "13", "number": 4}', '13'),
	('shop', 'lines', '["13","5"]', '{"order": "13", "number": 5}', '13'),
	('shop', 'lines', '["14","1"]', '{"order": "14", "number": 1}', '14'),
	('shop', 'lines', '["14","2"]', '{"order": "14", "number": 2}', '14'),
	('shop', 'lines', '["14","3"]', '{"order": "14", "number": 3}', '14'),
	('shop', 'lines', '["14","4"]', '{"order": "14", "number": 4}', '14'),
	('shop', 'lines', '["14","5"]', '{"order": "14", "number": 5}', '14'),
	('shop', 'lines', '["15","1"]', '{"order": "15", "number": 1}', '15'),
	('shop', 'lines', '["15","2"]', '{"order": "15", "number": 2}', '15'),
	('shop', 'lines', '["15","3"]', '{"order": "15", "number": 3}', '15'),
	('shop', 'lines', '["15","4"]', '{"order": "15", "number": 4}', '15'),
	('shop', 'lines', '["15","5"]', '{"order": "15", "number": 5}', '15'),
	('shop', 'lines', '["16","1"]', '{"order": "16", "number": 1}', '16'),
	('shop', 'lines', '["16","2"]', '{"order": "16", "number": 2}', '16'),
	('shop', 'lines', '["16","3"]', '{"order": "16", "number": 3}', '16'),
	('shop', 'lines', '["16","4"]', '{"order": "16", "number": 4}', '16'),
	('shop', 'lines', '["16","5"]', '{"order": "16", "number": 5}', '16'),
	('shop', 'lines', '["17","1"]', '{"order": "17", "number": 1}', '17'),
	('shop', 'lines', '["17","2"]', '{"order": "17", "number": 2}', '17'),
	('shop', 'lines', '["17","3"]', '{"order": "17", "number": 3}', '17'),
	('shop', 'lines', '["17","4"]', '{"order": "17", "number": 4}', '17'),
	('shop', 'lines', '["17","5"]', '{"order": "17", "number": 5}', '17'),
	('shop', 'lines', '["21","1"]', '{"order": "21", "number": 1}', '21'),
	('shop', 'lines', '["21","2"]', '{"order": "21", "number": 2}', '21'),
	('shop', 'lines', '["21","3"]', '{"order": "21", "number": 3}', '21'),
	('shop', 'lines', '["21","4"]', '{"order": "21", "number": 4}', '21'),
	('shop', 'lines', '["21","5"]', '{"order": "21", "number": 5}', '21'),
	('shop', 'lines', '["18","1"]', '{"order": "18", "number": 1}', '18'),
	('shop', 'lines', '["18","2"]', '{"order": "18", "number": 2}', '18'),
	('shop', 'lines', '["18","3"]', '{"order": "18", "number": 3}', '18'),
	('shop', 'lines', '["18","4"]', '{"order": "18", "number": 4}', '18'),
	('shop', 'lines', '["18","5"]', '{"order": "18", "number": 5}', '18'),
	('shop', 'lines', '["19","1"]', '{"order": "19", "number": 1}', '19'),
	('shop', 'lines', '["19","2"]', '{"order": "19", "number": 2}', '19'),
	('shop', 'lines', '["19","3"]', '{"order": "19", "number": 3}', '19'),
	('shop', 'lines', '["19","4"]', '{"order": "19", "number": 4}', '19'),
	('shop', 'lines', '["19","5"]', '{"order": "19", "number": 5}', '19'),
	('shop', 'lines', '["2","1"]', '{"order": "2", "number": 1}', '2'),
	('shop', 'lines', '["2","2"]', '{"order": "2", "number": 2}', '2'),
	('shop', 'lines', '["2","3"]', '{"order": "2", "number": 3}', '2'),
	('shop', 'lines', '["2","4"]', '{"order": "2", "number": 4}', '2'),
	('shop', 'lines', '["2","5"]', '{"order": "2", "number": 5}', '2'),
	('shop', 'lines', '["20","1"]', '{"order": "20", "number": 1}', '20'),
	('shop', 'lines', '["20","2"]', '{"order": "20", "number": 2}', '20'),
	('shop', 'lines', '["20","3"]', '{"order": "20", "number": 3}', '20'),
	('shop', 'lines', '["20","4"]', '{"order": "20", "number": 4}', '20'),
	('shop', 'lines', '["20","5"]', '{"order": "20", "number": 5}', '20'),
	('shop', 'lines', '["23","1"]', '{"order": "23", "number": 1}', '23'),
	('shop', 'lines', '["23","2"]', '{"order": "23", "number": 2}', '23'),
	('shop', 'lines', '["23","3"]', '{"order": "23", "number": 3}', '23'),
	('shop', 'lines', '["23","4"]', '{"order": "23", "number": 4}', '23'),
	('shop', 'lines', '["23","5"]', '{"order": "23", "number": 5}', '23'),
	('shop', 'lines', '["22","1"]', '{"order": "22", "number": 1}', '22'),
	('shop', 'lines', '["22","2"]', '{"order": "22", "number": 2}', '22'),
	('shop', 'lines', '["22","3"]', '{"order": "22", "number": 3}', '22'),
	('shop', 'lines', '["22","4"]', '{"order": "22", "number": 4}', '22'),
	('shop', 'lines', '["22","5"]', '{"order": "22", "number": 5}', '22'),
	('shop', 'lines', '["26","1"]', '{"order": "26", "number": 1}', '26'),
	('shop', 'lines', '["26","2"]', '{"order": "26", "number": 2}', '26'),
	('shop', 'lines', '["26","3"]', '{"order": "26", "number": 3}', '26'),
	('shop', 'lines', '["26","4"]', '{"order": "26", "number": 4}', '26'),
	('shop', 'lines', '["26","5"]', '{"order": "26", "number": 5}', '26'),
	('shop', 'lines', '["24","1"]', '{"order": "24", "number": 1}', '24'),
	('shop', 'lines', '["24","2"]', '{"order": "24", "number": 2}', '24'),
	('shop', 'lines', '["24","3"]', '{"order": "24", "number": 3}', '24'),
	('shop', 'lines', '["24","4"]', '{"order": "24", "number": 4}', '24'),
	('shop', 'lines', '["24","5"]', '{"order": "24", "number": 5}', '24'),
	('shop', 'lines', '["25","1"]', '{"order": "25", "number": 1}', '25'),
	('shop', 'lines', '["25","2"]', '{"order": "25", "number": 2}', '25'),
	('shop', 'lines', '["25","3"]', '{"order": "25", "number": 3}', '25'),
	('shop', 'lines', '["25","4"]', '{"order": "25", "number": 4}', '25'),
	('shop', 'lines', '["25","5"]', '{"order": "25", "number": 5}', '25');
INSERT INTO vpp.apps VALUES
	('hq', '1000000001', 'Alder Notes', 'org.example.aldernotes', 'iosSoftware', 'Alder Software', '6.0', 'https://images.example.org/1000000001/512x512bb.png', '{"id": "1000000001", "offers": [{"price": 0.0, "version": {"display": "6.0"}, "priceFormatted": "£0.00"}], "artwork": {"url": "https://images.example.org/1000000001/{w}x{h}bb.{f}"}}', 0.0, '£0.00', 'GB'),
	('hq', '1000000002', 'Bramble Algebra', 'org.example.bramblealgebra', 'iosSoftware', 'Bramble Software', '2.1', 'https://images.example.org/1000000002/512x512bb.png', '{"id": "1000000002", "offers": [{"price": 0.99, "version": {"display": "2.1"}, "priceFormatted": "£0.99"}], "artwork": {"url": "https://images.example.org/1000000002/{w}x{h}bb.{f}"}}', 0.99, '£0.99', 'GB'),
	('hq', '1000000003', 'Cobalt Sketchbook', 'org.example.cobaltsketchbook', 'iosSoftware', 'Cobalt Software', '3.2', 'https://images.example.org/1000000003/512x512bb.png', '{"id": "1000000003", "offers": [{"price": 2.99, "version": {"display": "3.2"}, "priceFormatted": "£2.99"}], "artwork": {"url": "https://images.example.org/1000000003/{w}x{h}bb.{f}"}}', 2.99, '£2.99', 'GB'),
	('hq', '1000000004', 'Driftwood Reader', 'org.example.driftwoodreader', 'iosSoftware', 'Driftwood Software', '5.3', 'https://images.example.org/1000000004/512x512bb.png', '{"id": "1000000004", "offers": [{"price": 4.99, "version": {"display": "5.3"}, "priceFormatted": "£4.99"}], "artwork": {"url": "https://images.example.org/1000000004/{w}x{h}bb.{f}"}}', 4.99, '£4.99', 'GB'),
	('hq', '1000000005', 'Ember Planner', 'org.example.emberplanner', 'iosSoftware', 'Ember Software', '3.4', 'https://images.example.org/1000000005/512x512bb.png', '{"id": "1000000005", "offers": [{"price": 0.0, "version": {"display": "3.4"}, "priceFormatted": "£0.00"}], "artwork": {"url": "https://images.example.org/1000000005/{w}x{h}bb.{f}"}}', 0.0, '£0.00', 'GB');
INSERT INTO vpp.assets VALUES
	('hq', '1000000001', 'STDQ', 'App', 8, 0, 0, 8, false, true, true, '{iOS}', '{}'),
	('hq', '1000000002', 'STDQ', 'App', 8, 500, 0, 508, false, true, true, '{iOS}', '{}'),
	('hq', '1000000003', 'STDQ', 'App', 8, 500, 0, 508, false, true, true, '{iOS}', '{}'),
	('hq', '1000000004', 'STDQ', 'App', 8, 500, 0, 508, false, true, true, '{iOS}', '{}'),
	('hq', '1000000005', 'STDQ', 'App', 8, 500, 0, 508, false, true, true, '{iOS}', '{}');
INSERT INTO vpp.assignments VALUES
	('hq', '1000000001', 'STDQ', '5E7178000004', NULL, '{}'),
	('hq', '1000000001', 'STDQ', '63673B000006', NULL, '{}'),
	('hq', '1000000001', 'STDQ', '87ACD9000000', NULL, '{}'),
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
	('hq', '2026-12-25', '1000000004', 'STDQ', 8, 500, 508),
	('hq', '2026-12-25', '1000000003', 'STDQ', 8, 500, 508),
	('hq', '2026-12-25', '1000000005', 'STDQ', 8, 500, 508),
	('hq', '2026-12-25', '1000000002', 'STDQ', 8, 500, 508),
	('hq', '2026-12-25', '1000000001', 'STDQ', 8, 0, 8);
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
	('hq', '6000000001', '1000000001', 'ACTIVE', '2027-01-14', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000002', '1000000002', 'ACTIVE', '2027-04-24', 7, 1, 2, 0, 9, 1, '{}'),
	('hq', '6000000003', '1000000003', 'ACTIVE', '2027-08-02', 7, 1, 2, 0, 9, 1, '{}');
INSERT INTO vpp.users VALUES
	('hq', 'user-000000', 'active', 1, 'Associated', 'user0@example.org', 'hash6f87acd9', '{}'),
	('hq', 'user-000001', 'active', 1, 'Associated', 'user1@example.org', 'hash64db792e', '{}'),
	('hq', 'user-000002', 'active', 1, 'Associated', 'user2@example.org', 'hash11eee243', '{}'),
	('hq', 'user-000003', 'active', 1, 'Registered', 'user3@example.org', NULL, '{}'),
	('hq', 'user-000004', 'active', 1, 'Associated', 'user4@example.org', 'hash595e7178', '{}'),
	('hq', 'user-000005', 'active', 1, 'Associated', 'user5@example.org', 'hash39aaa78c', '{}'),
	('hq', 'user-000006', 'active', 1, 'Associated', 'user6@example.org', 'hash4763673b', '{}'),
	('hq', 'user-000007', 'Retired/hash56b596af', 1, 'Retired', 'user7@example.org', 'hash56b596af', '{}');
SELECT pg_catalog.setval('mirror.changes_id_seq', 1, false);
SELECT pg_catalog.setval('mirror.epochs', 4, true);
SELECT pg_catalog.setval('mirror.runs_id_seq', 13, true);
ALTER TABLE ONLY business.coverage
    ADD CONSTRAINT coverage_pkey PRIMARY KEY (source, serial_number, id);
ALTER TABLE ONLY business.devices
    ADD CONSTRAINT devices_pkey PRIMARY KEY (source, serial_number);
ALTER TABLE ONLY business.mdm_servers
    ADD CONSTRAINT mdm_servers_pkey PRIMARY KEY (source, id);
ALTER TABLE ONLY business.past_devices
    ADD CONSTRAINT past_devices_pkey PRIMARY KEY (serial_key, source);
ALTER TABLE ONLY business.server_devices
    ADD CONSTRAINT server_devices_pkey PRIMARY KEY (source, server_id, serial_number);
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
ALTER TABLE ONLY inventory.past_signs
    ADD CONSTRAINT past_signs_pkey PRIMARY KEY (serial_key, source);
ALTER TABLE ONLY mirror._sqlx_migrations
    ADD CONSTRAINT _sqlx_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY mirror.alert_targets
    ADD CONSTRAINT alert_targets_pkey PRIMARY KEY (target);
ALTER TABLE ONLY mirror.asked_parents
    ADD CONSTRAINT asked_parents_pkey PRIMARY KEY (source, endpoint, parent_id);
ALTER TABLE ONLY mirror.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY mirror.checkpoints
    ADD CONSTRAINT checkpoints_pkey PRIMARY KEY (source, endpoint);
ALTER TABLE ONLY mirror.endpoints
    ADD CONSTRAINT endpoints_pkey PRIMARY KEY (source, endpoint);
ALTER TABLE ONLY mirror.pruning
    ADD CONSTRAINT pruning_pkey PRIMARY KEY (is_the_row);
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
ALTER TABLE ONLY mirror.told_alerts
    ADD CONSTRAINT told_alerts_pkey PRIMARY KEY (target, source, event, subject);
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
ALTER TABLE ONLY vpp.latest_assignments
    ADD CONSTRAINT latest_assignments_pkey PRIMARY KEY (serial_key, source);
ALTER TABLE ONLY vpp.legacy_licenses
    ADD CONSTRAINT legacy_licenses_pkey PRIMARY KEY (source, license_id);
ALTER TABLE ONLY vpp.legacy_users
    ADD CONSTRAINT legacy_users_pkey PRIMARY KEY (source, user_id);
CREATE INDEX devices_by_serial ON business.devices USING btree (inventory.serial_key(serial_number));
CREATE INDEX server_devices_by_device ON business.server_devices USING btree (serial_number);
CREATE INDEX devices_by_serial ON inventory.devices USING btree (inventory.serial_key(serial_number));
CREATE INDEX changes_by_app ON mirror.changes USING btree (((key ->> 'adam_id'::text)) COLLATE "C", source, changed_at) WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_device ON mirror.changes USING btree (((key ->> 'serial_number'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_time ON mirror.changes USING btree (source, endpoint, changed_at);
CREATE INDEX changes_by_user ON mirror.changes USING btree (((key ->> 'client_user_id'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);
CREATE INDEX runs_by_source ON mirror.runs USING btree (source, id);
CREATE INDEX runs_in_progress ON mirror.runs USING btree (source) WHERE (outcome = 'running'::text);
CREATE INDEX staged_changes_by_run ON mirror.staged_changes USING btree (run_id);
CREATE INDEX staged_rows_by_first_holder ON mirror.staged_rows USING btree (first_holder) WHERE (first_holder IS NOT NULL);
CREATE INDEX staged_rows_by_group ON mirror.staged_rows USING btree (staging, group_key);
CREATE INDEX staged_rows_by_second_holder ON mirror.staged_rows USING btree (second_holder) WHERE (second_holder IS NOT NULL);
CREATE INDEX records_by_parent ON rest.records USING btree (parent_id, endpoint, source) WHERE (parent_id IS NOT NULL);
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
RESET check_function_bodies;
