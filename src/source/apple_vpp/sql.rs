//! The SQL that the store runs for the tables of Apple's v2 API, in addition to mirroring them.

use crate::source::KindSql;
use crate::table::{ExpiryRule, SideTables};

pub const RECORD_DAILY_USAGE: &str = include_str!("daily_usage.sql");

/// Records when each device last got a new licence, which counts as activity of that device.
pub const RECORD_NEW_ASSIGNMENTS: &str = "
    INSERT INTO vpp.latest_assignments (source, serial_key, assigned_at)
    SELECT DISTINCT $1, inventory.serial_key(serial_number), now()
    FROM diff
    WHERE _op = 'insert' AND inventory.serial_key(serial_number) IS NOT NULL
    ON CONFLICT (serial_key, source) DO UPDATE SET assigned_at = excluded.assigned_at";

pub const SQL: KindSql = KindSql {
    schemas: &["vpp"],
    side_tables: SideTables {
        history: &["vpp.daily_usage", "vpp.latest_assignments"],
        from_files: &["vpp.keep_files", "vpp.kept_devices"],
        references: &["inventories", "organisation"],
    },
    change_subject: "concat_ws(' · ',
        coalesce((SELECT name FROM vpp.apps
                  WHERE source = c.source AND adam_id = c.key ->> 'adam_id'),
                 coalesce(c.new, c.old) ->> 'name', c.key ->> 'adam_id'),
        coalesce(c.key ->> 'serial_number', c.key ->> 'client_user_id'))",
    expiries: &[ExpiryRule {
        sql: "DELETE FROM vpp.daily_usage
              WHERE ctid = ANY (ARRAY(
                  SELECT ctid
                  FROM vpp.daily_usage
                  WHERE source = $1
                    AND day < ((now() - make_interval(secs => $2)) AT TIME ZONE 'UTC')::date
                  LIMIT $3))",
        kept_for: |retention| retention.daily_usage,
    }],
};
