-- Kept devices, thresholds for running low, inventories that do not match, and activity in other inventories.
--
-- The views are also arranged so that a query for one source reads only that source's rows. Each starts from
-- mirror.sources, and does its work in a LATERAL subquery. `OFFSET 0` keeps Postgres from merging such a subquery
-- into the outer query. `ORDER BY s.source` does the same, but still lets a filter on a serial number in.

CREATE TABLE vpp.keep_files (
    source text COLLATE "C" PRIMARY KEY,
    digest text,
    error text
);
COMMENT ON TABLE vpp.keep_files IS 'The state of each location''s keep_file.';
COMMENT ON COLUMN vpp.keep_files.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.keep_files.digest IS 'A hash of the last good list. NULL if the file has never been readable.';
COMMENT ON COLUMN vpp.keep_files.error IS 'Why the last run could not read the file.';

CREATE TABLE vpp.kept_devices (
    source text COLLATE "C" NOT NULL,
    serial_key text COLLATE "C" NOT NULL,
    until date,
    note text,
    PRIMARY KEY (serial_key, source)
);
COMMENT ON TABLE vpp.kept_devices IS 'The last good list of each keep_file. These devices'' licences are never offered.';
COMMENT ON COLUMN vpp.kept_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.kept_devices.serial_key IS 'The serial number, without case or blanks.';
COMMENT ON COLUMN vpp.kept_devices.until IS 'The last day, in UTC, on which it is kept. NULL if there is no end.';
COMMENT ON COLUMN vpp.kept_devices.note IS 'Why it is kept.';

ALTER TABLE inventory.devices ADD COLUMN full_name text;
COMMENT ON COLUMN inventory.devices.full_name IS 'Its user''s full name. NULL unless the source has store_full_names.';

