//! The settings as a tree of untyped values. The tree starts as the config file, and environment
//! variables and flags then override parts of it.

use super::deserialize::describe_error;
use super::paths::{absolute, expand_home};
use super::{ConfigError, FlagSource};
use config::{Environment, FileFormat, Map, Source, Value, ValueKind};
use std::collections::BTreeMap;
use toml::de::{DeTable, DeValue};

/// Each entry of these tables is a section of its own, such as `[sources.hq]`.
const NAMED_SECTIONS: [&str; 5] = ["sources", "alerts", "customers", "readers", "reports"];

pub struct ConfigTree {
    root: Value,
    /// The keys and tables that have been taken out because of a mistake.
    skipped: Vec<String>,
}

impl ConfigTree {
    pub fn parse(toml: &str) -> Result<Self, ConfigError> {
        let parsed = config::Config::builder()
            .add_source(config::File::from_str(toml, FileFormat::Toml))
            .build()
            .map_err(|error| ConfigError(describe_error(&error)))?;
        Ok(Self {
            root: parsed.cache,
            skipped: Vec::new(),
        })
    }

    /// Returns the value of `include`, which is one pattern or a list of them.
    pub fn include_patterns(&self) -> Result<Vec<String>, String> {
        let ValueKind::Table(keys) = &self.root.kind else {
            return Ok(Vec::new());
        };
        let patterns = match keys.get("include") {
            None => Vec::new(),
            Some(value) => value
                .clone()
                .into_array()
                .unwrap_or_else(|_| vec![value.clone()]),
        };
        let as_text = |pattern: Value| match pattern.kind {
            ValueKind::String(text) => Ok(text),
            _ => Err("expected a list of files, such as [\"customers/*.toml\"]".to_owned()),
        };
        patterns.into_iter().map(as_text).collect()
    }

    /// Splits the tree into its sections, each with its dotted name.
    pub fn into_sections(self) -> BTreeMap<String, Value> {
        let mut sections = BTreeMap::new();
        for (key, value) in self.root.into_table().unwrap_or_default() {
            match value.kind {
                ValueKind::Table(named) if NAMED_SECTIONS.contains(&key.as_str()) => {
                    let with_key = |(name, section)| (format!("{key}.{name}"), section);
                    sections.extend(named.into_iter().map(with_key));
                }
                _ => drop(sections.insert(key, value)),
            }
        }
        sections
    }

    /// Adds a section from [`Self::into_sections`]. Returns `false` if the tree has it already.
    pub fn add_section(&mut self, dotted_name: &str, section: Value) -> bool {
        let (parent, name) = match dotted_name.split_once('.') {
            Some((key, name)) => (self.entry(key), name),
            None => (&mut self.root, dotted_name),
        };
        if parent.kind == ValueKind::Nil {
            parent.kind = ValueKind::Table(Map::new());
        }
        match &mut parent.kind {
            ValueKind::Table(table) => table.insert(name.to_owned(), section).is_none(),
            _ => false,
        }
    }

    /// Overrides keys with the `PAGEMIRROR__SECTION__KEY` environment variables.
    ///
    /// `PAGEMIRROR_DEFAULT_LISTEN` overrides nothing. With it, a container image can listen on every
    /// address unless its user says otherwise.
    pub fn apply_environment(&mut self) -> Result<(), ConfigError> {
        let variables = Environment::with_prefix("PAGEMIRROR")
            .prefix_separator("__")
            .separator("__")
            .collect()
            .map_err(|error| ConfigError(describe_error(&error)))?;
        for (key, value) in variables {
            *self.entry(&key) = value;
        }

        if let Ok(default) = std::env::var("PAGEMIRROR_DEFAULT_LISTEN")
            && !default.is_empty()
        {
            let listen = self.entry("http.listen");
            if listen.kind == ValueKind::Nil {
                *listen = default.into();
            }
        }
        Ok(())
    }

