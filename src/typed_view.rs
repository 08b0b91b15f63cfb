//! Writes a `CREATE VIEW` statement that gives each field of a declared endpoint's records a typed
//! column. The types are inferred from a sample of the records.

use crate::store::Parameter::Text;
use crate::store::{Snapshot, StoreError};
use serde::Deserialize;
use std::collections::HashSet;

/// The table that keeps records as plain JSON. Every other table has typed columns already.
pub const TABLE: &str = "rest.records";
/// Postgres truncates an identifier that is longer than this.
const MAX_NAME_LENGTH: usize = 63;

/// The query for the path and type of each field. It samples up to 100,000 records, and flattens
/// objects up to five levels deep. A field whose values have mixed types, or none, becomes text.
/// An object under a very long name is not flattened, because each column would repeat that name.
/// MySQL's zero date and .NET's year 1 both mean "never", so they have no say in the type.
///
/// Only the 500 most common fields are kept. Postgres allows 1,600 columns, and an object whose
/// keys are ids can have any number of fields.
const FIELDS_SQL: &str = "
    WITH RECURSIVE fields (path, value) AS (
        (SELECT '{}'::text[], data FROM rest.records
         WHERE source = $1 AND endpoint = $2 LIMIT 100000)
        UNION ALL
        SELECT path || field.key, field.value
        FROM fields,
             jsonb_each(CASE WHEN jsonb_typeof(fields.value) = 'object' AND cardinality(path) < 5
                                  AND length(path::text) < 500
                             THEN fields.value END) field
    ), typed AS (
        SELECT path,
               CASE jsonb_typeof(value)
                   WHEN 'null' THEN NULL
                   WHEN 'number' THEN 'numeric'
                   WHEN 'boolean' THEN 'boolean'
                   WHEN 'array' THEN 'jsonb'
                   WHEN 'object' THEN CASE WHEN cardinality(path) < 5 AND length(path::text) < 500
                                           THEN 'flattened' ELSE 'jsonb' END
                   ELSE CASE WHEN value = '\"\"' THEN NULL
                             WHEN value #>> '{}' ~ '^(0000-00-00|0001-01-01)([T ]00:00|$)' THEN NULL
                             WHEN rest.as_timestamptz(value) IS NOT NULL THEN 'timestamptz'
                             WHEN rest.as_timestamp(value) IS NOT NULL THEN 'timestamp'
                             WHEN rest.as_date(value) IS NOT NULL THEN 'date'
                             ELSE 'text' END
               END AS type
        FROM fields
    )
    SELECT * FROM (
        SELECT path, CASE WHEN count(DISTINCT type) = 1 THEN min(type) ELSE 'text' END AS type
        FROM typed
        GROUP BY path
        HAVING count(type) = 0 OR bool_or(type <> 'flattened')
        ORDER BY count(*) DESC, path LIMIT 500) common
    ORDER BY path COLLATE \"C\"";

#[derive(Deserialize)]
struct SampledField {
    /// The keys that lead from the top of a record to the field.
    path: Vec<String>,
    r#type: FieldType,
}

#[derive(Clone, Copy, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum FieldType {
    Numeric,
    Boolean,
    Timestamptz,
    Timestamp,
    Date,
    Jsonb,
    Text,
}

/// Returns the `CREATE VIEW` statement, or `None` if the endpoint has no record with a field. With
/// `has_parent`, the view also has the column `parent_id`.
pub async fn create_view_statement(
    snapshot: &mut Snapshot,
    source: &str,
    endpoint: &str,
    has_parent: bool,
) -> Result<Option<String>, StoreError> {
    let fields: Vec<SampledField> = snapshot
        .rows(FIELDS_SQL, &[Text(source), Text(endpoint)])
        .await?;
    if fields.is_empty() {
        return Ok(None);
    }

    let mut columns = vec!["id AS record_id".to_owned()];
    let mut taken = HashSet::from(["record_id".to_owned()]);
    if has_parent {
        columns.push("parent_id".to_owned());
        taken.insert("parent_id".to_owned());
    }
    for (field, name) in fields.iter().zip(column_names(&fields, taken)) {
        let value = value_sql(field);
        columns.push(format!("{value} AS \"{name}\""));
    }

    Ok(Some(format!(
        "CREATE VIEW \"{}\" AS\nSELECT {}\nFROM {TABLE}\nWHERE source = {} AND endpoint = {};",
        safe_name(&format!("{source}_{endpoint}")),
        columns.join(",\n       "),
        literal(source),
        literal(endpoint)
    )))
}

