//! What each source does beyond the conformance suite.

mod apps;
mod fleetio;
mod legacy;
mod music;
mod subscriptions;
