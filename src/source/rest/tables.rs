//! The two tables that declared endpoints share.

use crate::table::{Column, ColumnType, Rest, Table};

pub fn devices(endpoint: &str) -> Table {
    let texts = ["serial_number", "name", "model", "user_name"].map(|name| Column::text(name, name));
    let others =
        [Column::boolean("enrolled", "enrolled"), Column::new("last_seen_at", ColumnType::Instant, "last_seen_at")];
    let columns: Vec<Column> = key_columns().into_iter().chain(texts).chain(others).collect();
    Table { endpoint: Some(endpoint.to_owned()), ..Table::new("inventory.devices", Rest::Extra, columns) }
}

pub fn records(endpoint: &str) -> Table {
    Table { endpoint: Some(endpoint.to_owned()), ..Table::new("rest.records", Rest::Data, key_columns()) }
}

/// Both come from the record's context.
fn key_columns() -> [Column; 2] {
    [
        Column::derived("endpoint", ColumnType::Text, |record| record.context("endpoint")).key(),
        Column::derived("id", ColumnType::Text, |record| record.context("id")).key(),
    ]
}
