//! Tracks which Apps and Books location a token belongs to, and when the token expires.

use crate::fault::{Cause, Fault};
use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use std::collections::HashMap;

/// The location and expiry of one source's token. Replies and the database both supply them.
#[derive(Default)]
pub struct TokenIdentity(Mutex<IdentityState>);

#[derive(Default)]
struct IdentityState {
    /// Apple's id (`uId`) for the location that this source mirrors.
    location: Option<String>,
    /// Maps each location that another source mirrors to that source's name.
    taken: HashMap<String, String>,
    expires_at: Option<DateTime<Utc>>,
}

impl TokenIdentity {
    pub(super) fn expiring(expires_at: Option<DateTime<Utc>>) -> Self {
        Self(Mutex::new(IdentityState {
            expires_at,
            ..IdentityState::default()
        }))
    }

    /// Sets what the database has stored: this source's location, if it has one yet, and the
    /// locations that other sources already mirror.
    pub fn set_known_locations(&self, location: Option<String>, taken: HashMap<String, String>) {
        let mut state = self.0.lock();
        state.location = location;
        state.taken = taken;
    }

    pub fn location(&self) -> Option<String> {
        self.0.lock().location.clone()
    }

    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        self.0.lock().expires_at
    }

    /// Records the token's expiry as a reply states it.
    pub(super) fn set_expiry(&self, expires_at: DateTime<Utc>) {
        self.0.lock().expires_at = Some(expires_at);
    }

    /// Checks the location that a reply states, and adopts it if the source has none yet. This is
    /// called for every page, so that the rows of two locations can never mix.
    pub(super) fn check_location(&self, seen: &str) -> Result<(), Fault> {
        let mut state = self.0.lock();
        if let Some(other) = state.taken.get(seen) {
            return Err(Self::shared_location_fault(seen, other));
        }

        let own = state.location.get_or_insert_with(|| seen.to_owned());
        if own == seen {
            return Ok(());
        }

        let detail = format!(
            "the token is for location (uId) {seen}, but this source mirrors location {own}"
        );
        Err(Fault::new(Cause::WrongLocation, detail).advise(
            "Put the right token back, or run `pagemirror reset SOURCE` to mirror the new location \
             instead",
        ))
    }

    /// Returns the fault for a location that another source already mirrors.
    pub fn shared_location_fault(location: &str, other_source: &str) -> Fault {
        let detail =
            format!("location (uId) {location} is already mirrored by source `{other_source}`");
        Fault::new(Cause::WrongLocation, detail).advise(
            "Its licences would count twice, so keep one of the two sources. If you have changed \
             the source's name, stop the daemon and run `pagemirror rename OLD NEW`",
        )
    }
}