-- `rules` has a location's low_at under the key '', and each app's under its id.
CREATE FUNCTION vpp.low_threshold(rules jsonb, adam_id text, total bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN rules IS NULL THEN total / 10
            WHEN coalesce(rules ->> adam_id, rules ->> '') = 'never' THEN NULL
            WHEN right(coalesce(rules ->> adam_id, rules ->> ''), 1) = '%'
                THEN least(total - 1, floor(total * rtrim(coalesce(rules ->> adam_id, rules ->> ''), '%')::numeric / 100)::bigint)
            ELSE least(total - 1, coalesce(rules ->> adam_id, rules ->> '')::bigint)
       END;
COMMENT ON FUNCTION vpp.low_threshold IS 'An app is running low with this many licences left, or fewer. NULL if it never is.';

CREATE VIEW vpp.asset_levels AS
SELECT a.source, a.adam_id, a.pricing_param, a.assigned_count, a.available_count, a.total_count,
       vpp.low_threshold(s.settings -> 'low_at', a.adam_id, a.total_count) AS low_at
FROM vpp.assets a LEFT JOIN mirror.sources s ON s.source = a.source
WHERE NOT a.unlimited AND a.total_count > 0;
COMMENT ON VIEW vpp.asset_levels IS 'Each asset that can run out, with the level at which it is running low.';
COMMENT ON COLUMN vpp.asset_levels.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.asset_levels.adam_id IS 'The app''s or book''s id.';
COMMENT ON COLUMN vpp.asset_levels.pricing_param IS 'The quality.';
COMMENT ON COLUMN vpp.asset_levels.assigned_count IS 'Licences in use.';
COMMENT ON COLUMN vpp.asset_levels.available_count IS 'Licences left.';
COMMENT ON COLUMN vpp.asset_levels.total_count IS 'Licences bought.';
COMMENT ON COLUMN vpp.asset_levels.low_at IS 'It is running low with this many left, or fewer. NULL if it never is.';

CREATE OR REPLACE VIEW vpp.license_usage AS
SELECT a.source, a.adam_id, a.pricing_param, app.name, app.bundle_id, a.product_type, a.unlimited,
       a.assigned_count,
       CASE WHEN NOT a.unlimited THEN a.available_count END AS available_count,
       CASE WHEN NOT a.unlimited THEN a.total_count END AS total_count,
       CASE WHEN NOT a.unlimited THEN round(100.0 * a.assigned_count / nullif(a.total_count, 0), 1) END AS percent_used,
       -- As subqueries, the seats are counted only for a query that asks for them.
       (SELECT count(s.serial_number) FROM vpp.assignments s
        WHERE s.source = a.source AND s.adam_id = a.adam_id
          AND s.pricing_param IS NOT DISTINCT FROM a.pricing_param) AS device_count,
       (SELECT count(s.client_user_id) FROM vpp.assignments s
        WHERE s.source = a.source AND s.adam_id = a.adam_id
          AND s.pricing_param IS NOT DISTINCT FROM a.pricing_param) AS user_count,
       app.price, app.price_text, app.storefront,
       CASE WHEN NOT a.unlimited AND a.total_count > 0
            THEN vpp.low_threshold(location.settings -> 'low_at', a.adam_id, a.total_count) END AS low_at
FROM vpp.assets a
LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
LEFT JOIN mirror.sources location ON location.source = a.source;
COMMENT ON COLUMN vpp.license_usage.price IS 'Today''s list price of one licence, in the storefront''s currency.';
COMMENT ON COLUMN vpp.license_usage.price_text IS 'The price as the App Store writes it.';
COMMENT ON COLUMN vpp.license_usage.storefront IS 'The country of the store. Add prices up only within one.';
COMMENT ON COLUMN vpp.license_usage.low_at IS 'It is running low with this many left, or fewer. NULL if it never is.';

CREATE OR REPLACE VIEW vpp.assets_running_low AS
SELECT a.source, a.adam_id, a.pricing_param, app.name, a.assigned_count, a.available_count, a.total_count,
       round(100.0 * a.assigned_count / a.total_count, 1) AS percent_used
FROM vpp.asset_levels a LEFT JOIN vpp.apps app ON app.source = a.source AND app.adam_id = a.adam_id
WHERE a.available_count <= a.low_at;
COMMENT ON VIEW vpp.assets_running_low IS 'Assets that are running low. By default, those have a tenth or less of their licences left.';

-- A row that is not due keeps an alert from ending, and does not begin one. That is the margin around each count, and
-- how a dead token speaks for its endpoints. The waits are those of the Prometheus rules.
CREATE OR REPLACE VIEW mirror.conditions AS
SELECT source, event, ''::text COLLATE "C" AS subject, stage, is_due, jsonb_build_object('expires_at', token_expires_at) AS facts
FROM mirror.sources,
     LATERAL (SELECT min(days) FROM unnest('{30, 14, 7, 1}'::int[]) days
              WHERE token_expires_at <= now() + days * interval '24 hours') nearest (days),
     LATERAL (VALUES ('token.dead', 0, token_fault IS NOT NULL, true),
                     ('token.expiring', days, days IS NOT NULL, token_fault IS NULL)) c (event, stage, holds, is_due)
WHERE holds
UNION ALL
SELECT source, event, endpoint, 0, is_due IS TRUE,
       jsonb_build_object('endpoint', endpoint, 'read_at', f.read_at,
                          'cause', CASE WHEN event = 'sync.unsettled' THEN f.unsettled_reason ELSE f.last_error END)
FROM mirror.freshness f
JOIN mirror.sources s USING (source)
JOIN mirror.endpoints e USING (source, endpoint)
LEFT JOIN mirror.checkpoints k USING (source, endpoint),
     LATERAL (SELECT s.token_fault IS NOT NULL OR s.token_restored_at BETWEEN now() - interval '30 minutes' AND now() IS TRUE) t (is_tokens_fault),
     -- A first load of children can take hours, and is not late while it gets on.
     LATERAL (SELECT least(f.due_at + interval '15 minutes', f.full_due_by,
                           CASE WHEN f.last_success_at IS NULL THEN greatest(e.added_at, (
                               SELECT max(read_at) FROM mirror.asked_parents p WHERE p.source = e.source AND p.endpoint = e.endpoint)) END)
             ) d (stale_since),
     LATERAL (VALUES ('sync.held', f.held, true),
                     ('sync.stale', stale_since < now(), stale_since < now() - interval '15 minutes' AND NOT f.held AND NOT is_tokens_fault),
                     ('sync.failing', f.state = 'failing', e.failing_since < now() - interval '6 hours' AND NOT is_tokens_fault),
                     ('sync.unsettled', NOT f.settled, k.unsettled_since < now() - interval '6 hours' AND NOT is_tokens_fault)) c (event, holds, is_due)
WHERE holds AND f.state NOT IN ('fresh', 'unavailable')
UNION ALL
SELECT source, event, concat_ws(' ', adam_id, pricing_param), 0, available_count <= threshold,
       jsonb_build_object('adam_id', adam_id, 'left', available_count, 'total', total_count,
                          'name', (SELECT name FROM vpp.apps app WHERE app.source = a.source AND app.adam_id = a.adam_id))
FROM vpp.asset_levels a,
     LATERAL (VALUES ('licenses.low', low_at, greatest(2, total_count / 20)),
                     ('licenses.none_left', 0, least(9, greatest(2, total_count / 100)))) c (event, threshold, margin)
WHERE available_count <= low_at + total_count / 20 + 2
  AND available_count <= least(threshold + margin, total_count - 1)
  AND source IN (SELECT source FROM mirror.endpoints WHERE endpoint = 'assets' AND enabled);

CREATE OR REPLACE VIEW vpp.inventory_coverage AS
SELECT s.source, c.inventories,
       justify_hours(make_interval(secs => (s.settings ->> 'silent_after')::float8)) AS silent_after,
       c.read_at, c.is_fresh, c.incomplete
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT array_agg(inventory ORDER BY inventory) AS inventories, min(e.read_at) AS read_at,
           -- One that lists no serial number at all more likely has a wrong mapping, or a credential that sees nothing.
           bool_and(e.is_fresh IS TRUE AND (
               SELECT true FROM inventory.devices d
               WHERE d.source = inventory AND inventory.serial_key(d.serial_number) IS NOT NULL
               ORDER BY d.endpoint, d.id LIMIT 1) IS TRUE) AS is_fresh,
           coalesce(array_agg(inventory ORDER BY inventory) FILTER (WHERE (
               SELECT count(*) FROM inventory.missing_parts m WHERE m.source = inventory) > 0), '{}') AS incomplete
    FROM unnest(ARRAY(SELECT DISTINCT jsonb_array_elements_text(s.settings -> 'inventories') COLLATE "C")) inventory
    CROSS JOIN LATERAL (
        SELECT min(e.last_full_success_at) AS read_at, bool_and(f.state = 'fresh') AS is_fresh
        FROM mirror.freshness f JOIN mirror.endpoints e USING (source, endpoint)
        WHERE f.source = inventory
    ) e
    HAVING count(*) > 0
) c
WHERE s.settings -> 'inventories' <> '[]';

