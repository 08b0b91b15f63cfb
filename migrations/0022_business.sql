-- Apple Business and Apple School Manager: the devices that are owned, and what follows from a release.

CREATE SCHEMA IF NOT EXISTS business;
COMMENT ON SCHEMA business IS 'Apple Business and Apple School Manager.';

CREATE TABLE business.devices (
    source text COLLATE "C" NOT NULL,
    serial_number text COLLATE "C" NOT NULL,
    id text COLLATE "C",
    model text,
    product_family text,
    product_type text,
    capacity text,
    status text,
    order_number text,
    purchase_source_type text,
    ordered_at timestamptz,
    added_at timestamptz,
    updated_at timestamptz,
    extra jsonb NOT NULL,
    PRIMARY KEY (source, serial_number)
);
COMMENT ON TABLE business.devices IS 'The devices that the organisation owns.';
COMMENT ON COLUMN business.devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.devices.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.devices.id IS 'Apple''s id for it, which is its serial number as far as is known.';
COMMENT ON COLUMN business.devices.model IS 'Such as iPad Air.';
COMMENT ON COLUMN business.devices.product_family IS 'Such as iPad or Mac.';
COMMENT ON COLUMN business.devices.product_type IS 'Such as iPad13,1.';
COMMENT ON COLUMN business.devices.capacity IS 'Such as 64GB.';
COMMENT ON COLUMN business.devices.status IS 'ASSIGNED or UNASSIGNED: to a server, which says nothing of enrolment.';
COMMENT ON COLUMN business.devices.order_number IS 'The order that it came with.';
COMMENT ON COLUMN business.devices.purchase_source_type IS 'APPLE, RESELLER or MANUALLY_ADDED.';
COMMENT ON COLUMN business.devices.ordered_at IS 'When it was ordered.';
COMMENT ON COLUMN business.devices.added_at IS 'When it joined the organisation.';
COMMENT ON COLUMN business.devices.updated_at IS 'When Apple last changed its record.';
COMMENT ON COLUMN business.devices.extra IS 'The fields that have no column.';

CREATE INDEX devices_by_serial ON business.devices (inventory.serial_key(serial_number));

CREATE TABLE business.mdm_servers (
    source text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    server_type text,
    extra jsonb NOT NULL,
    PRIMARY KEY (source, id)
);
COMMENT ON TABLE business.mdm_servers IS 'The servers that devices can be assigned to.';
COMMENT ON COLUMN business.mdm_servers.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.mdm_servers.id IS 'Apple''s id for the server.';
COMMENT ON COLUMN business.mdm_servers.name IS 'Its name.';
COMMENT ON COLUMN business.mdm_servers.server_type IS 'MDM, APPLE_CONFIGURATOR or APPLE_MDM.';
COMMENT ON COLUMN business.mdm_servers.extra IS 'The fields that have no column.';

CREATE TABLE business.server_devices (
    source text COLLATE "C" NOT NULL,
    server_id text COLLATE "C" NOT NULL,
    serial_number text COLLATE "C" NOT NULL,
    extra jsonb NOT NULL,
    PRIMARY KEY (source, server_id, serial_number)
);
COMMENT ON TABLE business.server_devices IS 'Which server each device is assigned to.';
COMMENT ON COLUMN business.server_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.server_devices.server_id IS 'The server''s id.';
COMMENT ON COLUMN business.server_devices.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.server_devices.extra IS 'The fields that have no column.';

CREATE INDEX server_devices_by_device ON business.server_devices (serial_number);

