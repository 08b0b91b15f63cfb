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
--   renews: As in business.warranties.
--   warranty_ends: As in business.warranties.
CREATE VIEW business.device_overview AS
 SELECT s.source,
    o.serial_number,
    o.model,
    o.product_family,
    o.order_number,
    o.ordered_at,
    o.added_at,
    o.server_name,
    o.enrolment,
    o.warranty,
    o.covered_until,
    o.checked_at,
    o.licenses,
    o.renews,
    o.warranty_ends
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT w.serial_number,
            d.model,
            d.product_family,
            d.order_number,
                CASE
                    WHEN d.purchase_source_type IS DISTINCT FROM 'MANUALLY_ADDED'::text THEN d.ordered_at
                    ELSE NULL::timestamp with time zone
                END AS ordered_at,
            d.added_at,
            ( SELECT a.server_name
                   FROM business.device_servers a
                  WHERE a.source = d.source AND a.device_id = d.id) AS server_name,
            ( SELECT
                        CASE
                            WHEN bool_or(i.enrolled) THEN 'enrolled'::text
                            WHEN d.added_at >= (now() - '7 days'::interval) THEN 'new'::text
                            WHEN d.added_at IS NULL OR bool_or(COALESCE(i.enrolled, NOT i.awaits_enrolment)) THEN 'unknown'::text
                            WHEN c.is_trusted THEN 'not_enrolled'::text
                            ELSE 'unknown'::text
                        END AS "case"
                   FROM ( SELECT i_1.source,
                            i_1.endpoint,
                            i_1.id,
                            i_1.serial_number,
                            i_1.name,
                            i_1.model,
                            i_1.user_name,
                            i_1.enrolled,
                            i_1.last_seen_at,
                            i_1.extra,
                            i_1.awaits_enrolment,
                            i_1.full_name
                           FROM inventory.devices i_1
                          WHERE inventory.serial_key(i_1.serial_number) = inventory.serial_key(d.serial_number)
                         OFFSET 0) i
                  WHERE (s.settings -> 'inventories'::text) ? i.source) AS enrolment,
            w.state AS warranty,
            w.covered_until,
            w.checked_at,
            ( SELECT count(*) AS count
                   FROM vpp.assignments a
                  WHERE a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)])) AS licenses,
            w.renews,
            w.warranty_ends
           FROM ( SELECT ( SELECT c_1.is_fresh AND c_1.incomplete = '{}'::text[]
                           FROM vpp.inventory_coverage c_1
                          WHERE c_1.source = s.source) AS is_trusted
                 OFFSET 0) c,
            business.warranties w,
            LATERAL ( SELECT devices.source,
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
                  WHERE devices.source = w.source AND devices.serial_number = w.serial_number
                 OFFSET 0) d
          WHERE w.source = s.source
          ORDER BY s.source) o
  WHERE s.kind = 'apple_business'::text;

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
 SELECT s.source,
    d.serial_number,
    d.model,
    ( SELECT a.server_name
           FROM business.device_servers a
          WHERE a.source = d.source AND a.device_id = d.id) AS server_name,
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
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT c.inventories
           FROM vpp.inventory_coverage c
          WHERE c.source = s.source AND c.is_fresh AND c.incomplete = '{}'::text[]
         OFFSET 0) t
     CROSS JOIN LATERAL ( SELECT devices.serial_number
           FROM business.devices
          WHERE devices.source = s.source AND devices.added_at < (now() - '7 days'::interval)
        EXCEPT
         SELECT d_1.serial_number
           FROM unnest(t.inventories) inventory(inventory),
            LATERAL ( SELECT devices.serial_number
                   FROM inventory.devices
                  WHERE devices.source = inventory.inventory AND devices.enrolled
                 OFFSET 0) d_1) unmatched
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
          WHERE devices.source = s.source AND devices.serial_number = unmatched.serial_number
         OFFSET 0) d
  WHERE s.kind = 'apple_business'::text AND NOT (EXISTS ( SELECT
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
                    devices.awaits_enrolment,
                    devices.full_name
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
--   renews: Whether a plan renews itself, so that the cover does not end.
--   warranty_ends: The quarter in which the cover will end, such as 2031-Q1, or later if that is beyond twelve quarters. NULL if it has ended or will not end.
CREATE VIEW business.warranties AS
 SELECT s.source,
    w.serial_number,
    w.state,
    w.covered_until,
    w.checked_at,
    w.renews,
    w.warranty_ends
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT d.serial_number,
                CASE
                    WHEN asked.read_at IS NULL THEN 'not_checked'::text
                    WHEN plans.ends_at IS NULL THEN 'none'::text
                    WHEN plans.ends_at <= now() THEN 'ended'::text
                    WHEN plans.renews OR plans.ends_at > (now() + '90 days'::interval) THEN 'covered'::text
                    ELSE 'ending'::text
                END AS state,
            NULLIF(NULLIF(plans.ends_at, 'infinity'::timestamp with time zone), '-infinity'::timestamp with time zone) AS covered_until,
            asked.read_at AS checked_at,
            plans.renews IS TRUE AS renews,
                CASE
                    WHEN asked.read_at IS NULL OR plans.renews OR plans.ends_at <= now() OR NOT isfinite(plans.ends_at) THEN NULL::text
                    WHEN (plans.ends_at AT TIME ZONE 'UTC'::text) >= (date_trunc('quarter'::text, (now() AT TIME ZONE 'UTC'::text)) + '3 years'::interval) THEN 'later'::text
                    ELSE to_char((plans.ends_at AT TIME ZONE 'UTC'::text), 'YYYY-"Q"Q'::text)
                END AS warranty_ends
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
                  GROUP BY coverage.source, coverage.serial_number) plans ON plans.source = d.source AND plans.serial_number = d.serial_number
          WHERE d.source = s.source
          ORDER BY s.source) w
  WHERE s.kind = 'apple_business'::text;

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
    -- Its user's full name. NULL unless the source has store_full_names.
    full_name text,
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

