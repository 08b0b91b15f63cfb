//! Keeps one location's history from showing under another, when a name is used again after a reset.
//!
//! The history moves to a table that no page, download or view reads. It is not deleted, because the
//! new token may be a mistake. It moves back if the first location gets the name again.

use super::tables::{FORMER_HISTORY, RUNS};
use crate::store::{FencingToken, Store, StoreError};
use sqlx::{AssertSqlSafe, PgConnection};

/// Deletes up to `$3` of the source `$1`'s records that were set aside more than `$2` seconds ago.
pub(in crate::store) const OLD_FORMER_HISTORY: &str = "
    DELETE FROM mirror.former_history
    WHERE id = ANY (ARRAY(SELECT id FROM mirror.former_history
                          WHERE source = $1 AND set_aside_at < now() - make_interval(secs => $2)
                          LIMIT $3))";

/// Returns the history's owner and the source's new owner, if those differ. An owner is a location,
/// or else a kind of source. `$3` is the location that upstream has named, if any.
const CHANGE_OF_OWNER: &str = "
    SELECT coalesce(history_location, history_kind), coalesce($3, kind) FROM mirror.sources
    WHERE source = $1 AND epoch = $2 AND location_id IS NULL
      AND CASE WHEN $3 IS NULL THEN history_kind <> kind
               ELSE history_location IS DISTINCT FROM $3
                    -- The commit will be rejected if another source mirrors that location.
                    AND (kind, $3) NOT IN (SELECT kind, location_id FROM mirror.sources
                                           WHERE location_id IS NOT NULL) END
    FOR NO KEY UPDATE";

impl Store {
    /// Makes the source's history that of `location`. Call it before each commit.
    pub(in crate::store) async fn match_history_to(
        &self,
        token: &FencingToken,
        location: Option<&str>,
    ) -> Result<(), StoreError> {
        let Some(history_tables) = &token.doubtful_history else {
            return Ok(());
        };
        let source = &*token.source;
        let mut transaction = self.begin(source).await?;
        let connection = transaction.connection();
        let change: Option<(String, String)> = sqlx::query_as(CHANGE_OF_OWNER)
            .bind(source)
            .bind(token.epoch)
            .bind(location)
            .fetch_optional(&mut *connection)
            .await?;

        if let Some((former_owner, owner)) = change {
            for table in history_tables.iter().copied().chain([RUNS]) {
                set_aside(connection, source, table, &former_owner).await?;
                bring_back(connection, source, table, &owner).await?;
            }
            let sql = "UPDATE mirror.sources SET history_kind = kind, history_location = $2
                       WHERE source = $1";
            let query = sqlx::query(sql).bind(source).bind(location);
            query.execute(connection).await?;
        }
        transaction.commit().await
    }
}

async fn set_aside(
    connection: &mut PgConnection,
    source: &str,
    table: &str,
    owner: &str,
) -> Result<(), StoreError> {
    let is_past = if table == RUNS {
        "outcome <> 'running'"
    } else {
        "true"
    };
    let sql = format!(
        "WITH moved AS (DELETE FROM {table} WHERE source = $1 AND {is_past} RETURNING *)
         INSERT INTO {FORMER_HISTORY} (source, owner, relation, record)
         SELECT $1, $2, $3, to_jsonb(moved) - 'source' FROM moved"
    );
    let query = sqlx::query(AssertSqlSafe(sql)).bind(source).bind(owner);
    query.bind(table).execute(connection).await?;
    Ok(())
}

async fn bring_back(
    connection: &mut PgConnection,
    source: &str,
    table: &str,
    owner: &str,
) -> Result<(), StoreError> {
    let sql = format!(
        "WITH moved AS (
             DELETE FROM {FORMER_HISTORY} WHERE source = $1 AND owner = $2 AND relation = $3
             RETURNING record || jsonb_build_object('source', source) AS record)
         INSERT INTO {table} OVERRIDING SYSTEM VALUE
         SELECT (jsonb_populate_record(NULL::{table}, record)).* FROM moved"
    );
    let query = sqlx::query(AssertSqlSafe(sql)).bind(source).bind(owner);
    query.bind(table).execute(connection).await?;
    Ok(())
}