CREATE TABLE business.coverage (
    source text COLLATE "C" NOT NULL,
    serial_number text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    description text,
    status text,
    payment_type text,
    starts_at timestamptz,
    ends_at timestamptz,
    canceled_at timestamptz,
    renewable boolean,
    canceled boolean,
    extra jsonb NOT NULL,
    PRIMARY KEY (source, serial_number, id)
);
COMMENT ON TABLE business.coverage IS 'Each device''s warranty and AppleCare plans.';
COMMENT ON COLUMN business.coverage.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.coverage.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.coverage.id IS 'Apple''s id for the plan, which other devices may share.';
COMMENT ON COLUMN business.coverage.description IS 'Such as Limited Warranty.';
COMMENT ON COLUMN business.coverage.status IS 'ACTIVE or INACTIVE, when it was last asked.';
COMMENT ON COLUMN business.coverage.payment_type IS 'NONE for the warranty, PAID_UP_FRONT, SUBSCRIPTION or ABE_SUBSCRIPTION.';
COMMENT ON COLUMN business.coverage.starts_at IS 'When it begins.';
COMMENT ON COLUMN business.coverage.ends_at IS 'When it ends. NULL if it has no end.';
COMMENT ON COLUMN business.coverage.canceled_at IS 'When it was cancelled.';
COMMENT ON COLUMN business.coverage.renewable IS 'Whether it goes on after its end.';
COMMENT ON COLUMN business.coverage.canceled IS 'Whether it has been cancelled.';
COMMENT ON COLUMN business.coverage.extra IS 'The fields that have no column.';

CREATE TABLE business.past_devices (
    source text COLLATE "C" NOT NULL,
    serial_key text COLLATE "C" NOT NULL,
    released_at timestamptz NOT NULL,
    PRIMARY KEY (serial_key, source)
);
COMMENT ON TABLE business.past_devices IS 'Devices that have left the organisation since the first load. One that has come back keeps its row.';
COMMENT ON COLUMN business.past_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.past_devices.serial_key IS 'The serial number, without case or blanks.';
COMMENT ON COLUMN business.past_devices.released_at IS 'About when it last left the list.';

CREATE VIEW business.warranties AS
SELECT d.source, d.serial_number,
       CASE WHEN asked.read_at IS NULL                                      THEN 'not_checked'
            WHEN plans.ends_at IS NULL                                      THEN 'none'
            WHEN plans.ends_at <= now()                                     THEN 'ended'
            WHEN plans.renews OR plans.ends_at > now() + interval '90 days' THEN 'covered'
            ELSE                                                                 'ending'
       END AS state,
       nullif(nullif(plans.ends_at, 'infinity'), '-infinity') AS covered_until, asked.read_at AS checked_at
FROM business.devices d
LEFT JOIN mirror.asked_parents asked ON asked.source = d.source AND asked.endpoint = 'coverage' AND asked.parent_id = d.serial_number
LEFT JOIN (
    -- A plan that was cancelled is inactive before its end.
    SELECT source, serial_number,
           max(CASE WHEN status IS DISTINCT FROM 'INACTIVE' THEN coalesce(ends_at, canceled_at, 'infinity')
                    WHEN least(ends_at, canceled_at) <= now() THEN least(ends_at, canceled_at)
                    ELSE '-infinity' END) AS ends_at,
           bool_or(status = 'ACTIVE' AND renewable AND canceled IS NOT TRUE AND ends_at > now()) AS renews
    FROM business.coverage GROUP BY source, serial_number
) plans ON plans.source = d.source AND plans.serial_number = d.serial_number;
COMMENT ON VIEW business.warranties IS 'One row for each device, with the plan that lasts longest.';
COMMENT ON COLUMN business.warranties.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.warranties.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.warranties.state IS 'covered (also with no end, or renewing), ending (within 90 days), ended, none or not_checked.';
COMMENT ON COLUMN business.warranties.covered_until IS 'When the cover ends or ended. NULL if it has no end.';
COMMENT ON COLUMN business.warranties.checked_at IS 'When Apple was last asked.';

CREATE VIEW business.device_servers AS
SELECT a.source, a.serial_number AS device_id, string_agg(coalesce(s.name, s.id), ', ' ORDER BY s.name) AS server_name
FROM business.server_devices a JOIN business.mdm_servers s ON s.source = a.source AND s.id = a.server_id
GROUP BY a.source, a.serial_number;
COMMENT ON VIEW business.device_servers IS 'One row for each device that is assigned to a server.';
COMMENT ON COLUMN business.device_servers.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.device_servers.device_id IS 'The device''s id.';
COMMENT ON COLUMN business.device_servers.server_name IS 'Its server. One that is being moved can have two for a run.';

