-- Statements that give each of our schemas ($1) the grants of its scratch schema, whose name has
-- the prefix $2.
WITH scratch AS (
    SELECT name, n.oid, nspacl, nspowner
    FROM unnest($1::text[]) name JOIN pg_namespace n ON nspname = $2 || name
), granted (start, object, acl, owner) AS (
    SELECT '', format('SCHEMA %I', name), nspacl, nspowner FROM scratch
    UNION ALL
    SELECT '', format('TABLE %I.%I', name, relname), relacl, relowner
    FROM scratch JOIN pg_class ON relnamespace = scratch.oid
    WHERE relkind IN ('r', 'p', 'v')
    UNION ALL
    SELECT format('ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA %I ',
                  (SELECT relowner::regrole FROM pg_class WHERE oid = 'mirror.runs'::regclass), name),
           'TABLES', defaclacl, defaclrole
    FROM scratch JOIN pg_default_acl ON defaclnamespace = scratch.oid
    WHERE defaclobjtype = 'r'
)
SELECT format('%sGRANT %s ON %s TO %s', start, privilege_type, object,
              CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
FROM granted, aclexplode(acl)
WHERE grantee <> owner
