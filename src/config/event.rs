//! The events that an alert can be about, with the names that the config uses for them.

use crate::text::suggest_or_list;
use serde::{Deserialize, Serialize};
use strum::VariantNames;

/// What an alert is about. The variants are ordered from the most urgent to the least.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::EnumIter,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantNames,
)]
#[serde(try_from = "String", into = "&'static str")]
pub enum AlertEvent {
    #[strum(serialize = "database.down")]
    DatabaseDown,
    #[strum(serialize = "token.dead")]
    TokenDead,
    #[strum(serialize = "sync.held")]
    SyncHeld,
    #[strum(serialize = "sync.stale")]
    SyncStale,
    #[strum(serialize = "sync.failing")]
    SyncFailing,
    #[strum(serialize = "licenses.none_left")]
    LicensesNoneLeft,
    #[strum(serialize = "token.expiring")]
    TokenExpiring,
    #[strum(serialize = "sync.unsettled")]
    SyncUnsettled,
    #[strum(serialize = "licenses.low")]
    LicensesLow,
}

impl TryFrom<String> for AlertEvent {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.trim().parse().map_err(|_| {
            let hint = suggest_or_list(&text, Self::VARIANTS.iter().copied());
            format!("`{text}` is not an event. {hint}")
        })
    }
}

impl AlertEvent {
    /// Returns whether the event is about an app's licences, and not about the syncing of a source.
    pub fn is_about_apps(self) -> bool {
        matches!(self, Self::LicensesLow | Self::LicensesNoneLeft)
    }
}
