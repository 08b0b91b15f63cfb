//! A duration as it is written in the config, such as `30s` or `90d`.

use serde::Deserialize;
use std::time::Duration;

const DAY: u64 = 86_400;
/// This limit keeps the sum of a time and a configured duration from overflowing.
const MAX_DURATION: Duration = Duration::from_secs(100 * 366 * DAY);

#[derive(Deserialize, Clone, Copy)]
#[serde(try_from = "String")]
pub struct ConfigDuration(pub Duration);

impl TryFrom<String> for ConfigDuration {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match humantime::parse_duration(text.trim()) {
            Ok(span) if span <= MAX_DURATION => Ok(Self(span)),
            _ => Err(format!(
                "`{text}` is not a duration of up to 100 years; write one like 30s, 5m or 90d"
            )),
        }
    }
}
