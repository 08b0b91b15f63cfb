//! Notifies people of the conditions that need them, by chat, webhook or email.
//!
//! Alerts are state, and not a queue of events. Each target is sent the difference between the
//! conditions that hold and the conditions that it was last notified of.
//!
//! A lock for each target, and the table `mirror.told_alerts`, keep replicas and restarts from
//! repeating a message. A message can still be repeated if nobody knows whether it arrived, as
//! after a crash or a timeout.

mod email;
mod error;
mod formats;
mod sender;
mod watch;
pub mod wording;

pub use email::{Mailer, OutgoingMail, start_mail};
pub use error::DeliveryError;
pub use sender::{AlertSender, DeliveryCounts};
pub use watch::{send_unsent_now, watch};
