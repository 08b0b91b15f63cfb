-- One short query for each question that a licence admin asks.

CREATE VIEW vpp.current_users AS
SELECT DISTINCT ON (source, client_user_id)
       source, client_user_id, status, email, id_hash,
       coalesce(status IN ('Retired', 'Deleted'), false) AS retired
FROM vpp.users
ORDER BY source, client_user_id, slot <> 'active', coalesce(status IN ('Retired', 'Deleted'), false),
         email IS NULL, slot, occurrence;
COMMENT ON VIEW vpp.current_users IS 'One row for each client_user_id: the active one if there is one. Joining on it never multiplies rows.';
COMMENT ON COLUMN vpp.current_users.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.current_users.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.current_users.status IS 'Registered, Associated, Retired, Deleted, or whatever Apple adds.';
COMMENT ON COLUMN vpp.current_users.email IS 'The user''s address, if Apple has one.';
COMMENT ON COLUMN vpp.current_users.id_hash IS 'A hash of the user''s Apple Account, once one was linked.';
COMMENT ON COLUMN vpp.current_users.retired IS 'Every row of this id is Retired or Deleted.';

CREATE VIEW vpp.license_usage AS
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
          AND s.pricing_param IS NOT DISTINCT FROM a.pricing_param) AS user_count
FROM vpp.assets a
LEFT JOIN vpp.apps app USING (source, adam_id);
COMMENT ON VIEW vpp.license_usage IS 'Licences bought, used and left, for each asset.';
COMMENT ON COLUMN vpp.license_usage.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.license_usage.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.license_usage.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.license_usage.name IS 'The app''s or book''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.license_usage.bundle_id IS 'The bundle identifier.';
COMMENT ON COLUMN vpp.license_usage.product_type IS 'App or Book.';
COMMENT ON COLUMN vpp.license_usage.unlimited IS 'Free content without a fixed inventory.';
COMMENT ON COLUMN vpp.license_usage.assigned_count IS 'Licences in use, by Apple''s count.';
COMMENT ON COLUMN vpp.license_usage.available_count IS 'Licences free. NULL when unlimited.';
COMMENT ON COLUMN vpp.license_usage.total_count IS 'Licences owned. NULL when unlimited.';
COMMENT ON COLUMN vpp.license_usage.percent_used IS 'assigned_count as a percentage of total_count.';
COMMENT ON COLUMN vpp.license_usage.device_count IS 'Mirrored licences that devices hold.';
COMMENT ON COLUMN vpp.license_usage.user_count IS 'Mirrored licences that users hold.';

CREATE VIEW vpp.device_apps AS
SELECT s.source, s.serial_number, s.adam_id, s.pricing_param, app.name, app.bundle_id
FROM vpp.assignments s
LEFT JOIN vpp.apps app USING (source, adam_id)
WHERE s.serial_number IS NOT NULL;
COMMENT ON VIEW vpp.device_apps IS 'The apps licensed to each device, one to a row.';
COMMENT ON COLUMN vpp.device_apps.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.device_apps.serial_number IS 'The device''s serial number.';
COMMENT ON COLUMN vpp.device_apps.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.device_apps.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.device_apps.name IS 'The app''s or book''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.device_apps.bundle_id IS 'The bundle identifier.';

CREATE VIEW vpp.user_apps AS
SELECT s.source, s.client_user_id, u.email, u.status, s.adam_id, s.pricing_param, app.name, app.bundle_id
FROM vpp.assignments s
LEFT JOIN vpp.current_users u USING (source, client_user_id)
LEFT JOIN vpp.apps app USING (source, adam_id)
WHERE s.client_user_id IS NOT NULL;
COMMENT ON VIEW vpp.user_apps IS 'The apps and books licensed to each user, one to a row.';
COMMENT ON COLUMN vpp.user_apps.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.user_apps.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.user_apps.email IS 'The user''s address, if Apple has one.';
COMMENT ON COLUMN vpp.user_apps.status IS 'The user''s current status. NULL if Apple lists no such user.';
COMMENT ON COLUMN vpp.user_apps.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.user_apps.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.user_apps.name IS 'The app''s or book''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.user_apps.bundle_id IS 'The bundle identifier.';