    /// Adds the source that the command line defines. If the tree already has a source with that
    /// name, its `token_file` is replaced and its `kind` is kept.
    pub fn add_source(&mut self, source: &FlagSource) {
        let token_file = absolute(&expand_home(&source.token_file));
        *self.entry(&format!("sources.{}.token_file", source.name)) =
            token_file.to_string_lossy().as_ref().into();
        let kind = self.entry(&format!("sources.{}.kind", source.name));
        if kind.kind == ValueKind::Nil {
            *kind = source.kind.into();
        }
    }

    pub fn value(&self) -> Value {
        self.root.clone()
    }

    pub fn skipped(&self) -> &[String] {
        &self.skipped
    }

    /// Changes the tree so that validation can get past a mistake at `key`. Returns `false` if
    /// there is nothing more to try.
    ///
    /// The first attempt removes the key, or gives it a placeholder value if it is missing. Each
    /// later attempt removes the next table around the key, from the innermost outwards.
    pub fn skip_mistake(&mut self, key: &str, earlier_attempts: usize) -> bool {
        if earlier_attempts == 0 {
            let was_set = remove(&mut self.root, key);
            self.skipped.push(key.to_owned());
            if !was_set {
                *self.entry(key) = "missing".into();
            }
            return true;
        }

        let Some((table_end, _)) = key.match_indices('.').rev().nth(earlier_attempts - 1) else {
            return false;
        };
        let table = &key[..table_end];
        self.skipped.push(table.to_owned());
        remove(&mut self.root, table)
    }

    /// Returns the value at a dotted key, and creates the key and its tables if necessary.
    fn entry(&mut self, key: &str) -> &mut Value {
        key.split('.').fold(&mut self.root, |value, name| {
            if !matches!(value.kind, ValueKind::Table(_)) {
                value.kind = ValueKind::Table(Map::new());
            }
            let ValueKind::Table(table) = &mut value.kind else {
                unreachable!("the value has just been made a table")
            };
            let name = existing_spelling(table, name).to_owned();
            table.entry(name).or_default()
        })
    }
}

/// Returns the key of `table` that `name` refers to, or else `name` itself. The name of an
/// environment variable cannot express letter case or `-`, so those differences are ignored. An
/// exact match is preferred.
fn existing_spelling<'a>(table: &'a Map<String, Value>, name: &'a str) -> &'a str {
    let normalise = |name: &str| name.to_lowercase().replace('-', "_");
    table
        .keys()
        .filter(|known| normalise(known) == normalise(name))
        .max_by_key(|known| (*known == name, *known))
        .map_or(name, String::as_str)
}

/// Removes a dotted key, and returns whether it was set. A table's name can itself contain dots, so
/// the key is matched against each name and is not split at its dots.
fn remove(value: &mut Value, key: &str) -> bool {
    let ValueKind::Table(table) = &mut value.kind else {
        return false;
    };
    // For an item of a list, such as `events[2]`, the whole list is removed.
    let key = key.split('[').next().unwrap_or(key);
    table.remove(key).is_some()
        || table
            .iter_mut()
            .any(|(name, inner)| key_within(key, name).is_some_and(|rest| remove(inner, rest)))
}

/// Returns the rest of a dotted key, if the key is inside the table `name`.
fn key_within<'k>(key: &'k str, name: &str) -> Option<&'k str> {
    key.strip_prefix(name)?.strip_prefix('.')
}

/// Returns the number of the line that sets `key`, or else the line of the nearest table around it.
pub fn line_of(toml: &str, key: &str) -> Option<usize> {
    let document = DeTable::parse(toml).ok()?;
    let offset = offset_of(document.get_ref(), key)?;
    Some(toml.get(..offset)?.matches('\n').count() + 1)
}

/// Returns the byte offset in the file of `key`, or else of the nearest table around it.
fn offset_of(table: &DeTable<'_>, key: &str) -> Option<usize> {
    for (name, value) in table.iter() {
        let start = name.span().start;
        if let Some(rest) = key_within(key, name.get_ref())
            && let DeValue::Table(inner) = value.get_ref()
        {
            return Some(offset_of(inner, rest).unwrap_or(start));
        }
        if key == name.get_ref() {
            return Some(start);
        }
    }
    None
}
