-- What readers need. The schema mirror_customer is not made here, because only a reader with a sql_role needs it.

CREATE TABLE mirror.reader_roles (
    role text COLLATE "C" NOT NULL,
    source text COLLATE "C" NOT NULL,
    PRIMARY KEY (role, source)
);
COMMENT ON TABLE mirror.reader_roles IS 'Which Postgres role sees which source in the schema mirror_customer. The engine''s own.';
COMMENT ON COLUMN mirror.reader_roles.role IS 'A reader''s sql_role. The role may not exist yet.';
COMMENT ON COLUMN mirror.reader_roles.source IS 'The source''s name in the config.';

CREATE VIEW mirror.reliance AS
SELECT s.source,
       coalesce((SELECT is_fresh AND incomplete = '{}' FROM vpp.inventory_coverage c WHERE c.source = s.source), true)
           AS has_sound_inventories,
       s.settings ->> 'organisation' IS NULL
           OR (SELECT state FROM mirror.freshness f
               WHERE f.source = s.settings ->> 'organisation' AND f.endpoint = 'devices') IS NOT DISTINCT FROM 'fresh'
           AS has_sound_organisation
FROM mirror.sources s;
COMMENT ON VIEW mirror.reliance IS 'Whether the sources that each source relies on can be trusted, without their names. The engine''s own.';
COMMENT ON COLUMN mirror.reliance.source IS 'The source''s name in the config.';
COMMENT ON COLUMN mirror.reliance.has_sound_inventories IS 'Each inventory that it names is fresh and complete.';
COMMENT ON COLUMN mirror.reliance.has_sound_organisation IS 'It names no organisation, or that organisation''s devices are fresh.';
