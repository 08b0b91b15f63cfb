//! The one clock. Replicas, and one host after a bad time sync, disagree about the time, so what is
//! due, fresh or expired goes by the database's. Between readings it runs on the monotonic clock.

use chrono::{DateTime, TimeDelta, Utc};
use std::sync::LazyLock;
use std::time::Instant;
use tokio::sync::watch;

/// A reading this far from the expected one is a jump, and not a slow reply.
const JUMP: TimeDelta = TimeDelta::seconds(2);
/// A past event that is stored with a time later than this from now is not believed.
const SKEW: TimeDelta = TimeDelta::minutes(1);

/// The database's time, and when it was read.
type Reading = (DateTime<Utc>, Instant);

/// The latest. Only a jump is announced.
static READING: LazyLock<watch::Sender<Option<Reading>>> =
    LazyLock::new(|| watch::Sender::new(None));

/// The host's own time, until the database has been asked.
pub fn now() -> DateTime<Utc> {
    READING
        .borrow()
        .map_or_else(Utc::now, |(time, at)| time + at.elapsed())
}

/// The time of an instant in this process.
pub fn at(instant: Instant) -> DateTime<Utc> {
    now() - instant.elapsed()
}

/// Takes a reading that has just arrived. It is never ahead of the database, so whatever is due by
/// this clock is due by that one.
pub fn set(time: DateTime<Utc>) {
    let has_jumped = (time - now()).abs() > JUMP;
    READING.send_if_modified(|reading| {
        *reading = Some((time, Instant::now()));
        has_jumped
    });
}

/// Resolves at the first jump after it was called.
pub fn next_jump() -> impl Future<Output = ()> {
    let mut readings = READING.subscribe();
    async move { drop(readings.changed().await) }
}

pub fn believed(past_event: Option<DateTime<Utc>>) -> Option<DateTime<Utc>> {
    past_event.filter(|time| *time <= now() + SKEW)
}
