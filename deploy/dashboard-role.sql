-- A role that can read all of the mirror and change none of it, now and after any upgrade.
--
-- Run it in pagemirror's database after `pagemirror migrate`, as a superuser, or as the mirror's
-- owner if that may create roles. Running it again does no harm. Then give each dashboard a login:
--
--     CREATE ROLE grafana LOGIN PASSWORD '...' IN ROLE pagemirror_reader;

DO $$
DECLARE
    migrator regrole := (SELECT relowner FROM pg_class WHERE oid = 'mirror.runs'::regclass);
BEGIN
    IF to_regrole('pagemirror_reader') IS NULL THEN
        CREATE ROLE pagemirror_reader;
    END IF;
    GRANT USAGE ON SCHEMA mirror, vpp, fleetio, music, rest, inventory, business TO pagemirror_reader;
    GRANT SELECT ON ALL TABLES IN SCHEMA mirror, vpp, fleetio, music, rest, inventory, business TO pagemirror_reader;
    -- Default privileges follow the role that creates a table, not the one that runs this.
    EXECUTE format('ALTER DEFAULT PRIVILEGES FOR ROLE %s IN SCHEMA mirror, vpp, fleetio, music, rest, inventory, business
                    GRANT SELECT ON TABLES TO pagemirror_reader', migrator);
END
$$;
