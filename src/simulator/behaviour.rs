//! Settings for the behaviour that Apple's documentation of the v2 API leaves open.

pub struct Behaviour {
    pub page_size: usize,
    pub revocations: Revocations,
    /// The rate limit that the service config states. The simulator does not enforce the limit, so
    /// tests check it against the request log.
    pub requests_per_second: Option<u32>,
    /// Whether the routes for subscriptions exist. If they do not, they answer 404.
    pub offers_subscriptions: bool,
    /// Whether a filtered listing has a `versionId` of its own, which no delta accepts.
    pub filters_have_own_versions: bool,
    /// The oldest tick that a delta may start from.
    pub(super) oldest_valid_tick: u64,
}

/// How a revoked assignment appears in a delta: it is left out, or it looks like a live assignment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Revocations {
    LeftOut,
    LookLive,
}

impl Default for Behaviour {
    fn default() -> Self {
        Self {
            page_size: 549,
            revocations: Revocations::LeftOut,
            requests_per_second: None,
            offers_subscriptions: true,
            filters_have_own_versions: false,
            oldest_valid_tick: 0,
        }
    }
}
