//! The two tables that all declared endpoints share: `rest.records` and `inventory.devices`.

use super::placeholders::ParentPointer;
use crate::plan::children::Renewal;
use crate::table::{Column, ColumnType, JsonColumn, ParentField, ParentLink, Table};
use std::sync::Arc;

pub const PARENT_ID: &str = "parent_id";

/// Records when a device was first noticed, if it awaits enrolment and has no last-seen time. A
/// first load does not run `record_past_activity.sql`, so this makes such a device count as new
/// then too.
const RECORD_AWAITED_DEVICES: &str = "
    INSERT INTO inventory.past_signs AS known (source, serial_key, noticed_at)
    SELECT DISTINCT $1, inventory.serial_key(serial_number), now()
    FROM inventory.devices d
    WHERE source = $1
      AND awaits_enrolment
      AND last_seen_at IS NULL
      AND inventory.serial_key(serial_number) IS NOT NULL
      AND NOT EXISTS (
          SELECT FROM inventory.past_signs p
          WHERE p.serial_key = inventory.serial_key(d.serial_number)
            AND p.source = $1
            AND p.noticed_at IS NOT NULL
      )
    ON CONFLICT (serial_key, source) DO UPDATE SET noticed_at = excluded.noticed_at";

pub fn devices(endpoint: &str) -> Table {
    let texts = ["serial_number", "name", "model", "user_name", "full_name"]
        .map(|name| Column::text(name, name));
    let flags = ["enrolled", "awaits_enrolment"].map(|name| Column::boolean(name, name));
    let last_seen_at = Column::new("last_seen_at", ColumnType::Instant, "last_seen_at");
    let columns: Vec<Column> = key_columns()
        .into_iter()
        .chain(texts)
        .chain(flags)
        .chain([last_seen_at])
        .collect();
    Table {
        endpoint: Some(endpoint.to_owned()),
        on_change: Some(include_str!("record_past_activity.sql")),
        on_commit: Some(RECORD_AWAITED_DEVICES),
        unlogged_column: Some("last_seen_at"),
        ..Table::new("inventory.devices", JsonColumn::Extra, columns)
    }
}

pub fn records(endpoint: &str) -> Table {
    Table {
        endpoint: Some(endpoint.to_owned()),
        ..Table::new("rest.records", JsonColumn::Data, key_columns())
    }
}

/// Returns the table of a child endpoint. `pointers` say which values a request takes from each of
/// the `parent`'s records.
pub fn children(endpoint: &str, parent: &Arc<Table>, pointers: &[ParentPointer]) -> Table {
    let mut table = records(endpoint);
    table
        .columns
        .push(Column::derived(PARENT_ID, ColumnType::Text, |record| {
            record.context(PARENT_ID)
        }));
    let field = |wanted: &ParentPointer| ParentField {
        path: wanted.pointer.steps().collect(),
        form: wanted.form,
    };
    Table {
        parent_link: Some(ParentLink {
            parent: parent.clone(),
            parent_column: "id",
            column: PARENT_ID,
            fields: pointers.iter().map(field).collect(),
            falls_back_to_key: false,
            renewal: Renewal::WhenParentChanges,
        }),
        ..table
    }
}

/// Returns the key columns. The parser attaches both values to a record as its context, because
/// they are not fields of the record.
fn key_columns() -> [Column; 2] {
    [
        Column::derived("endpoint", ColumnType::Text, |record| {
            record.context("endpoint")
        })
        .key(),
        Column::derived("id", ColumnType::Text, |record| record.context("id")).key(),
    ]
}