-- The history of locations that had a source's name before. The engine's own.
CREATE TABLE mirror.former_history (
    -- Identifies the row.
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The location, or else the kind of source, that the record is about.
    owner text NOT NULL,
    -- The table that the record came from.
    relation text NOT NULL,
    -- The row, without its source.
    record jsonb NOT NULL,
    -- When the name went to another location.
    set_aside_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id)
);
CREATE INDEX former_history_by_source ON mirror.former_history USING btree (source, set_aside_at);

-- Spaces out the reports that all processes send. The engine's own.
CREATE TABLE mirror.mail_pace (
    -- Keeps it to one.
    is_the_row boolean NOT NULL DEFAULT true,
    -- The earliest time at which no process has planned to send.
    next_turn_at timestamp with time zone NOT NULL,
    CHECK (is_the_row),
    PRIMARY KEY (is_the_row)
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

-- Which Postgres role sees which source in the schema mirror_customer. The engine's own.
CREATE TABLE mirror.reader_roles (
    -- A reader's sql_role. The role may not exist yet.
    role text COLLATE "C" NOT NULL,
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    PRIMARY KEY (role, source)
);

-- How far each report has been sent to each customer. The engine's own.
CREATE TABLE mirror.report_deliveries (
    -- The report's name in the config.
    report text COLLATE "C" NOT NULL,
    -- The customer's name in the config. Empty for a report that covers every source.
    customer text COLLATE "C" NOT NULL,
    -- The schedule in words. A report with another schedule counts as new.
    schedule text NOT NULL,
    -- The sources that the report covers. The row goes when the last of them is purged.
    sources text[] NOT NULL DEFAULT '{}'::text[],
    -- No scheduled time up to this one is still to be sent.
    handled_until timestamp with time zone NOT NULL DEFAULT now(),
    -- When a mail server last accepted it.
    sent_at timestamp with time zone,
    -- Failed attempts in a row.
    failures integer NOT NULL DEFAULT 0,
    -- Why the last attempt failed, or whom it missed.
    error text,
    -- Since when there has been an error.
    failing_since timestamp with time zone,
    -- When the next attempt is due.
    retry_at timestamp with time zone,
    PRIMARY KEY (report, customer)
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
    -- The kind of source that wrote the history which a reset kept. NULL if there was no reset.
    history_kind text,
    -- The location that this history is about.
    history_location text,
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
   FROM vpp.asset_levels a,
    LATERAL ( VALUES ('licenses.low'::text,a.low_at,GREATEST(2::bigint, a.total_count / 20)), ('licenses.none_left'::text,0,LEAST(9::bigint, GREATEST(2::bigint, a.total_count / 100)))) c(event, threshold, margin)
  WHERE a.available_count <= (a.low_at + a.total_count / 20 + 2) AND a.available_count <= LEAST(c.threshold + c.margin, a.total_count - 1) AND (a.source IN ( SELECT endpoints.source
           FROM mirror.endpoints
          WHERE endpoints.endpoint = 'assets'::text AND endpoints.enabled));

-- The rule behind vpp.device_evidence and vpp.reclaimable_licenses. The engine's own.
--   source: As in vpp.device_evidence or vpp.device_signs.
--   is_shortlisted: The row is a second one, for a device that is not plainly in use.
--   serial_number: As in vpp.device_evidence or vpp.device_signs.
--   verdict: As in vpp.device_evidence or vpp.device_signs.
--   listed_in: As in vpp.device_evidence or vpp.device_signs.
--   once_listed_in: As in vpp.device_evidence or vpp.device_signs.
--   enrolled: As in vpp.device_evidence or vpp.device_signs.
--   has_undated_record: As in vpp.device_evidence or vpp.device_signs.
--   last_seen_at: As in vpp.device_evidence or vpp.device_signs.
--   assigned_at: As in vpp.device_evidence or vpp.device_signs.
--   last_sign_at: As in vpp.device_evidence or vpp.device_signs.
--   silent_after: As in vpp.device_evidence or vpp.device_signs.
--   read_at: As in vpp.device_evidence or vpp.device_signs.
--   is_fresh: As in vpp.device_evidence or vpp.device_signs.
--   incomplete: As in vpp.device_evidence or vpp.device_signs.
--   is_read_since_first_load: As in vpp.device_evidence or vpp.device_signs.
--   released_at: As in vpp.device_evidence or vpp.device_signs.
--   kept_until: As in vpp.device_evidence or vpp.device_signs.
--   kept_note: As in vpp.device_evidence or vpp.device_signs.
--   lacks_keep_list: The location's keep_file has never been readable.
--   other_inventories: As in vpp.device_evidence or vpp.device_signs.
CREATE VIEW mirror.device_verdicts AS
 SELECT s.source,
    v.is_shortlisted,
    v.serial_number,
    v.verdict,
    v.listed_in,
    v.once_listed_in,
    v.enrolled,
    v.has_undated_record,
    v.last_seen_at,
    v.assigned_at,
    v.last_sign_at,
    v.silent_after,
    v.read_at,
    v.is_fresh,
    v.incomplete,
    v.is_read_since_first_load,
    v.released_at,
    v.kept_until,
    v.kept_note,
    v.lacks_keep_list,
    v.other_inventories
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT c_1.source,
            c_1.inventories,
            c_1.silent_after,
            c_1.read_at,
            c_1.is_fresh,
            c_1.incomplete,
            c_1.read_at > (( SELECT k.history_from
                   FROM mirror.checkpoints k
                  WHERE k.source = s.source AND k.endpoint = 'assignments'::text)) AS is_read_since_first_load,
            ( SELECT f.source
                   FROM mirror.freshness f
                  WHERE f.source = (s.settings ->> 'organisation'::text) AND f.endpoint = 'devices'::text AND f.state = 'fresh'::text) AS organisation,
            s.settings ? 'keep_file'::text AS has_keep_file,
            s.settings ? 'keep_file'::text AND (( SELECT k.digest
                   FROM vpp.keep_files k
                  WHERE k.source = s.source)) IS NULL AS lacks_keep_list
           FROM vpp.inventory_coverage c_1
          WHERE c_1.source = s.source
         OFFSET 0) c
     CROSS JOIN LATERAL ( SELECT held.is_shortlisted,
            held.serial_number,
                CASE
                    WHEN c.lacks_keep_list OR keep.is_kept THEN 'kept'::text
                    WHEN NOT starts_with(own.verdict, 'device_'::text) THEN own.verdict
                    WHEN elsewhere.is_in_use OR elsewhere.quiet_for <
                    CASE own.verdict
                        WHEN 'device_unenrolled'::text THEN LEAST(c.silent_after, '7 days'::interval)
                        WHEN 'device_released'::text THEN '00:00:00'::interval
                        ELSE c.silent_after
                    END OR own.verdict = 'device_released'::text AND elsewhere.last_sign_at >= release.released_at THEN 'in_other_inventory'::text
                    WHEN records.listed_in <> '{}'::text[] THEN own.verdict
                    WHEN COALESCE(held.is_mismatch, ( SELECT m.is_mismatch
                       FROM vpp.inventory_matches m
                      WHERE m.source = s.source)) THEN 'inventory_mismatch'::text
                    ELSE own.verdict
                END AS verdict,
            records.listed_in,
            past.once_listed_in,
            records.enrolled,
            records.has_undated_record,
            GREATEST(records.last_seen_at, past.last_seen_at) AS last_seen_at,
            licence.assigned_at,
            signs.last_sign_at,
            c.silent_after,
            c.read_at,
            c.is_fresh,
            c.incomplete,
            c.is_read_since_first_load,
            release.released_at,
            keep.until AS kept_until,
            keep.note AS kept_note,
            c.lacks_keep_list,
            elsewhere.inventories AS other_inventories
           FROM ( SELECT false AS is_shortlisted,
                    every_device.serial_number,
                    NULL::boolean AS is_mismatch
                   FROM ( SELECT a.serial_number
                           FROM vpp.assignments a
                          WHERE a.source = s.source
                          GROUP BY a.serial_number
                         HAVING count(a.serial_number) = count(*)) every_device
                UNION ALL
                 SELECT true,
                    q.serial_number,
                    q.is_mismatch
                   FROM mirror.quiet_devices q
                  WHERE q.source = s.source) held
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
                            d_1.full_name,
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
             CROSS JOIN LATERAL ( SELECT max(p.released_at) AS released_at
                   FROM business.past_devices p
                  WHERE p.serial_key = inventory.serial_key(held.serial_number) AND p.source = c.organisation AND (( SELECT count(*) FILTER (WHERE d.source = p.source) AS count
                           FROM business.devices d
                          WHERE inventory.serial_key(d.serial_number) = p.serial_key)) = 0) release
             CROSS JOIN LATERAL ( SELECT count(*) > 0 AS is_kept,
                    max(k.until) AS until,
                    max(k.note) AS note
                   FROM vpp.kept_devices k
                  WHERE c.has_keep_file AND k.serial_key = inventory.serial_key(held.serial_number) AND k.source = s.source AND COALESCE(k.until >= (now() AT TIME ZONE 'UTC'::text)::date, true)) keep
             CROSS JOIN LATERAL ( SELECT COALESCE(array_agg(DISTINCT o.source), '{}'::text[]) AS inventories,
                    max(o.sign_at) AS last_sign_at,
                    min(COALESCE(e.read_at, o.sign_at) - o.sign_at) AS quiet_for,
                    bool_or(o.enrolled AND COALESCE((e.read_at - o.sign_at) < c.silent_after, true)) AS is_in_use
                   FROM ( SELECT d.source,
                            d.last_seen_at AS sign_at,
                            d.enrolled
                           FROM inventory.devices d
                          WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(held.serial_number)
                        UNION ALL
                         SELECT p.source,
                            GREATEST(p.last_seen_at, p.noticed_at) AS "greatest",
                            false
                           FROM inventory.past_signs p
                          WHERE p.serial_key = inventory.serial_key(held.serial_number)
                 OFFSET 0) o
                     CROSS JOIN LATERAL ( SELECT min(e_1.last_full_success_at) AS read_at
                           FROM mirror.endpoints e_1
                          WHERE e_1.source = o.source AND e_1.enabled
                         HAVING count(*) > 0) e
                  WHERE o.source <> ALL (c.inventories)) elsewhere
             CROSS JOIN LATERAL ( SELECT GREATEST(records.last_seen_at, past.last_seen_at, past.noticed_at, licence.assigned_at) AS last_sign_at) signs
             CROSS JOIN LATERAL ( SELECT COALESCE(c.read_at - signs.last_sign_at, c.silent_after) AS quiet_for) quiet
             CROSS JOIN LATERAL ( SELECT
                        CASE
                            WHEN NOT c.is_fresh THEN 'inventory_not_fresh'::text
                            WHEN (records.enrolled IS FALSE OR records.listed_in = '{}'::text[] AND records.enrolled IS NULL) AND c.incomplete <@ records.listed_in AND release.released_at > COALESCE(signs.last_sign_at, '-infinity'::timestamp with time zone) THEN 'device_released'::text
                            WHEN records.enrolled IS FALSE AND c.incomplete <@ records.listed_in AND quiet.quiet_for >= LEAST(c.silent_after, '7 days'::interval) THEN 'device_unenrolled'::text
                            WHEN quiet.quiet_for < c.silent_after THEN 'recent_sign'::text
                            WHEN NOT c.incomplete <@ records.listed_in THEN 'inventory_incomplete'::text
                            WHEN records.has_undated_record THEN 'no_date'::text
                            WHEN records.listed_in <> '{}'::text[] THEN 'device_silent'::text
                            WHEN c.is_read_since_first_load THEN 'device_unknown'::text
                            ELSE 'not_looked_for'::text
                        END AS verdict
                 OFFSET 0) own
          WHERE inventory.serial_key(held.serial_number) IS NOT NULL
          ORDER BY s.source) v
  WHERE s.kind = 'apple_vpp'::text;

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

-- Each location's devices, compared with its inventories. The engine's own.
--   source: The source's name in the config.
--   is_fresh: As in vpp.inventory_coverage.
--   quiet: The devices that are not plainly in use.
--   devices: As in vpp.inventory_matches.
--   listed: As in vpp.inventory_matches.
--   is_mismatch: As in vpp.inventory_matches.
CREATE VIEW mirror.location_devices AS
 SELECT s.source,
    c.is_fresh,
    held.quiet,
    counted.devices,
    counted.listed,
    setting.min_match > 0::numeric AND ((counted.listed * 10) < counted.devices OR counted.listed::numeric < (setting.min_match * counted.devices::numeric) AND (counted.devices - counted.listed) > 20) AS is_mismatch
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT c_1.source,
            c_1.inventories,
            c_1.silent_after,
            c_1.read_at,
            c_1.is_fresh,
            c_1.incomplete
           FROM vpp.inventory_coverage c_1
          WHERE c_1.source = s.source
         OFFSET 0) c
     CROSS JOIN LATERAL ( SELECT count(*) AS devices,
            array_agg(devices.serial_number) FILTER (WHERE NOT devices.is_active) AS quiet
           FROM ( SELECT both_sides.serial_number,
                    bool_or(NOT both_sides.is_held) AS is_active
                   FROM ( SELECT a.serial_number,
                            true AS is_held
                           FROM vpp.assignments a
                          WHERE a.source = s.source AND a.serial_number IS NOT NULL
                        UNION ALL
                         SELECT d.serial_number,
                            false
                           FROM unnest(c.inventories) inventory(inventory),
                            LATERAL ( SELECT d_1.serial_number
                                   FROM inventory.devices d_1
                                  WHERE d_1.source = inventory.inventory AND d_1.enrolled AND (d_1.endpoint = ANY ((ARRAY( SELECT endpoints.endpoint
   FROM mirror.endpoints
  WHERE endpoints.source = inventory.inventory AND endpoints.enabled)))) AND d_1.last_seen_at > (c.read_at - c.silent_after + '02:00:00'::interval)
                                 OFFSET 0) d
                          WHERE inventory.inventory = (inventory.inventory || ''::text)) both_sides
                  GROUP BY both_sides.serial_number
                 HAVING bool_or(both_sides.is_held)) devices) held
     CROSS JOIN LATERAL ( SELECT held.devices - count(*) FILTER (WHERE inventory.serial_key(serial.serial) IS NULL) AS devices,
            held.devices - count(*) AS listed
           FROM unnest(held.quiet) serial(serial)
          WHERE NOT (EXISTS ( SELECT
                   FROM ( SELECT d_1.source,
                            d_1.endpoint
                           FROM inventory.devices d_1
                          WHERE inventory.serial_key(d_1.serial_number) = inventory.serial_key(serial.serial)
                         OFFSET 0) d
                  WHERE (d.source = ANY (c.inventories)) AND ( SELECT e.enabled
                           FROM mirror.endpoints e
                          WHERE e.source = d.source AND e.endpoint = d.endpoint)
                 OFFSET 0))) counted
     CROSS JOIN LATERAL ( SELECT COALESCE((s.settings ->> 'min_inventory_match'::text)::numeric, 0.5) AS "coalesce") setting(min_match)
  WHERE s.kind = 'apple_vpp'::text;

