//! What Apple's v2 and legacy APIs share: the content token and the error numbers.

mod errors;
mod jwt;
mod token;

pub(super) use errors::{as_query_fault, numbered_error};
pub use jwt::SigningKey;
pub use token::ContentToken;

use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

/// A value that Apple sends as a string in one place and as a number in another.
#[derive(Deserialize, Clone, Copy)]
pub(super) struct Scalar<'a>(#[serde(borrow)] &'a RawValue);

impl<'a> Scalar<'a> {
    pub fn text(self) -> Option<Cow<'a, str>> {
        crate::table::as_text(self.0.get()).filter(|text| !text.is_empty())
    }

    /// A number too large to hold is past every limit anyway.
    pub fn count(self) -> Option<u64> {
        let digits = self
            .text()
            .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?;
        Some(digits.parse().unwrap_or(u64::MAX))
    }
}
