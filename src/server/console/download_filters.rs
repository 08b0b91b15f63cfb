//! Reads the filters of a download from its URL. A filter that is dropped without a word would give
//! more rows than were asked for, so a mistyped one is an error.

use super::links::Links;
use crate::licences::SourceScope;
use crate::licences::owned::LICENSED_AT;
use crate::store::{Relation, RowFilter};

/// The columns, besides `source`, that a query parameter of the same name can filter.
pub const FILTER_COLUMNS: [&str; 7] = [
    "adam_id",
    "serial_number",
    "client_user_id",
    "reason",
    "warranty",
    "warranty_ends",
    "enrolment",
];
const OTHER_PARAMETERS: [&str; 3] = ["source", "customer", "strict"];

pub enum FilterError {
    NoSuchSource,
    /// The text says what is wrong, and what to write instead.
    Invalid(String),
}

/// The rows that a URL asks for.
pub struct Selection {
    /// The sources whose rows are wanted.
    pub sources: Vec<String>,
    pub filters: Vec<RowFilter>,
}

pub fn read(
    links: &Links,
    relation: &Relation,
    scope: &SourceScope,
) -> Result<Selection, FilterError> {
    for (name, _) in links.whole_query() {
        if let Some(meant) = mistyped_parameter(name) {
            return Err(FilterError::Invalid(format!(
                "There is no filter `{name}`. Did you mean `{meant}`?"
            )));
        }
    }

    let mut filters = Vec::new();
    for column in FILTER_COLUMNS {
        let values = links.parameters(column);
        if values.is_empty() {
            continue;
        }
        if !relation.columns.iter().any(|it| it == column) {
            let problem = format!(
                "{} has no column {column}. Remove it from the address.",
                relation.name
            );
            return Err(FilterError::Invalid(problem));
        }
        filters.push(RowFilter::new(column, values));
    }

    let mut chosen = links.parameters("source");
    let mut sources = scope.locations.clone();
    if relation.schema == "business" {
        // For owned devices, a location stands for the devices that hold its licences.
        sources.clone_from(&scope.organisations);
        let locations: Vec<String> = chosen
            .extract_if(.., |name| scope.locations.contains(name))
            .collect();
        if !locations.is_empty() {
            filters.push(RowFilter {
                through: Some(LICENSED_AT),
                ..RowFilter::new("serial_number", locations)
            });
        }
    }
    if !chosen.iter().all(|name| sources.contains(name)) {
        return Err(FilterError::NoSuchSource);
    }
    sources.retain(|name| chosen.is_empty() || chosen.contains(name));
    filters.push(RowFilter::new("source", sources.clone()));
    Ok(Selection { sources, filters })
}

/// Applies the stricter rule of the JSON routes, where no form adds empty or foreign parameters. An
/// empty one is more likely a script's unset variable, and ignoring it would give every row.
pub fn require_only_filters(links: &Links) -> Result<(), String> {
    for (name, value) in links.whole_query() {
        let known = [&OTHER_PARAMETERS[..], &FILTER_COLUMNS].concat();
        if !known.contains(&name.as_str()) {
            return Err(format!(
                "There is no parameter `{name}`. These exist: {}.",
                known.join(", ")
            ));
        }
        if value.is_empty() {
            return Err(format!(
                "The parameter `{name}` is empty. Give it a value, or leave it out."
            ));
        }
    }
    Ok(())
}

/// Returns our parameter that `name` is a near miss of. A name that is nothing like ours, such as
/// one that a tool adds to defeat caches, gives `None`.
fn mistyped_parameter(name: &str) -> Option<&'static str> {
    /// A shorter start of a name could be anything.
    const MIN_PREFIX_LENGTH: usize = 4;

    let known = || FILTER_COLUMNS.into_iter().chain(OTHER_PARAMETERS);
    if known().any(|it| it == name) {
        return None;
    }
    let letters = |text: &str| {
        text.replace(|c: char| !c.is_ascii_alphanumeric(), "")
            .to_lowercase()
    };
    let typed = letters(name);
    known().find(|known| {
        let known = letters(known);
        let allowed_typos = if known.len() > 6 { 2 } else { 1 };
        strsim::damerau_levenshtein(&typed, &known) <= allowed_typos
            || (typed.len() >= MIN_PREFIX_LENGTH && known.starts_with(&typed))
            || typed.starts_with(&known)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_near_miss_counts_as_mistyped() {
        for name in [
            "sources",
            "Source",
            "source[]",
            "soruce",
            "adamId",
            "serial",
            "enrollment",
            "source_name",
        ] {
            assert!(mistyped_parameter(name).is_some(), "{name}");
        }
        for name in [
            "source",
            "utm_source",
            "_",
            "t",
            "format",
            "cachebust",
            "resource",
        ] {
            assert_eq!(mistyped_parameter(name), None, "{name}");
        }
    }
}