-- One pass over a location's licences gives two things.
--
-- `quiet` is only for speed. An enrolled record with a recent date and the very same spelling clears nearly every
-- device, and cheaply. The two hours leave a change of daylight saving to the rule. Only a quiet device can be unlisted.
CREATE VIEW mirror.location_devices AS
SELECT s.source, c.is_fresh, held.quiet, counted.devices, counted.listed,
       min_match > 0 AND (counted.listed * 10 < counted.devices
                          OR (counted.listed < min_match * counted.devices AND counted.devices - counted.listed > 20))
           AS is_mismatch
FROM mirror.sources s
CROSS JOIN LATERAL (SELECT * FROM vpp.inventory_coverage c WHERE c.source = s.source OFFSET 0) c
CROSS JOIN LATERAL (
    SELECT count(*) AS devices, array_agg(serial_number) FILTER (WHERE NOT is_active) AS quiet
    -- Grouping does the work of a join here, and cannot be planned badly.
    FROM (SELECT serial_number, bool_or(NOT is_held) AS is_active
          FROM (SELECT serial_number, true AS is_held FROM vpp.assignments a
                WHERE a.source = s.source AND a.serial_number IS NOT NULL
                UNION ALL
                SELECT d.serial_number, false
                FROM unnest(c.inventories) inventory,
                     LATERAL (SELECT serial_number FROM inventory.devices d
                              WHERE d.source = inventory AND d.enrolled
                                AND d.endpoint = ANY (ARRAY(SELECT endpoint FROM mirror.endpoints WHERE source = inventory AND enabled))
                                AND d.last_seen_at > c.read_at - c.silent_after + interval '2 hours' OFFSET 0) d
                -- This is always true. The planner then expects one inventory and not ten, and does not start its JIT compiler.
                WHERE inventory = inventory || '') both_sides
          GROUP BY serial_number HAVING bool_or(is_held)) devices
) held
CROSS JOIN LATERAL (
    SELECT held.devices - count(*) FILTER (WHERE inventory.serial_key(serial) IS NULL) AS devices,
           held.devices - count(*) AS listed
    FROM unnest(held.quiet) serial
    WHERE NOT EXISTS (SELECT FROM (SELECT source, endpoint FROM inventory.devices d
                                   WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(serial) OFFSET 0) d
                      WHERE d.source = ANY (c.inventories)
                        AND (SELECT enabled FROM mirror.endpoints e WHERE (e.source, e.endpoint) = (d.source, d.endpoint))
                      OFFSET 0)
) counted
CROSS JOIN LATERAL (SELECT coalesce((s.settings ->> 'min_inventory_match')::numeric, 0.5)) setting (min_match)
WHERE s.kind = 'apple_vpp';
COMMENT ON VIEW mirror.location_devices IS 'Each location''s devices, compared with its inventories. The engine''s own.';
COMMENT ON COLUMN mirror.location_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.location_devices.is_fresh IS 'As in vpp.inventory_coverage.';
COMMENT ON COLUMN mirror.location_devices.quiet IS 'The devices that are not plainly in use.';
COMMENT ON COLUMN mirror.location_devices.devices IS 'As in vpp.inventory_matches.';
COMMENT ON COLUMN mirror.location_devices.listed IS 'As in vpp.inventory_matches.';
COMMENT ON COLUMN mirror.location_devices.is_mismatch IS 'As in vpp.inventory_matches.';

