//! The settings before they are typed: the file, with the variables and flags laid over it.

use super::file::describe;
use super::{ConfigError, FlagSource};
use config::{Environment, FileFormat, Map, Source, Value, ValueKind};
use toml::de::{DeTable, DeValue};

pub struct Tree(Value);

impl Tree {
    pub fn parse(toml: &str) -> Result<Self, ConfigError> {
        let file =
            config::Config::builder().add_source(config::File::from_str(toml, FileFormat::Toml));
        Ok(Self(
            file.build()
                .map_err(|error| ConfigError(describe(&error)))?
                .cache,
        ))
    }

    /// A variable's name has no case and no `-`, so it reaches whichever key of the file it spells.
    pub fn lay_environment_over(&mut self) -> Result<(), ConfigError> {
        let variables = Environment::with_prefix("PAGEMIRROR")
            .prefix_separator("__")
            .separator("__")
            .collect();
        for (key, value) in variables.map_err(|error| ConfigError(describe(&error)))? {
            *self.entry(&key) = value;
        }
        Ok(())
    }

    pub fn add_source(&mut self, source: &FlagSource) {
        let token_file = super::absolute(&super::expand_home(&source.token_file));
        *self.entry(&format!("sources.{}.token_file", source.name)) =
            token_file.to_string_lossy().as_ref().into();
        let kind = self.entry(&format!("sources.{}.kind", source.name));
        if kind.kind == ValueKind::Nil {
            *kind = source.kind.into();
        }
    }

    pub fn value(&self) -> Value {
        self.0.clone()
    }

    /// So that reading can go on past a mistake at `key`: takes the key out, or fills it in if it is
    /// missing. If that has been tried, takes out the table that it is in.
    pub fn set_aside(&mut self, key: &str, attempt: usize) -> bool {
        if attempt > 0 {
            let table = key.match_indices('.').rev().nth(attempt - 1);
            return table.is_some_and(|(end, _)| remove(&mut self.0, &key[..end]));
        }
        if !remove(&mut self.0, key) {
            *self.entry(key) = "missing".into();
        }
        true
    }

    fn entry(&mut self, key: &str) -> &mut Value {
        key.split('.').fold(&mut self.0, |value, name| {
            if !matches!(value.kind, ValueKind::Table(_)) {
                value.kind = ValueKind::Table(Map::new());
            }
            let ValueKind::Table(table) = &mut value.kind else {
                unreachable!("it was made one above")
            };
            let spelling = |name: &str| name.to_lowercase().replace('-', "_");
            let alike = table
                .keys()
                .filter(|known| spelling(known) == spelling(name));
            let name = alike
                .max_by_key(|known| (*known == name, *known))
                .map_or(name, String::as_str)
                .to_owned();
            table.entry(name).or_default()
        })
    }
}

/// Names may have dots in them.
fn remove(value: &mut Value, key: &str) -> bool {
    let ValueKind::Table(table) = &mut value.kind else {
        return false;
    };
    let key = key.split('[').next().unwrap_or(key);
    table.remove(key).is_some()
        || table
            .iter_mut()
            .any(|(name, inner)| below(key, name).is_some_and(|rest| remove(inner, rest)))
}

fn below<'k>(key: &'k str, name: &str) -> Option<&'k str> {
    key.strip_prefix(name)?.strip_prefix('.')
}

/// The line of the file that has `key`, or else the nearest table around it.
pub fn line_of(toml: &str, key: &str) -> Option<usize> {
    fn offset(table: &DeTable<'_>, key: &str) -> Option<usize> {
        table.iter().find_map(
            |(name, value)| match (below(key, name.get_ref()), value.get_ref()) {
                (Some(rest), DeValue::Table(inner)) => {
                    offset(inner, rest).or(Some(name.span().start))
                }
                _ => (key == name.get_ref()).then(|| name.span().start),
            },
        )
    }
    let start = offset(DeTable::parse(toml).ok()?.get_ref(), key)?;
    Some(toml.get(..start)?.matches('\n').count() + 1)
}
