-- Sources that a config file declares, MDMs' inventories, and the licences that can be taken back.

CREATE SCHEMA IF NOT EXISTS rest;
CREATE SCHEMA IF NOT EXISTS inventory;
COMMENT ON SCHEMA rest IS 'The records of sources that a config file declares.';
COMMENT ON SCHEMA inventory IS 'The devices that MDMs list.';

CREATE TABLE rest.records (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    data jsonb NOT NULL,
    PRIMARY KEY (source, endpoint, id)
);
COMMENT ON TABLE rest.records IS 'One row for each record of a declared endpoint.';
COMMENT ON COLUMN rest.records.source IS 'The source''s name in the config.';
COMMENT ON COLUMN rest.records.endpoint IS 'The endpoint''s name in the config.';
COMMENT ON COLUMN rest.records.id IS 'The record''s key. One of several parts is a JSON array of them.';
COMMENT ON COLUMN rest.records.data IS 'The whole record.';

CREATE TABLE inventory.devices (
    source text COLLATE "C" NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    serial_number text COLLATE "C",
    name text,
    model text,
    user_name text,
    enrolled boolean,
    last_seen_at timestamptz,
    extra jsonb NOT NULL,
    PRIMARY KEY (source, endpoint, id)
);
COMMENT ON TABLE inventory.devices IS 'One row for each device record of an MDM. Several can share a serial number.';
COMMENT ON COLUMN inventory.devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN inventory.devices.endpoint IS 'Which of the MDM''s lists has it. Two lists can use the same id.';
COMMENT ON COLUMN inventory.devices.id IS 'The MDM''s id for the record.';
COMMENT ON COLUMN inventory.devices.serial_number IS 'As the MDM has it. A personal device has none.';
COMMENT ON COLUMN inventory.devices.name IS 'The device''s name.';
COMMENT ON COLUMN inventory.devices.model IS 'Its model.';
COMMENT ON COLUMN inventory.devices.user_name IS 'Whom the MDM has as its user.';
COMMENT ON COLUMN inventory.devices.enrolled IS 'NULL while it awaits enrolment, is being retired or has an unknown state.';
COMMENT ON COLUMN inventory.devices.last_seen_at IS 'Its latest sign of life. NULL if the MDM has none.';
COMMENT ON COLUMN inventory.devices.extra IS 'Mapped values that did not fit their column. Nothing else of a record is kept.';