-- The devices that are worth looking up in vpp.device_evidence. The engine's own.
--   source: The source's name in the config.
--   serial_number: As Apple has it.
--   is_mismatch: As in vpp.inventory_matches.
CREATE VIEW mirror.quiet_devices AS
 SELECT l.source,
    serial_number.serial_number,
    l.is_mismatch
   FROM mirror.location_devices l,
    LATERAL unnest(l.quiet) serial_number(serial_number)
  WHERE l.is_fresh;

-- Whether the sources that each source relies on can be trusted, without their names. The engine's own.
--   source: The source's name in the config.
--   has_sound_inventories: Each inventory that it names is fresh and complete.
--   has_sound_organisation: It names no organisation, or that organisation's devices are fresh.
CREATE VIEW mirror.reliance AS
 SELECT s.source,
    COALESCE(( SELECT c.is_fresh AND c.incomplete = '{}'::text[]
           FROM vpp.inventory_coverage c
          WHERE c.source = s.source), true) AS has_sound_inventories,
    (s.settings ->> 'organisation'::text) IS NULL OR NOT (( SELECT f.state
           FROM mirror.freshness f
          WHERE f.source = (s.settings ->> 'organisation'::text) AND f.endpoint = 'devices'::text)) IS DISTINCT FROM 'fresh'::text AS has_sound_organisation
   FROM mirror.sources s;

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

