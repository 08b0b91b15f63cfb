//! The real binary against real Postgres and real HTTP on loopback. One test program, as each
//! costs a link.

#![allow(clippy::unwrap_used)]

mod support;
mod upstreams;

mod alerts;
mod answers;
mod backups;
mod budgets;
mod commands;
mod conformance;
mod connection_strings;
mod console;
mod contention;
mod crashes;
mod customers;
mod daemon;
mod deploy;
mod format_3;
mod freshness;
mod full_reads;
mod hosting;
mod http;
mod layers;
mod lifecycle;
mod manners;
mod manual;
mod moving;
mod network;
mod private;
mod probe;
mod property;
mod psql;
mod records;
mod replicas;
mod replies;
mod reports;
mod resuming;
mod revocations;
mod rotation;
mod schema;
mod settings;
mod snapshots;
mod sources;
mod summaries;
mod tenant;
mod tokens;
mod traversal;
mod upgrade;
