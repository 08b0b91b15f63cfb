//! Staging stores every value as text. These expressions convert the text to the columns' types.

use crate::store::sql_text::list;
use crate::table::{Column, ColumnRole, ColumnType, Table};

/// Returns an expression that converts the expression `text` to the column's type.
pub(super) fn cast(text: &str, column: &Column) -> String {
    let sql_type = match column.kind {
        ColumnType::Text if column.role != ColumnRole::Value => "text COLLATE \"C\"",
        ColumnType::Text => "text",
        ColumnType::Integer => "bigint",
        ColumnType::Decimal => "numeric",
        ColumnType::Boolean => "boolean",
        ColumnType::Date => "date",
        ColumnType::Instant => "timestamptz",
        ColumnType::TextList => "text[]",
    };
    format!("({text})::{sql_type}")
}

/// Returns a select list that turns a page's `cells` into its `n` rows. The array has all the
/// values of the first column, then all those of the second, and so on.
pub fn typed_cells(table: &Table) -> String {
    let values = |at: usize| format!("unnest(cells[{at} * n + 1 : {} * n])", at + 1);
    let columns = list(table.columns.iter().enumerate(), ", ", |(at, column)| {
        format!("{} AS {}", cast(&values(at), column), column.name)
    });
    let json = values(table.columns.len());
    format!("{columns}, {json}::jsonb AS {}", table.json_column.name())
}

/// Returns a select list that turns the `cells` of a row of `mirror.staged_rows` into columns.
pub(super) fn typed_row_cells(table: &Table) -> String {
    let value = |at: usize| format!("cells[{}]", at + 1);
    let columns = list(table.columns.iter().enumerate(), ", ", |(at, column)| {
        format!("{} AS {}", cast(&value(at), column), column.name)
    });
    let json = value(table.columns.len());
    format!("{columns}, {json}::jsonb AS {}", table.json_column.name())
}
