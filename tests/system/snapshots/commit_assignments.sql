-- The statement that commits a delta of vpp.assignments, after a repair has listed one app.
-- `store/diff` and `store/commit` build it from the table's declaration.
-- $1 is the source, $2 is the id of the staged pages, and $3 has the scopes that are proved complete.
--
-- Do not edit it. To generate it again: UPDATE_SNAPSHOTS=1 tests/run snapshots

WITH
staged AS NOT MATERIALIZED (
  SELECT *
  FROM (
    SELECT
      pass AS _pass,
      (page::bigint << 32) + generate_series(1, n) AS _position,
      false AS _is_kept,
      (unnest(cells[0 * n + 1: 1 * n]))::text COLLATE "C" AS adam_id,
      (unnest(cells[1 * n + 1: 2 * n]))::text COLLATE "C" AS pricing_param,
      (unnest(cells[2 * n + 1: 3 * n]))::text COLLATE "C" AS serial_number,
      (unnest(cells[3 * n + 1: 4 * n]))::text COLLATE "C" AS client_user_id,
      unnest(cells[4 * n + 1: 5 * n])::jsonb AS extra
    FROM (
      SELECT pass, page, row_count AS n, cells[:] AS cells
      FROM mirror.staged_pages
      WHERE source = $1
        AND staging = $2 AND pass >= 0 OFFSET 0
    ) p
  ) s
  WHERE
    (NOT _is_kept OR true)
    AND NOT EXISTS (
      SELECT
      FROM (
        SELECT (v ->> 0)::int AS _pass, v -> 1 ->> 0 AS adam_id
        FROM jsonb_array_elements($3 -> 0) v
      ) scope
      WHERE scope._pass > s._pass
        AND s.adam_id = scope.adam_id
    )
),
diff AS (
  SELECT
    _op,
    _row,
    _old,
    d.adam_id,
    d.pricing_param,
    d.serial_number,
    d.client_user_id,
    d.extra
  FROM (
    SELECT
      CASE
        WHEN t._row IS NULL THEN 'insert'
        WHEN s.extra IS NULL THEN 'delete'
        ELSE 'update'
      END AS _op,
      t._row,
      CASE
        WHEN t._row IS NOT NULL THEN jsonb_build_object(
          'adam_id',
          t.adam_id,
          'pricing_param',
          t.pricing_param,
          'serial_number',
          t.serial_number,
          'client_user_id',
          t.client_user_id,
          'extra',
          t.extra
        )
      END AS _old,
      s._position,
      coalesce(s.adam_id, t.adam_id) AS adam_id,
      coalesce(s.pricing_param, t.pricing_param) AS pricing_param,
      coalesce(s.serial_number, t.serial_number) AS serial_number,
      coalesce(s.client_user_id, t.client_user_id) AS client_user_id,
      s.extra
    FROM
      staged s
      LEFT JOIN LATERAL (
        SELECT ctid AS _row, *
        FROM vpp.assignments t
        WHERE
          source = $1
          AND t.adam_id = s.adam_id
          AND coalesce(t.pricing_param, '') = coalesce(s.pricing_param, '')
          AND coalesce(t.serial_number, '') = coalesce(s.serial_number, '')
          AND coalesce(t.client_user_id, '') = coalesce(s.client_user_id, '') OFFSET 0
      ) t ON true
    WHERE
      s._is_kept IS NOT TRUE
      AND ROW (t.extra) IS DISTINCT FROM ROW (s.extra)
      AND coalesce(s.extra, t.extra) IS NOT NULL
      AND (
        s.extra IS NOT NULL
        OR CASE WHEN s._position IS NULL THEN false ELSE false END
      ) OFFSET 0
  ) d
  WHERE
    NOT EXISTS (
      SELECT
      FROM staged later
      WHERE
        later.adam_id = d.adam_id
        AND coalesce(later.pricing_param, '') = coalesce(d.pricing_param, '')
        AND coalesce(later.serial_number, '') = coalesce(d.serial_number, '')
        AND coalesce(later.client_user_id, '') = coalesce(d.client_user_id, '')
        AND later._position > d._position
    )
  UNION ALL
  (
    SELECT DISTINCT
      ON (t._row) 'delete',
      t._row,
      jsonb_build_object(
        'adam_id',
        t.adam_id,
        'pricing_param',
        t.pricing_param,
        'serial_number',
        t.serial_number,
        'client_user_id',
        t.client_user_id,
        'extra',
        t.extra
      ),
      t.adam_id,
      t.pricing_param,
      t.serial_number,
      t.client_user_id,
      t.extra
    FROM (
      SELECT t._row, t.adam_id, t.pricing_param, t.serial_number, t.client_user_id, t.extra
      FROM (
        SELECT (v ->> 0)::int AS _pass, v -> 1 ->> 0 AS adam_id
        FROM jsonb_array_elements($3 -> 0) v
      ) scope
        CROSS JOIN LATERAL (
          SELECT t.ctid AS _row, t.*
          FROM vpp.assignments t
          WHERE source = $1
            AND t.adam_id = scope.adam_id OFFSET 0
        ) t
      WHERE true
    ) t
    WHERE
      NOT EXISTS (
        SELECT
        FROM staged s
        WHERE
          t.adam_id = s.adam_id
          AND coalesce(t.pricing_param, '') = coalesce(s.pricing_param, '')
          AND coalesce(t.serial_number, '') = coalesce(s.serial_number, '')
          AND coalesce(t.client_user_id, '') = coalesce(s.client_user_id, '')
      )
  )
),
deleted AS (
  DELETE FROM vpp.assignments t
  WHERE t.ctid = ANY (ARRAY(SELECT _row FROM diff WHERE _op = 'delete'))
  RETURNING 1
),
updated AS (
  UPDATE vpp.assignments t SET
    extra = d.extra
  FROM diff d
  WHERE
    t.ctid = ANY (ARRAY(SELECT _row FROM diff WHERE _op = 'update'))
    AND t.ctid = d._row
  RETURNING 1
),
inserted AS (
  INSERT INTO
    vpp.assignments (source, adam_id, pricing_param, serial_number, client_user_id, extra)
  SELECT $1, d.adam_id, d.pricing_param, d.serial_number, d.client_user_id, d.extra
  FROM diff d
  WHERE _op = 'insert'
  RETURNING 1
),
logged AS (
  INSERT INTO mirror.staged_changes (run_id, op, key, old, new)
  SELECT 10, *
  FROM (
    SELECT
      _op,
      jsonb_build_object(
        'adam_id',
        d.adam_id,
        'pricing_param',
        d.pricing_param,
        'serial_number',
        d.serial_number,
        'client_user_id',
        d.client_user_id
      ),
      _old,
      CASE
        WHEN _op <> 'delete' THEN jsonb_build_object(
          'adam_id',
          d.adam_id,
          'pricing_param',
          d.pricing_param,
          'serial_number',
          d.serial_number,
          'client_user_id',
          d.client_user_id,
          'extra',
          d.extra
        )
      END
    FROM diff d
  ) c
),
on_change AS (
  INSERT INTO vpp.latest_assignments (source, serial_key, assigned_at)
  SELECT DISTINCT $1, inventory.serial_key(serial_number), now()
  FROM diff
  WHERE _op = 'insert' AND inventory.serial_key(serial_number) IS NOT NULL
  ON CONFLICT (serial_key, source) DO UPDATE SET
    assigned_at = excluded.assigned_at
)
SELECT
  count(*) FILTER (WHERE _op = 'insert'),
  count(*) FILTER (WHERE _op = 'update'),
  count(*) FILTER (WHERE _op = 'delete'),
  (SELECT count(*) FROM deleted) + (SELECT count(*) FROM updated) + (SELECT count(*) FROM inserted)
FROM diff
