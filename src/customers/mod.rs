//! Shows each customer only its own data (guarantee 12).
//!
//! A row belongs to its `source`, and a customer is a group of sources. A few views also have columns
//! that come from other sources. `masks` hides those, in the same way for every query over HTTP
//! (`visibility`) and for the views that a reader's Postgres role gets (`sql_access`).

mod masks;
mod sql_access;
mod visibility;

pub use sql_access::SqlAccess;
pub use visibility::limited_to;
