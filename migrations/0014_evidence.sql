-- The evidence about each device, and the licences that it lets an admin take back.

CREATE TABLE inventory.past_signs (
    source text COLLATE "C" NOT NULL,
    serial_key text COLLATE "C" NOT NULL,
    last_seen_at timestamptz,
    noticed_at timestamptz,
    PRIMARY KEY (serial_key, source)
);
COMMENT ON TABLE inventory.past_signs IS 'Signs of life that an inventory''s present records no longer show.';
COMMENT ON COLUMN inventory.past_signs.source IS 'The source''s name in the config.';
COMMENT ON COLUMN inventory.past_signs.serial_key IS 'The serial number, as inventory.serial_key gives it.';
COMMENT ON COLUMN inventory.past_signs.last_seen_at IS 'The latest date of a record that has gone, lost this serial number or lost that date.';
COMMENT ON COLUMN inventory.past_signs.noticed_at IS 'For a record with no date: when it last went, changed its state or began to await enrolment.';

CREATE TABLE vpp.latest_assignments (
    source text COLLATE "C" NOT NULL,
    serial_key text COLLATE "C" NOT NULL,
    assigned_at timestamptz NOT NULL,
    PRIMARY KEY (serial_key, source)
);
COMMENT ON TABLE vpp.latest_assignments IS 'When each device last got a licence, since the first load. It outlasts the history.';
COMMENT ON COLUMN vpp.latest_assignments.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.latest_assignments.serial_key IS 'The serial number, as inventory.serial_key gives it.';
COMMENT ON COLUMN vpp.latest_assignments.assigned_at IS 'When the mirror took the assignment.';

-- These can take a while, so they come before anything that blocks a reader.
INSERT INTO inventory.past_signs
SELECT c.source, inventory.serial_key(c.old ->> 'serial_number'),
       max(least((c.old ->> 'last_seen_at')::timestamptz, c.changed_at)) FILTER (WHERE c.old ->> 'last_seen_at' IS NOT NULL),
       max(c.changed_at) FILTER (WHERE c.old ->> 'last_seen_at' IS NULL AND c.old -> 'enrolled' <> 'false')
FROM mirror.changes c
WHERE c.source IN (SELECT source FROM mirror.sources WHERE kind = 'rest')
  AND c.old ? 'enrolled' AND inventory.serial_key(c.old ->> 'serial_number') IS NOT NULL
GROUP BY 1, 2;

INSERT INTO vpp.latest_assignments
SELECT source, inventory.serial_key(serial_number), max(changed_at)
FROM vpp.assignment_history WHERE op = 'insert' AND inventory.serial_key(serial_number) IS NOT NULL GROUP BY 1, 2;

ALTER TABLE inventory.devices ADD awaits_enrolment boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN inventory.devices.awaits_enrolment IS 'The MDM expects the device, which has yet to enrol.';

CREATE VIEW inventory.missing_parts AS
SELECT s.source, part.endpoint, coalesce(s.settings -> 'switched_off' ? part.endpoint, true) AS is_declared
FROM mirror.sources s
CROSS JOIN LATERAL (
    SELECT jsonb_array_elements_text(s.settings -> 'switched_off') COLLATE "C"
    UNION
    -- One that is no longer declared has left its rows. Until a source has settings, any may be a part.
    SELECT e.endpoint FROM mirror.endpoints e
    WHERE e.source = s.source AND NOT e.enabled AND (s.settings -> 'empty' ? e.endpoint) IS NOT TRUE
      AND EXISTS (SELECT FROM inventory.devices d WHERE d.source = e.source AND (d.endpoint = e.endpoint OR s.settings IS NULL))
) part (endpoint)
WHERE s.kind = 'rest';
COMMENT ON VIEW inventory.missing_parts IS 'Each list of devices that is not read, and is not declared empty.';
COMMENT ON COLUMN inventory.missing_parts.source IS 'The source''s name in the config.';
COMMENT ON COLUMN inventory.missing_parts.endpoint IS 'The list.';
COMMENT ON COLUMN inventory.missing_parts.is_declared IS 'The config has it, switched off. Otherwise only its old rows are left.';

