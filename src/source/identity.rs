//! Whose data a token reads, and until when.

use crate::fault::{Cause, Fault};
use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use std::collections::HashMap;

#[derive(Default)]
pub struct Identity(Mutex<Known>);

#[derive(Default)]
struct Known {
    location: Option<String>,
    /// Other sources' locations, and their names.
    taken: HashMap<String, String>,
    expires_at: Option<DateTime<Utc>>,
}

impl Identity {
    pub(super) fn expiring(expires_at: Option<DateTime<Utc>>) -> Self {
        Self(Mutex::new(Known {
            expires_at,
            ..Known::default()
        }))
    }

    /// Sets what the database says: the source's own location, or else those it may not have.
    pub fn expect(&self, location: Option<String>, taken: HashMap<String, String>) {
        let mut known = self.0.lock();
        (known.location, known.taken) = (location, taken);
    }

    pub fn location(&self) -> Option<String> {
        self.0.lock().location.clone()
    }

    pub fn expires_at(&self) -> Option<DateTime<Utc>> {
        self.0.lock().expires_at
    }

    pub(super) fn see_expiry(&self, expires_at: DateTime<Utc>) {
        self.0.lock().expires_at = Some(expires_at);
    }

    /// Called for every page, so that two locations' rows can never mix.
    pub(super) fn see_location(&self, seen: &str) -> Result<(), Fault> {
        let mut known = self.0.lock();
        if let Some(other) = known.taken.get(seen) {
            return Err(Self::shared_location(seen, other));
        }
        let own = known.location.get_or_insert_with(|| seen.to_owned());
        if own == seen {
            return Ok(());
        }
        let detail = format!(
            "the token is for location (uId) {seen}, but this source mirrors location {own}"
        );
        Err(Fault::new(Cause::WrongLocation, detail)
            .advise("Put the right token back, or run `pagemirror reset SOURCE` to mirror the new location instead"))
    }

    pub fn shared_location(location: &str, other_source: &str) -> Fault {
        let detail =
            format!("location (uId) {location} is already mirrored by source `{other_source}`");
        Fault::new(Cause::WrongLocation, detail).advise(
            "Its licences would count twice. Keep one of the two sources; \
             after a rename, run `pagemirror reset` with the old name",
        )
    }
}