CREATE VIEW vpp.inventory_matches AS
SELECT source, devices, listed, is_mismatch FROM mirror.location_devices;
COMMENT ON VIEW vpp.inventory_matches IS 'For each location that names inventories: how many of its devices they list.';
COMMENT ON COLUMN vpp.inventory_matches.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.inventory_matches.devices IS 'The devices that hold a licence of the location.';
COMMENT ON COLUMN vpp.inventory_matches.listed IS 'How many of those its inventories list now.';
COMMENT ON COLUMN vpp.inventory_matches.is_mismatch IS 'They list too few, so no device is offered for being unlisted.';

CREATE OR REPLACE VIEW mirror.quiet_devices AS
SELECT l.source, serial_number, l.is_mismatch FROM mirror.location_devices l, unnest(l.quiet) serial_number WHERE l.is_fresh;
COMMENT ON COLUMN mirror.quiet_devices.is_mismatch IS 'As in vpp.inventory_matches.';

-- This is the one rule for a device. It has each device once with `is_shortlisted` false, and each quiet device again
-- with it true. A query chooses one of the two, and Postgres then leaves out the other.
CREATE VIEW mirror.device_verdicts AS
SELECT s.source, v.*
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT c.*,
           c.read_at > (SELECT history_from FROM mirror.checkpoints k WHERE k.source = s.source AND k.endpoint = 'assignments')
               AS is_read_since_first_load,
           -- A release counts while the list that lacks the device is fresh. Otherwise it may have come back.
           (SELECT f.source FROM mirror.freshness f
            WHERE f.source = s.settings ->> 'organisation' AND f.endpoint = 'devices' AND f.state = 'fresh') AS organisation,
           s.settings ? 'keep_file' AS has_keep_file,
           s.settings ? 'keep_file' AND (SELECT digest FROM vpp.keep_files k WHERE k.source = s.source) IS NULL AS lacks_keep_list
    FROM vpp.inventory_coverage c WHERE c.source = s.source OFFSET 0
) c
CROSS JOIN LATERAL (
    SELECT held.is_shortlisted, held.serial_number,
           CASE WHEN c.lacks_keep_list OR keep.is_kept                        THEN 'kept'
                WHEN NOT starts_with(own.verdict, 'device_')                  THEN own.verdict
                WHEN elsewhere.is_in_use
                     OR elsewhere.quiet_for < CASE own.verdict WHEN 'device_unenrolled' THEN least(c.silent_after, '7 days')
                                                               WHEN 'device_released' THEN '0'
                                                               ELSE c.silent_after END
                     OR (own.verdict = 'device_released' AND elsewhere.last_sign_at >= release.released_at)
                                                                              THEN 'in_other_inventory'
                WHEN records.listed_in <> '{}'                                THEN own.verdict
                -- The subquery runs at most once for a location, and only if a device needs it.
                WHEN coalesce(held.is_mismatch, (SELECT is_mismatch FROM vpp.inventory_matches m WHERE m.source = s.source))
                                                                              THEN 'inventory_mismatch'
                ELSE own.verdict
           END AS verdict,
           records.listed_in, past.once_listed_in, records.enrolled, records.has_undated_record,
           greatest(records.last_seen_at, past.last_seen_at) AS last_seen_at, licence.assigned_at, signs.last_sign_at,
           c.silent_after, c.read_at, c.is_fresh, c.incomplete, c.is_read_since_first_load, release.released_at,
           keep.until AS kept_until, keep.note AS kept_note, c.lacks_keep_list, elsewhere.inventories AS other_inventories
    -- HAVING leaves out the licences of users. Unlike a WHERE, it keeps the planner from expecting a device for each
    -- licence in a database of many locations, and from starting its JIT compiler for that.
    FROM (SELECT false AS is_shortlisted, serial_number, NULL::boolean AS is_mismatch
          FROM (SELECT serial_number FROM vpp.assignments a WHERE a.source = s.source
                GROUP BY serial_number HAVING count(serial_number) = count(*)) every_device
          UNION ALL
          SELECT true, serial_number, is_mismatch FROM mirror.quiet_devices q WHERE q.source = s.source) held
    -- Each lookup below goes by the index of serial numbers, which is never slow however wrong the planner's guesses.
    CROSS JOIN LATERAL (
        SELECT coalesce(array_agg(DISTINCT d.source) FILTER (WHERE is_read), '{}') AS listed_in, max(d.last_seen_at) AS last_seen_at,
               CASE WHEN bool_or(d.enrolled) THEN true WHEN bool_and(d.enrolled IS FALSE) AND bool_or(is_read) THEN false END AS enrolled,
               coalesce(bool_or(d.last_seen_at IS NULL AND d.enrolled IS NOT FALSE AND NOT d.awaits_enrolment), false) AS has_undated_record
        FROM (SELECT *, (SELECT enabled FROM mirror.endpoints e WHERE (e.source, e.endpoint) = (d.source, d.endpoint)) AS is_read
              FROM inventory.devices d WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(held.serial_number) OFFSET 0) d
        WHERE d.source = ANY (c.inventories)
    ) records
    CROSS JOIN LATERAL (
        SELECT coalesce(array_agg(p.source ORDER BY p.source), '{}') AS once_listed_in,
               max(p.last_seen_at) AS last_seen_at, max(p.noticed_at) AS noticed_at
        FROM inventory.past_signs p WHERE p.serial_key = inventory.serial_key(held.serial_number) AND p.source = ANY (c.inventories)
    ) past
    CROSS JOIN LATERAL (
        SELECT max(a.assigned_at) AS assigned_at FROM vpp.latest_assignments a WHERE a.serial_key = inventory.serial_key(held.serial_number)
    ) licence
    CROSS JOIN LATERAL (
        SELECT max(p.released_at) AS released_at FROM business.past_devices p
        WHERE p.serial_key = inventory.serial_key(held.serial_number) AND p.source = c.organisation
          AND (SELECT count(*) FILTER (WHERE d.source = p.source) FROM business.devices d
               WHERE inventory.serial_key(d.serial_number) = p.serial_key) = 0
    ) release
    CROSS JOIN LATERAL (
        SELECT count(*) > 0 AS is_kept, max(k.until) AS until, max(k.note) AS note FROM vpp.kept_devices k
        WHERE c.has_keep_file AND k.serial_key = inventory.serial_key(held.serial_number) AND k.source = s.source
          AND coalesce(k.until >= (now() AT TIME ZONE 'UTC')::date, true)
    ) keep
    -- Idle time in another inventory is measured up to that inventory's last read. Without a read, none has passed.
    CROSS JOIN LATERAL (
        SELECT coalesce(array_agg(DISTINCT o.source), '{}') AS inventories, max(o.sign_at) AS last_sign_at,
               min(coalesce(e.read_at, o.sign_at) - o.sign_at) AS quiet_for,
               bool_or(o.enrolled AND coalesce(e.read_at - o.sign_at < c.silent_after, true)) AS is_in_use
        FROM (SELECT source, last_seen_at AS sign_at, enrolled FROM inventory.devices d
              WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(held.serial_number)
              UNION ALL
              SELECT source, greatest(last_seen_at, noticed_at), false FROM inventory.past_signs p
              WHERE p.serial_key = inventory.serial_key(held.serial_number)
              OFFSET 0) o
        CROSS JOIN LATERAL (SELECT min(last_full_success_at) AS read_at FROM mirror.endpoints e
                            WHERE e.source = o.source AND e.enabled HAVING count(*) > 0) e
        WHERE o.source <> ALL (c.inventories)
    ) elsewhere
    CROSS JOIN LATERAL (
        SELECT greatest(records.last_seen_at, past.last_seen_at, past.noticed_at, licence.assigned_at) AS last_sign_at
    ) signs
    CROSS JOIN LATERAL (SELECT coalesce(c.read_at - signs.last_sign_at, c.silent_after) AS quiet_for) quiet
    CROSS JOIN LATERAL (
        SELECT CASE WHEN NOT c.is_fresh                                          THEN 'inventory_not_fresh'
                    WHEN (records.enrolled IS FALSE OR (records.listed_in = '{}' AND records.enrolled IS NULL))
                         AND c.incomplete <@ records.listed_in
                         AND release.released_at > coalesce(signs.last_sign_at, '-infinity')
                                                                                 THEN 'device_released'
                    WHEN records.enrolled IS FALSE AND c.incomplete <@ records.listed_in
                         AND quiet.quiet_for >= least(c.silent_after, '7 days')  THEN 'device_unenrolled'
                    WHEN quiet.quiet_for < c.silent_after                        THEN 'recent_sign'
                    WHEN NOT c.incomplete <@ records.listed_in                   THEN 'inventory_incomplete'
                    WHEN records.has_undated_record                              THEN 'no_date'
                    WHEN records.listed_in <> '{}'                               THEN 'device_silent'
                    WHEN c.is_read_since_first_load                              THEN 'device_unknown'
                    ELSE                                                              'not_looked_for'
               END AS verdict
        OFFSET 0
    ) own
    WHERE inventory.serial_key(held.serial_number) IS NOT NULL
    ORDER BY s.source
) v
WHERE s.kind = 'apple_vpp';
COMMENT ON VIEW mirror.device_verdicts IS 'The rule behind vpp.device_evidence and vpp.reclaimable_licenses. The engine''s own.';
DO $$
DECLARE
    name text;
