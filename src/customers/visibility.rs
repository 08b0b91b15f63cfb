//! Rewrites a query so that it can read only the rows of some sources.
//!
//! Each table or view that the query names is replaced with one that has only those rows. So a query
//! that forgets its own filter shows too little, and never too much. A table without a column `source`
//! makes the query fail.

use super::masks::Masks;
use crate::source::schemas;
use crate::store::{QueryRestriction, Visibility};
use postgres_protocol::escape::escape_literal;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The only function of ours that a limited query may call. It reads no table.
const HARMLESS_FUNCTION: &str = "inventory.serial_key";
/// These have a few rows for each source, and are best read through their index on `source`.
const SMALL_RELATIONS: [&str; 5] = [
    "mirror.sources",
    "mirror.endpoints",
    "mirror.freshness",
    "mirror.conditions",
    "inventory.missing_parts",
];

struct VisibleSources {
    /// The names, as an SQL array.
    array: String,
    schemas: Vec<&'static str>,
}

/// Returns the visibility that has only these sources.
pub fn limited_to<'a>(sources: impl IntoIterator<Item = &'a String>) -> Visibility {
    let names: Vec<String> = sources
        .into_iter()
        .map(|name| escape_literal(name))
        .collect();
    Visibility::Limited(Arc::new(VisibleSources {
        array: format!("ARRAY[{}]::text[]", names.join(", ")),
        schemas: [schemas(), vec!["mirror"]].concat(),
    }))
}

impl VisibleSources {
    fn is_relation(&self, word: &str) -> bool {
        let schema = word.split_once('.').map(|(schema, _)| schema);
        word != HARMLESS_FUNCTION && schema.is_some_and(|schema| self.schemas.contains(&schema))
    }
}

impl QueryRestriction for VisibleSources {
    fn visible_rows(&self, relation: &str) -> String {
        let sources = &self.array;
        let is_visible = format!("source = ANY ({sources})");
        // Other queries have chosen their index with care. Inside CASE, the filter cannot tempt
        // Postgres to use another.
        let filter = if SMALL_RELATIONS.contains(&relation) {
            is_visible
        } else {
            format!("CASE WHEN {is_visible} THEN true ELSE false END")
        };
        let masked = Masks { sources }.apply_to(relation);
        format!("SELECT * FROM {masked} visible WHERE {filter}")
    }

    fn restrict(&self, sql: &str) -> String {
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.';
        let mut replacements = BTreeMap::new();
        let mut body = String::new();
        for piece in sql.split_inclusive(|c| !is_in_word(c)) {
            let word = piece.trim_end_matches(|c| !is_in_word(c));
            if self.is_relation(word) {
                let name = format!("visible_{}", word.replace('.', "_"));
                body += &piece.replacen(word, &name, 1);
                replacements.insert(name, word);
            } else {
                body += piece;
            }
        }
        if replacements.is_empty() {
            return body;
        }

        let define = |(name, relation): (&String, &&str)| {
            format!(
                "{name} AS NOT MATERIALIZED ({})",
                self.visible_rows(relation)
            )
        };
        let definitions: Vec<String> = replacements.iter().map(define).collect();
        format!(
            "WITH {} SELECT * FROM ({body}) limited",
            definitions.join(", ")
        )
    }
}