-- The state of each location's keep_file.
CREATE TABLE vpp.keep_files (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- A hash of the last good list. NULL if the file has never been readable.
    digest text,
    -- Why the last run could not read the file.
    error text,
    PRIMARY KEY (source)
);

-- The last good list of each keep_file. These devices' licences are never offered.
CREATE TABLE vpp.kept_devices (
    -- The source's name in the config.
    source text COLLATE "C" NOT NULL,
    -- The serial number, without case or blanks.
    serial_key text COLLATE "C" NOT NULL,
    -- The last day, in UTC, on which it is kept. NULL if there is no end.
    until date,
    -- Why it is kept.
    note text,
    PRIMARY KEY (serial_key, source)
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

-- Each asset that can run out, with the level at which it is running low.
--   source: The source's name in the config.
--   adam_id: The app's or book's id.
--   pricing_param: The quality.
--   assigned_count: Licences in use.
--   available_count: Licences left.
--   total_count: Licences bought.
--   low_at: It is running low with this many left, or fewer. NULL if it never is.
CREATE VIEW vpp.asset_levels AS
 SELECT a.source,
    a.adam_id,
    a.pricing_param,
    a.assigned_count,
    a.available_count,
    a.total_count,
    vpp.low_threshold(s.settings -> 'low_at'::text, a.adam_id, a.total_count) AS low_at
   FROM vpp.assets a
     LEFT JOIN mirror.sources s ON s.source = a.source
  WHERE NOT a.unlimited AND a.total_count > 0;

-- Assets that are running low. By default, those have a tenth or less of their licences left.
--   source: The source's name in the config.
--   adam_id: The app's or book's id in Apple's store.
--   pricing_param: The quality: STDQ or PLUS.
--   name: The app's or book's title, once it has been looked up.
--   assigned_count: Licences in use.
--   available_count: Licences free.
--   total_count: Licences owned.
--   percent_used: assigned_count as a percentage of total_count.
CREATE VIEW vpp.assets_running_low AS
 SELECT a.source,
    a.adam_id,
    a.pricing_param,
    app.name,
    a.assigned_count,
    a.available_count,
    a.total_count,
    round(100.0 * a.assigned_count::numeric / a.total_count::numeric, 1) AS percent_used
   FROM vpp.asset_levels a
     LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
  WHERE a.available_count <= a.low_at;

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
--   verdict: A reason of vpp.reclaimable_licenses, or why there is none: kept, recent_sign, in_other_inventory, no_date, not_looked_for, inventory_mismatch, inventory_incomplete or inventory_not_fresh.
--   listed_in: As in vpp.device_signs.
--   once_listed_in: As in vpp.device_signs.
--   enrolled: As in vpp.device_signs.
--   last_seen_at: As in vpp.device_signs.
--   assigned_at: As in vpp.device_signs.
--   last_sign_at: As in vpp.device_signs.
--   silent_after: As in vpp.device_signs.
--   released_at: About when it left the organisation, if it has.
--   kept_until: The last day on which keep_file keeps it, if that has an end.
--   kept_note: Its note in keep_file.
--   other_inventories: The enabled inventories that know it, and that the location does not name.
CREATE VIEW vpp.device_evidence AS
 SELECT device_verdicts.source,
    device_verdicts.serial_number,
    device_verdicts.verdict,
    device_verdicts.listed_in,
    device_verdicts.once_listed_in,
    device_verdicts.enrolled,
    device_verdicts.last_seen_at,
    device_verdicts.assigned_at,
    device_verdicts.last_sign_at,
    device_verdicts.silent_after,
    device_verdicts.released_at,
    device_verdicts.kept_until,
    device_verdicts.kept_note,
    device_verdicts.other_inventories
   FROM mirror.device_verdicts
  WHERE NOT device_verdicts.is_shortlisted;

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
 SELECT device_verdicts.source,
    device_verdicts.serial_number,
    device_verdicts.listed_in,
    device_verdicts.once_listed_in,
    device_verdicts.enrolled,
    device_verdicts.has_undated_record,
    device_verdicts.last_seen_at,
    device_verdicts.assigned_at,
    device_verdicts.last_sign_at,
    device_verdicts.silent_after,
    device_verdicts.read_at,
    device_verdicts.is_fresh,
    device_verdicts.incomplete,
    device_verdicts.is_read_since_first_load
   FROM mirror.device_verdicts
  WHERE NOT device_verdicts.is_shortlisted;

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
    c.inventories,
    justify_hours(make_interval(secs => (s.settings ->> 'silent_after'::text)::double precision)) AS silent_after,
    c.read_at,
    c.is_fresh,
    c.incomplete
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT array_agg(inventory.inventory ORDER BY inventory.inventory) AS inventories,
            min(e.read_at) AS read_at,
            bool_and(e.is_fresh IS TRUE AND (( SELECT true
                   FROM inventory.devices d
                  WHERE d.source = inventory.inventory AND inventory.serial_key(d.serial_number) IS NOT NULL
                  ORDER BY d.endpoint, d.id
                 LIMIT 1)) IS TRUE) AS is_fresh,
            COALESCE(array_agg(inventory.inventory ORDER BY inventory.inventory) FILTER (WHERE (( SELECT count(*) AS count
                   FROM inventory.missing_parts m
                  WHERE m.source = inventory.inventory)) > 0), '{}'::text[]) AS incomplete
           FROM unnest(ARRAY( SELECT DISTINCT jsonb_array_elements_text(s.settings -> 'inventories'::text) COLLATE "C" AS jsonb_array_elements_text)) inventory(inventory)
             CROSS JOIN LATERAL ( SELECT min(e_1.last_full_success_at) AS read_at,
                    bool_and(f.state = 'fresh'::text) AS is_fresh
                   FROM mirror.freshness f
                     JOIN mirror.endpoints e_1 USING (source, endpoint)
                  WHERE f.source = inventory.inventory) e
         HAVING count(*) > 0) c
  WHERE (s.settings -> 'inventories'::text) <> '[]'::jsonb;