BEGIN
    FOR name IN SELECT attname FROM pg_attribute WHERE attrelid = 'mirror.device_verdicts'::regclass LOOP
        EXECUTE format('COMMENT ON COLUMN mirror.device_verdicts.%I IS %L', name, 'As in vpp.device_evidence or vpp.device_signs.');
    END LOOP;
END
$$;
COMMENT ON COLUMN mirror.device_verdicts.is_shortlisted IS 'The row is a second one, for a device that is not plainly in use.';
COMMENT ON COLUMN mirror.device_verdicts.lacks_keep_list IS 'The location''s keep_file has never been readable.';

CREATE OR REPLACE VIEW vpp.device_signs AS
SELECT source, serial_number, listed_in, once_listed_in, enrolled, has_undated_record, last_seen_at, assigned_at, last_sign_at,
       silent_after, read_at, is_fresh, incomplete, is_read_since_first_load
FROM mirror.device_verdicts WHERE NOT is_shortlisted;

CREATE OR REPLACE VIEW vpp.device_evidence AS
SELECT source, serial_number, verdict, listed_in, once_listed_in, enrolled, last_seen_at, assigned_at, last_sign_at,
       silent_after, released_at, kept_until, kept_note, other_inventories
FROM mirror.device_verdicts WHERE NOT is_shortlisted;
COMMENT ON COLUMN vpp.device_evidence.verdict IS 'A reason of vpp.reclaimable_licenses, or why there is none: kept, recent_sign, in_other_inventory, no_date, not_looked_for, inventory_mismatch, inventory_incomplete or inventory_not_fresh.';
COMMENT ON COLUMN vpp.device_evidence.kept_until IS 'The last day on which keep_file keeps it, if that has an end.';
COMMENT ON COLUMN vpp.device_evidence.kept_note IS 'Its note in keep_file.';
COMMENT ON COLUMN vpp.device_evidence.other_inventories IS 'The enabled inventories that know it, and that the location does not name.';

