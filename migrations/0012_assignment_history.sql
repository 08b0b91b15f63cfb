-- The history of one device, user or app, without a scan of every change.

CREATE INDEX changes_by_device ON mirror.changes ((key ->> 'serial_number') COLLATE "C") WHERE endpoint = 'assignments';
CREATE INDEX changes_by_user ON mirror.changes ((key ->> 'client_user_id') COLLATE "C") WHERE endpoint = 'assignments';
CREATE INDEX changes_by_app ON mirror.changes ((key ->> 'adam_id') COLLATE "C", source, changed_at) WHERE endpoint = 'assignments';

CREATE VIEW vpp.assignment_history AS
SELECT c.source, c.changed_at, c.op,
       (c.key ->> 'adam_id') COLLATE "C" AS adam_id,
       (c.key ->> 'pricing_param') COLLATE "C" AS pricing_param,
       (SELECT name FROM vpp.apps app WHERE app.source = c.source AND app.adam_id = c.key ->> 'adam_id') AS name,
       (c.key ->> 'serial_number') COLLATE "C" AS serial_number,
       (c.key ->> 'client_user_id') COLLATE "C" AS client_user_id
FROM mirror.changes c
-- A declared source can have an endpoint of the same name.
WHERE c.endpoint = 'assignments' AND c.op <> 'update' AND c.key ->> 'adam_id' IS NOT NULL;
COMMENT ON VIEW vpp.assignment_history IS 'Each licence given or taken back since the first load, as far as retention.changes keeps it.';
COMMENT ON COLUMN vpp.assignment_history.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.assignment_history.changed_at IS 'When the mirror took the change. Apple does not say when it happened.';
COMMENT ON COLUMN vpp.assignment_history.op IS 'insert for a licence given, and delete for one taken back.';
COMMENT ON COLUMN vpp.assignment_history.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.assignment_history.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.assignment_history.name IS 'The app''s or book''s title, while the location has it.';
COMMENT ON COLUMN vpp.assignment_history.serial_number IS 'The device that got or lost the licence.';
COMMENT ON COLUMN vpp.assignment_history.client_user_id IS 'Or the user who did.';

DO $$
BEGIN
    IF to_regrole('pagemirror_reader') IS NOT NULL THEN
        IF has_table_privilege('pagemirror_reader', 'mirror.changes', 'SELECT') THEN
            GRANT SELECT ON vpp.assignment_history TO pagemirror_reader;
        END IF;
    END IF;
END
$$;

-- A new index on an expression has no statistics until then.
ANALYZE mirror.changes;
