//! Writes the mirror to a `pg_dump` archive, and loads such an archive again.
//!
//! A restore takes only rows, counters and grants from the archive. The tables come from our own
//! migrations, and everything happens in one transaction on our own connection. Letting
//! `pg_restore` connect would be simpler, but it could not fill tables that a user's view depends
//! on, and its work would be committed before the migrations had run. The price is that a user's
//! own tables and views in the archive are named, and not restored.

mod archive;
mod dump;
mod error;
mod grants;
mod load;
mod objects;
mod pending_file;
mod programs;
mod restore;
mod scratch;

pub use error::BackupError;
pub use restore::Restored;