CREATE FUNCTION inventory.serial_key(serial_number text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN nullif(upper(translate(serial_number, U&' \0009\000A\000D\00A0', '') COLLATE "C"), '');
COMMENT ON FUNCTION inventory.serial_key IS 'A serial number as it is matched: without case or blanks, and NULL if empty.';
CREATE INDEX devices_by_serial ON inventory.devices (inventory.serial_key(serial_number));

ALTER TABLE mirror.sources ADD settings jsonb;
COMMENT ON COLUMN mirror.sources.settings IS 'Those of the source''s keys that views go by.';

ALTER TABLE vpp.apps ADD price numeric, ADD price_text text, ADD storefront text;
COMMENT ON COLUMN vpp.apps.price IS 'Today''s list price, in the storefront''s currency. NULL if the store has no offer.';
COMMENT ON COLUMN vpp.apps.price_text IS 'The price as the store writes it.';
COMMENT ON COLUMN vpp.apps.storefront IS 'The country whose store gave the price. Never add prices across storefronts.';

-- A wrong entry could cost a pupil an app, so every doubt keeps a licence out. `OFFSET 0` keeps the
-- planner to an index, which is never slow however wrong its guess of the number of rows.
CREATE VIEW vpp.reclaimable_licenses AS
WITH named AS (
    SELECT s.source, inventory COLLATE "C" AS inventory,
           now() - make_interval(secs => (settings ->> 'silent_after')::float8) AS silent_before
    FROM mirror.sources s, jsonb_array_elements_text(settings -> 'inventories') inventory
), locations AS MATERIALIZED (
    SELECT n.source, array_agg(DISTINCT n.inventory) AS inventories, min(n.silent_before) AS silent_before,
           min(e.last_full_success_at) AS read_at,
           (SELECT history_from FROM mirror.checkpoints c WHERE c.source = n.source AND c.endpoint = 'assignments')
    FROM named n
    LEFT JOIN mirror.freshness f ON f.source = n.inventory
    LEFT JOIN mirror.endpoints e ON (e.source, e.endpoint) = (f.source, f.endpoint)
    GROUP BY n.source
    -- One that lists no serial number at all more likely has a wrong mapping, or a credential that sees nothing.
    HAVING bool_and(f.state IS NOT DISTINCT FROM 'fresh' AND EXISTS (
        SELECT FROM inventory.devices d WHERE d.source = n.inventory AND inventory.serial_key(d.serial_number) IS NOT NULL))
), doubtful AS MATERIALIZED (
    -- A record in use with the very same spelling clears nearly every device, and cheaply. The array
    -- tells the planner that few are left, where it would otherwise spend longer compiling than running.
    SELECT * FROM unnest(ARRAY(
        SELECT (l.source, held.serial_number, l.inventories, l.silent_before, l.read_at > l.history_from)
        FROM locations l
        CROSS JOIN LATERAL (SELECT DISTINCT serial_number FROM vpp.assignments a WHERE a.source = l.source) held
        WHERE NOT EXISTS (SELECT FROM inventory.devices d
                          WHERE d.serial_number = held.serial_number AND d.source = ANY (l.inventories)
                            AND d.enrolled AND d.last_seen_at >= l.silent_before)
    )) h (source text COLLATE "C", serial_number text COLLATE "C", inventories text[], silent_before timestamptz,
          is_read_since_first_load boolean)
    EXCEPT
    -- An inventory says nothing of a device that has got a licence since.
    SELECT l.source, c.key ->> 'serial_number', l.inventories, l.silent_before, l.read_at > l.history_from
    FROM locations l
    JOIN mirror.changes c ON c.source = l.source AND c.endpoint = 'assignments' AND c.changed_at >= l.read_at AND c.op = 'insert'
), suspects AS MATERIALIZED (
    SELECT h.source, h.serial_number, known.last_seen_at,
           CASE WHEN known.is_unused IS NULL THEN 'device_unknown' WHEN known.any_enrolled THEN 'device_silent'
                ELSE 'device_unenrolled' END AS reason
    FROM doubtful h
    CROSS JOIN LATERAL (
        SELECT max(d.last_seen_at) AS last_seen_at, bool_or(d.enrolled) AS any_enrolled,
               -- The rows of an endpoint that is switched off are no longer read.
               bool_and(coalesce((NOT d.enrolled OR (d.enrolled AND d.last_seen_at < h.silent_before))
                                 AND (d.source, d.endpoint) IN (SELECT source, endpoint FROM mirror.endpoints WHERE enabled),
                                 false)) AS is_unused
        FROM (SELECT * FROM inventory.devices d
              WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(h.serial_number) OFFSET 0) d
        WHERE d.source = ANY (h.inventories)
    ) known
    WHERE inventory.serial_key(h.serial_number) IS NOT NULL AND coalesce(known.is_unused, h.is_read_since_first_load)
), unused AS (
    SELECT s.source, s.adam_id, s.pricing_param, s.serial_number, s.client_user_id, d.reason, d.last_seen_at
    FROM suspects d
    CROSS JOIN LATERAL (SELECT * FROM vpp.assignments s WHERE s.serial_number = d.serial_number AND s.source = d.source OFFSET 0) s
    UNION ALL
    SELECT s.source, s.adam_id, s.pricing_param, s.serial_number, s.client_user_id, 'user_retired', NULL
    FROM vpp.current_users u JOIN vpp.assignments s USING (source, client_user_id)
    WHERE u.retired AND s.serial_number IS NULL
)
SELECT u.source, u.adam_id, u.pricing_param, app.name, u.serial_number, u.client_user_id, u.reason, u.last_seen_at,
       app.price, app.price_text, app.storefront
FROM unused u
JOIN vpp.assets a ON a.source = u.source AND a.adam_id = u.adam_id
LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
-- The planner takes IS NOT DISTINCT FROM to be nearly never true.
WHERE a.revocable AND coalesce(a.pricing_param = u.pricing_param, a.pricing_param IS NULL AND u.pricing_param IS NULL);
COMMENT ON VIEW vpp.reclaimable_licenses IS 'Revocable licences that look unused. Device reasons need every named inventory to be fresh.';
COMMENT ON COLUMN vpp.reclaimable_licenses.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.reclaimable_licenses.adam_id IS 'The app''s id in Apple''s store.';
COMMENT ON COLUMN vpp.reclaimable_licenses.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.reclaimable_licenses.name IS 'The app''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.reclaimable_licenses.serial_number IS 'The device that holds the licence.';
COMMENT ON COLUMN vpp.reclaimable_licenses.client_user_id IS 'Or the user who does.';
COMMENT ON COLUMN vpp.reclaimable_licenses.reason IS 'user_retired, device_unenrolled, device_silent or device_unknown.';
COMMENT ON COLUMN vpp.reclaimable_licenses.last_seen_at IS 'The device''s latest sign of life in any inventory.';
COMMENT ON COLUMN vpp.reclaimable_licenses.price IS 'Today''s list price in the storefront''s currency, and not what was paid.';
COMMENT ON COLUMN vpp.reclaimable_licenses.price_text IS 'The price as the store writes it.';
COMMENT ON COLUMN vpp.reclaimable_licenses.storefront IS 'The country whose store gave the price. Never add prices across storefronts.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_schema_privilege('pagemirror_reader', 'vpp', 'USAGE') THEN
            GRANT USAGE ON SCHEMA rest, inventory TO pagemirror_reader;
            GRANT SELECT ON ALL TABLES IN SCHEMA rest, inventory TO pagemirror_reader;
            GRANT SELECT ON vpp.reclaimable_licenses TO pagemirror_reader;
            ALTER DEFAULT PRIVILEGES IN SCHEMA rest, inventory GRANT SELECT ON TABLES TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