CREATE VIEW vpp.inventory_coverage AS
SELECT s.source, array_agg(DISTINCT named.inventory) AS inventories,
       min(justify_hours(make_interval(secs => (s.settings ->> 'silent_after')::float8))) AS silent_after,
       min(e.last_full_success_at) AS read_at,
       -- One that lists no serial number at all more likely has a wrong mapping, or a credential that sees nothing.
       bool_and(f.state IS NOT DISTINCT FROM 'fresh' AND EXISTS (
           SELECT FROM inventory.devices d
           WHERE d.source = named.inventory AND inventory.serial_key(d.serial_number) IS NOT NULL)) AS is_fresh,
       coalesce(array_agg(DISTINCT named.inventory)
                FILTER (WHERE named.inventory IN (SELECT source FROM inventory.missing_parts)), '{}') AS incomplete
FROM mirror.sources s
CROSS JOIN LATERAL (SELECT jsonb_array_elements_text(s.settings -> 'inventories') COLLATE "C") named (inventory)
LEFT JOIN mirror.freshness f ON f.source = named.inventory
LEFT JOIN mirror.endpoints e ON (e.source, e.endpoint) = (f.source, f.endpoint)
GROUP BY s.source;
COMMENT ON VIEW vpp.inventory_coverage IS 'What the inventories that a source names can tell of its devices.';
COMMENT ON COLUMN vpp.inventory_coverage.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.inventory_coverage.inventories IS 'The sources that together list its devices.';
COMMENT ON COLUMN vpp.inventory_coverage.silent_after IS 'How long a device may go without a sign of life.';
COMMENT ON COLUMN vpp.inventory_coverage.read_at IS 'When the oldest of their last reads began. They say nothing of the time since.';
COMMENT ON COLUMN vpp.inventory_coverage.is_fresh IS 'Each of them is fresh, and lists serial numbers.';
COMMENT ON COLUMN vpp.inventory_coverage.incomplete IS 'Those that are in inventory.missing_parts.';

CREATE VIEW vpp.device_signs AS
WITH coverage AS MATERIALIZED (
    SELECT v.*, v.read_at > c.history_from AS is_read_since_first_load
    FROM vpp.inventory_coverage v LEFT JOIN mirror.checkpoints c ON c.source = v.source AND c.endpoint = 'assignments'
)
SELECT held.source, held.serial_number, records.listed_in, past.once_listed_in, records.enrolled, records.has_undated_record,
       greatest(records.last_seen_at, past.last_seen_at) AS last_seen_at, licence.assigned_at,
       greatest(records.last_seen_at, past.last_seen_at, past.noticed_at, licence.assigned_at) AS last_sign_at,
       c.silent_after, c.read_at, c.is_fresh, c.incomplete, c.is_read_since_first_load
FROM (SELECT DISTINCT source, serial_number FROM vpp.assignments) held
JOIN coverage c USING (source)
-- `OFFSET 0` keeps the planner to the index of serial numbers, which is never slow however wrong its guesses.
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
WHERE inventory.serial_key(held.serial_number) IS NOT NULL;
COMMENT ON VIEW vpp.device_signs IS 'The facts about each device that holds a licence, where its source names inventories.';
COMMENT ON COLUMN vpp.device_signs.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.device_signs.serial_number IS 'As Apple has it.';
COMMENT ON COLUMN vpp.device_signs.listed_in IS 'The inventories that list it now.';
COMMENT ON COLUMN vpp.device_signs.once_listed_in IS 'Those that have a sign of it in inventory.past_signs.';
COMMENT ON COLUMN vpp.device_signs.enrolled IS 'True if any record says so, and false if every record says not.';
COMMENT ON COLUMN vpp.device_signs.has_undated_record IS 'A record has no date, and is neither unenrolled nor awaited.';
COMMENT ON COLUMN vpp.device_signs.last_seen_at IS 'The latest date that an inventory has given, now or before.';
COMMENT ON COLUMN vpp.device_signs.assigned_at IS 'When it last got a licence, from any source. NULL if that was before the first load.';
COMMENT ON COLUMN vpp.device_signs.last_sign_at IS 'The latest of these two and of inventory.past_signs.noticed_at.';
COMMENT ON COLUMN vpp.device_signs.silent_after IS 'As in vpp.inventory_coverage.';
COMMENT ON COLUMN vpp.device_signs.read_at IS 'As in vpp.inventory_coverage.';
COMMENT ON COLUMN vpp.device_signs.is_fresh IS 'As in vpp.inventory_coverage.';
COMMENT ON COLUMN vpp.device_signs.incomplete IS 'As in vpp.inventory_coverage.';
COMMENT ON COLUMN vpp.device_signs.is_read_since_first_load IS 'The inventories were read after the licences first were.';

