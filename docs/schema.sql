-- The current definition of every table, view and function, as Postgres 15 gives it.
-- This file is for reading. pagemirror creates the schema from `migrations/`.
--
-- Do not edit it. To generate it again: UPDATE_SNAPSHOTS=1 tests/run snapshots

-- Apple Business and Apple School Manager.
CREATE SCHEMA business;

-- Each device's warranty and AppleCare plans.
CREATE TABLE business.coverage (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The device's serial number.
    serial_number text COLLATE "C" NOT NULL,
    -- Apple's id for the plan, which other devices may share.
    id text COLLATE "C" NOT NULL,
    -- Such as Limited Warranty.
    description text,
    -- ACTIVE or INACTIVE, when it was last asked.
    status text,
    -- NONE for the warranty, PAID_UP_FRONT, SUBSCRIPTION or ABE_SUBSCRIPTION.
    payment_type text,
    -- When it begins.
    starts_at timestamp with time zone,
    -- When it ends. NULL if it has no end.
    ends_at timestamp with time zone,
    -- When it was cancelled.
    canceled_at timestamp with time zone,
    -- Whether it goes on after its end.
    renewable boolean,
    -- Whether it has been cancelled.
    canceled boolean,
    -- The fields that have no column.
    extra jsonb NOT NULL,
    PRIMARY KEY (source, serial_number, id)
);

-- The devices that the organisation owns.
CREATE TABLE business.devices (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The device's serial number.
    serial_number text COLLATE "C" NOT NULL,
    -- Apple's id for it, which is its serial number as far as is known.
    id text COLLATE "C",
    -- Such as iPad Air.
    model text,
    -- Such as iPad or Mac.
    product_family text,
    -- Such as iPad13,1.
    product_type text,
    -- Such as 64GB.
    capacity text,
    -- ASSIGNED or UNASSIGNED: to a server, which says nothing of enrolment.
    status text,
    -- The order that it came with.
    order_number text,
    -- APPLE, RESELLER or MANUALLY_ADDED.
    purchase_source_type text,
    -- When it was ordered.
    ordered_at timestamp with time zone,
    -- When it joined the organisation.
    added_at timestamp with time zone,
    -- When Apple last changed its record.
    updated_at timestamp with time zone,
    -- The fields that have no column.
    extra jsonb NOT NULL,
    PRIMARY KEY (source, serial_number)
);
CREATE INDEX devices_by_serial ON business.devices USING btree (inventory.serial_key(serial_number));

-- The servers that devices can be assigned to.
CREATE TABLE business.mdm_servers (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Apple's id for the server.
    id text COLLATE "C" NOT NULL,
    -- Its name.
    name text,
    -- MDM, APPLE_CONFIGURATOR or APPLE_MDM.
    server_type text,
    -- The fields that have no column.
    extra jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Devices that have left the organisation since the first load. One that has come back keeps its row.
CREATE TABLE business.past_devices (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The serial number, without case or blanks.
    serial_key text COLLATE "C" NOT NULL,
    -- About when it last left the list.
    released_at timestamp with time zone NOT NULL,
    PRIMARY KEY (serial_key, source)
);

-- Which server each device is assigned to.
CREATE TABLE business.server_devices (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The server's id.
    server_id text COLLATE "C" NOT NULL,
    -- The device's serial number.
    serial_number text COLLATE "C" NOT NULL,
    -- The fields that have no column.
    extra jsonb NOT NULL,
    PRIMARY KEY (source, server_id, serial_number)
);
CREATE INDEX server_devices_by_device ON business.server_devices USING btree (serial_number);

-- One row for each device that is owned, with its server, enrolment, warranty and licences.
--   source: The source's name in the config.
--   serial_number: The device's serial number.
--   model: As in business.devices.
--   product_family: As in business.devices.
--   order_number: As in business.devices.
--   ordered_at: When it was ordered. NULL for a device that was added by hand.
--   added_at: As in business.devices.
--   server_name: The server that it is assigned to.
--   enrolment: enrolled, not_enrolled (as in business.unenrolled_devices), new (owned for under a week) or unknown.
--   warranty: The state in business.warranties.
--   covered_until: As in business.warranties.
--   checked_at: As in business.warranties.
--   licenses: The app and book licences that it holds, in any location.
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
        CASE
            WHEN d.purchase_source_type IS DISTINCT FROM 'MANUALLY_ADDED'::text THEN d.ordered_at
            ELSE NULL::timestamp with time zone
        END AS ordered_at,
    d.added_at,
    ( SELECT s.server_name
           FROM business.device_servers s
          WHERE s.source = d.source AND s.device_id = d.id) AS server_name,
        CASE
            WHEN ((d.source, d.serial_number) IN ( SELECT unenrolled.source,
                unenrolled.serial_number
               FROM unenrolled)) THEN 'not_enrolled'::text
            WHEN ( SELECT bool_or(i.enrolled) FILTER (WHERE ( SELECT (s.settings -> 'inventories'::text) ? i.source
                       FROM mirror.sources s
                      WHERE s.source = d.source)) AS bool_or
               FROM inventory.devices i
              WHERE inventory.serial_key(i.serial_number) = inventory.serial_key(d.serial_number)) THEN 'enrolled'::text
            WHEN d.added_at >= (now() - '7 days'::interval) THEN 'new'::text
            ELSE 'unknown'::text
        END AS enrolment,
    w.state AS warranty,
    w.covered_until,
    w.checked_at,
    ( SELECT count(*) AS count
           FROM vpp.assignments a
          WHERE a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)])) AS licenses
   FROM business.devices d
     JOIN business.warranties w USING (source, serial_number);

-- One row for each device that is assigned to a server.
--   source: The source's name in the config.
--   device_id: The device's id.
--   server_name: Its server. One that is being moved can have two for a run.
CREATE VIEW business.device_servers AS
 SELECT a.source,
    a.serial_number AS device_id,
    string_agg(COALESCE(s.name, s.id), ', '::text ORDER BY s.name) AS server_name
   FROM business.server_devices a
     JOIN business.mdm_servers s ON s.source = a.source AND s.id = a.server_id
  GROUP BY a.source, a.serial_number;

-- Devices owned for over a week and enrolled in no named inventory. Empty while one is incomplete or not fresh.
--   source: The source's name in the config.
--   serial_number: The device's serial number.
--   model: Such as iPad Air.
--   server_name: The server that it is assigned to.
--   added_at: When it joined the organisation.
--   last_seen_at: Its latest sign of life in a named inventory.
CREATE VIEW business.unenrolled_devices AS
 WITH trusted AS MATERIALIZED (
         SELECT inventory_coverage.source,
            inventory_coverage.inventories
           FROM vpp.inventory_coverage
          WHERE inventory_coverage.is_fresh AND inventory_coverage.incomplete = '{}'::text[]
        )
 SELECT d.source,
    d.serial_number,
    d.model,
    ( SELECT s.server_name
           FROM business.device_servers s
          WHERE s.source = d.source AND s.device_id = d.id) AS server_name,
    d.added_at,
    ( SELECT max(seen.last_seen_at) AS max
           FROM ( SELECT devices.source,
                    devices.last_seen_at
                   FROM inventory.devices
                  WHERE inventory.serial_key(devices.serial_number) = inventory.serial_key(d.serial_number)
                UNION ALL
                 SELECT past_signs.source,
                    past_signs.last_seen_at
                   FROM inventory.past_signs
                  WHERE past_signs.serial_key = inventory.serial_key(d.serial_number)
         OFFSET 0) seen
          WHERE seen.source = ANY (t.inventories)) AS last_seen_at
   FROM trusted t
     CROSS JOIN LATERAL ( SELECT devices.serial_number
           FROM business.devices
          WHERE devices.source = t.source AND devices.added_at < (now() - '7 days'::interval)
        EXCEPT
         SELECT devices.serial_number COLLATE "C" AS serial_number
           FROM inventory.devices
          WHERE (devices.source = ANY (t.inventories)) AND devices.enrolled) unmatched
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
          WHERE devices.source = t.source AND devices.serial_number = unmatched.serial_number
         OFFSET 0) d
  WHERE NOT (EXISTS ( SELECT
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
                  WHERE inventory.serial_key(devices.serial_number) = inventory.serial_key(d.serial_number)
                 OFFSET 0) i
          WHERE (i.source = ANY (t.inventories)) AND COALESCE(i.enrolled, NOT i.awaits_enrolment)));

