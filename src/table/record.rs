//! One upstream record. Values stay as the JSON text they arrived in, so no number is rounded.

use crate::fault::Fault;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::fmt;

/// Fields that let someone claim a user. They reach no table.
const SECRET_FIELDS: [&str; 2] = ["inviteCode", "inviteUrl"];

pub struct Record<'a> {
    raw: &'a str,
    fields: Fields<'a>,
    /// Facts that the listing gives about the record, such as its position.
    context: Vec<(&'static str, String)>,
}

struct Fields<'a>(Vec<Field<'a>>);

struct Field<'a> {
    name: Cow<'a, str>,
    raw: &'a str,
    state: State<'a>,
}

enum State<'a> {
    Unclaimed,
    InColumn,
    /// An object, some of whose fields are in columns.
    Opened(Fields<'a>),
}

impl<'a> Record<'a> {
    pub fn parse(raw: &'a RawValue) -> Result<Self, Fault> {
        let fields = Fields::parse(raw.get())
            .ok_or_else(|| Fault::not_a_page("a record is not an object"))?;
        Ok(Self {
            raw: raw.get(),
            fields,
            context: Vec::new(),
        })
    }

    /// Any JSON, for a table that keeps it whole.
    pub fn opaque(raw: &'a RawValue) -> Self {
        Self {
            raw: raw.get(),
            fields: Fields(Vec::new()),
            context: Vec::new(),
        }
    }

    pub fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.context.push((name, value.into()));
        self
    }

    pub fn context(&self, name: &str) -> Option<String> {
        self.context
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| value.clone())
    }

    /// The JSON text at a dotted path.
    pub fn json(&self, path: &str) -> Option<&'a str> {
        self.fields.find(path)
    }

    /// A string, or a number's digits.
    pub fn text(&self, path: &str) -> Option<Cow<'a, str>> {
        self.json(path).and_then(as_text)
    }

    pub(super) fn whole(&self) -> &'a str {
        self.raw
    }

    /// Leaves this field out of `extra`, as when a column holds it.
    pub fn omit(&mut self, path: &str) {
        self.fields.claim(path);
    }

    pub(super) fn write_unclaimed(&self, out: &mut String) {
        self.fields.write_unclaimed(out);
    }
}

/// The string, or the digits of the number, that `json` spells.
pub fn as_text(json: &str) -> Option<Cow<'_, str>> {
    match json
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(plain) if !plain.contains('\\') => Some(Cow::Borrowed(plain)),
        Some(_) => serde_json::from_str(json).ok().map(Cow::Owned),
        None => json
            .starts_with(|c: char| c == '-' || c.is_ascii_digit())
            .then_some(Cow::Borrowed(json)),
    }
}

impl<'a> Fields<'a> {
    fn parse(json: &'a str) -> Option<Self> {
        serde_json::from_str(json).ok()
    }

    /// As in `jsonb`, the last of a repeated name wins.
    fn find(&self, path: &str) -> Option<&'a str> {
        let (name, rest) = split(path);
        let raw = self.0.iter().rev().find(|field| field.name == name)?.raw;
        rest.map_or(Some(raw), |rest| Fields::parse(raw)?.find(rest))
    }

    fn claim(&mut self, path: &str) {
        let (name, rest) = split(path);
        for field in self.0.iter_mut().filter(|field| field.name == name) {
            let Some(rest) = rest else {
                field.state = State::InColumn;
                continue;
            };
            if let (State::Unclaimed, Some(inner)) = (&field.state, Fields::parse(field.raw)) {
                field.state = State::Opened(inner);
            }
            if let State::Opened(inner) = &mut field.state {
                inner.claim(rest);
            }
        }
    }

    fn unclaimed(&self) -> impl Iterator<Item = &Field<'a>> {
        self.0.iter().filter(|field| field.is_unclaimed())
    }

    fn write_unclaimed(&self, out: &mut String) {
        out.push('{');
        for (position, field) in self.unclaimed().enumerate() {
            if position > 0 {
                out.push(',');
            }
            out.push_str(&serde_json::Value::from(field.name.as_ref()).to_string());
            out.push(':');
            match &field.state {
                State::Opened(inner) => inner.write_unclaimed(out),
                _ => write_without_secrets(field.raw, out),
            }
        }
        out.push('}');
    }
}

impl Field<'_> {
    fn is_unclaimed(&self) -> bool {
        match &self.state {
            State::Unclaimed => !SECRET_FIELDS.contains(&self.name.as_ref()),
            State::InColumn => false,
            State::Opened(inner) => inner.0.iter().any(Field::is_unclaimed),
        }
    }
}

fn write_without_secrets(json: &str, out: &mut String) {
    if !SECRET_FIELDS.iter().any(|secret| json.contains(secret)) {
        return out.push_str(json);
    }
    match (
        Fields::parse(json),
        serde_json::from_str::<Vec<&RawValue>>(json),
    ) {
        (Some(fields), _) => fields.write_unclaimed(out),
        (_, Ok(items)) => {
            out.push('[');
            for (position, item) in items.iter().enumerate() {
                out.push_str(if position > 0 { "," } else { "" });
                write_without_secrets(item.get(), out);
            }
            out.push(']');
        }
        _ => out.push_str(json),
    }
}

fn split(path: &str) -> (&str, Option<&str>) {
    match path.bytes().position(|byte| byte == b'.') {
        Some(dot) => (&path[..dot], Some(&path[dot + 1..])),
        None => (path, None),
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        /// A bare `Cow` would copy every name.
        #[derive(Deserialize)]
        struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

        struct Object;
        impl<'de> Visitor<'de> for Object {
            type Value = Fields<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut fields = Vec::new();
                while let Some((Name(name), raw)) = map.next_entry::<Name<'de>, &'de RawValue>()? {
                    fields.push(Field {
                        name,
                        raw: raw.get(),
                        state: State::Unclaimed,
                    });
                }
                Ok(Fields(fields))
            }
        }
        deserializer.deserialize_map(Object)
    }
}
