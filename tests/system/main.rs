//! The real binary against real Postgres and real HTTP on loopback. One test program, as each
//! costs a link.

#![allow(clippy::unwrap_used)]

mod support;
mod upstreams;

mod answers;
mod commands;
mod conformance;
mod crashes;
mod daemon;
mod deploy;
mod http;
mod manners;
mod moving;
mod network;
mod page;
mod private;
mod property;
mod records;
mod replicas;
mod replies;
mod revocations;
mod schema;
mod sources;
mod tokens;
mod traversal;
mod upgrade;
