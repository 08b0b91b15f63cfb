//! What can go wrong with an upstream, and the one place that decides what to do about it.

use std::fmt;

/// A failed exchange with an upstream. Its text is safe to log and to store.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Fault {
    pub cause: Cause,
    detail: String,
    advice: Option<&'static str>,
    /// Of the reply, if there was one.
    status: Option<u16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Timeout,
    Connection,
    /// A reply whose envelope does not say that it is the page we asked for.
    NotAPage,
    ServerError,
    /// A server error of which upstream wants few in a row.
    InternalError,
    Throttled,
    /// A 404 for a page that an earlier one led to.
    PageMissing,
    /// The listing shrank, and the page is gone.
    PageOutOfRange,
    /// Upstream no longer knows the batch token or the cursor of this traversal, or has changed since it was suspended.
    TraversalExpired,
    /// Upstream does not accept our checkpoint or our filter.
    QueryRejected,
    /// A filter matched nothing, reported as an error.
    NoSuchRecord,
    Token(TokenFault),
    /// A short-lived token was refused, and a new one may not be.
    TokenLapsed,
    /// The credentials on disk cannot be used.
    Credentials,
    /// The token belongs to another location, or another source has this one.
    WrongLocation,
    Forbidden,
    NotFound,
    Rejected,
    /// An optional endpoint that this account does not have.
    NotOffered,
    /// The endpoint has a new address.
    Moved,
    /// A reply past one of our limits, a cycle, or a link that we will not follow.
    Refused,
    /// Passing faults, or a pause, outlasted `retry_for`.
    GaveUp,
    /// This process can no longer prove that it is the only one working on the source.
    LockLost,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::EnumIter)]
#[strum(serialize_all = "snake_case")]
pub enum TokenFault {
    Expired,
    Revoked,
    Invalid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    /// Send the same request again, after a backoff.
    Retry,
    /// Begin the traversal again.
    Restart,
    /// Give up on the delta and read everything.
    FallBack,
    /// Fail this endpoint's run.
    StopEndpoint,
    /// Fail every run of the source, and send nothing more.
    StopSource,
}

impl Fault {
    pub fn new(cause: Cause, detail: impl Into<String>) -> Self {
        Self {
            cause,
            detail: detail.into(),
            advice: None,
            status: None,
        }
    }

    pub fn not_a_page(why: impl fmt::Display) -> Self {
        Self::new(Cause::NotAPage, format!("the reply is not a page ({why})"))
    }

    /// Replaces the cause's usual next step with one that suits this upstream.
    pub fn advise(self, advice: &'static str) -> Self {
        Self {
            advice: Some(advice),
            ..self
        }
    }

    /// The same facts, read as another cause.
    pub fn into_cause(self, cause: Cause) -> Self {
        Self {
            cause,
            advice: None,
            ..self
        }
    }

    pub fn with_status(self, status: u16) -> Self {
        Self {
            status: Some(status),
            ..self
        }
    }

    /// The status with which upstream turned down what was asked, and not the asker or the moment.
    pub fn refusal(&self) -> Option<u16> {
        use Cause::*;
        let is_about_request = matches!(
            self.cause,
            Rejected | NotFound | PageMissing | PageOutOfRange | TraversalExpired
        );
        self.status.filter(|_| is_about_request)
    }

    pub fn detail(&self) -> &str {
        &self.detail
    }

    pub fn map_detail(self, change: impl FnOnce(String) -> String) -> Self {
        Self {
            detail: change(self.detail),
            ..self
        }
    }

    pub fn remedy(&self) -> Remedy {
        use Cause::*;
        match self.cause {
            Timeout | Connection | NotAPage | ServerError | InternalError | PageMissing
            | Throttled | TokenLapsed => Remedy::Retry,
            PageOutOfRange | TraversalExpired => Remedy::Restart,
            QueryRejected => Remedy::FallBack,
            NoSuchRecord | Forbidden | NotFound | Rejected | NotOffered | Moved | Refused
            | GaveUp => Remedy::StopEndpoint,
            Token(_) | Credentials | WrongLocation | LockLost => Remedy::StopSource,
        }
    }

    fn next_step(&self) -> &'static str {
        use Cause::*;
        self.advice.unwrap_or(match self.cause {
            Timeout | Connection | NotAPage | ServerError | InternalError | PageMissing | TokenLapsed | GaveUp => {
                "The next run tries again. If it keeps failing, check the network, any proxy and the vendor's status page"
            }
            Throttled => "The next run tries again. If it keeps happening, lower max_requests_per_second",
            PageOutOfRange | TraversalExpired | QueryRejected | NoSuchRecord => {
                "Run `pagemirror sync --full` for this source"
            }
            Token(_) | Credentials => "Replace the source's token; the next run picks it up",
            WrongLocation => "Check which token this source uses",
            Forbidden => "Grant the token access, or set `enabled = false` for this endpoint",
            NotOffered => "Set `enabled = false` for this endpoint to stop asking",
            NotFound | Moved | Rejected => "Check the source's base_url and settings",
            Refused => "Check that base_url names the real service and that no proxy alters its replies",
            LockLost => "Check the link to Postgres; the run is repeated once it is back",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}. {}.",
            self.detail.trim_end_matches('.'),
            self.next_step()
        )
    }
}