CREATE OR REPLACE VIEW vpp.reclaimable_licenses AS
SELECT s.source, u.adam_id, u.pricing_param, u.name, u.serial_number, u.client_user_id, u.reason, u.last_seen_at,
       u.price, u.price_text, u.storefront, u.device_name, u.user_name, u.mdm_id,
       CASE u.reason WHEN 'user_retired'      THEN 'The user is retired'
                     WHEN 'device_released'   THEN 'The device has left the organisation'
                     WHEN 'device_unenrolled' THEN 'The device is no longer enrolled'
                     WHEN 'device_silent'     THEN 'The device has stopped checking in'
                     WHEN 'device_unknown'    THEN 'No inventory lists the device'
       END AS reason_text
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT u.*, app.name, app.price, app.price_text, app.storefront
    FROM (
        SELECT a.adam_id, a.pricing_param, a.serial_number, a.client_user_id, v.verdict AS reason, v.last_seen_at,
               record.name AS device_name, record.user_name, record.id AS mdm_id
        FROM (SELECT serial_number, verdict, last_seen_at, listed_in FROM mirror.device_verdicts v
              WHERE v.source = s.source AND v.is_shortlisted OFFSET 0) v
        LEFT JOIN LATERAL (
            SELECT name, coalesce(user_name, full_name) AS user_name, id
            FROM (SELECT * FROM inventory.devices d
                  WHERE inventory.serial_key(d.serial_number) = inventory.serial_key(v.serial_number) OFFSET 0) d
            WHERE d.source = ANY (v.listed_in) ORDER BY last_seen_at DESC NULLS LAST, id LIMIT 1
        ) record ON true
        CROSS JOIN LATERAL (
            SELECT * FROM (SELECT * FROM vpp.assignments a WHERE a.serial_number = v.serial_number OFFSET 0) a
            WHERE a.source = s.source
        ) a
        WHERE starts_with(v.verdict, 'device_')
        UNION ALL
        SELECT a.adam_id, a.pricing_param, a.serial_number, a.client_user_id, 'user_retired', NULL, NULL, retired.email, NULL
        FROM vpp.current_users retired
        CROSS JOIN LATERAL (SELECT * FROM vpp.assignments a WHERE a.client_user_id = retired.client_user_id OFFSET 0) a
        WHERE retired.source = s.source AND retired.retired AND a.source = s.source AND a.serial_number IS NULL
    ) u
    CROSS JOIN LATERAL (SELECT * FROM vpp.assets a WHERE a.source = s.source AND a.adam_id = u.adam_id OFFSET 0) a
    LEFT JOIN LATERAL (SELECT * FROM vpp.apps app WHERE app.source = s.source AND app.adam_id = u.adam_id OFFSET 0) app ON true
    -- The planner takes IS NOT DISTINCT FROM to be nearly never true.
    WHERE a.revocable AND coalesce(a.pricing_param = u.pricing_param, a.pricing_param IS NULL AND u.pricing_param IS NULL)
    ORDER BY s.source
) u
WHERE s.kind = 'apple_vpp';
COMMENT ON COLUMN vpp.reclaimable_licenses.device_name IS 'The device''s name in the MDM.';
COMMENT ON COLUMN vpp.reclaimable_licenses.user_name IS 'The device''s user in the MDM, or the retired user''s e-mail address.';
COMMENT ON COLUMN vpp.reclaimable_licenses.mdm_id IS 'The MDM''s id for the device.';
COMMENT ON COLUMN vpp.reclaimable_licenses.reason_text IS 'The reason in words.';

