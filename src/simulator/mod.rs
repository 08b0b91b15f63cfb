//! A simulation of Apple's APIs on a local port, for the demo, the tests and the benchmark.
//!
//! The simulator shares no types with the client, so that one misreading of Apple's documentation
//! cannot hide in both. Where Apple does not say what happens, [`Behaviour`] lets a test choose
//! among the possibilities.

mod api;
mod behaviour;
mod business;
mod catalogue;
mod churn;
mod inventory;
mod loopback;
mod organisation;
mod owned_device;
mod pages;
mod scenarios;
mod school;
mod token;
mod wire;

pub use behaviour::{Behaviour, Revocations};
pub use business::{BusinessBehaviour, SimulatedBusiness, TOKEN_PATH, generate_api_key};
pub use loopback::{InjectedFault, Loopback, ReceivedRequest, SimulatedApi, SimulatedReply};
pub use organisation::{Organisation, Size};
pub use owned_device::OwnedDevice;
pub use school::{CORE_APPS, SCHOOL_DEVICES};
pub use token::content_token;
pub use wire::{Asset, Assignment, ExtraFields, Subscription, SubscriptionHolder, User};

/// A running server for one simulated organisation.
pub type Simulator = Loopback<Organisation>;

impl Simulator {
    /// Returns the `base_url` with which a source reaches the simulated v2 API.
    pub fn base_url(&self) -> String {
        format!("{}{}", self.origin(), api::BASE_PATH)
    }
}
