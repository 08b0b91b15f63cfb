//! The current time, according to the database.
//!
//! Replicas can disagree about the time, and a host's clock can be wrong after a bad time sync.
//! Whether something is due, fresh or expired is therefore decided by the database's clock. Between
//! two readings of that clock, the time advances with this host's monotonic clock.

use chrono::{DateTime, TimeDelta, Utc};
use std::sync::LazyLock;
use std::time::Instant;
use tokio::sync::watch;

/// A reading that differs from the expected time by more than this means that a clock has jumped.
/// A smaller difference may only be a slow reply.
const JUMP_THRESHOLD: TimeDelta = TimeDelta::seconds(2);
/// How far in the future the stored time of a past event may be before it is ignored.
const MAX_SKEW: TimeDelta = TimeDelta::minutes(1);

#[derive(Clone, Copy)]
struct Reading {
    database_time: DateTime<Utc>,
    received_at: Instant,
}

/// The latest reading of the database's clock. Subscribers are notified only of a jump.
static READING: LazyLock<watch::Sender<Option<Reading>>> =
    LazyLock::new(|| watch::Sender::new(None));

/// Returns the database's time, or the host's time if the database has not been asked yet.
pub fn now() -> DateTime<Utc> {
    match *READING.borrow() {
        Some(reading) => reading.database_time + reading.received_at.elapsed(),
        None => Utc::now(),
    }
}

/// Converts a past instant of this process to the database's time.
pub fn time_of(instant: Instant) -> DateTime<Utc> {
    now() - instant.elapsed()
}

/// Sets the clock to a time that has just arrived from the database.
///
/// The reply took time to arrive, so this clock is not ahead of the database's. Anything that is
/// due by this clock is therefore also due by the database's.
pub fn set_from_database(time: DateTime<Utc>) {
    let has_jumped = (time - now()).abs() > JUMP_THRESHOLD;
    READING.send_if_modified(|reading| {
        *reading = Some(Reading {
            database_time: time,
            received_at: Instant::now(),
        });
        has_jumped
    });
}

/// Returns a future that resolves when the clock first jumps after this call.
pub fn next_jump() -> impl Future<Output = ()> {
    let mut readings = READING.subscribe();
    async move { drop(readings.changed().await) }
}

/// Discards the stored time of a past event if it lies in the future. Such a time was written by a
/// clock that was ahead, and would delay whatever is scheduled from it.
pub fn unless_in_future(past_event: Option<DateTime<Utc>>) -> Option<DateTime<Utc>> {
    past_event.filter(|time| *time <= now() + MAX_SKEW)
}
