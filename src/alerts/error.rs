//! Why a message was not delivered, and how long to wait before the next attempt.

use crate::backoff::Backoff;
use crate::http::MAX_PAUSE;
use std::time::Duration;

const TRANSIENT_BACKOFF: Backoff = Backoff {
    first: Duration::from_secs(1),
    longest: Duration::from_secs(5 * 60),
};
const PERMANENT_BACKOFF: Backoff = Backoff {
    first: Duration::from_secs(30),
    longest: Duration::from_secs(3600),
};

/// A failed delivery. The text never includes the target's URL, which is a secret.
#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    /// The failure may go away by itself, as a timeout or a 503 does.
    #[error("{problem}. Check the network and the service; pagemirror keeps trying.")]
    Transient {
        problem: String,
        /// How long the service asked us to wait, if it did.
        pause_asked: Option<Duration>,
    },
    /// The failure will last until someone fixes its cause. The message is still retried, but less
    /// often.
    #[error("{problem}. {advice}.")]
    Permanent {
        problem: String,
        advice: &'static str,
    },
    /// An e-mail has reached only some of its recipients. It is not retried, because the others
    /// would then get it twice.
    #[error(
        "{0}. The other recipients got the mail. If the address is wrong, correct or remove it in `to`."
    )]
    Partial(String),
}

impl DeliveryError {
    pub fn transient(problem: impl Into<String>) -> Self {
        Self::Transient {
            problem: problem.into(),
            pause_asked: None,
        }
    }

    pub fn permanent(problem: impl Into<String>) -> Self {
        Self::Permanent {
            problem: problem.into(),
            advice: "Check the target's settings, then run `pagemirror alerts --test`",
        }
    }

    /// Replaces the usual advice of a permanent failure.
    pub fn advise(self, advice: &'static str) -> Self {
        match self {
            Self::Permanent { problem, .. } => Self::Permanent { problem, advice },
            other => other,
        }
    }

    /// Returns what went wrong, without the advice that `Display` adds.
    pub fn problem(&self) -> &str {
        let (Self::Transient { problem, .. }
        | Self::Permanent { problem, .. }
        | Self::Partial(problem)) = self;
        problem
    }

    /// Returns the wait before the next attempt. `failures` counts the failures before this one.
    pub fn retry_delay(&self, failures: u32) -> Duration {
        match self {
            Self::Transient { pause_asked, .. } => {
                let asked = pause_asked.unwrap_or_default().min(MAX_PAUSE);
                TRANSIENT_BACKOFF.delay(failures).max(asked)
            }
            Self::Permanent { .. } | Self::Partial(_) => PERMANENT_BACKOFF.delay(failures),
        }
    }
}