/// Returns a distinct column name for each field, avoiding the names in `taken`.
fn column_names(fields: &[SampledField], mut taken: HashSet<String>) -> Vec<String> {
    let has_safe_name =
        |field: &SampledField| matches!(&field.path[..], [only] if safe_name(only) == *only);

    // The fields whose names need no change are named first, so that they keep those names.
    let (unchanged, changed): (Vec<_>, Vec<_>) = fields
        .iter()
        .enumerate()
        .partition(|(_, field)| has_safe_name(field));
    let mut names = vec![String::new(); fields.len()];
    for (index, field) in unchanged.into_iter().chain(changed) {
        names[index] = unique_name(&safe_name(&field.path.join("_")), &mut taken);
    }
    names
}

/// Returns the SQL expression that reads a field from the column `data` as the field's type.
fn value_sql(field: &SampledField) -> String {
    let keys: Vec<String> = field.path.iter().map(|key| literal(key)).collect();
    let path = format!("ARRAY[{}]::text[]", keys.join(", "));
    match field.r#type {
        FieldType::Text => format!("data #>> {path}"),
        FieldType::Jsonb => format!("data #> {path}"),
        typed => format!("rest.as_{typed}(data #> {path})"),
    }
}

/// Converts a name to an identifier in ASCII and lower snake case, which starts with a letter.
fn safe_name(name: &str) -> String {
    let mut snake_case = String::new();
    let mut previous = '_';
    for letter in deunicode::deunicode(name).chars() {
        let starts_word = letter.is_ascii_uppercase()
            && (previous.is_ascii_lowercase() || previous.is_ascii_digit());
        if starts_word {
            snake_case.push('_');
        }
        if letter.is_ascii_alphanumeric() {
            snake_case.push(letter.to_ascii_lowercase());
        } else {
            snake_case.push('_');
        }
        previous = letter;
    }

    let words: Vec<&str> = snake_case
        .split('_')
        .filter(|word| !word.is_empty())
        .collect();
    let mut safe = words.join("_");
    if !safe.starts_with(|first: char| first.is_ascii_alphabetic()) {
        safe = format!("value_{safe}").trim_end_matches('_').to_owned();
    }
    safe.truncate(MAX_NAME_LENGTH);
    safe
}

/// Returns the first of `name`, `name_2`, `name_3` and so on that is free, and adds it to `taken`.
fn unique_name(name: &str, taken: &mut HashSet<String>) -> String {
    let numbered = |number: usize| {
        let suffix = if number == 1 {
            String::new()
        } else {
            format!("_{number}")
        };
        let stem_length = name.len().min(MAX_NAME_LENGTH - suffix.len());
        format!("{}{suffix}", &name[..stem_length])
    };
    (1..=taken.len() + 1)
        .map(numbered)
        .find(|name| taken.insert(name.clone()))
        .unwrap_or_default()
}

/// Quotes text as an SQL string. The result is all ASCII, so that it means the same in any client
/// encoding and is safe to print on a terminal.
fn literal(text: &str) -> String {
    let escape = |letter: char| match letter {
        '\'' => "''".to_owned(),
        ' '..='~' if letter != '\\' => letter.to_string(),
        other => format!("\\U{:08x}", u32::from(other)),
    };
    let escaped: String = text.chars().map(escape).collect();
    let prefix = if escaped.contains('\\') { "E" } else { "" };
    format!("{prefix}'{escaped}'")
}
