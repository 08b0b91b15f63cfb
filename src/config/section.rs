//! One `[sources.NAME]` as it was written. Its kind reads the keys that are its own from it.

use super::file::typed;
use super::tree::Tree;
use super::zone::Zone;
use super::{Mistake, Secret};
use config::ValueKind;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

pub struct Section {
    pub name: Arc<str>,
    keys: BTreeMap<String, config::Value>,
    /// Where relative paths start.
    folder: PathBuf,
    pub(super) default_zone: Zone,
}

impl Section {
    pub(super) fn new(
        name: String,
        keys: BTreeMap<String, config::Value>,
        folder: PathBuf,
        default_zone: Zone,
    ) -> Result<Self, Mistake> {
        check_source_name(&name).map_err(|message| Mistake {
            key: format!("sources.{name}"),
            message,
        })?;
        Ok(Self {
            name: name.into(),
            keys,
            folder,
            default_zone,
        })
    }

    /// Lays the section over `toml`, table by table.
    pub fn with_defaults(mut self, toml: &str) -> Result<Self, Mistake> {
        let defaults = Tree::parse(toml)
            .ok()
            .and_then(|tree| tree.value().into_table().ok());
        for (key, default) in defaults.ok_or_else(|| self.error("recipe", "cannot be read"))? {
            fill(self.keys.entry(key).or_default(), default);
        }
        Ok(self)
    }

    /// The keys that are set.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.keys.keys().map(String::as_str)
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Mistake> {
        self.keys
            .get(key)
            .map(|value| typed(&self.path(key), value.clone()))
            .transpose()
    }

    /// Whichever of `key` and `key_file` is set.
    pub fn secret(&self, key: &str) -> Result<Option<Secret>, Mistake> {
        Secret::choose(
            &self.path(key),
            self.get(key)?,
            self.get(&format!("{key}_file"))?,
            &self.folder,
        )
    }

    /// What `{ secret = … }` or `{ secret_file = … }` stands for, somewhere within `key`.
    pub fn secret_within(
        &self,
        key: &str,
        value: Option<&str>,
        file: Option<&str>,
    ) -> Result<Option<Secret>, Mistake> {
        Secret::choose(
            &self.path(&format!("{key}.secret")),
            value.map(Into::into),
            file.map(Into::into),
            &self.folder,
        )
    }

    pub fn required_secret(&self, key: &str) -> Result<Secret, Mistake> {
        self.secret(key)?
            .ok_or_else(|| self.error(key, format_args!("is missing; set {key} or {key}_file")))
    }

    pub fn error(&self, key: &str, problem: impl Display) -> Mistake {
        Mistake::new(&self.path(key), problem)
    }

    pub fn path(&self, key: &str) -> String {
        format!("sources.{}.{key}", self.name)
    }

    /// Equal for sections that say the same, so that a reload can leave such a source running.
    pub fn digest(&self) -> u64 {
        let json =
            |value: &config::Value| value.clone().try_deserialize::<serde_json::Value>().ok();
        let mut keys: serde_json::Value = self
            .keys
            .iter()
            .map(|(key, value)| (key, json(value)))
            .collect();
        keys.sort_all_objects();
        xxh3_64(
            format!(
                "{:?}",
                (
                    &self.name,
                    keys,
                    &self.folder,
                    self.default_zone.to_string()
                )
            )
            .as_bytes(),
        )
    }
}

pub fn check_source_name(name: &str) -> Result<(), String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    if name.is_empty() || name.len() > 63 || !name.chars().all(is_plain) {
        return Err(format!(
            "`{name}` cannot name a source; use up to 63 ASCII letters, digits, `_` and `-`"
        ));
    }
    Ok(())
}

fn fill(value: &mut config::Value, default: config::Value) {
    match (&mut value.kind, default.kind) {
        (ValueKind::Table(own), ValueKind::Table(defaults)) => {
            defaults
                .into_iter()
                .for_each(|(key, default)| fill(own.entry(key).or_default(), default));
        }
        (own @ ValueKind::Nil, default) => *own = default,
        _ => {}
    }
}
