-- The query of `reclaim::read`, which fills in the names in braces.
-- $1 has the locations and $2 the inventories. $3 is a reason and $4 an app's id, or '' for any.
WITH unused AS MATERIALIZED (
    -- A licence that names both a device and a user counts as the device's.
    SELECT source, adam_id, serial_number,
           CASE WHEN serial_number IS NULL THEN client_user_id END AS client_user_id,
           reason, last_seen_at, price, storefront
    FROM vpp.reclaimable_licenses
    WHERE source = ANY ($1)
), sums AS MATERIALIZED (
    -- Each row totals one app's licences for one reason. `value` is NULL if the price is unknown.
    SELECT adam_id, source, reason, name, storefront, price_text, licences,
           CASE WHEN storefront IS NOT NULL THEN price * licences END AS value
    FROM (SELECT adam_id, source, reason, count(*) AS licences FROM unused GROUP BY 1, 2, 3) counted
    LEFT JOIN vpp.apps USING (source, adam_id)
), holders AS MATERIALIZED (
    -- `adam_ids` is NULL for a holder that has no licence of the chosen app.
    SELECT serial_number, client_user_id, source, reason, max(last_seen_at) AS last_seen_at,
           array_agg(adam_id) FILTER (WHERE $4 IN ('', adam_id)) AS adam_ids,
           sum(price) FILTER (WHERE $4 IN ('', adam_id)) AS value, min(storefront) AS storefront
    FROM unused
    GROUP BY 1, 2, 3, 4
), worth AS (
    -- Here and in `reasons`, ROLLUP adds the total of all reasons as a row whose reason is NULL.
    SELECT reason, storefront, {amount} AS amount
    FROM sums
    WHERE value IS NOT NULL
    GROUP BY storefront, ROLLUP (reason)
), reasons AS (
    SELECT reason, sum(licences) AS licences,
           coalesce(sum(licences) FILTER (WHERE value IS NULL), 0) AS unpriced
    FROM sums
    GROUP BY ROLLUP (reason)
    HAVING count(*) > 0
)
SELECT
    ARRAY(SELECT to_json(r) FROM (
        SELECT *,
               (SELECT count(*) FROM holders h
                WHERE h.reason = r.reason OR r.reason IS NULL) AS holders,
               ARRAY(SELECT amount FROM worth w
                     WHERE w.reason IS NOT DISTINCT FROM r.reason
                     ORDER BY storefront) AS worth
        FROM reasons r
        ORDER BY reason IS NULL, licences DESC, reason
    ) r) AS reasons,

    ARRAY(SELECT to_json(a) FROM (
        SELECT source, adam_id, name, sum(licences) AS licences, count(*) OVER () AS total,
               CASE WHEN count(value) > 0 THEN {amount} END AS worth
        FROM sums
        WHERE $3 IN ('', reason)
        GROUP BY source, adam_id, name, storefront
        ORDER BY count(value) = 0, storefront, sum(value) DESC, 4 DESC, source, adam_id
        {page_of_apps}
    ) a) AS apps,

    ARRAY(SELECT to_json(l) FROM (
        SELECT h.source, h.serial_number, h.client_user_id, h.reason, h.total, {label},
               ARRAY(SELECT to_json(a)
                     FROM (SELECT h.source, adam_id, name FROM {held}
                           ORDER BY lower(name), adam_id) a) AS apps,
               ARRAY(SELECT {amount}
                     FROM (SELECT *, price AS value FROM {held}) a
                     WHERE value IS NOT NULL AND storefront IS NOT NULL
                     GROUP BY storefront
                     ORDER BY storefront) AS worth,
               -- A reader without the inventory gets the date only with a licence to take back.
               (SELECT to_jsonb(e) || jsonb_build_object('last_seen_at', h.last_seen_at)
                FROM (SELECT {evidence_columns} FROM vpp.device_evidence e
                      WHERE e.source = h.source AND e.serial_number = h.serial_number) e
               ) AS evidence
        FROM (SELECT *, count(*) OVER () AS total
              FROM holders
              WHERE $3 IN ('', reason) AND adam_ids IS NOT NULL
              ORDER BY {order} serial_number, client_user_id, source
              {page_of_holders}) h
    ) l) AS holders