CREATE VIEW vpp.retired_user_licenses AS
SELECT s.source, s.client_user_id, u.email, u.status, s.adam_id, s.pricing_param, app.name, a.revocable
FROM vpp.assignments s
JOIN vpp.current_users u USING (source, client_user_id)
LEFT JOIN vpp.apps app USING (source, adam_id)
LEFT JOIN vpp.assets a ON a.source = s.source AND a.adam_id = s.adam_id
                      AND a.pricing_param IS NOT DISTINCT FROM s.pricing_param
WHERE u.retired;
COMMENT ON VIEW vpp.retired_user_licenses IS 'Licences held by users who have been retired and not registered again: what can be reclaimed.';
COMMENT ON COLUMN vpp.retired_user_licenses.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.retired_user_licenses.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.retired_user_licenses.email IS 'The user''s address, if Apple has one.';
COMMENT ON COLUMN vpp.retired_user_licenses.status IS 'Retired or Deleted.';
COMMENT ON COLUMN vpp.retired_user_licenses.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.retired_user_licenses.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.retired_user_licenses.name IS 'The app''s or book''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.retired_user_licenses.revocable IS 'Whether the licence can be taken back. A book''s cannot.';

CREATE VIEW vpp.assets_running_low AS
SELECT source, adam_id, pricing_param, name, assigned_count, available_count, total_count, percent_used
FROM vpp.license_usage
WHERE total_count > 0 AND available_count <= total_count / 10.0;
COMMENT ON VIEW vpp.assets_running_low IS 'Assets with a tenth or less of their licences left.';
COMMENT ON COLUMN vpp.assets_running_low.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.assets_running_low.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.assets_running_low.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.assets_running_low.name IS 'The app''s or book''s title, once it has been looked up.';
COMMENT ON COLUMN vpp.assets_running_low.assigned_count IS 'Licences in use.';
COMMENT ON COLUMN vpp.assets_running_low.available_count IS 'Licences free.';
COMMENT ON COLUMN vpp.assets_running_low.total_count IS 'Licences owned.';
COMMENT ON COLUMN vpp.assets_running_low.percent_used IS 'assigned_count as a percentage of total_count.';

CREATE VIEW vpp.expiring_subscriptions AS
SELECT s.source, s.adam_id, s.parent_adam_id, app.name, s.status, s.period_end_date,
       s.period_end_date - current_date AS days_left, s.assigned_expiring, s.total_expiring
FROM vpp.subscriptions s
LEFT JOIN vpp.apps app ON app.source = s.source AND app.adam_id = s.parent_adam_id
WHERE (s.total_expiring > 0 OR s.assigned_expiring > 0)
  AND s.period_end_date BETWEEN current_date AND current_date + 30;
COMMENT ON VIEW vpp.expiring_subscriptions IS 'Subscriptions with seats that will not renew, and whose period ends within 30 days.';
COMMENT ON COLUMN vpp.expiring_subscriptions.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.expiring_subscriptions.adam_id IS 'The subscription''s id in Apple''s store.';
COMMENT ON COLUMN vpp.expiring_subscriptions.parent_adam_id IS 'The app that sells it.';
COMMENT ON COLUMN vpp.expiring_subscriptions.name IS 'That app''s title.';
COMMENT ON COLUMN vpp.expiring_subscriptions.status IS 'ACTIVE, INACTIVE or PAUSED.';
COMMENT ON COLUMN vpp.expiring_subscriptions.period_end_date IS 'The last day of the current period.';
COMMENT ON COLUMN vpp.expiring_subscriptions.days_left IS 'Days until then.';
COMMENT ON COLUMN vpp.expiring_subscriptions.assigned_expiring IS 'Seats in use that end then.';
COMMENT ON COLUMN vpp.expiring_subscriptions.total_expiring IS 'All seats that end then.';

-- Works back from the present: a holder's first change after the time says what was true before it.
CREATE FUNCTION vpp.holders_at(app text, at_time timestamptz)
RETURNS TABLE (source text, pricing_param text, serial_number text, client_user_id text)
LANGUAGE plpgsql STABLE AS $$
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
COMMENT ON FUNCTION vpp.holders_at IS 'Who held licences of an app at a time, as the mirror knew it.';

CREATE FUNCTION vpp.holders_on(app text, on_day date)
RETURNS TABLE (source text, pricing_param text, serial_number text, client_user_id text)
LANGUAGE sql STABLE AS $$
    SELECT * FROM vpp.holders_at(app, (on_day + 1)::timestamptz)
$$;
COMMENT ON FUNCTION vpp.holders_on IS 'Who held licences of an app at the end of a day, in the session''s time zone.';
