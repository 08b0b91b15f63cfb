//! A value of `headers`, `query` or `body`, in any place of which a secret may stand.

use crate::config::{Mistake, Secret, Section};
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
    /// `value` is what the section has at `key`.
    pub fn read(section: &Section, key: &str, value: &Value) -> Result<Self, Mistake> {
        Ok(match value {
            Value::Object(fields) if is_secret(value) => {
                let text = |name| {
                    fields
                        .get(name)
                        .map(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned))
                };
                let secret = section.secret_within(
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

    /// With its secrets as they are on disk now, which are also added to `secrets`.
    pub fn open(&self, secrets: &mut Vec<SecretString>) -> Result<Value, Fault> {
        match self {
            Self::Plain(value) => Ok(value.clone()),
            Self::Secret(secret) => {
                let secret = secret.read_whole_line().map_err(bad_credentials)?;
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

/// The same with each secret left out.
pub fn without_secrets(value: &Value) -> Value {
    match value {
        _ if is_secret(value) => Value::Null,
        Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| (name.clone(), without_secrets(value)))
            .collect(),
        Value::Array(items) => items.iter().map(without_secrets).collect(),
        plain => plain.clone(),
    }
}

fn is_secret(value: &Value) -> bool {
    let is_name = |(name, value): (&String, &Value)| {
        ["secret", "secret_file"].contains(&name.as_str()) && !value.is_object()
    };
    value
        .as_object()
        .is_some_and(|fields| !fields.is_empty() && fields.iter().all(is_name))
}