-- One row for each device, with the plan that lasts longest.
--   source: The source's name in the config.
--   serial_number: The device's serial number.
--   state: covered (also with no end, or renewing), ending (within 90 days), ended, none or not_checked.
--   covered_until: When the cover ends or ended. NULL if it has no end.
--   checked_at: When Apple was last asked.
CREATE VIEW business.warranties AS
 SELECT d.source,
    d.serial_number,
        CASE
            WHEN asked.read_at IS NULL THEN 'not_checked'::text
            WHEN plans.ends_at IS NULL THEN 'none'::text
            WHEN plans.ends_at <= now() THEN 'ended'::text
            WHEN plans.renews OR plans.ends_at > (now() + '90 days'::interval) THEN 'covered'::text
            ELSE 'ending'::text
        END AS state,
    NULLIF(NULLIF(plans.ends_at, 'infinity'::timestamp with time zone), '-infinity'::timestamp with time zone) AS covered_until,
    asked.read_at AS checked_at
   FROM business.devices d
     LEFT JOIN mirror.asked_parents asked ON asked.source = d.source AND asked.endpoint = 'coverage'::text AND asked.parent_id = d.serial_number
     LEFT JOIN ( SELECT coverage.source,
            coverage.serial_number,
            max(
                CASE
                    WHEN coverage.status IS DISTINCT FROM 'INACTIVE'::text THEN COALESCE(coverage.ends_at, coverage.canceled_at, 'infinity'::timestamp with time zone)
                    WHEN LEAST(coverage.ends_at, coverage.canceled_at) <= now() THEN LEAST(coverage.ends_at, coverage.canceled_at)
                    ELSE '-infinity'::timestamp with time zone
                END) AS ends_at,
            bool_or(coverage.status = 'ACTIVE'::text AND coverage.renewable AND coverage.canceled IS NOT TRUE AND coverage.ends_at > now()) AS renews
           FROM business.coverage
          GROUP BY coverage.source, coverage.serial_number) plans ON plans.source = d.source AND plans.serial_number = d.serial_number;

-- Fleetio: one table for each index endpoint.
CREATE SCHEMA fleetio;

