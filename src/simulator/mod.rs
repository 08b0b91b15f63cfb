//! Apple's APIs on loopback, for the demo, the tests and the benchmark.
//!
//! It shares no types with the client, so that one misreading of Apple's documentation cannot hide
//! in both. Where Apple does not say what happens, [`Behaviour`] has each possibility.

mod api;
mod behaviour;
mod business;
mod catalogue;
mod churn;
mod events;
mod loopback;
mod organisation;
mod school;
mod wire;

pub use api::content_token;
pub use behaviour::{Behaviour, Revocations};
pub use business::{Business, OwnedDevice, TOKEN_PATH, Unknowns, api_key};
pub use loopback::{Answer, Api, Asked, Interference, Loopback};
pub use organisation::{Organisation, Size};
pub use school::{CORE_APPS, SCHOOL_DEVICES};
pub use wire::{Asset, Assignment, Extra, Subscription, SubscriptionHolder, User};

pub type Simulator = Loopback<Organisation>;

impl Simulator {
    pub fn base_url(&self) -> String {
        format!("{}{}", self.origin(), api::BASE_PATH)
    }
}
