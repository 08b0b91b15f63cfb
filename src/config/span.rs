//! A duration as people write it.

use serde::Deserialize;
use std::time::Duration;

const DAY: u64 = 86_400;
/// Keeps sums of instants and durations far from overflow.
const LONGEST_SPAN: Duration = Duration::from_secs(100 * 366 * DAY);

#[derive(Deserialize, Clone, Copy)]
#[serde(try_from = "String")]
pub struct Span(pub Duration);

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match humantime::parse_duration(text.trim()) {
            Ok(span) if span <= LONGEST_SPAN => Ok(Self(span)),
            _ => Err(format!(
                "`{text}` is not a duration of up to 100 years; write one like 30s, 5m or 90d"
            )),
        }
    }
}
