//! Pieces of SQL that are built from a table's declaration.

use crate::table::{Column, ColumnRole, Table};

/// Turns each item into text, and joins the results with the separator.
pub fn list<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    each: impl Fn(T) -> String,
) -> String {
    items
        .into_iter()
        .map(each)
        .collect::<Vec<_>>()
        .join(separator)
}

/// Returns `alias.a, alias.b, ...`.
pub fn qualified<'n>(alias: &str, names: impl IntoIterator<Item = &'n str>) -> String {
    list(names, ", ", |name| format!("{alias}.{name}"))
}

/// Returns a key column in the form that the table's index has. An optional key is `''` for NULL.
pub fn key_of(alias: &str, column: &Column) -> String {
    match column.role {
        ColumnRole::OptionalKey => format!("coalesce({alias}.{}, '')", column.name),
        _ => format!("{alias}.{}", column.name),
    }
}

/// Returns all the key columns of the row `alias`, separated by commas.
pub fn key(alias: &str, table: &Table) -> String {
    list(table.keys(), ", ", |column| key_of(alias, column))
}

/// Returns a condition that the rows `left` and `right` have equal values in these key columns.
pub fn same_values<'c>(
    columns: impl IntoIterator<Item = &'c Column>,
    left: &str,
    right: &str,
) -> String {
    list(columns, " AND ", |column| {
        format!("{} = {}", key_of(left, column), key_of(right, column))
    })
}

/// Returns an expression for a JSON object that has these columns of the row `alias`.
pub fn json_object<'n>(alias: &str, names: impl IntoIterator<Item = &'n str>) -> String {
    format!(
        "jsonb_build_object({})",
        list(names, ", ", |name| format!("'{name}', {alias}.{name}"))
    )
}
