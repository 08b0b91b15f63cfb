//! What each source does beyond the conformance suite.

mod agreement;
mod apps;
mod fleetio;
mod legacy;
mod music;
mod subscriptions;
