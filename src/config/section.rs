//! One `[sources.NAME]` section, before its values are typed. Each kind of source reads its own
//! keys from the section.

use super::deserialize::deserialize_at;
use super::tree::ConfigTree;
use super::zone::Zone;
use super::{ConfigMistake, Secret, expand_home};
use config::ValueKind;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

const MAX_NAME_BYTES: usize = 63;
pub struct SourceSection {
    pub name: Arc<str>,
    keys: BTreeMap<String, config::Value>,
    /// The folder in which relative paths start.
    folder: PathBuf,
    /// The value of `daemon.time_zone`, which applies unless the section has its own `time_zone`.
    pub(super) default_zone: Zone,
}

impl SourceSection {
    pub(super) fn new(
        name: String,
        keys: BTreeMap<String, config::Value>,
        folder: PathBuf,
        default_zone: Zone,
    ) -> Result<Self, ConfigMistake> {
        check_source_name(&name).map_err(|message| ConfigMistake {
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

    /// Adds the keys of `toml`, such as a recipe's, that the section does not set. Nested tables
    /// are merged key by key.
    pub fn with_defaults(mut self, toml: &str) -> Result<Self, ConfigMistake> {
        let defaults = ConfigTree::parse(toml)
            .ok()
            .and_then(|tree| tree.value().into_table().ok())
            .ok_or_else(|| self.error("recipe", "cannot be read"))?;
        for (key, default) in defaults {
            fill_in_default(self.keys.entry(key).or_default(), default);
        }
        Ok(self)
    }

    /// Returns the keys that are set.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.keys.keys().map(String::as_str)
    }

    /// Returns the value of `key` as a `T`, or `None` if the key is not set.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, ConfigMistake> {
        self.keys
            .get(key)
            .map(|value| deserialize_at(&self.key_path(key), value.clone()))
            .transpose()
    }

    /// Returns the secret from whichever of `key` and `key_file` is set.
    pub fn secret(&self, key: &str) -> Result<Option<Secret>, ConfigMistake> {
        Secret::choose(
            &self.key_path(key),
            self.get(key)?,
            self.get(&format!("{key}_file"))?,
            &self.folder,
        )
    }

    /// Returns the secret for a `{ secret = … }` or `{ secret_file = … }` table that is nested
    /// somewhere within `key`.
    pub fn nested_secret(
        &self,
        key: &str,
        value: Option<&str>,
        file: Option<&str>,
    ) -> Result<Option<Secret>, ConfigMistake> {
        Secret::choose(
            &self.key_path(&format!("{key}.secret")),
            value.map(Into::into),
            file.map(Into::into),
            &self.folder,
        )
    }

    /// Returns the path at `key`. A relative path starts in the config's folder.
    pub fn path(&self, key: &str) -> Result<Option<PathBuf>, ConfigMistake> {
        let path: Option<PathBuf> = self.get(key)?;
        Ok(path.map(|path| self.folder.join(expand_home(&path))))
    }

    pub fn required_secret(&self, key: &str) -> Result<Secret, ConfigMistake> {
        self.secret(key)?
            .ok_or_else(|| self.error(key, format_args!("is missing; set {key} or {key}_file")))
    }

    /// Returns a mistake at `key`. The message is the full key followed by `problem`.
    pub fn error(&self, key: &str, problem: impl Display) -> ConfigMistake {
        ConfigMistake::new(&self.key_path(key), problem)
    }

    /// Returns the full dotted form of `key`, such as `sources.hq.base_url`.
    pub fn key_path(&self, key: &str) -> String {
        format!("sources.{}.{key}", self.name)
    }

    /// Returns a hash that is equal for sections with the same settings. A reload uses it to leave
    /// an unchanged source running.
    pub fn digest(&self) -> u64 {
        let json =
            |value: &config::Value| value.clone().try_deserialize::<serde_json::Value>().ok();
        let mut keys: serde_json::Value = self
            .keys
            .iter()
            .map(|(key, value)| (key, json(value)))
            .collect();
        keys.sort_all_objects();

        let zone = self.default_zone.to_string();
        let settings = format!("{:?}", (&self.name, keys, &self.folder, zone));
        xxh3_64(settings.as_bytes())
    }
}

pub fn check_source_name(name: &str) -> Result<(), String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    if name.is_empty() || name.len() > MAX_NAME_BYTES || !name.chars().all(is_plain) {
        return Err(format!(
            "`{name}` cannot name a source; use up to 63 ASCII letters, digits, `_` and `-`"
        ));
    }
    Ok(())
}

/// Checks the name of a section such as `[alerts.NAME]`, which has the same rules as a source's.
pub(super) fn check_section_name(section: &str, name: &str) -> Result<(), ConfigMistake> {
    let problem = "needs a name of up to 63 ASCII letters, digits, `_` and `-`";
    check_source_name(name).map_err(|_| ConfigMistake::new(section, problem))
}

/// Sets `value` to `default` if it is unset. If both are tables, does the same for each key.
fn fill_in_default(value: &mut config::Value, default: config::Value) {
    match (&mut value.kind, default.kind) {
        (ValueKind::Table(own), ValueKind::Table(defaults)) => {
            for (key, default) in defaults {
                fill_in_default(own.entry(key).or_default(), default);
            }
        }
        (own @ ValueKind::Nil, default) => *own = default,
        _ => {}
    }
}
