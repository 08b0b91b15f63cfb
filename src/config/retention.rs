//! How long history is kept. What is pruned cannot be fetched again, so a doubtful setting prunes nothing.

use super::span::Span;
use serde::Deserialize;
use std::fmt;
use std::time::Duration;

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    pub runs: KeptFor,
    pub changes: KeptFor,
    pub daily_usage: KeptFor,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub enum KeptFor {
    Span(Duration),
    Forever,
    /// Zero, or a bare `m` that may mean months.
    Unclear,
}

impl Default for Retention {
    fn default() -> Self {
        let days = |count: u64| KeptFor::Span(Duration::from_secs(count * 86_400));
        Self {
            runs: days(14),
            changes: days(400),
            daily_usage: days(1100),
        }
    }
}

impl Retention {
    pub fn by_key(&self) -> [(&'static str, KeptFor); 3] {
        [
            ("retention.runs", self.runs),
            ("retention.changes", self.changes),
            ("retention.daily_usage", self.daily_usage),
        ]
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let unclear = self
            .by_key()
            .into_iter()
            .filter(|(_, kept_for)| *kept_for == KeptFor::Unclear);
        unclear.map(|(key, _)| {
            format!(
                "{key} is zero or has a bare `m`, which is unclear, so nothing is pruned. \
                 Write it like \"6months\", \"180d\", \"6min\" or \"forever\"."
            )
        })
    }
}

impl KeptFor {
    pub fn span(self) -> Option<Duration> {
        if let Self::Span(span) = self {
            Some(span)
        } else {
            None
        }
    }
}

impl TryFrom<String> for KeptFor {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if ["forever", "never"]
            .iter()
            .any(|word| text.trim().eq_ignore_ascii_case(word))
        {
            return Ok(Self::Forever);
        }
        let has_unit = |unit| {
            text.split(|c: char| !c.is_alphabetic())
                .any(|word| word == unit)
        };
        // Beside hours or seconds it can only be minutes.
        let has_bare_m = has_unit("m") && !has_unit("h") && !has_unit("s");
        let Span(span) =
            Span::try_from(text.clone()).map_err(|problem| problem + ", or forever")?;
        Ok(if span.is_zero() || has_bare_m {
            Self::Unclear
        } else {
            Self::Span(span)
        })
    }
}

impl fmt::Display for KeptFor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Span(span) => write!(f, "kept for {}", crate::text::in_words(*span)),
            Self::Forever | Self::Unclear => f.write_str("kept forever"),
        }
    }
}
