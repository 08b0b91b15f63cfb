//! How long history is kept. Pruned history cannot be fetched again, so nothing is pruned for a
//! setting whose meaning is unclear.

use super::duration::ConfigDuration;
use serde::Deserialize;
use std::fmt;
use std::time::Duration;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Retention {
    pub runs: RetentionPeriod,
    pub changes: RetentionPeriod,
    pub daily_usage: RetentionPeriod,
}

/// How long one kind of history is kept.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum RetentionPeriod {
    Limited(Duration),
    Forever,
    /// The setting is zero, which may mean "no limit", or has the unit `m`, which may mean months
    /// as well as minutes. The history is kept forever, with a warning.
    Unclear,
}

impl Default for Retention {
    fn default() -> Self {
        let days = |count: u64| RetentionPeriod::Limited(Duration::from_secs(count * 86_400));
        Self {
            runs: days(14),
            changes: days(400),
            daily_usage: days(1100),
        }
    }
}

impl Retention {
    /// Returns each setting with its key in the config.
    pub fn by_key(&self) -> [(&'static str, RetentionPeriod); 3] {
        [
            ("retention.runs", self.runs),
            ("retention.changes", self.changes),
            ("retention.daily_usage", self.daily_usage),
        ]
    }

    /// Returns a warning for each setting that is unclear.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unclear = self
            .by_key()
            .into_iter()
            .filter(|(_, kept_for)| *kept_for == RetentionPeriod::Unclear);
        unclear.map(|(key, _)| {
            format!(
                "{key} is zero or has the unit `m`, which could mean minutes or months. \
                 That is unclear, so nothing is pruned. \
                 Write it like \"6months\", \"180d\", \"6min\" or \"forever\"."
            )
        })
    }
}

impl RetentionPeriod {
    /// Returns the age at which history is pruned, or `None` if it is never pruned.
    pub fn duration(self) -> Option<Duration> {
        match self {
            Self::Limited(duration) => Some(duration),
            Self::Forever | Self::Unclear => None,
        }
    }
}

impl TryFrom<String> for RetentionPeriod {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_forever = ["forever", "never"]
            .iter()
            .any(|word| text.trim().eq_ignore_ascii_case(word));
        if is_forever {
            return Ok(Self::Forever);
        }
        let has_unit = |unit| {
            text.split(|c: char| !c.is_alphabetic())
                .any(|word| word == unit)
        };
        // Next to hours or seconds, `m` can only mean minutes.
        let has_bare_m = has_unit("m") && !has_unit("h") && !has_unit("s");
        let ConfigDuration(span) =
            ConfigDuration::try_from(text.clone()).map_err(|problem| problem + ", or forever")?;
        Ok(if span.is_zero() || has_bare_m {
            Self::Unclear
        } else {
            Self::Limited(span)
        })
    }
}

impl fmt::Display for RetentionPeriod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Limited(span) => write!(f, "kept for {}", crate::text::duration_in_words(*span)),
            Self::Forever | Self::Unclear => f.write_str("kept forever"),
        }
    }
}