-- A record whose state is not known may be enrolled, unless it is only awaited.
CREATE VIEW business.unenrolled_devices AS
WITH trusted AS MATERIALIZED (SELECT source, inventories FROM vpp.inventory_coverage WHERE is_fresh AND incomplete = '{}')
SELECT d.source, d.serial_number, d.model,
       (SELECT server_name FROM business.device_servers s WHERE s.source = d.source AND s.device_id = d.id) AS server_name,
       d.added_at,
       (SELECT max(last_seen_at) FROM (SELECT source, last_seen_at FROM inventory.devices
                                       WHERE inventory.serial_key(serial_number) = inventory.serial_key(d.serial_number)
                                       UNION ALL
                                       SELECT source, last_seen_at FROM inventory.past_signs
                                       WHERE serial_key = inventory.serial_key(d.serial_number) OFFSET 0) seen
        WHERE seen.source = ANY (t.inventories)) AS last_seen_at
FROM trusted t
-- Only for speed: the very same spelling clears nearly every device, and cheaply.
CROSS JOIN LATERAL (
    SELECT serial_number FROM business.devices WHERE source = t.source AND added_at < now() - interval '7 days'
    EXCEPT SELECT serial_number COLLATE "C" FROM inventory.devices WHERE source = ANY (t.inventories) AND enrolled
) unmatched
CROSS JOIN LATERAL (SELECT * FROM business.devices WHERE source = t.source AND serial_number = unmatched.serial_number OFFSET 0) d
WHERE NOT EXISTS (SELECT FROM (SELECT * FROM inventory.devices
                               WHERE inventory.serial_key(serial_number) = inventory.serial_key(d.serial_number) OFFSET 0) i
                  WHERE i.source = ANY (t.inventories) AND coalesce(i.enrolled, NOT i.awaits_enrolment));
COMMENT ON VIEW business.unenrolled_devices IS 'Devices owned for over a week and enrolled in no named inventory. Empty while one is incomplete or not fresh.';
COMMENT ON COLUMN business.unenrolled_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.unenrolled_devices.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.unenrolled_devices.model IS 'Such as iPad Air.';
COMMENT ON COLUMN business.unenrolled_devices.server_name IS 'The server that it is assigned to.';
COMMENT ON COLUMN business.unenrolled_devices.added_at IS 'When it joined the organisation.';
COMMENT ON COLUMN business.unenrolled_devices.last_seen_at IS 'Its latest sign of life in a named inventory.';

CREATE VIEW business.device_overview AS
WITH unenrolled AS MATERIALIZED (SELECT source, serial_number FROM business.unenrolled_devices)
SELECT d.source, d.serial_number, d.model, d.product_family, d.order_number, d.ordered_at, d.added_at,
       (SELECT server_name FROM business.device_servers s WHERE s.source = d.source AND s.device_id = d.id) AS server_name,
       CASE WHEN (d.source, d.serial_number) IN (SELECT * FROM unenrolled) THEN 'not_enrolled'
            WHEN (SELECT bool_or(i.enrolled) FILTER (WHERE (SELECT settings -> 'inventories' ? i.source FROM mirror.sources s WHERE s.source = d.source))
                  FROM inventory.devices i WHERE inventory.serial_key(i.serial_number) = inventory.serial_key(d.serial_number)) THEN 'enrolled'
            WHEN d.added_at >= now() - interval '7 days' THEN 'new'
            ELSE 'unknown'
       END AS enrolment,
       w.state AS warranty, w.covered_until, w.checked_at,
       (SELECT count(*) FROM vpp.assignments a
        WHERE a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)])) AS licenses
