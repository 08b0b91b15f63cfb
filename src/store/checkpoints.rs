//! Reads and writes checkpoints, which are the rows of `mirror.checkpoints`.

use super::staging::Destination;
use super::{Store, StoreError};
use crate::plan::{Checkpoint, Position, PreviousTraversal, SyncMethod};
use serde_json::Value;
use sqlx::PgConnection;

/// Identifies the account and the settings for which a checkpoint was made. With any others, the
/// checkpoint is outdated.
#[derive(Debug, Clone, Copy)]
pub struct CheckpointOrigin {
    /// A digest of the account, the address and the selection.
    pub made_for: i64,
    /// A digest of the address and of the settings that the listing's positions depend on.
    pub selection: u64,
}

#[derive(sqlx::FromRow)]
struct CheckpointRow {
    version: Option<String>,
    unproved_since: Option<String>,
    counted_version: Option<String>,
    progress: Option<Value>,
    settled: bool,
    row_count: i64,
    full_pages: i64,
    page_size: Option<i64>,
    /// The previous traversal, as [`CheckpointOrigin::encode_previous`] writes it.
    reach: Option<String>,
    /// This is NULL in a checkpoint of format 1 or 2.
    made_for: Option<i64>,
}

impl Store {
    /// Reads the endpoint's checkpoint. `origin` is `None` while the credentials cannot be read.
    pub async fn checkpoint(
        &self,
        source: &str,
        endpoint: &str,
        method: SyncMethod,
        origin: Option<CheckpointOrigin>,
    ) -> Result<Option<Checkpoint>, StoreError> {
        let sql = "SELECT version, unproved_since, counted_version, progress, settled, row_count,
                          full_pages, page_size, reach, made_for
                   FROM mirror.checkpoints
                   WHERE source = $1 AND endpoint = $2";
        let stored: Option<CheckpointRow> = sqlx::query_as(sql)
            .bind(source)
            .bind(endpoint)
            .fetch_optional(&self.pool)
            .await?;
        Ok(stored.map(|stored| stored.into_checkpoint(method, origin)))
    }
}

impl CheckpointRow {
    fn into_checkpoint(self, method: SyncMethod, origin: Option<CheckpointOrigin>) -> Checkpoint {
        let is_outdated = origin
            .zip(self.made_for)
            .is_some_and(|(origin, made_for)| origin.made_for != made_for);
        let previous = origin
            .zip(self.reach.as_deref())
            .map(|(origin, stored)| origin.decode_previous(stored, self.row_count));

        let progress = self.progress.unwrap_or_default();
        let position = if is_outdated {
            Position::None
        } else {
            match method {
                SyncMethod::Lookup => {
                    serde_json::from_value(progress).map_or(Position::None, Position::Lookup)
                }
                SyncMethod::Children => {
                    serde_json::from_value(progress).map_or(Position::None, Position::Children)
                }
                _ => Position::at(method, self.version)
                    .with_gap_since(self.unproved_since)
                    .with_counted_version(self.counted_version),
            }
        };
        Checkpoint {
            position,
            settled: self.settled,
            is_outdated,
            row_count: self.row_count,
            full_pages: self.full_pages,
            page_size: self.page_size,
            previous,
        }
    }
}

impl CheckpointOrigin {
    /// Encodes a previous traversal, with the selection that it applies to, for the column `reach`.
    pub(super) fn encode_previous(self, previous: &PreviousTraversal) -> Option<String> {
        serde_json::to_string(&(self.selection, previous)).ok()
    }

    /// Decodes the column `reach`. If it was stored for another selection, its positions would lead
    /// to rows that are not wanted, so this returns an estimate from the number of mirrored `rows`.
    pub(super) fn decode_previous(self, stored: &str, rows: i64) -> PreviousTraversal {
        match serde_json::from_str::<(u64, PreviousTraversal)>(stored) {
            Ok((selection, previous)) if selection == self.selection => previous,
            _ => PreviousTraversal::estimate(rows.cast_unsigned(), 0),
        }
    }
}

/// Stores the checkpoint, and writes nothing if it is unchanged. A checkpoint that stays unsettled
/// keeps its reason unless it is given another.
pub(super) async fn save(
    connection: &mut PgConnection,
    destination: &Destination<'_>,
    origin: CheckpointOrigin,
    checkpoint: &Checkpoint,
    unsettled_reason: Option<&str>,
) -> Result<(), StoreError> {
    let progress = match &checkpoint.position {
        Position::Lookup(progress) => serde_json::to_value(progress).ok(),
        Position::Children(progress) => serde_json::to_value(progress).ok(),
        _ => None,
    };
    let previous = checkpoint.previous.as_ref();
    let encoded_previous = previous.and_then(|previous| origin.encode_previous(previous));

    sqlx::query(
        "INSERT INTO mirror.checkpoints AS c
             (source, endpoint, version, settled, row_count, full_pages, counted_version,
              unproved_since, page_size, unsettled_reason, reach, made_for, progress,
              unsettled_since)
         SELECT *, CASE WHEN NOT $4 THEN now() END
         FROM (
             SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
             EXCEPT
             SELECT source, endpoint, version, settled, row_count, full_pages, counted_version,
                    unproved_since, page_size, unsettled_reason, reach, made_for, progress
             FROM mirror.checkpoints WHERE source = $1 AND endpoint = $2) changed
         ON CONFLICT (source, endpoint) DO UPDATE
         SET version = $3, settled = $4, row_count = $5, full_pages = $6, counted_version = $7,
             unproved_since = $8, page_size = $9, reach = $11, made_for = $12, progress = $13,
             unsettled_reason = CASE WHEN NOT $4 THEN coalesce($10, c.unsettled_reason) END,
             unsettled_since = CASE WHEN NOT $4 THEN least(c.unsettled_since, now()) END",
    )
    .bind(&*destination.token.source)
    .bind(destination.endpoint)
    .bind(checkpoint.version())
    .bind(checkpoint.settled)
    .bind(checkpoint.row_count)
    .bind(checkpoint.full_pages)
    .bind(checkpoint.counted_version())
    .bind(checkpoint.gap_since())
    .bind(checkpoint.page_size)
    .bind(unsettled_reason)
    .bind(encoded_previous)
    .bind(origin.made_for)
    .bind(progress)
    .execute(connection)
    .await?;
    Ok(())
}
