//! Keeps an exact, fresh copy of paged APIs in Postgres, above all Apple's Apps and Books licences.
//!
//! The product is the `pagemirror` command. Its modules depend on each other in one direction:
//!
//! ```text
//! cli, server, schedule → sync ─→ plan                      what to ask next, and what is proved
//!                           ├───→ source → paging → http    fetch
//!                           └───→ store                     stage, then commit
//! daemon → reports → alerts → store, http                   notify people
//! ```
//!
//! `daemon` starts `server`, `schedule` and `alerts`. `source`, `paging` and `store` all use the
//! value types of `plan`. `config` reads the general keys, and each kind of source reads its own.
//! A scheduled run starts in `schedule/worker.rs`, and a command's run in `cli/sync.rs`.
//!
//! `docs/architecture.md` describes each module, and follows one sync from end to end.

mod alerts;
mod backoff;
mod cli;
mod clock;
mod condition;
mod config;
mod customers;
mod daemon;
mod downloads;
mod fault;
mod freshness;
mod gaps;
mod http;
mod json_tokens;
mod licences;
mod memory;
mod paging;
mod plan;
mod redact;
mod reports;
mod schedule;
mod server;
mod simulator;
mod source;
mod spreadsheet;
mod store;
mod sync;
mod table;
mod text;
mod typed_view;

pub use cli::main;

/// Helpers for this crate's own tests and benchmark. This module is not part of the public
/// interface, and changes without notice.
#[doc(hidden)]
pub mod harness {
    pub use crate::simulator::*;
    pub use crate::store::private::{PrivatePostgres, installed_binaries};
}