FROM business.devices d JOIN business.warranties w USING (source, serial_number);
COMMENT ON VIEW business.device_overview IS 'One row for each device that is owned, with its server, enrolment, warranty and licences.';
COMMENT ON COLUMN business.device_overview.source IS 'The source''s name in the config.';
COMMENT ON COLUMN business.device_overview.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN business.device_overview.model IS 'As in business.devices.';
COMMENT ON COLUMN business.device_overview.product_family IS 'As in business.devices.';
COMMENT ON COLUMN business.device_overview.order_number IS 'As in business.devices.';
COMMENT ON COLUMN business.device_overview.ordered_at IS 'As in business.devices.';
COMMENT ON COLUMN business.device_overview.added_at IS 'As in business.devices.';
COMMENT ON COLUMN business.device_overview.server_name IS 'The server that it is assigned to.';
COMMENT ON COLUMN business.device_overview.enrolment IS 'enrolled, not_enrolled (as in business.unenrolled_devices), new (owned for under a week) or unknown.';
COMMENT ON COLUMN business.device_overview.warranty IS 'The state in business.warranties.';
COMMENT ON COLUMN business.device_overview.covered_until IS 'As in business.warranties.';
COMMENT ON COLUMN business.device_overview.checked_at IS 'As in business.warranties.';
COMMENT ON COLUMN business.device_overview.licenses IS 'The app and book licences that it holds, in any location.';

-- A release counts while the list that lacks the device is fresh. Otherwise it may have come back.
CREATE OR REPLACE VIEW vpp.device_evidence AS
SELECT source, serial_number,
       CASE WHEN NOT is_fresh                                             THEN 'inventory_not_fresh'
            WHEN (enrolled IS FALSE OR (listed_in = '{}' AND enrolled IS NULL)) AND incomplete <@ listed_in
                 AND released_at > coalesce(last_sign_at, '-infinity')    THEN 'device_released'
            WHEN enrolled IS FALSE AND incomplete <@ listed_in
                 AND quiet_for >= least(silent_after, '7 days')           THEN 'device_unenrolled'
            WHEN quiet_for < silent_after                                 THEN 'recent_sign'
            WHEN NOT incomplete <@ listed_in                              THEN 'inventory_incomplete'
            WHEN has_undated_record                                       THEN 'no_date'
            WHEN listed_in <> '{}'                                        THEN 'device_silent'
            WHEN is_read_since_first_load                                 THEN 'device_unknown'
            ELSE                                                               'not_looked_for'
       END AS verdict,
       listed_in, once_listed_in, enrolled, last_seen_at, assigned_at, last_sign_at, silent_after, released_at
FROM vpp.device_signs signs,
     LATERAL (SELECT CASE WHEN last_sign_at IS NULL THEN silent_after ELSE read_at - last_sign_at END) quiet (quiet_for),
     LATERAL (SELECT (
         SELECT p.released_at FROM business.past_devices p
         WHERE p.serial_key = inventory.serial_key(signs.serial_number)
           AND p.source = (SELECT settings ->> 'organisation' FROM mirror.sources s WHERE s.source = signs.source)
           AND (SELECT state = 'fresh' FROM mirror.freshness f WHERE f.source = p.source AND f.endpoint = 'devices')
           AND (SELECT count(*) FILTER (WHERE d.source = p.source) FROM business.devices d WHERE inventory.serial_key(d.serial_number) = p.serial_key) = 0
     )) release (released_at);
COMMENT ON COLUMN vpp.device_evidence.released_at IS 'About when it left the organisation, if it has.';
COMMENT ON COLUMN vpp.reclaimable_licenses.reason IS 'user_retired, device_released, device_unenrolled, device_silent or device_unknown.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_schema_privilege('pagemirror_reader', 'vpp', 'USAGE') THEN
            GRANT USAGE ON SCHEMA business TO pagemirror_reader;
            GRANT SELECT ON ALL TABLES IN SCHEMA business TO pagemirror_reader;
            ALTER DEFAULT PRIVILEGES IN SCHEMA business GRANT SELECT ON TABLES TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
