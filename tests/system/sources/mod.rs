//! What each source does beyond the conformance suite.

mod agreement;
mod apps;
mod business;
mod children;
mod declared;
mod ends;
mod evidence;
mod fleetio;
mod inventories;
mod legacy;
mod music;
mod ordinary;
mod real;
mod requests;
mod subscriptions;
