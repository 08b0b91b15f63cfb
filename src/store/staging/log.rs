//! How a commit's changes reach `mirror.changes`, whose ids must become visible in order.
//!
//! Writers take turns from the taking of their ids to their commit. That part goes as one message, so a process
//! that freezes cannot be holding the turn, and it has to be short. A few changes are staged, and moved in
//! the turn. Many are written beforehand, with ids well ahead of the sequence, and the turn only moves that on.

use crate::store::locks::Lock;
use crate::store::{Changes, StoreError};
use postgres_protocol::escape::escape_literal;
use sqlx::{AssertSqlSafe, PgConnection};

pub(in crate::store) const CHANGES_CHANNEL: &str = "pagemirror_changes";
/// Moving this many takes a few tenths of a second.
const MOST_STAGED: i64 = 10_000;
const SEQUENCE: &str = "pg_get_serial_sequence('mirror.changes', 'id')";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Log {
    Nothing,
    Staged,
    /// With ids above this one.
    Ahead(i64),
}

impl Log {
    /// The statements that a commit of so many logged `rows` has to begin with.
    pub fn locking(rows: i64) -> String {
        let table = "LOCK mirror.changes IN ROW EXCLUSIVE MODE;";
        match rows {
            0 => String::new(),
            1..=MOST_STAGED => table.to_owned(),
            _ => format!(
                "{table} SELECT pg_advisory_xact_lock({});",
                Lock::AheadOfChangeLog.key()
            ),
        }
    }

    /// Others write no faster than this commit does, so the room that it leaves them goes by its size. It
    /// doubles with each of its earlier `tries`.
    pub async fn choose(
        connection: &mut PgConnection,
        rows: i64,
        tries: u32,
    ) -> Result<Self, StoreError> {
        if rows <= MOST_STAGED {
            return Ok(if rows == 0 {
                Self::Nothing
            } else {
                Self::Staged
            });
        }
        let sql = AssertSqlSafe(format!(
            "SELECT coalesce(pg_sequence_last_value({SEQUENCE}), 0)"
        ));
        let last: i64 = sqlx::query_scalar(sql).fetch_one(connection).await?;
        Ok(Self::Ahead(
            last + ((rows + 10 * MOST_STAGED) << tries.min(6)),
        ))
    }

    /// A further item of a `WITH`, for the rows of `changes`, which has `op`, `key`, `old` and `new`.
    pub fn with_writing(self, run: i64, endpoint: &str, changes: &str) -> String {
        match self {
            Self::Nothing => String::new(),
            Self::Staged => format!(
                ", logged AS (INSERT INTO mirror.staged_changes (run_id, op, key, old, new) SELECT {run}, * FROM ({changes}) c)"
            ),
            Self::Ahead(above) => format!(
                ", logged AS (INSERT INTO mirror.changes (id, source, endpoint, run_id, op, key, old, new) OVERRIDING SYSTEM VALUE
                              SELECT {above} + row_number() OVER (), $1, {}, {run}, * FROM ({changes}) c)",
                escape_literal(endpoint)
            ),
        }
    }

    /// The statements that go with the commit. If others have used up the room, they fail as a conflict does.
    pub fn turn(self, run: i64, changes: Changes) -> String {
        let lock = format!("SELECT pg_advisory_xact_lock({});", Lock::ChangeLog.key());
        match self {
            Self::Nothing => String::new(),
            Self::Staged => format!(
                "{lock}
                 WITH moved AS (DELETE FROM mirror.staged_changes WHERE run_id = {run} RETURNING *)
                 INSERT INTO mirror.changes (source, endpoint, op, key, old, new, run_id)
                 SELECT source, endpoint, op, key, old, new, id FROM moved, mirror.runs WHERE id = {run};"
            ),
            Self::Ahead(above) => format!(
                "SET LOCAL lock_timeout = '2min'; {lock}
                 DO $$ BEGIN
                     IF pg_sequence_last_value({SEQUENCE}) > {above} THEN
                         RAISE serialization_failure USING MESSAGE = 'other commits have overtaken this one in mirror.changes';
                     END IF;
                     PERFORM setval({SEQUENCE}, {above} + {});
                 END $$;",
                changes.total()
            ),
        }
    }
}

pub(super) fn notification(run: i64, changes: Changes, is_baseline: bool) -> String {
    if changes == Changes::default() && !is_baseline {
        return String::new();
    }
    let Changes {
        inserted,
        updated,
        deleted,
    } = changes;
    format!(
        "SELECT pg_notify('{CHANGES_CHANNEL}', json_build_object(
             'source', source, 'endpoint', endpoint, 'run_id', id, 'baseline', {is_baseline},
             'inserted', {inserted}, 'updated', {updated}, 'deleted', {deleted})::text)
         FROM mirror.runs WHERE id = {run};"
    )
}
