//! One upstream record. Its values stay as the JSON text in which they arrived, so that no number
//! is rounded.
//!
//! A column *claims* the field that it is read from. The unclaimed fields go to the column `extra`.

use crate::fault::Fault;
use crate::json_tokens::{Token, TokenKind, tokens};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::fmt;

pub struct Record<'a> {
    raw: &'a str,
    fields: Fields<'a>,
    /// Facts that the listing gives about the record, such as its position.
    context: Vec<(&'static str, String)>,
}

/// The fields of a JSON object, in upstream's order and including any repeated names.
struct Fields<'a>(Vec<Field<'a>>);

struct Field<'a> {
    name: Cow<'a, str>,
    /// The value as JSON text.
    raw: &'a str,
    claim: Claim<'a>,
}

enum Claim<'a> {
    Unclaimed,
    /// A column has the value, or the source has left it out on purpose.
    Claimed,
    /// The value is an object, and some of its own fields may be claimed.
    PartlyClaimed(Fields<'a>),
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

    /// Wraps any JSON value without parsing its fields, for a table that stores the record whole.
    pub fn opaque(raw: &'a RawValue) -> Self {
        Self {
            raw: raw.get(),
            fields: Fields(Vec::new()),
            context: Vec::new(),
        }
    }

    /// Attaches a fact that is not in the record itself, for a derived column to read.
    pub fn with_context(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.context.push((name, value.into()));
        self
    }

    pub fn context(&self, name: &str) -> Option<String> {
        self.context
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| value.clone())
    }

    /// Returns the JSON text of the value at a dotted path.
    pub fn json(&self, path: &str) -> Option<&'a str> {
        self.fields.find(path)
    }

    /// Returns the string, or the digits of the number, at a dotted path.
    pub fn text(&self, path: &str) -> Option<Cow<'a, str>> {
        self.json(path).and_then(as_text)
    }

    pub(super) fn raw_json(&self) -> &'a str {
        self.raw
    }

    /// Leaves this field out of `extra`, as when a column has its value.
    pub fn omit(&mut self, path: &str) {
        self.fields.claim(path);
    }

    /// Writes the unclaimed fields as a JSON object. A field whose name is in `secret` is left out,
    /// at any depth.
    pub(super) fn write_unclaimed(&self, secret: &[&str], out: &mut String) {
        self.fields.write_unclaimed(secret, out);
    }
}

/// Returns the contents of a JSON string, or the digits of a JSON number. Returns `None` for any
/// other JSON value.
pub fn as_text(json: &str) -> Option<Cow<'_, str>> {
    let unquoted = json
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    match unquoted {
        Some(plain) if !plain.contains('\\') => Some(Cow::Borrowed(plain)),
        Some(_) => serde_json::from_str(json).ok().map(Cow::Owned),
        None => {
            let is_number = json.starts_with(|c: char| c == '-' || c.is_ascii_digit());
            is_number.then_some(Cow::Borrowed(json))
        }
    }
}

impl<'a> Fields<'a> {
    fn parse(json: &'a str) -> Option<Self> {
        serde_json::from_str(json).ok()
    }

    /// Returns the JSON text at a dotted path. If a name is repeated, the last wins, as in `jsonb`.
    fn find(&self, path: &str) -> Option<&'a str> {
        let (name, rest) = split_path(path);
        let raw = self.0.iter().rev().find(|field| field.name == name)?.raw;
        match rest {
            Some(rest) => Fields::parse(raw)?.find(rest),
            None => Some(raw),
        }
    }

    fn claim(&mut self, path: &str) {
        let (name, rest) = split_path(path);
        for field in self.0.iter_mut().filter(|field| field.name == name) {
            let Some(rest) = rest else {
                field.claim = Claim::Claimed;
                continue;
            };
            if matches!(field.claim, Claim::Unclaimed)
                && let Some(inner) = Fields::parse(field.raw)
            {
                field.claim = Claim::PartlyClaimed(inner);
            }
            if let Claim::PartlyClaimed(inner) = &mut field.claim {
                inner.claim(rest);
            }
        }
    }

    fn write_unclaimed(&self, secret: &[&str], out: &mut String) {
        let unclaimed = self.0.iter().filter(|field| field.is_unclaimed(secret));
        out.push('{');
        for (position, field) in unclaimed.enumerate() {
            if position > 0 {
                out.push(',');
            }
            out.push_str(&serde_json::Value::from(field.name.as_ref()).to_string());
            out.push(':');
            match &field.claim {
                Claim::PartlyClaimed(inner) => inner.write_unclaimed(secret, out),
                _ => write_without_secrets(field.raw, secret, out),
            }
        }
        out.push('}');
    }
}

impl Field<'_> {
    /// Returns whether any part of the field belongs in `extra`.
    fn is_unclaimed(&self, secret: &[&str]) -> bool {
        match &self.claim {
            Claim::Unclaimed => !secret.contains(&self.name.as_ref()),
            Claim::Claimed => false,
            Claim::PartlyClaimed(inner) => inner.0.iter().any(|field| field.is_unclaimed(secret)),
        }
    }
}

/// Copies `json` to `out`, leaving out each field whose name is in `secret`, at any depth.
fn write_without_secrets(json: &str, secret: &[&str], out: &mut String) {
    let may_have_secret = secret.iter().any(|name| json.contains(name));
    if !may_have_secret {
        out.push_str(json);
        return;
    }

    // The commas and colons are written anew, because a field that is left out takes one with it.
    let mut tokens = tokens(json).filter(|token| token.kind != TokenKind::Separator);
    let mut follows_value = false;
    while let Some(token) = tokens.next() {
        if token.kind == TokenKind::Name && secret.contains(&&*token.unquoted()) {
            skip_value(&mut tokens);
            continue;
        }
        if follows_value && token.kind != TokenKind::End {
            out.push(',');
        }
        out.push_str(token.text);
        if token.kind == TokenKind::Name {
            out.push(':');
        }
        follows_value = !matches!(
            token.kind,
            TokenKind::Name | TokenKind::BeginObject | TokenKind::BeginArray
        );
    }
}

fn skip_value<'a>(tokens: &mut impl Iterator<Item = Token<'a>>) {
    let mut depth = 0;
    for token in tokens {
        match token.kind {
            TokenKind::BeginObject | TokenKind::BeginArray => depth += 1,
            TokenKind::End => depth -= 1,
            _ => {}
        }
        if depth == 0 {
            return;
        }
    }
}

/// Splits a dotted path into its first name and the rest of the path, if there is any.
fn split_path(path: &str) -> (&str, Option<&str>) {
    match path.bytes().position(|byte| byte == b'.') {
        Some(dot) => (&path[..dot], Some(&path[dot + 1..])),
        None => (path, None),
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        /// Borrows a field's name from the input. A bare `Cow` would copy every name.
        #[derive(Deserialize)]
        struct BorrowedName<'a>(#[serde(borrow)] Cow<'a, str>);

        struct ObjectVisitor;
        impl<'de> Visitor<'de> for ObjectVisitor {
            type Value = Fields<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut fields = Vec::new();
                while let Some((BorrowedName(name), raw)) =
                    map.next_entry::<BorrowedName<'de>, &'de RawValue>()?
                {
                    fields.push(Field {
                        name,
                        raw: raw.get(),
                        claim: Claim::Unclaimed,
                    });
                }
                Ok(Fields(fields))
            }
        }
        deserializer.deserialize_map(ObjectVisitor)
    }
}
