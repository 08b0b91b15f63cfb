-- Gives one row for each schema, sequence, table, view and function, with its definition as text.
WITH schemas AS (
    SELECT oid, nspname FROM pg_namespace
    WHERE nspname NOT LIKE 'pg\_%' AND nspname NOT IN ('public', 'information_schema')
), relations AS (
    SELECT c.*, nspname, c.oid::regclass::text AS name,
           coalesce('-- ' || obj_description(c.oid, 'pg_class') || E'\n', '') AS comment
    FROM pg_class c JOIN schemas s ON s.oid = c.relnamespace
    WHERE relname <> '_sqlx_migrations'
), columns AS (
    SELECT attrelid, attnum, attname, col_description(attrelid, attnum) AS comment,
           concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod),
               CASE WHEN attcollation <> typcollation THEN 'COLLATE ' || attcollation::regcollation END,
               CASE WHEN attnotnull THEN 'NOT NULL' END,
               CASE WHEN attidentity = 'a' THEN 'GENERATED ALWAYS AS IDENTITY' END,
               'DEFAULT ' || pg_get_expr(adbin, adrelid, true)) AS definition
    FROM pg_attribute
    JOIN pg_type t ON t.oid = atttypid
    LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attnum > 0 AND NOT attisdropped
), table_lines AS (
    SELECT attrelid AS relation, attnum::int AS position,
           coalesce('    -- ' || comment || E'\n', '') || '    ' || definition AS line
    FROM columns
    UNION ALL
    SELECT conrelid, 10000, '    ' || pg_get_constraintdef(oid, true) FROM pg_constraint WHERE contype <> 'n'
), definitions (schema, rank, name, definition) AS (
    SELECT nspname, 1, nspname::text,
           coalesce('-- ' || obj_description(oid, 'pg_namespace') || E'\n', '') || 'CREATE SCHEMA ' || nspname || ';'
    FROM schemas
    UNION ALL
    SELECT nspname, 2, name, comment || 'CREATE SEQUENCE ' || name || ';'
    FROM relations r
    WHERE relkind = 'S' AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = r.oid AND deptype = 'i')
    UNION ALL
    SELECT nspname, 3, name, concat(
        comment, 'CREATE ', CASE WHEN relpersistence = 'u' THEN 'UNLOGGED ' END, 'TABLE ', name,
        CASE WHEN relispartition
             THEN (SELECT ' PARTITION OF ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = r.oid)
                  || ' ' || pg_get_expr(relpartbound, r.oid)
             ELSE (SELECT E' (\n' || string_agg(line, E',\n' ORDER BY position, line COLLATE "C") || E'\n)'
                   FROM table_lines WHERE relation = r.oid) END,
        ' PARTITION BY ' || pg_get_partkeydef(r.oid),
        E'\nWITH (' || array_to_string(reloptions, ', ') || ')', ';',
        (SELECT string_agg(E'\n' || pg_get_indexdef(indexrelid) || ';', '' ORDER BY indexrelid::regclass::text COLLATE "C")
         FROM pg_index
         WHERE indrelid = r.oid
           AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = indexrelid AND conrelid = indrelid)))
    FROM relations r WHERE relkind IN ('r', 'p')
    UNION ALL
    SELECT nspname, 4, name, concat(
        comment,
        (SELECT string_agg('--   ' || attname || ': ' || c.comment || E'\n', '' ORDER BY attnum)
         FROM columns c WHERE attrelid = r.oid),
        'CREATE VIEW ', name, ' WITH (' || array_to_string(reloptions, ', ') || ')', E' AS\n',
        pg_get_viewdef(r.oid, true))
    FROM relations r WHERE relkind = 'v'
    UNION ALL
    SELECT nspname, 5, p.oid::regprocedure::text,
           coalesce('-- ' || obj_description(p.oid, 'pg_proc') || E'\n', '')
           || rtrim(pg_get_functiondef(p.oid), E'\n') || ';'
    FROM pg_proc p JOIN schemas s ON s.oid = p.pronamespace
)
SELECT definition FROM definitions ORDER BY schema COLLATE "C", rank, name COLLATE "C"
