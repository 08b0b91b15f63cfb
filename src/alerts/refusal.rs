//! A message that did not arrive, and when to try again.

use crate::http::LONGEST_PAUSE;
use std::time::Duration;

/// The first rest, and the longest that doubling it leads to.
const AFTER_PASSING: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(5 * 60));
const AFTER_LASTING: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(3600));

/// Its text never has the target's address.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{problem}. Check the network and the service; pagemirror keeps trying.")]
    Passing {
        problem: String,
        pause_asked: Option<Duration>,
    },
    /// Someone has to mend it.
    #[error("{0}. Check the target's settings, then run `pagemirror alerts --test`.")]
    Lasting(String),
}

impl Refusal {
    pub fn passing(problem: impl Into<String>) -> Self {
        Self::Passing {
            problem: problem.into(),
            pause_asked: None,
        }
    }

    pub fn problem(&self) -> &str {
        let (Self::Passing { problem, .. } | Self::Lasting(problem)) = self;
        problem
    }

    /// `failures` came before this one.
    pub fn rest(&self, failures: u32) -> Duration {
        let ((first, longest), asked) = match self {
            Self::Passing { pause_asked, .. } => (AFTER_PASSING, *pause_asked),
            Self::Lasting(_) => (AFTER_LASTING, None),
        };
        let doubled = first.saturating_mul(1 << failures.min(16)).min(longest);
        doubled.max(asked.unwrap_or_default().min(LONGEST_PAUSE))
    }
}
