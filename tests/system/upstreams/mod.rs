//! Stateful stand-ins for the APIs that the simulator does not cover.

pub mod business;
pub mod fleetio;
pub mod legacy;
pub mod mdm;
pub mod music;
pub mod orders;
pub mod script;
pub mod shop;