-- People who are not archived.
CREATE TABLE fleetio.contacts (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The display name.
    name text,
    -- The given name.
    first_name text,
    -- The family name.
    last_name text,
    -- The email address.
    email text,
    -- The group it belongs to.
    group_name text,
    -- Whether they are an employee.
    employee boolean,
    -- Whether they are a technician.
    technician boolean,
    -- Whether they operate vehicles.
    vehicle_operator boolean,
    -- When it was archived.
    archived_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Other costs of vehicles.
CREATE TABLE fleetio.expense_entries (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The vendor's id.
    vendor_id bigint,
    -- When the cost arose.
    occurred_at timestamp with time zone,
    -- The total, in cents.
    total_amount_cents numeric,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Fuel purchases.
CREATE TABLE fleetio.fuel_entries (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The vendor's id.
    vendor_id bigint,
    -- When it took place.
    date timestamp with time zone,
    -- The volume in US gallons.
    us_gallons numeric,
    -- The volume in litres.
    liters numeric,
    -- The unit price.
    price_per_volume_unit numeric,
    -- The total, in cents.
    total_amount_cents numeric,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Reported problems.
CREATE TABLE fleetio.issues (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The number that people know it by.
    number text,
    -- A short description.
    summary text,
    -- How far it has come.
    state text,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- When it was reported.
    reported_at timestamp with time zone,
    -- When it was resolved.
    resolved_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Odometer and hour-meter readings.
CREATE TABLE fleetio.meter_entries (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The reading.
    value numeric,
    -- When it took place.
    date date,
    -- Whether the reading was voided.
    void boolean,
    -- secondary, or NULL for the primary meter.
    meter_type text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Parts that are not archived.
CREATE TABLE fleetio.parts (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The number that people know it by.
    number text,
    -- What it is.
    description text,
    -- The manufacturer's number.
    manufacturer_part_number text,
    -- The cost of one, in cents.
    unit_cost_cents numeric,
    -- When it was archived.
    archived_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Orders for parts.
CREATE TABLE fleetio.purchase_orders (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The number that people know it by.
    number text,
    -- How far it has come.
    state text,
    -- The vendor's id.
    vendor_id bigint,
    -- The total, in cents.
    total_amount_cents numeric,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Services done on vehicles.
CREATE TABLE fleetio.service_entries (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The vendor's id.
    vendor_id bigint,
    -- The id in fleetio.work_orders.
    work_order_id bigint,
    -- How far it has come.
    status text,
    -- When it began.
    started_at timestamp with time zone,
    -- When it was completed.
    completed_at timestamp with time zone,
    -- The total, in cents.
    total_amount_cents numeric,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Completed inspections.
CREATE TABLE fleetio.submitted_inspection_forms (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- When it began.
    started_at timestamp with time zone,
    -- When it was submitted.
    submitted_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Who has which vehicle.
CREATE TABLE fleetio.vehicle_assignments (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The id in fleetio.contacts.
    contact_id bigint,
    -- When it began.
    started_at timestamp with time zone,
    -- When it ended.
    ended_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Vehicles that are not archived.
CREATE TABLE fleetio.vehicles (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The display name.
    name text,
    -- The vehicle identification number.
    vin text,
    -- The number plate.
    license_plate text,
    -- The model year.
    year bigint,
    -- The manufacturer.
    make text,
    -- The model.
    model text,
    -- The group it belongs to.
    group_name text,
    -- Such as Car or Truck.
    vehicle_type_name text,
    -- Such as Active or In Shop.
    vehicle_status_name text,
    -- The current meter reading.
    primary_meter_value numeric,
    -- That reading's unit.
    primary_meter_unit text,
    -- When it entered service.
    in_service_date date,
    -- When it was archived.
    archived_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- Planned and completed work.
CREATE TABLE fleetio.work_orders (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Fleetio's id.
    id bigint NOT NULL,
    -- When the record was created.
    created_at timestamp with time zone,
    -- When it was last changed.
    updated_at timestamp with time zone,
    -- The number that people know it by.
    number text,
    -- How far it has come.
    state text,
    -- The id in fleetio.vehicles.
    vehicle_id bigint,
    -- The id in fleetio.contacts.
    contact_id bigint,
    -- When it was issued.
    issued_at timestamp with time zone,
    -- When it began.
    started_at timestamp with time zone,
    -- When it was completed.
    completed_at timestamp with time zone,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, id)
);

-- The devices that MDMs list.
CREATE SCHEMA inventory;

-- One row for each device record of an MDM. Several can share a serial number.
CREATE TABLE inventory.devices (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Which of the MDM's lists has it. Two lists can use the same id.
    endpoint text COLLATE "C" NOT NULL,
    -- The MDM's id for the record.
    id text COLLATE "C" NOT NULL,
    -- As the MDM has it. A personal device has none.
    serial_number text COLLATE "C",
    -- The device's name.
    name text,
    -- Its model.
    model text,
    -- Whom the MDM has as its user.
    user_name text,
    -- NULL while it awaits enrolment, is being retired or has an unknown state.
    enrolled boolean,
    -- Its latest sign of life. NULL if the MDM has none.
    last_seen_at timestamp with time zone,
    -- Mapped values that did not fit their column. Nothing else of a record is kept.
    extra jsonb NOT NULL,
    -- The MDM expects the device, which has yet to enrol.
    awaits_enrolment boolean NOT NULL DEFAULT false,
    PRIMARY KEY (source, endpoint, id)
);
CREATE INDEX devices_by_serial ON inventory.devices USING btree (inventory.serial_key(serial_number));

-- Signs of life that an inventory's present records no longer show.
CREATE TABLE inventory.past_signs (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The serial number, as inventory.serial_key gives it.
    serial_key text COLLATE "C" NOT NULL,
    -- The latest date of a record that has gone, lost this serial number or lost that date.
    last_seen_at timestamp with time zone,
    -- For a record with no date: when it last went, changed its state or began to await enrolment.
    noticed_at timestamp with time zone,
    PRIMARY KEY (serial_key, source)
);

-- Each list of devices that is not read, and is not declared empty.
--   source: The source's name in the config.
--   endpoint: The list.
--   is_declared: The config has it, switched off. Otherwise only its old rows are left.
CREATE VIEW inventory.missing_parts AS
 SELECT s.source,
    part.endpoint,
    COALESCE((s.settings -> 'switched_off'::text) ? part.endpoint, true) AS is_declared
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT jsonb_array_elements_text(s.settings -> 'switched_off'::text) COLLATE "C" AS jsonb_array_elements_text
        UNION
         SELECT e.endpoint
           FROM mirror.endpoints e
          WHERE e.source = s.source AND NOT e.enabled AND ((s.settings -> 'empty'::text) ? e.endpoint) IS NOT TRUE AND (EXISTS ( SELECT
                   FROM inventory.devices d
                  WHERE d.source = e.source AND (d.endpoint = e.endpoint OR s.settings IS NULL)))) part(endpoint)
  WHERE s.kind = 'rest'::text;

-- A serial number as it is matched: without case or blanks, and NULL if empty.
CREATE OR REPLACE FUNCTION inventory.serial_key(serial_number text)
 RETURNS text
 LANGUAGE sql
 IMMUTABLE PARALLEL SAFE
RETURN NULLIF(upper((translate(serial_number, ' 	
 '::text, ''::text) COLLATE "C")), ''::text);

-- Freshness, history and the state of the sync engine.
CREATE SCHEMA mirror;

CREATE SEQUENCE mirror.epochs;

-- For each target of alerts, the message that is on its way, and how the last attempt ended.
CREATE TABLE mirror.alert_targets (
    -- The target's name in the config.
    target text COLLATE "C" NOT NULL,
    -- The message's alerts, until it is delivered.
    news jsonb,
    -- Equal for messages that tell the same.
    digest text,
    -- Its webhook-id.
    message_id text,
    -- When it was first tried.
    composed_at timestamp with time zone,
    -- Whether an attempt has begun whose end is not known.
    is_in_flight boolean NOT NULL DEFAULT false,
    -- Failed attempts in a row.
    failures integer NOT NULL DEFAULT 0,
    -- Why the last one failed.
    error text,
    -- When the first of them did.
    failing_since timestamp with time zone,
    -- When the next is due.
    retry_at timestamp with time zone,
    PRIMARY KEY (target)
);

-- For each parent of an endpoint, when its children were last asked for, and with what result.
CREATE TABLE mirror.asked_parents (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The children's endpoint.
    endpoint text COLLATE "C" NOT NULL,
    -- The parent's key.
    parent_id text COLLATE "C" NOT NULL,
    -- read, set_aside or emptied (it would lose rows), missing (a 404), unproved, faltered (it may pass) or failed.
    outcome text NOT NULL,
    -- Why it is unproved or has failed.
    error text,
    -- When it was last asked for.
    asked_at timestamp with time zone NOT NULL,
    -- The run that did.
    asked_by bigint NOT NULL,
    -- When its children were last read. NULL if they never were.
    read_at timestamp with time zone,
    -- When they are read again even if the parent stays the same.
    due_at timestamp with time zone,
    -- A hash of the parent's record when its children were last brought up to date.
    digest bigint,
    -- As in mirror.checkpoints.
    reach text,
    -- The run that last compared its children with the mirror. The next four columns are from that run.
    measured_by bigint,
    -- Whether the parent was new or its record had changed.
    had_changed boolean,
    -- The number of its mirrored children.
    rows_before bigint,
    -- The children that would go, and wait for the mass-removal guard.
    rows_lost bigint,
    -- The children that would be added with that loss.
    rows_gained bigint,
    PRIMARY KEY (source, endpoint, parent_id)
);

-- Every insert, update and removal after the first load, written in the same transaction as the data.
CREATE TABLE mirror.changes (
    -- Ids become visible in order, so WHERE id > last_seen misses nothing.
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- insert, update or delete.
    op text NOT NULL,
    -- The row's key columns.
    key jsonb NOT NULL,
    -- The row before. NULL for an insert.
    old jsonb,
    -- The row after. NULL for a delete.
    new jsonb,
    -- When the mirror took the change. Upstream does not say when it happened.
    changed_at timestamp with time zone NOT NULL DEFAULT statement_timestamp(),
    -- The run in mirror.runs, which may have been pruned.
    run_id bigint,
    CHECK (op = ANY (ARRAY['insert'::text, 'update'::text, 'delete'::text])),
    PRIMARY KEY (id)
);
CREATE INDEX changes_by_app ON mirror.changes USING btree (((key ->> 'adam_id'::text)) COLLATE "C", source, changed_at) WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_device ON mirror.changes USING btree (((key ->> 'serial_number'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);
CREATE INDEX changes_by_time ON mirror.changes USING btree (source, endpoint, changed_at);
CREATE INDEX changes_by_user ON mirror.changes USING btree (((key ->> 'client_user_id'::text)) COLLATE "C") WHERE (endpoint = 'assignments'::text);

-- Where each endpoint stands. Commits with the rows it describes.
CREATE TABLE mirror.checkpoints (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- Upstream's own token, from which the next delta starts.
    version text,
    -- False while the last run could not prove the table exact.
    settled boolean NOT NULL,
    -- The source's rows in the endpoint's table.
    row_count bigint NOT NULL,
    -- Pages in the last full traversal.
    full_pages bigint NOT NULL,
    -- The last version at which row_count was compared with upstream's total.
    counted_version text,
    -- mirror.changes is complete from this time: the first load, or the retention limit.
    history_from timestamp with time zone NOT NULL DEFAULT clock_timestamp(),
    -- A delta that moved may have missed any change since this version.
    unproved_since text,
    -- Rows in one of upstream's full pages, once a listing has had two.
    page_size bigint,
    -- Why it is not settled, and what would settle it.
    unsettled_reason text,
    -- How far the last full read went, and how it ended. Its form is the engine's own.
    reach text,
    -- A hash of the account, address and selection. If NULL, the next run adopts the checkpoint.
    made_for bigint,
    -- Since when a repair has been outstanding.
    unsettled_since timestamp with time zone,
    -- For children and for app names, which have no version: how far they have been read. The engine's own.
    progress jsonb,
    PRIMARY KEY (source, endpoint)
);

-- One row for each endpoint of a source: how its last run ended, and what is asked of it.
CREATE TABLE mirror.endpoints (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- Whether the config has the endpoint switched on.
    enabled boolean NOT NULL DEFAULT true,
    -- When the last finished run began.
    last_attempt_at timestamp with time zone,
    -- When the last finished full run began.
    last_full_attempt_at timestamp with time zone,
    -- When the last successful run committed.
    last_success_at timestamp with time zone,
    -- When the first page of the last successful full read arrived.
    last_full_success_at timestamp with time zone,
    -- The first scheduled turn after read_at.
    due_at timestamp with time zone,
    -- As in mirror.runs.
    last_outcome text,
    -- Why the last run did not succeed, and what to do.
    last_error text,
    -- How long the last run took.
    last_duration_seconds double precision,
    -- A mass removal was held, and no run has succeeded since.
    held boolean NOT NULL DEFAULT false,
    -- How many times a run was asked for over HTTP.
    requested bigint NOT NULL DEFAULT 0,
    -- The value of requested when the last finished run began.
    served bigint NOT NULL DEFAULT 0,
    -- Why the last full run failed or was held. NULL once one succeeds.
    full_error text,
    -- Full runs in a row that did not succeed, which sets the backoff.
    full_failures integer NOT NULL DEFAULT 0,
    -- When the last of those ended.
    full_failed_at timestamp with time zone,
    -- Which table, on which server, was last found to have the checkpoint's rows.
    counted_table text,
    -- As in mirror.runs, for the last successful full run.
    corrected bigint NOT NULL DEFAULT 0,
    -- When the first page of the newest committed reading arrived.
    read_at timestamp with time zone,
    -- From last_full_success_at to the next turn of the full schedule.
    full_due_after interval,
    -- From last_full_success_at to that read's commit.
    full_read_took interval,
    -- When the endpoint was first enabled.
    added_at timestamp with time zone NOT NULL DEFAULT now(),
    -- Since when its runs, or its full reads alone, have failed.
    failing_since timestamp with time zone,
    -- What seems wrong with the replies, such as a next page that is not followed.
    listing_warnings text[] NOT NULL DEFAULT '{}'::text[],
    -- Why upstream rejected the last delta, if it did.
    delta_warning text,
    PRIMARY KEY (source, endpoint)
);

-- One row, by which pruning notices that the clock has leapt ahead.
CREATE TABLE mirror.pruning (
    -- Keeps it to one.
    is_the_row boolean NOT NULL DEFAULT true,
    -- The time at the last pruning, or else at the migration.
    looked_at timestamp with time zone NOT NULL DEFAULT now(),
    -- Nothing is pruned before this.
    paused_until timestamp with time zone,
    CHECK (is_the_row),
    PRIMARY KEY (is_the_row)
);

-- The parents that a long run of children has yet to read.
CREATE TABLE mirror.queued_parents (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The children's endpoint.
    endpoint text COLLATE "C" NOT NULL,
    -- The run that queued them. The next run drops what it leaves.
    run_id bigint NOT NULL,
    -- Counts the run's rows in this table.
    chunk integer NOT NULL,
    -- The keys of up to a thousand parents.
    parent_ids text[] NOT NULL,
    PRIMARY KEY (source, endpoint, run_id, chunk)
);

-- One row for each run of an endpoint.
CREATE TABLE mirror.runs (
    -- Rises with the start time.
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- What was read. A delta that fell back says full.
    mode text NOT NULL,
    -- running, success, failed, held, unavailable or interrupted.
    outcome text NOT NULL DEFAULT 'running'::text,
    -- When the run began.
    started_at timestamp with time zone NOT NULL,
    -- When it ended, or was found interrupted.
    finished_at timestamp with time zone,
    -- HTTP requests sent, retries included.
    requests bigint NOT NULL DEFAULT 0,
    -- Rows added.
    inserted bigint NOT NULL DEFAULT 0,
    -- Rows changed.
    updated bigint NOT NULL DEFAULT 0,
    -- Rows removed.
    deleted bigint NOT NULL DEFAULT 0,
    -- Why the run did not succeed, and what to do.
    error text,
    -- The host and process that ran it.
    holder text NOT NULL,
    -- Rows that a full run put right although the deltas should have.
    corrected bigint NOT NULL DEFAULT 0,
    CHECK (mode = ANY (ARRAY['full'::text, 'delta'::text])),
    PRIMARY KEY (id)
);
CREATE INDEX runs_by_source ON mirror.runs USING btree (source, id);
CREATE INDEX runs_in_progress ON mirror.runs USING btree (source) WHERE (outcome = 'running'::text);

-- One row for each source: whose data it mirrors, and who is working on it.
CREATE TABLE mirror.sources (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The upstream API, as in the config.
    kind text NOT NULL,
    -- Apple's uId, fixed by the first commit.
    location_id text,
    -- When the token runs out, if that is known.
    token_expires_at timestamp with time zone,
    -- Why upstream last refused the token. NULL once a run succeeds.
    token_fault text,
    -- No request is sent before this, as upstream asked.
    paused_until timestamp with time zone,
    -- Changes whenever a process takes the source. A commit from an older epoch is refused.
    epoch bigint,
    -- The host and process that last took the source.
    holder text,
    -- When the holder let go. NULL while it works, or if it died.
    released_at timestamp with time zone,
    -- Requests that still counted against the rate limit at released_at.
    recent_requests integer NOT NULL DEFAULT 0,
    -- When the latest notifications get their run.
    requests_due_at timestamp with time zone NOT NULL DEFAULT '-infinity'::timestamp with time zone,
    -- How long that is after the ones before. It grows while they keep coming.
    requests_gap interval NOT NULL DEFAULT '00:00:00'::interval,
    -- The process ids of the lock sessions of the daemons that have the source.
    daemon_sessions integer[] NOT NULL DEFAULT '{}'::integer[],
    -- Those of the source's keys that views go by.
    settings jsonb,
    -- When a token last worked after one had been refused.
    token_restored_at timestamp with time zone,
    CHECK (token_fault = ANY (ARRAY['expired'::text, 'revoked'::text, 'invalid'::text])),
    PRIMARY KEY (source),
    UNIQUE (kind, location_id)
);

-- A commit's changes on their way to mirror.changes. Other sessions always see it empty.
CREATE UNLOGGED TABLE mirror.staged_changes (
    -- As in mirror.changes.
    run_id bigint NOT NULL,
    -- As in mirror.changes.
    op text NOT NULL,
    -- As in mirror.changes.
    key jsonb NOT NULL,
    -- As in mirror.changes.
    old jsonb,
    -- As in mirror.changes.
    new jsonb
)
WITH (autovacuum_analyze_threshold=2000000000);
CREATE INDEX staged_changes_by_run ON mirror.staged_changes USING btree (run_id);

-- Pages that a run has read and not yet committed.
CREATE TABLE mirror.staged_pages (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- Shared by the pages that will commit together.
    staging bigint NOT NULL,
    -- Counts them from 1, in the order of arrival.
    page integer NOT NULL,
    -- Counts the listings that they came from.
    pass integer NOT NULL,
    -- Whether the page is in the logged partition.
    durable boolean NOT NULL,
    -- When it arrived.
    staged_at timestamp with time zone NOT NULL DEFAULT now(),
    -- For a full read, the last id in mirror.changes when it began.
    last_change_id bigint,
    -- For a read that can resume, the checkpoint when it began.
    base_version text,
    -- For a read that can resume, a hash of its credentials and settings.
    fingerprint bigint,
    -- For a read that can resume, where the listing goes on from this page.
    bookmark text,
    -- Rows in the page.
    row_count integer NOT NULL,
    -- Their values, one whole column after another.
    cells text[] NOT NULL,
    PRIMARY KEY (source, staging, page, durable)
) PARTITION BY LIST (durable);

-- Staged pages of a read that has taken too long to lose.
CREATE TABLE mirror.staged_pages_logged PARTITION OF mirror.staged_pages FOR VALUES IN (true)
WITH (autovacuum_analyze_threshold=2000000000);

-- Staged pages that write no WAL, and that a crash or a failover loses.
CREATE UNLOGGED TABLE mirror.staged_pages_unlogged PARTITION OF mirror.staged_pages FOR VALUES IN (false)
WITH (autovacuum_analyze_threshold=2000000000);

-- The rows of staged pages, while a run repairs them piece by piece.
CREATE UNLOGGED TABLE mirror.staged_rows (
    -- As in mirror.staged_pages.
    staging bigint NOT NULL,
    -- The page, and the place in it.
    "position" bigint NOT NULL,
    -- As in mirror.staged_pages.
    pass integer NOT NULL,
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The asset's adam_id.
    group_key text COLLATE "C",
    -- The device.
    first_holder text COLLATE "C",
    -- The user.
    second_holder text COLLATE "C",
    -- The row's values.
    cells text[] NOT NULL
)
WITH (autovacuum_analyze_threshold=2000000000);
CREATE INDEX staged_rows_by_first_holder ON mirror.staged_rows USING btree (first_holder) WHERE (first_holder IS NOT NULL);
CREATE INDEX staged_rows_by_group ON mirror.staged_rows USING btree (staging, group_key);
CREATE INDEX staged_rows_by_second_holder ON mirror.staged_rows USING btree (second_holder) WHERE (second_holder IS NOT NULL);

-- Rows per asset, so that a delta can be checked against Apple's counts without scanning vpp.assignments.
CREATE TABLE mirror.tallies (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name, such as assignments.
    endpoint text COLLATE "C" NOT NULL,
    -- The asset's adam_id.
    group_key text COLLATE "C" NOT NULL,
    -- Mirrored rows in the group.
    row_count bigint NOT NULL,
    -- Upstream's count less the rows of a stable listing of the same moment.
    difference bigint NOT NULL,
    -- The group may lack rows, and awaits a stable listing.
    doubtful boolean NOT NULL,
    -- Listings that have found that difference, or found rows and no count.
    checks integer NOT NULL DEFAULT 0,
    -- Runs since the group may have gained a dead row that its count cannot rule out.
    unverified_runs integer NOT NULL DEFAULT 0,
    PRIMARY KEY (source, endpoint, group_key)
);

-- The conditions whose beginning a target has been told of, and not their end.
CREATE TABLE mirror.told_alerts (
    -- The target's name in the config.
    target text COLLATE "C" NOT NULL,
    -- As in mirror.conditions.
    source text COLLATE "C" NOT NULL,
    -- As in mirror.conditions.
    event text NOT NULL,
    -- As in mirror.conditions.
    subject text COLLATE "C" NOT NULL,
    -- As in mirror.conditions.
    stage integer NOT NULL,
    -- As in mirror.conditions.
    facts jsonb NOT NULL,
    PRIMARY KEY (target, source, event, subject)
);

-- One row for each thing that needs a person, or nearly does.
--   source: The source's name in the config.
--   event: Its name in alerts, such as token.dead.
--   subject: The endpoint or the asset that it is about, if any.
--   stage: For token.expiring, the days of its latest warning. Otherwise 0.
--   is_due: Whether it is firing. If not, it only keeps an alert that has been told from ending.
--   facts: What a message says of it.
CREATE VIEW mirror.conditions AS
 SELECT sources.source,
    c.event,
    ''::text COLLATE "C" AS subject,
    c.stage,
    c.is_due,
    jsonb_build_object('expires_at', sources.token_expires_at) AS facts
   FROM mirror.sources,
    LATERAL ( SELECT min(days.days) AS min
           FROM unnest('{30,14,7,1}'::integer[]) days(days)
          WHERE sources.token_expires_at <= (now() + days.days::double precision * '24:00:00'::interval)) nearest(days),
    LATERAL ( VALUES ('token.dead'::text,0,sources.token_fault IS NOT NULL,true), ('token.expiring'::text,nearest.days,nearest.days IS NOT NULL,sources.token_fault IS NULL)) c(event, stage, holds, is_due)
  WHERE c.holds
UNION ALL
 SELECT f.source,
    c.event,
    f.endpoint AS subject,
    0 AS stage,
    c.is_due IS TRUE AS is_due,
    jsonb_build_object('endpoint', f.endpoint, 'read_at', f.read_at, 'cause',
        CASE
            WHEN c.event = 'sync.unsettled'::text THEN f.unsettled_reason
            ELSE f.last_error
        END) AS facts
   FROM mirror.freshness f
     JOIN mirror.sources s USING (source)
     JOIN mirror.endpoints e USING (source, endpoint)
     LEFT JOIN mirror.checkpoints k USING (source, endpoint),
    LATERAL ( SELECT s.token_fault IS NOT NULL OR (s.token_restored_at >= (now() - '00:30:00'::interval) AND s.token_restored_at <= now()) IS TRUE AS "?column?") t(is_tokens_fault),
    LATERAL ( SELECT LEAST(f.due_at + '00:15:00'::interval, f.full_due_by,
                CASE
                    WHEN f.last_success_at IS NULL THEN GREATEST(e.added_at, ( SELECT max(p.read_at) AS max
                       FROM mirror.asked_parents p
                      WHERE p.source = e.source AND p.endpoint = e.endpoint))
                    ELSE NULL::timestamp with time zone
                END) AS "least") d(stale_since),
    LATERAL ( VALUES ('sync.held'::text,f.held,true), ('sync.stale'::text,d.stale_since < now(),d.stale_since < (now() - '00:15:00'::interval) AND NOT f.held AND NOT t.is_tokens_fault), ('sync.failing'::text,f.state = 'failing'::text,e.failing_since < (now() - '06:00:00'::interval) AND NOT t.is_tokens_fault), ('sync.unsettled'::text,NOT f.settled,k.unsettled_since < (now() - '06:00:00'::interval) AND NOT t.is_tokens_fault)) c(event, holds, is_due)
  WHERE c.holds AND (f.state <> ALL (ARRAY['fresh'::text, 'unavailable'::text]))
UNION ALL
 SELECT a.source,
    c.event,
    concat_ws(' '::text, a.adam_id, a.pricing_param) AS subject,
    0 AS stage,
    a.available_count <= c.threshold AS is_due,
    jsonb_build_object('adam_id', a.adam_id, 'left', a.available_count, 'total', a.total_count, 'name', ( SELECT app.name
           FROM vpp.apps app
          WHERE app.source = a.source AND app.adam_id = a.adam_id)) AS facts
   FROM vpp.assets a,
    LATERAL ( VALUES ('licenses.low'::text,a.total_count / 10,GREATEST(2::bigint, a.total_count / 20)), ('licenses.none_left'::text,0,LEAST(9::bigint, GREATEST(2::bigint, a.total_count / 100)))) c(event, threshold, margin)
  WHERE NOT a.unlimited AND a.total_count > 0 AND a.available_count <= (a.total_count / 6 + 2) AND a.available_count <= LEAST(c.threshold + c.margin, a.total_count - 1) AND (a.source IN ( SELECT endpoints.source
           FROM mirror.endpoints
          WHERE endpoints.endpoint = 'assets'::text AND endpoints.enabled));

-- Whether each enabled endpoint can be trusted right now.
--   source: The source's name in the config.
--   kind: The upstream API.
--   endpoint: The endpoint's name, such as assignments.
--   state: fresh, unsettled, stale (15 minutes past due_at, or past full_due_by), never_synced, failing, unavailable or held.
--   last_success_at: When the last successful run committed.
--   age: The time since read_at.
--   due_at: The first scheduled turn after read_at.
--   last_attempt_at: When the last finished run began.
--   last_error: Why the last run, or else the last full run, did not succeed, and what to do.
--   last_duration_seconds: How long the last run took.
--   settled: False while the last run could not prove the table exact.
--   held: A mass removal awaits sync --allow-mass-delete.
--   row_count: Mirrored rows.
--   token_expires_at: When the token runs out, if that is known.
--   token_fault: expired, revoked or invalid, if upstream refuses the token.
--   paused_until: The end of upstream's Retry-After, while it lasts.
--   unsettled_reason: Why it is not settled, and what would settle it.
--   corrected: Rows that the last full run put right although the deltas should have.
--   read_at: When the data was read: the arrival of the first page of the newest committed reading.
--   full_due_by: When the next full read must have ended: its turn, plus an hour and twice what the last one took.
CREATE VIEW mirror.freshness AS
 SELECT e.source,
    s.kind,
    e.endpoint,
        CASE
            WHEN e.held THEN 'held'::text
            WHEN e.last_outcome = 'unavailable'::text THEN 'unavailable'::text
            WHEN e.last_outcome = 'failed'::text OR e.full_error IS NOT NULL THEN 'failing'::text
            WHEN e.last_success_at IS NULL THEN 'never_synced'::text
            WHEN e.due_at < (now() - '00:15:00'::interval) OR e.last_success_at > (now() + '00:01:00'::interval) THEN 'stale'::text
            WHEN times.full_due_by < now() THEN 'stale'::text
            WHEN NOT c.settled THEN 'unsettled'::text
            ELSE 'fresh'::text
        END AS state,
    e.last_success_at,
    now() - times.read_at AS age,
    e.due_at,
    e.last_attempt_at,
    COALESCE(e.last_error, 'deltas go on, but the last full read did not succeed: '::text || e.full_error,
        CASE
            WHEN times.full_due_by < now() THEN 'the full read is overdue, so removed rows may remain. `pagemirror sync` makes it.'::text
            ELSE NULL::text
        END) AS last_error,
    e.last_duration_seconds,
    c.settled,
    e.held,
    c.row_count,
    s.token_expires_at,
    s.token_fault,
        CASE
            WHEN s.paused_until > now() THEN s.paused_until
            ELSE NULL::timestamp with time zone
        END AS paused_until,
    c.unsettled_reason,
    e.corrected,
    times.read_at,
    times.full_due_by
   FROM mirror.endpoints e
     JOIN mirror.sources s USING (source)
     LEFT JOIN mirror.checkpoints c USING (source, endpoint)
     CROSS JOIN LATERAL ( SELECT
                CASE
                    WHEN e.last_success_at IS NOT NULL THEN LEAST(e.read_at, e.last_success_at)
                    ELSE NULL::timestamp with time zone
                END AS "case",
            e.last_full_success_at + e.full_due_after + '01:00:00'::interval + 2::double precision * COALESCE(e.full_read_took, '00:00:00'::interval) AS "?column?") times(read_at, full_due_by)
  WHERE e.enabled;

-- The devices that are worth looking up in vpp.device_evidence. The engine's own.
--   source: The source's name in the config.
--   serial_number: As Apple has it.
CREATE VIEW mirror.quiet_devices AS
 SELECT quiet.source,
    quiet.serial_number
   FROM unnest(ARRAY( WITH locations AS MATERIALIZED (
                 SELECT inventory_coverage.source,
                    inventory_coverage.inventories,
                    inventory_coverage.read_at - inventory_coverage.silent_after + '02:00:00'::interval AS seen_since
                   FROM vpp.inventory_coverage
                  WHERE inventory_coverage.is_fresh
                )
         SELECT ROW(l.source, held.serial_number) AS "row"
           FROM locations l
             CROSS JOIN LATERAL ( SELECT DISTINCT a.serial_number
                   FROM vpp.assignments a
                  WHERE a.source = l.source) held
          WHERE NOT (EXISTS ( SELECT
                   FROM inventory.devices d
                  WHERE d.serial_number = held.serial_number AND (d.source = ANY (l.inventories)) AND d.enrolled AND d.last_seen_at > l.seen_since)))) quiet(source text COLLATE "C", serial_number text COLLATE "C");

-- Apple Music: catalog lists and a person's library.
CREATE SCHEMA music;

-- The genres of the source's storefront.
CREATE TABLE music.genres (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- The albums in the library.
CREATE TABLE music.library_albums (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- The artists in the library.
CREATE TABLE music.library_artists (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- Each playlist's tracks in order, repeats included.
CREATE TABLE music.library_playlist_tracks (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The id in music.library_playlists.
    playlist_id text COLLATE "C" NOT NULL,
    -- The place in the playlist, from 1.
    "position" bigint NOT NULL,
    -- library-songs or library-music-videos.
    type text COLLATE "C",
    -- The track's id.
    id text COLLATE "C",
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, playlist_id, "position")
);

-- The playlists in the library.
CREATE TABLE music.library_playlists (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- The songs in the library.
CREATE TABLE music.library_songs (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- The countries and regions of Apple Music.
CREATE TABLE music.storefronts (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The resource type.
    type text COLLATE "C" NOT NULL,
    -- The id, within its type.
    id text COLLATE "C" NOT NULL,
    -- The name, if it has one.
    name text,
    -- The whole record, as upstream sent it.
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);

-- The records of sources that a config file declares.
CREATE SCHEMA rest;

-- One row for each record of a declared endpoint.
CREATE TABLE rest.records (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The endpoint's name in the config.
    endpoint text COLLATE "C" NOT NULL,
    -- The record's key. One of several parts is a JSON array of them.
    id text COLLATE "C" NOT NULL,
    -- The whole record.
    data jsonb NOT NULL,
    -- For a child, its parent's id.
    parent_id text COLLATE "C",
    PRIMARY KEY (source, endpoint, id)
);
CREATE INDEX records_by_parent ON rest.records USING btree (parent_id, endpoint, source) WHERE (parent_id IS NOT NULL);

-- A JSON boolean, or else NULL.
CREATE OR REPLACE FUNCTION rest.as_boolean(value jsonb)
 RETURNS boolean
 LANGUAGE sql
 IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN (jsonb_typeof(value) = 'boolean'::text) THEN (value)::boolean ELSE NULL::boolean END;

-- YYYY-MM-DD, or else NULL.
CREATE OR REPLACE FUNCTION rest.as_date(value jsonb)
 RETURNS date
 LANGUAGE sql
 STABLE PARALLEL SAFE
RETURN CASE WHEN rest.is_date((value #>> '{}'::text[])) THEN ((value #>> '{}'::text[]))::date ELSE NULL::date END;

-- A JSON number, or else NULL.
CREATE OR REPLACE FUNCTION rest.as_numeric(value jsonb)
 RETURNS numeric
 LANGUAGE sql
 IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN (jsonb_typeof(value) = 'number'::text) THEN (value)::numeric ELSE NULL::numeric END;

-- An ISO 8601 time with no zone, or else NULL.
CREATE OR REPLACE FUNCTION rest.as_timestamp(value jsonb)
 RETURNS timestamp without time zone
 LANGUAGE sql
 STABLE PARALLEL SAFE
RETURN CASE WHEN (((substr((value #>> '{}'::text[]), 11) COLLATE "C") ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)?$'::text) AND rest.is_date("left"((value #>> '{}'::text[]), 10))) THEN ((value #>> '{}'::text[]))::timestamp without time zone ELSE NULL::timestamp without time zone END;

-- An ISO 8601 time with its offset, or else NULL.
CREATE OR REPLACE FUNCTION rest.as_timestamptz(value jsonb)
 RETURNS timestamp with time zone
 LANGUAGE sql
 STABLE PARALLEL SAFE
RETURN CASE WHEN (((substr((value #>> '{}'::text[]), 11) COLLATE "C") ~ '^[Tt ]([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,12})?)? ?([Zz]|[+-](0[0-9]|1[0-5])(:?[0-5][0-9])?)$'::text) AND rest.is_date("left"((value #>> '{}'::text[]), 10))) THEN ((value #>> '{}'::text[]))::timestamp with time zone ELSE NULL::timestamp with time zone END;

-- Whether it is a day that exists, as YYYY-MM-DD.
CREATE OR REPLACE FUNCTION rest.is_date(value text)
 RETURNS boolean
 LANGUAGE sql
 IMMUTABLE PARALLEL SAFE
RETURN ((value COLLATE "C") ~ '^(?!0000)([0-9]{4}-((0[13578]|1[02])-(0[1-9]|[12][0-9]|3[01])|(0[469]|11)-(0[1-9]|[12][0-9]|30)|02-(0[1-9]|1[0-9]|2[0-8]))|([0-9]{2}(0[48]|[2468][048]|[13579][26])|([02468][048]|[13579][26])00)-02-29)$'::text);

-- Apple Apps and Books (VPP): licences, and who holds them.
CREATE SCHEMA vpp;

-- The store's details of each asset. An id that the store does not know has no row.
CREATE TABLE vpp.apps (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The app's or book's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The title in the location's country.
    name text,
    -- The bundle identifier. Books have none.
    bundle_id text,
    -- Such as iosSoftware, desktopApp or epubBook.
    kind text,
    -- The developer or author.
    publisher text,
    -- The current version.
    version text,
    -- The icon's address.
    icon_url text,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb,
    -- Today's list price, in the storefront's currency. NULL if the store has no offer.
    price numeric,
    -- The price as the store writes it.
    price_text text,
    -- The country whose store gave the price. Never add prices across storefronts.
    storefront text,
    PRIMARY KEY (source, adam_id)
);

-- The apps and books that a location has licences for.
CREATE TABLE vpp.assets (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The app's or book's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The quality: STDQ or PLUS.
    pricing_param text COLLATE "C",
    -- App or Book.
    product_type text,
    -- Licences in use.
    assigned_count bigint,
    -- Licences free. Means nothing when unlimited.
    available_count bigint,
    -- Licences retired.
    retired_count bigint,
    -- Licences owned. Apple gives 2147483647 when unlimited; vpp.license_usage gives NULL.
    total_count bigint,
    -- Free content without a fixed inventory.
    unlimited boolean NOT NULL DEFAULT false,
    -- Whether a device can hold a licence.
    device_assignable boolean,
    -- Whether a licence can be taken back.
    revocable boolean,
    -- Such as iOS and macOS.
    supported_platforms text[],
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE UNIQUE INDEX assets_key ON vpp.assets USING btree (source, adam_id, COALESCE(pricing_param, ''::text));

-- Which device or user holds which licence.
CREATE TABLE vpp.assignments (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The app's or book's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The quality: STDQ or PLUS.
    pricing_param text COLLATE "C",
    -- The device that holds it. NULL if a user does.
    serial_number text COLLATE "C",
    -- The user who holds it. NULL if a device does.
    client_user_id text COLLATE "C",
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE INDEX assignments_by_app ON vpp.assignments USING btree (adam_id);
CREATE INDEX assignments_by_device ON vpp.assignments USING btree (serial_number) WHERE (serial_number IS NOT NULL);
CREATE INDEX assignments_by_user ON vpp.assignments USING btree (client_user_id) WHERE (client_user_id IS NOT NULL);
CREATE UNIQUE INDEX assignments_key ON vpp.assignments USING btree (source, adam_id, COALESCE(serial_number, ''::text), COALESCE(client_user_id, ''::text), COALESCE(pricing_param, ''::text));

-- Each asset's counts at the last sync of each day. A day without a sync has no row.
CREATE TABLE vpp.daily_usage (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The day, in UTC.
    day date NOT NULL,
    -- The app's or book's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The quality: STDQ or PLUS.
    pricing_param text COLLATE "C",
    -- Licences in use.
    assigned_count bigint,
    -- Licences free. NULL when unlimited.
    available_count bigint,
    -- Licences owned. NULL when unlimited.
    total_count bigint,
    UNIQUE NULLS NOT DISTINCT (source, day, adam_id, pricing_param)
);

-- When each device last got a licence, since the first load. It outlasts the history.
CREATE TABLE vpp.latest_assignments (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The serial number, as inventory.serial_key gives it.
    serial_key text COLLATE "C" NOT NULL,
    -- When the mirror took the assignment.
    assigned_at timestamp with time zone NOT NULL,
    PRIMARY KEY (serial_key, source)
);

-- Every licence, free or in use, from Apple's legacy API.
CREATE TABLE vpp.legacy_licenses (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The licence's id.
    license_id text COLLATE "C" NOT NULL,
    -- The app's or book's id in Apple's store.
    adam_id text COLLATE "C",
    -- The quality: STDQ or PLUS.
    pricing_param text COLLATE "C",
    -- The kind of product.
    product_type_name text,
    -- Associated, Available or Refunded.
    status text,
    -- Whether the licence cannot be taken back.
    irrevocable boolean,
    -- The device that holds it.
    serial_number text COLLATE "C",
    -- Apple's id of the user who holds it.
    user_id text COLLATE "C",
    -- The user's id, chosen by the MDM.
    client_user_id text COLLATE "C",
    -- A hash of the user's Apple Account, once one was linked.
    id_hash text,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb,
    PRIMARY KEY (source, license_id)
);

-- All users, retired ones included, from Apple's legacy API.
CREATE TABLE vpp.legacy_users (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- Apple's id of the user.
    user_id text COLLATE "C" NOT NULL,
    -- The user's id, chosen by the MDM.
    client_user_id text COLLATE "C",
    -- Registered, Associated, Retired, Deleted, or whatever Apple adds.
    status text,
    -- The user's address, if Apple has one.
    email text,
    -- A hash of the user's Apple Account, once one was linked.
    id_hash text,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb,
    PRIMARY KEY (source, user_id)
);

-- Which user administers which subscription.
CREATE TABLE vpp.subscription_admins (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The subscription's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The user's id, chosen by the MDM.
    client_user_id text COLLATE "C",
    -- A hash of the user's Apple Account, once one was linked.
    id_hash text,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE UNIQUE INDEX subscription_admins_key ON vpp.subscription_admins USING btree (source, adam_id, COALESCE(client_user_id, ''::text));

-- Which user has a seat of which subscription.
CREATE TABLE vpp.subscription_assignments (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The subscription's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The user's id, chosen by the MDM.
    client_user_id text COLLATE "C",
    -- False if the seat ends with the period.
    renewing boolean,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE UNIQUE INDEX subscription_assignments_key ON vpp.subscription_assignments USING btree (source, adam_id, COALESCE(client_user_id, ''::text));

-- Subscriptions and their seats. Former ones can stay listed with all counts at zero.
CREATE TABLE vpp.subscriptions (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The subscription's id in Apple's store.
    adam_id text COLLATE "C" NOT NULL,
    -- The app that sells it, if Apple says.
    parent_adam_id text COLLATE "C",
    -- ACTIVE, INACTIVE or PAUSED.
    status text,
    -- The last day of the current period.
    period_end_date date,
    -- Seats in use that renew.
    assigned_renewing bigint,
    -- Seats in use that end with the period.
    assigned_expiring bigint,
    -- Free seats that renew.
    available_renewing bigint,
    -- Free seats that end with the period.
    available_expiring bigint,
    -- Seats owned that renew.
    total_renewing bigint,
    -- Seats owned that end with the period.
    total_expiring bigint,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE UNIQUE INDEX subscriptions_key ON vpp.subscriptions USING btree (source, adam_id, COALESCE(parent_adam_id, ''::text));

-- All users, retired ones included. One client_user_id can have several rows: join on vpp.current_users instead.
CREATE TABLE vpp.users (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The user's id, chosen by the MDM.
    client_user_id text COLLATE "C",
    -- Tells an id's rows apart: active, or else the status and id_hash.
    slot text COLLATE "C" NOT NULL DEFAULT 'active'::text,
    -- Counts from 1 where Apple lists a slot more than once.
    occurrence bigint NOT NULL DEFAULT 1,
    -- Registered, Associated, Retired, Deleted, or whatever Apple adds.
    status text,
    -- The user's address, if Apple has one.
    email text,
    -- A hash of the user's Apple Account, once one was linked.
    id_hash text,
    -- Fields that have no column, and values that did not fit theirs.
    extra jsonb NOT NULL DEFAULT '{}'::jsonb
);
CREATE INDEX users_by_id ON vpp.users USING btree (client_user_id);
CREATE UNIQUE INDEX users_key ON vpp.users USING btree (source, COALESCE(client_user_id, ''::text), slot, occurrence);

-- Assets with a tenth or less of their licences left.
--   source: The source's name in the config.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   assigned_count: Licences in use.
--   available_count: Licences free.
--   total_count: Licences owned.
--   percent_used: assigned_count as a percentage of total_count.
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
  WHERE license_usage.total_count > 0 AND license_usage.available_count::numeric <= (license_usage.total_count::numeric / 10.0);

-- Each licence given or taken back since the first load, as far as retention.changes keeps it.
--   source: The source's name in the config.
--   changed_at: When the mirror took the change. Apple does not say when it happened.
--   op: insert for a licence given, and delete for one taken back.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, while the location has it.
--   serial_number: The device that got or lost the licence.
--   client_user_id: Or the user who did.
CREATE VIEW vpp.assignment_history AS
 SELECT c.source,
    c.changed_at,
    c.op,
    (c.key ->> 'adam_id'::text) COLLATE "C" AS adam_id,
    (c.key ->> 'pricing_param'::text) COLLATE "C" AS pricing_param,
    ( SELECT app.name
           FROM vpp.apps app
          WHERE app.source = c.source AND app.adam_id = (c.key ->> 'adam_id'::text)) AS name,
    (c.key ->> 'serial_number'::text) COLLATE "C" AS serial_number,
    (c.key ->> 'client_user_id'::text) COLLATE "C" AS client_user_id
   FROM mirror.changes c
  WHERE c.endpoint = 'assignments'::text AND c.op <> 'update'::text AND (c.key ->> 'adam_id'::text) IS NOT NULL;

-- One row for each client_user_id: the active one if there is one. Joining on it never multiplies rows.
--   source: The source's name in the config.
--   client_user_id: The user's id, chosen by the MDM.
--   status: Registered, Associated, Retired, Deleted, or whatever Apple adds.
--   email: The user's address, if Apple has one.
--   id_hash: A hash of the user's Apple Account, once one was linked.
--   retired: Every row of this id is Retired or Deleted.
CREATE VIEW vpp.current_users AS
 SELECT DISTINCT ON (users.source, users.client_user_id) users.source,
    users.client_user_id,
    users.status,
    users.email,
    users.id_hash,
    COALESCE(users.status = ANY (ARRAY['Retired'::text, 'Deleted'::text]), false) AS retired
   FROM vpp.users
  ORDER BY users.source, users.client_user_id, (users.slot <> 'active'::text), (COALESCE(users.status = ANY (ARRAY['Retired'::text, 'Deleted'::text]), false)), (users.email IS NULL), users.slot, users.occurrence;

-- The apps licensed to each device, one to a row.
--   source: The source's name in the config.
--   serial_number: The device's serial number.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   bundle_id: The bundle identifier.
CREATE VIEW vpp.device_apps AS
 SELECT s.source,
    s.serial_number,
    s.adam_id,
    s.pricing_param,
    app.name,
    app.bundle_id
   FROM vpp.assignments s
     LEFT JOIN vpp.apps app USING (source, adam_id)
  WHERE s.serial_number IS NOT NULL;

-- Whether each device's licences can be taken back, and why.
--   source: The source's name in the config.
--   serial_number: As Apple has it.
--   verdict: A reason of vpp.reclaimable_licenses, or else recent_sign, no_date, not_looked_for, inventory_incomplete or inventory_not_fresh.
--   listed_in: As in vpp.device_signs.
--   once_listed_in: As in vpp.device_signs.
--   enrolled: As in vpp.device_signs.
--   last_seen_at: As in vpp.device_signs.
--   assigned_at: As in vpp.device_signs.
--   last_sign_at: As in vpp.device_signs.
--   silent_after: As in vpp.device_signs.
--   released_at: About when it left the organisation, if it has.
CREATE VIEW vpp.device_evidence AS
 SELECT signs.source,
    signs.serial_number,
        CASE
            WHEN NOT signs.is_fresh THEN 'inventory_not_fresh'::text
            WHEN (signs.enrolled IS FALSE OR signs.listed_in = '{}'::text[] AND signs.enrolled IS NULL) AND signs.incomplete <@ signs.listed_in AND release.released_at > COALESCE(signs.last_sign_at, '-infinity'::timestamp with time zone) THEN 'device_released'::text
            WHEN signs.enrolled IS FALSE AND signs.incomplete <@ signs.listed_in AND quiet.quiet_for >= LEAST(signs.silent_after, '7 days'::interval) THEN 'device_unenrolled'::text
            WHEN quiet.quiet_for < signs.silent_after THEN 'recent_sign'::text
            WHEN NOT signs.incomplete <@ signs.listed_in THEN 'inventory_incomplete'::text
            WHEN signs.has_undated_record THEN 'no_date'::text
            WHEN signs.listed_in <> '{}'::text[] THEN 'device_silent'::text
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
                    WHEN signs.last_sign_at IS NULL THEN signs.silent_after
                    ELSE signs.read_at - signs.last_sign_at
                END AS "case") quiet(quiet_for),
    LATERAL ( SELECT ( SELECT p.released_at
                   FROM business.past_devices p
                  WHERE p.serial_key = inventory.serial_key(signs.serial_number) AND p.source = (( SELECT s.settings ->> 'organisation'::text
                           FROM mirror.sources s
                          WHERE s.source = signs.source)) AND ( SELECT f.state = 'fresh'::text
                           FROM mirror.freshness f
                          WHERE f.source = p.source AND f.endpoint = 'devices'::text) AND (( SELECT count(*) FILTER (WHERE d.source = p.source) AS count
                           FROM business.devices d
                          WHERE inventory.serial_key(d.serial_number) = p.serial_key)) = 0) AS released_at) release(released_at);

-- The facts about each device that holds a licence, where its source names inventories.
--   source: The source's name in the config.
--   serial_number: As Apple has it.
--   listed_in: The inventories that list it now.
--   once_listed_in: Those that have a sign of it in inventory.past_signs.
--   enrolled: True if any record says so, and false if every record says not.
--   has_undated_record: A record has no date, and is neither unenrolled nor awaited.
--   last_seen_at: The latest date that an inventory has given, now or before.
--   assigned_at: When it last got a licence, from any source. NULL if that was before the first load.
--   last_sign_at: The latest of these two and of inventory.past_signs.noticed_at.
--   silent_after: As in vpp.inventory_coverage.
--   read_at: As in vpp.inventory_coverage.
--   is_fresh: As in vpp.inventory_coverage.
--   incomplete: As in vpp.inventory_coverage.
--   is_read_since_first_load: The inventories were read after the licences first were.
CREATE VIEW vpp.device_signs AS
 WITH coverage AS MATERIALIZED (
         SELECT v.source,
            v.inventories,
            v.silent_after,
            v.read_at,
            v.is_fresh,
            v.incomplete,
            v.read_at > c_1.history_from AS is_read_since_first_load
           FROM vpp.inventory_coverage v
             LEFT JOIN mirror.checkpoints c_1 ON c_1.source = v.source AND c_1.endpoint = 'assignments'::text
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
   FROM ( SELECT DISTINCT assignments.source,
            assignments.serial_number
           FROM vpp.assignments) held
     JOIN coverage c USING (source)
     CROSS JOIN LATERAL ( SELECT COALESCE(array_agg(DISTINCT d.source) FILTER (WHERE d.is_read), '{}'::text[]) AS listed_in,
            max(d.last_seen_at) AS last_seen_at,
                CASE
                    WHEN bool_or(d.enrolled) THEN true
                    WHEN bool_and(d.enrolled IS FALSE) AND bool_or(d.is_read) THEN false
                    ELSE NULL::boolean
                END AS enrolled,
            COALESCE(bool_or(d.last_seen_at IS NULL AND d.enrolled IS NOT FALSE AND NOT d.awaits_enrolment), false) AS has_undated_record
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
                          WHERE e.source = d_1.source AND e.endpoint = d_1.endpoint) AS is_read
                   FROM inventory.devices d_1
                  WHERE inventory.serial_key(d_1.serial_number) = inventory.serial_key(held.serial_number)
                 OFFSET 0) d
          WHERE d.source = ANY (c.inventories)) records
     CROSS JOIN LATERAL ( SELECT COALESCE(array_agg(p.source ORDER BY p.source), '{}'::text[]) AS once_listed_in,
            max(p.last_seen_at) AS last_seen_at,
            max(p.noticed_at) AS noticed_at
           FROM inventory.past_signs p
          WHERE p.serial_key = inventory.serial_key(held.serial_number) AND (p.source = ANY (c.inventories))) past
     CROSS JOIN LATERAL ( SELECT max(a.assigned_at) AS assigned_at
           FROM vpp.latest_assignments a
          WHERE a.serial_key = inventory.serial_key(held.serial_number)) licence
  WHERE inventory.serial_key(held.serial_number) IS NOT NULL;

-- Subscriptions with seats that will not renew, and whose period ends within 30 days.
--   source: The source's name in the config.
--   adam_id: The subscription's id in Apple's store.
--   parent_adam_id: The app that sells it.
--   name: That app's title.
--   status: ACTIVE, INACTIVE or PAUSED.
--   period_end_date: The last day of the current period.
--   days_left: Days until then.
--   assigned_expiring: Seats in use that end then.
--   total_expiring: All seats that end then.
CREATE VIEW vpp.expiring_subscriptions AS
 SELECT s.source,
    s.adam_id,
    s.parent_adam_id,
    app.name,
    s.status,
    s.period_end_date,
    s.period_end_date - CURRENT_DATE AS days_left,
    s.assigned_expiring,
    s.total_expiring
   FROM vpp.subscriptions s
     LEFT JOIN vpp.apps app ON app.source = s.source AND app.adam_id = s.parent_adam_id
  WHERE (s.total_expiring > 0 OR s.assigned_expiring > 0) AND s.period_end_date >= CURRENT_DATE AND s.period_end_date <= (CURRENT_DATE + 30);

-- What the inventories that a source names can tell of its devices.
--   source: The source's name in the config.
--   inventories: The sources that together list its devices.
--   silent_after: How long a device may go without a sign of life.
--   read_at: When the oldest of their last reads began. They say nothing of the time since.
--   is_fresh: Each of them is fresh, and lists serial numbers.
--   incomplete: Those that are in inventory.missing_parts.
CREATE VIEW vpp.inventory_coverage AS
 SELECT s.source,
    array_agg(DISTINCT named.inventory) AS inventories,
    min(justify_hours(make_interval(secs => (s.settings ->> 'silent_after'::text)::double precision))) AS silent_after,
    min(e.last_full_success_at) AS read_at,
    bool_and(NOT f.state IS DISTINCT FROM 'fresh'::text AND (EXISTS ( SELECT
           FROM inventory.devices d
          WHERE d.source = named.inventory AND inventory.serial_key(d.serial_number) IS NOT NULL))) AS is_fresh,
    COALESCE(array_agg(DISTINCT named.inventory) FILTER (WHERE (named.inventory IN ( SELECT missing_parts.source
           FROM inventory.missing_parts))), '{}'::text[]) AS incomplete
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT jsonb_array_elements_text(s.settings -> 'inventories'::text) COLLATE "C" AS jsonb_array_elements_text) named(inventory)
     LEFT JOIN mirror.freshness f ON f.source = named.inventory
     LEFT JOIN mirror.endpoints e ON e.source = f.source AND e.endpoint = f.endpoint
  GROUP BY s.source;

-- Licences bought, used and left, for each asset.
--   source: The source's name in the config.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   bundle_id: The bundle identifier.
--   product_type: App or Book.
--   unlimited: Free content without a fixed inventory.
--   assigned_count: Licences in use, by Apple's count.
--   available_count: Licences free. NULL when unlimited.
--   total_count: Licences owned. NULL when unlimited.
--   percent_used: assigned_count as a percentage of total_count.
--   device_count: Mirrored licences that devices hold.
--   user_count: Mirrored licences that users hold.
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
            WHEN NOT a.unlimited THEN a.available_count
            ELSE NULL::bigint
        END AS available_count,
        CASE
            WHEN NOT a.unlimited THEN a.total_count
            ELSE NULL::bigint
        END AS total_count,
        CASE
            WHEN NOT a.unlimited THEN round(100.0 * a.assigned_count::numeric / NULLIF(a.total_count, 0)::numeric, 1)
            ELSE NULL::numeric
        END AS percent_used,
    ( SELECT count(s.serial_number) AS count
           FROM vpp.assignments s
          WHERE s.source = a.source AND s.adam_id = a.adam_id AND NOT s.pricing_param IS DISTINCT FROM a.pricing_param) AS device_count,
    ( SELECT count(s.client_user_id) AS count
           FROM vpp.assignments s
          WHERE s.source = a.source AND s.adam_id = a.adam_id AND NOT s.pricing_param IS DISTINCT FROM a.pricing_param) AS user_count
   FROM vpp.assets a
     LEFT JOIN vpp.apps app USING (source, adam_id);

-- Revocable licences whose holder has gone. vpp.device_evidence has the rule for devices.
--   source: The source's name in the config.
--   adam_id: The app's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's title, once it has been looked up.
--   serial_number: The device that holds the licence.
--   client_user_id: Or the user who does.
--   reason: user_retired, device_released, device_unenrolled, device_silent or device_unknown.
--   last_seen_at: The latest date that an inventory has given for the device, now or before.
--   price: Today's list price in the storefront's currency, and not what was paid.
--   price_text: The price as the store writes it.
--   storefront: The country whose store gave the price. Never add prices across storefronts.
CREATE VIEW vpp.reclaimable_licenses AS
 WITH gone AS MATERIALIZED (
         SELECT e.source,
            e.serial_number,
            e.verdict,
            e.last_seen_at
           FROM mirror.quiet_devices q
             CROSS JOIN LATERAL ( SELECT e_1.source,
                    e_1.serial_number,
                    e_1.verdict,
                    e_1.last_seen_at
                   FROM vpp.device_evidence e_1
                  WHERE e_1.source = q.source AND e_1.serial_number = q.serial_number
                 OFFSET 0) e
          WHERE starts_with(e.verdict, 'device_'::text)
        ), unused AS (
         SELECT s.source,
            s.adam_id,
            s.pricing_param,
            s.serial_number,
            s.client_user_id,
            d.verdict AS reason,
            d.last_seen_at
           FROM gone d
             CROSS JOIN LATERAL ( SELECT s_1.source,
                    s_1.adam_id,
                    s_1.pricing_param,
                    s_1.serial_number,
                    s_1.client_user_id,
                    s_1.extra
                   FROM vpp.assignments s_1
                  WHERE s_1.serial_number = d.serial_number AND s_1.source = d.source
                 OFFSET 0) s
        UNION ALL
         SELECT s.source,
            s.adam_id,
            s.pricing_param,
            s.serial_number,
            s.client_user_id,
            'user_retired'::text,
            NULL::timestamp with time zone
           FROM vpp.current_users u_1
             JOIN vpp.assignments s USING (source, client_user_id)
          WHERE u_1.retired AND s.serial_number IS NULL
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
   FROM unused u
     JOIN vpp.assets a ON a.source = u.source AND a.adam_id = u.adam_id
     LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
  WHERE a.revocable AND COALESCE(a.pricing_param = u.pricing_param, a.pricing_param IS NULL AND u.pricing_param IS NULL);

-- Licences held by users who have been retired and not registered again: what can be reclaimed.
--   source: The source's name in the config.
--   client_user_id: The user's id, chosen by the MDM.
--   email: The user's address, if Apple has one.
--   status: Retired or Deleted.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   revocable: Whether the licence can be taken back. A book's cannot.
CREATE VIEW vpp.retired_user_licenses AS
 SELECT s.source,
    s.client_user_id,
    u.email,
    u.status,
    s.adam_id,
    s.pricing_param,
    app.name,
    a.revocable
   FROM vpp.assignments s
     JOIN vpp.current_users u USING (source, client_user_id)
     LEFT JOIN vpp.apps app USING (source, adam_id)
     LEFT JOIN vpp.assets a ON a.source = s.source AND a.adam_id = s.adam_id AND NOT a.pricing_param IS DISTINCT FROM s.pricing_param
  WHERE u.retired;

-- The apps and books licensed to each user, one to a row.
--   source: The source's name in the config.
--   client_user_id: The user's id, chosen by the MDM.
--   email: The user's address, if Apple has one.
--   status: The user's current status. NULL if Apple lists no such user.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   bundle_id: The bundle identifier.
CREATE VIEW vpp.user_apps AS
 SELECT s.source,
    s.client_user_id,
    u.email,
    u.status,
    s.adam_id,
    s.pricing_param,
    app.name,
    app.bundle_id
   FROM vpp.assignments s
     LEFT JOIN vpp.current_users u USING (source, client_user_id)
     LEFT JOIN vpp.apps app USING (source, adam_id)
  WHERE s.client_user_id IS NOT NULL;

-- Who held licences of an app at a time, as the mirror knew it.
CREATE OR REPLACE FUNCTION vpp.holders_at(app text, at_time timestamp with time zone)
 RETURNS TABLE(source text, pricing_param text, serial_number text, client_user_id text)
 LANGUAGE plpgsql
 STABLE
AS $function$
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
$function$;

-- Who held licences of an app at the end of a day, in the session's time zone.
CREATE OR REPLACE FUNCTION vpp.holders_on(app text, on_day date)
 RETURNS TABLE(source text, pricing_param text, serial_number text, client_user_id text)
 LANGUAGE sql
 STABLE
AS $function$
    SELECT * FROM vpp.holders_at(app, (on_day + 1)::timestamptz)
$function$;
