//! Keeps an exact, fresh copy of Apple's Apps and Books data in Postgres.
//!
//! The product is the `pagemirror` command. Inside it, data flows one way:
//!
//! ```text
//! cli, server, schedule → sync ─→ plan                      what to ask next, and what is proved
//!                           ├───→ source → paging → http    fetch
//!                           └───→ store                     stage, then commit
//! ```

mod alerts;
mod cli;
mod clock;
mod condition;
mod config;
mod daemon;
mod fault;
mod http;
mod licences;
mod paging;
mod plan;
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

/// For this crate's own tests and benchmark. No part of the interface: it changes without notice.
#[doc(hidden)]
pub mod harness {
    pub use crate::simulator::*;
    pub use crate::store::private::{PrivatePostgres, installed_binaries};
}