CREATE OR REPLACE VIEW business.warranties AS
SELECT s.source, w.*
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT d.serial_number,
           CASE WHEN asked.read_at IS NULL                                      THEN 'not_checked'
                WHEN plans.ends_at IS NULL                                      THEN 'none'
                WHEN plans.ends_at <= now()                                     THEN 'ended'
                WHEN plans.renews OR plans.ends_at > now() + interval '90 days' THEN 'covered'
                ELSE                                                                 'ending'
           END AS state,
           nullif(nullif(plans.ends_at, 'infinity'), '-infinity') AS covered_until, asked.read_at AS checked_at,
           plans.renews IS TRUE AS renews,
           CASE WHEN asked.read_at IS NULL OR plans.renews OR plans.ends_at <= now() OR NOT isfinite(plans.ends_at) THEN NULL
                WHEN plans.ends_at AT TIME ZONE 'UTC' >= date_trunc('quarter', now() AT TIME ZONE 'UTC') + interval '3 years' THEN 'later'
                ELSE to_char(plans.ends_at AT TIME ZONE 'UTC', 'YYYY-"Q"Q')
           END AS warranty_ends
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
    ) plans ON plans.source = d.source AND plans.serial_number = d.serial_number
    WHERE d.source = s.source
    ORDER BY s.source
) w
WHERE s.kind = 'apple_business';
COMMENT ON COLUMN business.warranties.renews IS 'Whether a plan renews itself, so that the cover does not end.';
COMMENT ON COLUMN business.warranties.warranty_ends IS 'The quarter in which the cover will end, such as 2031-Q1, or later if that is beyond twelve quarters. NULL if it has ended or will not end.';

