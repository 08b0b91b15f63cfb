//! What each source does beyond the conformance suite.

mod agreement;
mod apps;
mod declared;
mod fleetio;
mod inventories;
mod legacy;
mod music;
mod subscriptions;
