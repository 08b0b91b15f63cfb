//! What each source does beyond the conformance suite.

mod agreement;
mod apps;
mod business;
mod children;
mod children_removals;
mod children_runs;
mod declared;
mod ends;
mod error_pages;
mod evidence;
mod fleetio;
mod heavy;
mod inventories;
mod legacy;
mod music;
mod ordinary;
mod real;
mod reasons;
mod requests;
mod school;
mod secrets;
mod sessions;
mod shapes;
mod subscriptions;
