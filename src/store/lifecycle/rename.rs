//! Moves a source's rows, history and checkpoints to a new name.

use super::{
    SourceTables, count_rows, delete_from, notify_reset, replace_mentions, require_no_daemon,
};
use crate::store::{Store, StoreError};

use serde_json::json;
use sqlx::AssertSqlSafe;

/// Changes the source `$1` to `$2` in the messages that wait for delivery. What they have under the
/// new name is dropped, like the rest of its bookkeeping.
const RENAME_UNSENT_ALERTS: &str = "
    UPDATE mirror.alert_targets
    SET (news, is_in_flight) = (
        SELECT jsonb_agg(CASE WHEN alert ->> 'source' = $1
                              THEN alert || jsonb_build_object('source', $2::text) ELSE alert END),
               is_in_flight AND count(*) > 0
        FROM jsonb_array_elements(news) alert WHERE alert ->> 'source' <> $2)
    WHERE news IS NOT NULL";

const RENAME_IN_REPORTS: &str = "
    UPDATE mirror.report_deliveries SET sources = array_remove(array_remove(sources, $1), $2) || $2::text
    WHERE $1 = ANY (sources)";

impl Store {
    pub async fn rename(
        &self,
        old: &str,
        new: &str,
        tables: &SourceTables,
    ) -> Result<(), StoreError> {
        self.end_leftover_transactions(old).await?;
        self.end_leftover_transactions(new).await?;
        let mut transaction = self.begin(old).await?;
        let connection = transaction.connection();
        require_no_daemon(connection, &[old, new]).await?;

        // The new epoch keeps a frozen process from committing under either name.
        let sql = "UPDATE mirror.sources SET epoch = nextval('mirror.epochs') WHERE source = $1";
        let fenced = sqlx::query(sql).bind(old).execute(&mut *connection).await?;
        if fenced.rows_affected() == 0 {
            return Err(StoreError::NoSuchSource(old.to_owned()));
        }
        let in_the_way = count_rows(connection, new, tables.data()).await?;
        if !in_the_way.is_empty() {
            return Err(StoreError::NameInUse(new.to_owned()));
        }
        // A sync that was tried under the new name has left its failed runs, and nothing of value.
        delete_from(connection, new, tables.bookkeeping()).await?;

        for table in tables.data().into_iter().chain(tables.bookkeeping()) {
            let sql = AssertSqlSafe(format!("UPDATE {table} SET source = $2 WHERE source = $1"));
            let query = sqlx::query(sql).bind(old).bind(new);
            query.execute(&mut *connection).await?;
        }
        // These statements lock rows of other sources, so they come after the slow ones.
        replace_mentions(connection, tables, old, new).await?;
        for sql in [RENAME_UNSENT_ALERTS, RENAME_IN_REPORTS] {
            let query = sqlx::query(sql).bind(old).bind(new);
            query.execute(&mut *connection).await?;
        }

        notify_reset(connection, old, json!({ "renamed_to": new })).await?;
        notify_reset(connection, new, json!({ "renamed_from": old })).await?;
        transaction.commit().await
    }
}