-- A record whose state is not known may be enrolled, unless it is only awaited.
CREATE OR REPLACE VIEW business.unenrolled_devices AS
SELECT s.source, d.serial_number, d.model,
       (SELECT server_name FROM business.device_servers a WHERE a.source = d.source AND a.device_id = d.id) AS server_name,
       d.added_at,
       (SELECT max(last_seen_at) FROM (SELECT source, last_seen_at FROM inventory.devices
                                       WHERE inventory.serial_key(serial_number) = inventory.serial_key(d.serial_number)
                                       UNION ALL
                                       SELECT source, last_seen_at FROM inventory.past_signs
                                       WHERE serial_key = inventory.serial_key(d.serial_number) OFFSET 0) seen
        WHERE seen.source = ANY (t.inventories)) AS last_seen_at
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT inventories FROM vpp.inventory_coverage c WHERE c.source = s.source AND is_fresh AND incomplete = '{}' OFFSET 0
) t
-- Only for speed: the very same spelling clears nearly every device, and cheaply.
CROSS JOIN LATERAL (
    SELECT serial_number FROM business.devices WHERE source = s.source AND added_at < now() - interval '7 days'
    EXCEPT
    SELECT d.serial_number FROM unnest(t.inventories) inventory,
        LATERAL (SELECT serial_number FROM inventory.devices WHERE source = inventory AND enrolled OFFSET 0) d
) unmatched
CROSS JOIN LATERAL (SELECT * FROM business.devices WHERE source = s.source AND serial_number = unmatched.serial_number OFFSET 0) d
WHERE s.kind = 'apple_business'
  AND NOT EXISTS (SELECT FROM (SELECT * FROM inventory.devices
                               WHERE inventory.serial_key(serial_number) = inventory.serial_key(d.serial_number) OFFSET 0) i
                  WHERE i.source = ANY (t.inventories) AND coalesce(i.enrolled, NOT i.awaits_enrolment));

CREATE OR REPLACE VIEW business.device_overview AS
SELECT s.source, o.*
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT w.serial_number, d.model, d.product_family, d.order_number,
           CASE WHEN d.purchase_source_type IS DISTINCT FROM 'MANUALLY_ADDED' THEN d.ordered_at END AS ordered_at,
           d.added_at,
           (SELECT server_name FROM business.device_servers a WHERE a.source = d.source AND a.device_id = d.id) AS server_name,
           -- This is the rule of business.unenrolled_devices, for one device.
           (SELECT CASE WHEN bool_or(i.enrolled) THEN 'enrolled'
                        WHEN d.added_at >= now() - interval '7 days' THEN 'new'
                        WHEN d.added_at IS NULL OR bool_or(coalesce(i.enrolled, NOT i.awaits_enrolment)) THEN 'unknown'
                        WHEN c.is_trusted THEN 'not_enrolled'
                        ELSE 'unknown' END
            FROM (SELECT * FROM inventory.devices i
                  WHERE inventory.serial_key(i.serial_number) = inventory.serial_key(d.serial_number) OFFSET 0) i
            WHERE s.settings -> 'inventories' ? i.source) AS enrolment,
           w.state AS warranty, w.covered_until, w.checked_at,
           (SELECT count(*) FROM vpp.assignments a
            WHERE a.serial_number = ANY (ARRAY[d.serial_number, upper(d.serial_number), lower(d.serial_number)])) AS licenses,
           w.renews, w.warranty_ends
    FROM (SELECT (SELECT is_fresh AND incomplete = '{}' FROM vpp.inventory_coverage c WHERE c.source = s.source) AS is_trusted
          OFFSET 0) c,
         business.warranties w,
         -- A plain join could compare every device with every other, when a filter misleads the planner.
         LATERAL (SELECT * FROM business.devices WHERE source = w.source AND serial_number = w.serial_number OFFSET 0) d
    WHERE w.source = s.source
    ORDER BY s.source
) o
WHERE s.kind = 'apple_business';
COMMENT ON COLUMN business.device_overview.renews IS 'As in business.warranties.';
COMMENT ON COLUMN business.device_overview.warranty_ends IS 'As in business.warranties.';
