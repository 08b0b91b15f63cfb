//! Deletes everything about some sources, including their history.

use super::{SourceTables, delete_from, notify_reset, replace_mentions, require_no_daemon};
use crate::store::{Store, StoreError};

use serde_json::json;

/// What another source's settings and errors have in place of a purged name. No source can have this
/// name. So a view that relies on the purged source finds it never synced, and does not take the
/// other sources' rows for the whole truth.
const PURGED: &str = "(purged)";

/// Takes the alerts of the source `$1` out of the messages that wait for delivery.
const DROP_UNSENT_ALERTS: &str = "
    UPDATE mirror.alert_targets
    SET (news, is_in_flight) = (
        SELECT jsonb_agg(alert), is_in_flight AND count(*) > 0
        FROM jsonb_array_elements(news) alert WHERE alert ->> 'source' <> $1)
    WHERE news @> jsonb_build_array(jsonb_build_object('source', $1::text))";

/// Takes the source `$1` out of the reports. A report with no other source is forgotten, because its
/// row has the name of a customer that has left, and its error can have an address.
const FORGET_REPORTS: &str = "
    WITH forgotten AS (DELETE FROM mirror.report_deliveries WHERE sources = ARRAY[$1::text])
    UPDATE mirror.report_deliveries SET sources = array_remove(sources, $1)
    WHERE $1 = ANY (sources) AND cardinality(sources) > 1";

impl Store {
    pub async fn purge(&self, sources: &[&str], tables: &SourceTables) -> Result<(), StoreError> {
        let Some(first) = sources.first() else {
            return Ok(());
        };
        for source in sources {
            self.end_leftover_transactions(source).await?;
        }
        let mut transaction = self.begin(first).await?;
        let connection = transaction.connection();
        require_no_daemon(connection, sources).await?;

        for source in sources {
            delete_from(connection, source, tables.data()).await?;
            delete_from(connection, source, tables.bookkeeping()).await?;
        }
        // These statements lock rows of other sources, so they come after the slow ones.
        for source in sources {
            replace_mentions(connection, tables, source, PURGED).await?;
            for sql in [DROP_UNSENT_ALERTS, FORGET_REPORTS] {
                sqlx::query(sql)
                    .bind(source)
                    .execute(&mut *connection)
                    .await?;
            }
            notify_reset(connection, source, json!({ "purged": true })).await?;
        }
        transaction.commit().await
    }
}