-- The rule. The first line that fits decides, and only a verdict that begins with `device_` offers a licence.
CREATE VIEW vpp.device_evidence AS
SELECT source, serial_number,
       CASE WHEN NOT is_fresh                                             THEN 'inventory_not_fresh'
            WHEN enrolled IS FALSE AND incomplete <@ listed_in
                 AND quiet_for >= least(silent_after, '7 days')           THEN 'device_unenrolled'
            WHEN quiet_for < silent_after                                 THEN 'recent_sign'
            WHEN NOT incomplete <@ listed_in                              THEN 'inventory_incomplete'
            WHEN has_undated_record                                       THEN 'no_date'
            WHEN listed_in <> '{}'                                        THEN 'device_silent'
            WHEN is_read_since_first_load                                 THEN 'device_unknown'
            ELSE                                                               'not_looked_for'
       END AS verdict,
       listed_in, once_listed_in, enrolled, last_seen_at, assigned_at, last_sign_at, silent_after
FROM vpp.device_signs,
     LATERAL (SELECT CASE WHEN last_sign_at IS NULL THEN silent_after ELSE read_at - last_sign_at END) quiet (quiet_for);
COMMENT ON VIEW vpp.device_evidence IS 'Whether each device''s licences can be taken back, and why.';
COMMENT ON COLUMN vpp.device_evidence.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.device_evidence.serial_number IS 'As Apple has it.';
COMMENT ON COLUMN vpp.device_evidence.verdict IS 'A reason of vpp.reclaimable_licenses, or else recent_sign, no_date, not_looked_for, inventory_incomplete or inventory_not_fresh.';
COMMENT ON COLUMN vpp.device_evidence.listed_in IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.once_listed_in IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.enrolled IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.last_seen_at IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.assigned_at IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.last_sign_at IS 'As in vpp.device_signs.';
COMMENT ON COLUMN vpp.device_evidence.silent_after IS 'As in vpp.device_signs.';

-- Only for speed: an enrolled record with a recent date and the very same spelling clears nearly every device, and
-- cheaply. The two hours leave a change of daylight saving to the rule. The array tells the planner that few are left,
-- where it would otherwise spend longer compiling than running.
CREATE VIEW mirror.quiet_devices AS
SELECT * FROM unnest(ARRAY(
    WITH locations AS MATERIALIZED (
        SELECT source, inventories, read_at - silent_after + interval '2 hours' AS seen_since FROM vpp.inventory_coverage WHERE is_fresh
    )
    SELECT (l.source, held.serial_number)
    FROM locations l
    CROSS JOIN LATERAL (SELECT DISTINCT serial_number FROM vpp.assignments a WHERE a.source = l.source) held
    WHERE NOT EXISTS (SELECT FROM inventory.devices d
                      WHERE d.serial_number = held.serial_number AND d.source = ANY (l.inventories)
                        AND d.enrolled AND d.last_seen_at > l.seen_since)
)) quiet (source text COLLATE "C", serial_number text COLLATE "C");
COMMENT ON VIEW mirror.quiet_devices IS 'The devices that are worth looking up in vpp.device_evidence. The engine''s own.';
COMMENT ON COLUMN mirror.quiet_devices.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.quiet_devices.serial_number IS 'As Apple has it.';

CREATE OR REPLACE VIEW vpp.reclaimable_licenses AS
WITH gone AS MATERIALIZED (
    SELECT e.source, e.serial_number, e.verdict, e.last_seen_at
    FROM mirror.quiet_devices q
    CROSS JOIN LATERAL (SELECT source, serial_number, verdict, last_seen_at FROM vpp.device_evidence e
                        WHERE e.source = q.source AND e.serial_number = q.serial_number OFFSET 0) e
    WHERE starts_with(e.verdict, 'device_')
), unused AS (
    SELECT s.source, s.adam_id, s.pricing_param, s.serial_number, s.client_user_id, d.verdict AS reason, d.last_seen_at
    FROM gone d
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
COMMENT ON VIEW vpp.reclaimable_licenses IS 'Revocable licences whose holder has gone. vpp.device_evidence has the rule for devices.';
COMMENT ON COLUMN vpp.reclaimable_licenses.last_seen_at IS 'The latest date that an inventory has given for the device, now or before.';

-- Roles belong to the whole server, so it is extended only where it reads this mirror already.
DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'vpp.reclaimable_licenses', 'SELECT') THEN
            GRANT SELECT ON inventory.past_signs, inventory.missing_parts, vpp.latest_assignments, vpp.inventory_coverage,
                            vpp.device_signs, vpp.device_evidence, mirror.quiet_devices TO pagemirror_reader;
        END IF;
    END IF;
END
$$;
