//! The code that Apple's APIs share. The v2 and legacy Apps and Books APIs share the content token
//! and the error numbers. Apple Business and Apple Music share the signing of tokens.

mod errors;
mod jwt;
mod token;

pub(super) use errors::{as_query_fault, require_no_error};
pub use jwt::SigningKey;
pub use token::ContentToken;

use crate::table::{Column, JsonColumn, Table};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

/// These fields are never stored, because anyone who knows one can claim the user's licences.
const SECRET_FIELDS: &[&str] = &["inviteCode", "inviteUrl"];

/// Declares a table of Apps and Books. Fields without a column go to `extra`, except the secrets.
pub(super) fn table(name: &str, columns: impl Into<Vec<Column>>) -> Table {
    Table {
        secret_fields: SECRET_FIELDS,
        ..Table::new(name, JsonColumn::Extra, columns)
    }
}

/// A value that Apple sends as a string in one place and as a number in another.
#[derive(Deserialize, Clone, Copy)]
pub(super) struct Scalar<'a>(#[serde(borrow)] &'a RawValue);

impl<'a> Scalar<'a> {
    /// Returns the value as text, or `None` if it is null or empty.
    pub fn text(self) -> Option<Cow<'a, str>> {
        crate::table::as_text(self.0.get()).filter(|text| !text.is_empty())
    }

    /// Returns the value as a non-negative integer. A number that is too large becomes `u64::MAX`,
    /// which exceeds every limit anyway.
    pub fn count(self) -> Option<u64> {
        let digits = self
            .text()
            .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?;
        Some(digits.parse().unwrap_or(u64::MAX))
    }
}
