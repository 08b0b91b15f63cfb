//! What can go wrong with an upstream, and the one place that decides what to do about it.

use std::fmt;

/// A failed exchange with an upstream. Its text is safe to log and to store.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Fault {
    pub cause: Cause,
    /// What happened, without any advice.
    detail: String,
    /// What the operator should do, if that differs from the usual advice for the cause.
    advice: Option<&'static str>,
    /// The HTTP status of the reply, if there was a reply.
    status: Option<u16>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Timeout,
    Connection,
    /// The reply's envelope does not show that it is the page that was requested.
    NotAPage,
    ServerError,
    /// A server error after which upstream wants a long wait, if it happens several times.
    InternalError,
    /// Upstream says that we send too many requests.
    Throttled,
    /// Upstream answered 404 for a page that an earlier page had promised.
    PageMissing,
    /// The listing shrank, and the page is gone.
    PageOutOfRange,
    /// Upstream does not know this traversal's batch token or cursor any more, or the listing has
    /// changed since the traversal was suspended.
    TraversalExpired,
    /// Upstream does not accept our checkpoint or our filter.
    QueryRejected,
    /// A filter matched nothing, and upstream reports that as an error.
    NoSuchRecord,
    /// Upstream rejected the source's token.
    Token(TokenFault),
    /// Upstream rejected a short-lived token, but may accept a new one.
    AccessTokenRejected,
    /// The credentials on disk cannot be used.
    Credentials,
    /// The token belongs to another location, or another source already mirrors this location.
    WrongLocation,
    Forbidden,
    NotFound,
    /// Upstream answered with an error that no other cause describes.
    Rejected,
    /// The endpoint is optional, and this account does not have it.
    NotOffered,
    /// The endpoint has a new address.
    Moved,
    /// The reply failed one of our own checks. For example, it is over a limit, leads to a cycle,
    /// or has a link that is not safe to follow.
    UnusableReply,
    /// pagemirror stopped trying. The client's request budget is spent, upstream's pause is longer
    /// than `retry_for`, or the load into Postgres has stopped.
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

/// What to do after a fault.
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

    /// Replaces the usual advice for the cause with advice that suits this upstream.
    pub fn advise(self, advice: &'static str) -> Self {
        Self {
            advice: Some(advice),
            ..self
        }
    }

    /// Changes the cause and drops any special advice. The detail and the status stay.
    pub fn with_cause(self, cause: Cause) -> Self {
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

    /// Returns the HTTP status if upstream rejected what the request asked for. Returns `None` for
    /// every other fault, such as one about credentials, a rate limit or a server error.
    pub fn rejection_status(&self) -> Option<u16> {
        use Cause::*;
        let is_about_request = matches!(
            self.cause,
            Rejected | NotFound | PageMissing | PageOutOfRange | TraversalExpired
        );
        if is_about_request { self.status } else { None }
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
            | Throttled | AccessTokenRejected => Remedy::Retry,
            PageOutOfRange | TraversalExpired => Remedy::Restart,
            QueryRejected => Remedy::FallBack,
            NoSuchRecord | Forbidden | NotFound | Rejected | NotOffered | Moved | UnusableReply
            | GaveUp => Remedy::StopEndpoint,
            Token(_) | Credentials | WrongLocation | LockLost => Remedy::StopSource,
        }
    }

    /// Returns the advice for the operator, with which the fault's text ends.
    fn advice(&self) -> &'static str {
        use Cause::*;
        let usual_advice = match self.cause {
            Timeout | Connection | NotAPage | ServerError | InternalError | PageMissing
            | AccessTokenRejected | GaveUp => {
                "The next run tries again. If it keeps failing, check the network, any proxy and \
                 the vendor's status page"
            }
            Throttled => {
                "The next run tries again. If it keeps happening, lower max_requests_per_second"
            }
            PageOutOfRange | TraversalExpired | QueryRejected | NoSuchRecord => {
                "Run `pagemirror sync --full` for this source"
            }
            Token(_) | Credentials => "Replace the source's token; the next run uses the new one",
            WrongLocation => "Check which token this source uses",
            Forbidden => "Give the source's credentials the permission to read this",
            NotOffered => "Set `enabled = false` for this endpoint to stop requesting it",
            NotFound | Moved => "Check the source's base_url and settings",
            Rejected => {
                "If that names one of the source's settings, correct it. Otherwise run \
                 `pagemirror probe`, and post its report with this error"
            }
            UnusableReply => {
                "Check that base_url names the real service and that no proxy alters its replies"
            }
            LockLost => "Check the connection to Postgres; the run is repeated once it is back",
        };
        self.advice.unwrap_or(usual_advice)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}. {}.",
            self.detail.trim_end_matches('.'),
            self.advice()
        )
    }
}
