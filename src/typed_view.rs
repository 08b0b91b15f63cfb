//! A view with a typed column for each field of a declared endpoint's records.

use crate::store::Parameter::Text;
use crate::store::{Reader, StoreError};
use serde::Deserialize;
use std::collections::HashSet;

/// The one table that it is for.
pub const TABLE: &str = "rest.records";
const LONGEST_NAME: usize = 63;

/// Looks at up to 100,000 records, five levels deep. Postgres allows 1,600 columns, and an object that is keyed by
/// ids has no end of fields, so it keeps the commonest 500.
const FIELDS: &str = "
    WITH RECURSIVE fields (path, value) AS (
        (SELECT '{}'::text[], data FROM rest.records WHERE source = $1 AND endpoint = $2 LIMIT 100000)
        UNION ALL
        SELECT path || field.key, field.value
        FROM fields, jsonb_each(CASE WHEN jsonb_typeof(fields.value) = 'object' AND cardinality(path) < 5 THEN fields.value END) field
    ), typed AS (
        SELECT path, CASE jsonb_typeof(value)
                   WHEN 'null' THEN NULL WHEN 'number' THEN 'numeric' WHEN 'boolean' THEN 'boolean' WHEN 'array' THEN 'jsonb'
                   WHEN 'object' THEN CASE WHEN cardinality(path) < 5 THEN 'flattened' ELSE 'jsonb' END
                   ELSE CASE WHEN value = '\"\"' THEN NULL WHEN rest.as_timestamptz(value) IS NOT NULL THEN 'timestamptz'
                             WHEN rest.as_timestamp(value) IS NOT NULL THEN 'timestamp'
                             WHEN rest.as_date(value) IS NOT NULL THEN 'date' ELSE 'text' END
               END AS type
        FROM fields
    )
    SELECT * FROM (
        SELECT path, CASE WHEN count(DISTINCT type) = 1 THEN min(type) ELSE 'text' END AS type FROM typed
        GROUP BY path HAVING count(type) = 0 OR bool_or(type <> 'flattened') ORDER BY count(*) DESC, path LIMIT 500) common
    ORDER BY path COLLATE \"C\"";

#[derive(Deserialize)]
struct Field {
    path: Vec<String>,
    r#type: Type,
}

#[derive(Clone, Copy, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum Type {
    Numeric,
    Boolean,
    Timestamptz,
    Timestamp,
    Date,
    Jsonb,
    Text,
}

/// `None` if the endpoint has no record with a field.
pub async fn statement(
    reader: &mut Reader,
    source: &str,
    endpoint: &str,
    has_parent: bool,
) -> Result<Option<String>, StoreError> {
    let fields: Vec<Field> = reader.rows(FIELDS, &[Text(source), Text(endpoint)]).await?;
    if fields.is_empty() {
        return Ok(None);
    }
    let mut columns = vec!["id AS record_id".to_owned()];
    columns.extend(has_parent.then(|| "parent_id".to_owned()));
    let mut taken: HashSet<String> = ["record_id"]
        .into_iter()
        .chain(has_parent.then_some("parent_id"))
        .map(String::from)
        .collect();
    // A field whose name needs no change keeps it.
    let is_plain = |field: &Field| matches!(&field.path[..], [only] if safe_name(only) == *only);
    let mut names = vec![String::new(); fields.len()];
    for wants_plain in [true, false] {
        for (name, field) in names
            .iter_mut()
            .zip(&fields)
            .filter(|(_, field)| is_plain(field) == wants_plain)
        {
            *name = unique_name(&safe_name(&field.path.join("_")), &mut taken);
        }
    }
    for (field, name) in fields.iter().zip(names) {
        let path = format!(
            "ARRAY[{}]::text[]",
            field
                .path
                .iter()
                .map(|step| literal(step))
                .collect::<Vec<_>>()
                .join(", ")
        );
        let value = match field.r#type {
            Type::Text => format!("data #>> {path}"),
            Type::Jsonb => format!("data #> {path}"),
            typed => format!("rest.as_{typed}(data #> {path})"),
        };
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

/// In lower snake case, and ASCII.
fn safe_name(name: &str) -> String {
    let (mut safe, mut last) = (String::new(), '_');
    for letter in deunicode::deunicode(name).chars() {
        if letter.is_ascii_uppercase() && (last.is_ascii_lowercase() || last.is_ascii_digit()) {
            safe.push('_');
        }
        safe.push(if letter.is_ascii_alphanumeric() {
            letter.to_ascii_lowercase()
        } else {
            '_'
        });
        last = letter;
    }
    let mut safe = safe
        .split('_')
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_");
    if !safe.starts_with(|first: char| first.is_ascii_alphabetic()) {
        safe = format!("value_{safe}").trim_end_matches('_').to_owned();
    }
    safe.truncate(LONGEST_NAME);
    safe
}

fn unique_name(name: &str, taken: &mut HashSet<String>) -> String {
    let numbered = |number: usize| {
        let suffix = if number == 1 {
            String::new()
        } else {
            format!("_{number}")
        };
        format!(
            "{}{suffix}",
            &name[..name.len().min(LONGEST_NAME - suffix.len())]
        )
    };
    (1..=taken.len() + 1)
        .map(numbered)
        .find(|name| taken.insert(name.clone()))
        .unwrap_or_default()
}

/// All ASCII, so that it is the same text in any client, and safe on a terminal.
fn literal(text: &str) -> String {
    let escape = |letter: char| match letter {
        '\'' => "''".to_owned(),
        ' '..='~' if letter != '\\' => letter.to_string(),
        other => format!("\\U{:08x}", u32::from(other)),
    };
    let escaped: String = text.chars().map(escape).collect();
    format!(
        "{}'{escaped}'",
        if escaped.contains('\\') { "E" } else { "" }
    )
}
