//! Writes a commit's changes to `mirror.changes`, whose ids must become visible in order.
//!
//! To keep that order, a writer holds [`Lock::ChangeLog`] from when it takes its ids until it
//! commits. That part of the transaction has to be short. It is sent as one message, so a process
//! that freezes cannot be holding the lock.
//!
//! A small commit stages its changes, and moves them to the log under the lock. A large commit
//! writes to the log beforehand, with ids that are well ahead of the sequence. Under the lock it
//! only advances the sequence past them.

use crate::backoff;
use crate::plan::Changes;
use crate::store::StoreError;
use crate::store::locks::Lock;
use postgres_protocol::escape::escape_literal;
use sqlx::{AssertSqlSafe, PgConnection};

/// The channel on which each commit and reset is announced with `NOTIFY`.
pub(in crate::store) const CHANGES_CHANNEL: &str = "pagemirror_changes";
/// The most changes that a commit stages. Moving this many takes a few tenths of a second.
const MAX_STAGED: i64 = 10_000;
/// Retries leave up to this many times the first attempt's room for other commits' ids.
const MAX_ROOM_GROWTH: u32 = 64;
const SEQUENCE: &str = "pg_get_serial_sequence('mirror.changes', 'id')";

/// How a commit writes to the change log.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LogStrategy {
    Nothing,
    /// The changes go to `mirror.staged_changes` first.
    Staged,
    /// The changes go straight to `mirror.changes`, with ids above this number.
    Ahead(i64),
}

impl LogStrategy {
    /// Returns the statements that take the locks for a commit that logs this many rows.
    pub fn locking(rows: i64) -> String {
        let table = "LOCK mirror.changes IN ROW EXCLUSIVE MODE;";
        match rows {
            0 => String::new(),
            1..=MAX_STAGED => table.to_owned(),
            _ => format!(
                "{table} SELECT pg_advisory_xact_lock({});",
                Lock::AheadOfChangeLog.key()
            ),
        }
    }

    /// Chooses the strategy for a commit that logs this many rows.
    ///
    /// A large commit leaves room for the ids that other commits take in the meantime. They write
    /// no faster than it does, so the room depends on its own size. Each retry doubles the room.
    pub async fn choose(
        connection: &mut PgConnection,
        rows: i64,
        retries: u32,
    ) -> Result<Self, StoreError> {
        if rows == 0 {
            return Ok(Self::Nothing);
        }
        if rows <= MAX_STAGED {
            return Ok(Self::Staged);
        }

        let sql = AssertSqlSafe(format!(
            "SELECT coalesce(pg_sequence_last_value({SEQUENCE}), 0)"
        ));
        let last_id: i64 = sqlx::query_scalar(sql).fetch_one(connection).await?;
        let growth = backoff::factor(retries).min(MAX_ROOM_GROWTH);
        let room = (rows + 10 * MAX_STAGED) * i64::from(growth);
        Ok(Self::Ahead(last_id + room))
    }

    /// Returns a further item for a `WITH`, which writes the rows of the query `changes`. That
    /// query must return `op`, `key`, `old` and `new`, in that order.
    pub fn write_cte(self, run: i64, endpoint: &str, changes: &str) -> String {
        match self {
            Self::Nothing => String::new(),
            Self::Staged => format!(
                ", logged AS (
                     INSERT INTO mirror.staged_changes (run_id, op, key, old, new)
                     SELECT {run}, * FROM ({changes}) c)"
            ),
            Self::Ahead(above) => format!(
                ", logged AS (
                     INSERT INTO mirror.changes (id, source, endpoint, run_id, op, key, old, new)
                     OVERRIDING SYSTEM VALUE
                     SELECT {above} + row_number() OVER (), $1, {endpoint}, {run}, *
                     FROM ({changes}) c)",
                endpoint = escape_literal(endpoint)
            ),
        }
    }

    /// Returns the statements that are sent with `COMMIT`. If other commits have used up the room
    /// for their ids, the statements raise a serialisation failure, and the commit is tried again.
    pub fn publish_sql(self, run: i64, changes: Changes) -> String {
        let lock = format!("SELECT pg_advisory_xact_lock({});", Lock::ChangeLog.key());
        match self {
            Self::Nothing => String::new(),
            Self::Staged => format!(
                "{lock}
                 WITH moved AS (DELETE FROM mirror.staged_changes WHERE run_id = {run} RETURNING *)
                 INSERT INTO mirror.changes (source, endpoint, op, key, old, new, run_id)
                 SELECT source, endpoint, op, key, old, new, id
                 FROM moved, mirror.runs
                 WHERE id = {run};"
            ),
            Self::Ahead(above) => format!(
                "SET LOCAL lock_timeout = '2min';
                 {lock}
                 DO $$ BEGIN
                     IF pg_sequence_last_value({SEQUENCE}) > {above} THEN
                         RAISE serialization_failure USING
                             MESSAGE = 'other commits have overtaken this one in mirror.changes';
                     END IF;
                     PERFORM setval({SEQUENCE}, {above} + {rows});
                 END $$;",
                rows = changes.total()
            ),
        }
    }
}

/// Returns the statement that announces a commit. It is empty if there is nothing to announce.
pub(super) fn notify_sql(run: i64, changes: Changes, is_baseline: bool) -> String {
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
