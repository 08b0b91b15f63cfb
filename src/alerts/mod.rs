//! Word for a person. Alerts are state: each target is sent the difference between the conditions
//! that hold and those that it has been told of, so replicas, restarts and outages are no special cases.

mod courier;
mod email;
mod formats;
mod refusal;
mod watch;
pub mod wording;

pub use courier::{Courier, Deliveries};
pub use watch::{send_due, watch};
