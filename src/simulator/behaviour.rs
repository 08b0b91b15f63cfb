//! The choices that Apple's documentation leaves open.

pub struct Behaviour {
    pub page_size: usize,
    pub revocations: Revocations,
    /// What the service config says. It is not enforced: tests look at the request log.
    pub requests_per_second: Option<u32>,
    pub offers_subscriptions: bool,
    /// A filtered listing has a `versionId` of its own, which no delta accepts.
    pub filters_have_own_versions: bool,
    pub(super) oldest_version: u64,
}

/// What a delta makes of a revoked assignment.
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
            oldest_version: 0,
        }
    }
}