-- For each location that names inventories: how many of its devices they list.
--   source: The source's name in the config.
--   devices: The devices that hold a licence of the location.
--   listed: How many of those its inventories list now.
--   is_mismatch: They list too few, so no device is offered for being unlisted.
CREATE VIEW vpp.inventory_matches AS
 SELECT location_devices.source,
    location_devices.devices,
    location_devices.listed,
    location_devices.is_mismatch
   FROM mirror.location_devices;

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
--   price: Today's list price of one licence, in the storefront's currency.
--   price_text: The price as the App Store writes it.
--   storefront: The country of the store. Add prices up only within one.
--   low_at: It is running low with this many left, or fewer. NULL if it never is.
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
          WHERE s.source = a.source AND s.adam_id = a.adam_id AND NOT s.pricing_param IS DISTINCT FROM a.pricing_param) AS user_count,
    app.price,
    app.price_text,
    app.storefront,
        CASE
            WHEN NOT a.unlimited AND a.total_count > 0 THEN vpp.low_threshold(location.settings -> 'low_at'::text, a.adam_id, a.total_count)
            ELSE NULL::bigint
        END AS low_at
   FROM vpp.assets a
     LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
     LEFT JOIN mirror.sources location ON location.source = a.source;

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
--   device_name: The device's name in the MDM.
--   user_name: The device's user in the MDM, or the retired user's e-mail address.
--   mdm_id: The MDM's id for the device.
--   reason_text: The reason in words.
CREATE VIEW vpp.reclaimable_licenses AS
 SELECT s.source,
    u.adam_id,
    u.pricing_param,
    u.name,
    u.serial_number,
    u.client_user_id,
    u.reason,
    u.last_seen_at,
    u.price,
    u.price_text,
    u.storefront,
    u.device_name,
    u.user_name,
    u.mdm_id,
        CASE u.reason
            WHEN 'user_retired'::text THEN 'The user is retired'::text
            WHEN 'device_released'::text THEN 'The device has left the organisation'::text
            WHEN 'device_unenrolled'::text THEN 'The device is no longer enrolled'::text
            WHEN 'device_silent'::text THEN 'The device has stopped checking in'::text
            WHEN 'device_unknown'::text THEN 'No inventory lists the device'::text
            ELSE NULL::text
        END AS reason_text
   FROM mirror.sources s
     CROSS JOIN LATERAL ( SELECT u_1.adam_id,
            u_1.pricing_param,
            u_1.serial_number,
            u_1.client_user_id,
            u_1.reason,
            u_1.last_seen_at,
            u_1.device_name,
            u_1.user_name,
            u_1.mdm_id,
            app.name,
            app.price,
            app.price_text,
            app.storefront
           FROM ( SELECT a_1.adam_id,
                    a_1.pricing_param,
                    a_1.serial_number,
                    a_1.client_user_id,
                    v.verdict AS reason,
                    v.last_seen_at,
                    record.name AS device_name,
                    record.user_name,
                    record.id AS mdm_id
                   FROM ( SELECT v_1.serial_number,
                            v_1.verdict,
                            v_1.last_seen_at,
                            v_1.listed_in
                           FROM mirror.device_verdicts v_1
                          WHERE v_1.source = s.source AND v_1.is_shortlisted
                         OFFSET 0) v
                     LEFT JOIN LATERAL ( SELECT d.name,
                            COALESCE(d.user_name, d.full_name) AS user_name,
                            d.id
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
                                    d_1.full_name
                                   FROM inventory.devices d_1
                                  WHERE inventory.serial_key(d_1.serial_number) = inventory.serial_key(v.serial_number)
                                 OFFSET 0) d
                          WHERE d.source = ANY (v.listed_in)
                          ORDER BY d.last_seen_at DESC NULLS LAST, d.id
                         LIMIT 1) record ON true
                     CROSS JOIN LATERAL ( SELECT a_2.source,
                            a_2.adam_id,
                            a_2.pricing_param,
                            a_2.serial_number,
                            a_2.client_user_id,
                            a_2.extra
                           FROM ( SELECT a_3.source,
                                    a_3.adam_id,
                                    a_3.pricing_param,
                                    a_3.serial_number,
                                    a_3.client_user_id,
                                    a_3.extra
                                   FROM vpp.assignments a_3
                                  WHERE a_3.serial_number = v.serial_number
                                 OFFSET 0) a_2
                          WHERE a_2.source = s.source) a_1
                  WHERE starts_with(v.verdict, 'device_'::text)
                UNION ALL
                 SELECT a_1.adam_id,
                    a_1.pricing_param,
                    a_1.serial_number,
                    a_1.client_user_id,
                    'user_retired'::text,
                    NULL::timestamp with time zone,
                    NULL::text,
                    retired.email,
                    NULL::text
                   FROM vpp.current_users retired
                     CROSS JOIN LATERAL ( SELECT a_2.source,
                            a_2.adam_id,
                            a_2.pricing_param,
                            a_2.serial_number,
                            a_2.client_user_id,
                            a_2.extra
                           FROM vpp.assignments a_2
                          WHERE a_2.client_user_id = retired.client_user_id
                         OFFSET 0) a_1
                  WHERE retired.source = s.source AND retired.retired AND a_1.source = s.source AND a_1.serial_number IS NULL) u_1
             CROSS JOIN LATERAL ( SELECT a_1.source,
                    a_1.adam_id,
                    a_1.pricing_param,
                    a_1.product_type,
                    a_1.assigned_count,
                    a_1.available_count,
                    a_1.retired_count,
                    a_1.total_count,
                    a_1.unlimited,
                    a_1.device_assignable,
                    a_1.revocable,
                    a_1.supported_platforms,
                    a_1.extra
                   FROM vpp.assets a_1
                  WHERE a_1.source = s.source AND a_1.adam_id = u_1.adam_id
                 OFFSET 0) a
             LEFT JOIN LATERAL ( SELECT app_1.source,
                    app_1.adam_id,
                    app_1.name,
                    app_1.bundle_id,
                    app_1.kind,
                    app_1.publisher,
                    app_1.version,
                    app_1.icon_url,
                    app_1.extra,
                    app_1.price,
                    app_1.price_text,
                    app_1.storefront
                   FROM vpp.apps app_1
                  WHERE app_1.source = s.source AND app_1.adam_id = u_1.adam_id
                 OFFSET 0) app ON true
          WHERE a.revocable AND COALESCE(a.pricing_param = u_1.pricing_param, a.pricing_param IS NULL AND u_1.pricing_param IS NULL)
          ORDER BY s.source) u
  WHERE s.kind = 'apple_vpp'::text;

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

-- An app is running low with this many licences left, or fewer. NULL if it never is.
CREATE OR REPLACE FUNCTION vpp.low_threshold(rules jsonb, adam_id text, total bigint)
 RETURNS bigint
 LANGUAGE sql
 IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN (rules IS NULL) THEN (total / 10) WHEN (COALESCE((rules ->> adam_id), (rules ->> ''::text)) = 'never'::text) THEN NULL::bigint WHEN ("right"(COALESCE((rules ->> adam_id), (rules ->> ''::text)), 1) = '%'::text) THEN LEAST((total - 1), (floor((((total)::numeric * (rtrim(COALESCE((rules ->> adam_id), (rules ->> ''::text)), '%'::text))::numeric) / (100)::numeric)))::bigint) ELSE LEAST((total - 1), (COALESCE((rules ->> adam_id), (rules ->> ''::text)))::bigint) END;
