//! A value in `headers`, `query` or `body`. Any part of the value may be a secret, which the config
//! writes as `{ secret = "…" }` or `{ secret_file = "…" }`.

use crate::config::{ConfigMistake, Secret, SourceSection};
use crate::fault::Fault;
use crate::source::bad_credentials;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use std::collections::BTreeMap;

#[derive(Clone)]
pub enum Setting {
    Plain(Value),
    Secret(Secret),
    List(Vec<Setting>),
    Table(BTreeMap<String, Setting>),
}

impl Setting {
    /// Parses `value`, which is what the section has at `key`. Secret files are not read yet.
    pub fn read(section: &SourceSection, key: &str, value: &Value) -> Result<Self, ConfigMistake> {
        Ok(match value {
            Value::Object(fields) if is_secret(value) => {
                let text = |name| {
                    fields
                        .get(name)
                        .map(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned))
                };
                let secret = section.nested_secret(
                    key,
                    text("secret").as_deref(),
                    text("secret_file").as_deref(),
                )?;
                secret.map_or(Self::Plain(Value::Null), Self::Secret)
            }
            Value::Object(fields) => {
                let field = |(name, value): (&String, _)| {
                    Ok((
                        name.clone(),
                        Self::read(section, &format!("{key}.{name}"), value)?,
                    ))
                };
                Self::Table(fields.iter().map(field).collect::<Result<_, _>>()?)
            }
            Value::Array(items) => Self::List(
                items
                    .iter()
                    .map(|item| Self::read(section, key, item))
                    .collect::<Result<_, _>>()?,
            ),
            plain => Self::Plain(plain.clone()),
        })
    }

    /// Returns the value with its secrets filled in, as they are on disk at this moment. Each
    /// secret is also added to `secrets`.
    pub fn open(&self, secrets: &mut Vec<SecretString>) -> Result<Value, Fault> {
        match self {
            Self::Plain(value) => Ok(value.clone()),
            Self::Secret(secret) => {
                let secret = secret.read_line_with_scheme().map_err(bad_credentials)?;
                let value = secret.expose_secret().into();
                secrets.push(secret);
                Ok(value)
            }
            Self::List(items) => items.iter().map(|item| item.open(secrets)).collect(),
            Self::Table(fields) => fields
                .iter()
                .map(|(name, value)| Ok((name.clone(), value.open(secrets)?)))
                .collect(),
        }
    }
}

/// Returns a copy of `value` with null in place of each secret.
pub fn without_secrets(value: &Value) -> Value {
    if is_secret(value) {
        return Value::Null;
    }
    match value {
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| (name.clone(), without_secrets(value)))
            .collect(),
        Value::Array(items) => items.iter().map(without_secrets).collect(),
        plain => plain.clone(),
    }
}

/// Returns whether `value` is a table that has only the keys `secret` or `secret_file`.
fn is_secret(value: &Value) -> bool {
    let is_name = |(name, value): (&String, &Value)| {
        ["secret", "secret_file"].contains(&name.as_str()) && !value.is_object()
    };
    value
        .as_object()
        .is_some_and(|fields| !fields.is_empty() && fields.iter().all(is_name))
}
