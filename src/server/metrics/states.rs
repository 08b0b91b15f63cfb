//! The metrics that come from `mirror.freshness`: the state of each endpoint and source.

use super::exposition::{Exposition, Sample, flag};
use crate::fault::TokenFault;
use crate::freshness::{Freshness, FreshnessState};
use chrono::{DateTime, Utc};
use strum::IntoEnumIterator;

/// Writes when each endpoint was read, when it is next due, and how long its last run took.
pub(super) fn write_endpoint_times(out: &mut Exposition, endpoints: &[Freshness]) {
    let mut write =
        |name, help, value: ValueOf<'_>| write_by_endpoint(out, name, help, endpoints, value);
    // An unavailable endpoint is not expected to succeed, so it must not look overdue.
    let if_available =
        |row: &Freshness, value: f64| (row.state != FreshnessState::Unavailable).then_some(value);

    write(
        "last_success_timestamp_seconds",
        "When the last successful run committed; 0 if none has.",
        &|row| if_available(row, row.last_success_at.map_or(0.0, unix_seconds)),
    );
    write(
        "read_timestamp_seconds",
        "When the committed data was read.",
        &|row| row.read_at.map(unix_seconds),
    );
    write(
        "full_due_timestamp_seconds",
        "The time by which the next full read must have finished.",
        &|row| if_available(row, unix_seconds(row.full_due_by?)),
    );
    write(
        "due_timestamp_seconds",
        "The first scheduled time after the data was read.",
        &|row| if_available(row, unix_seconds(row.due_at?)),
    );
    write(
        "last_run_duration_seconds",
        "How long the last run took.",
        &|row| row.last_duration_seconds,
    );
}

/// Writes each endpoint's number of rows, and whether it has a problem.
pub(super) fn write_endpoint_states(out: &mut Exposition, endpoints: &[Freshness]) {
    let mut write =
        |name, help, value: ValueOf<'_>| write_by_endpoint(out, name, help, endpoints, value);

    write("rows", "Mirrored rows.", &|row| {
        row.row_count.map(|count| count as f64)
    });
    write(
        "failing",
        "Whether the last run, or the last full run, failed.",
        &|row| Some(flag(row.state == FreshnessState::Failing)),
    );
    write(
        "unavailable",
        "Whether upstream does not offer this endpoint to the account.",
        &|row| Some(flag(row.state == FreshnessState::Unavailable)),
    );
    write(
        "unsettled",
        "Whether the mirrored rows are not yet proved to match upstream.",
        &|row| Some(flag(row.settled == Some(false))),
    );
    write(
        "corrected_rows",
        "Rows that the last full run corrected, which deltas should have caught.",
        &|row| Some(row.corrected as f64),
    );
    write("held", "Whether a mass removal is being held.", &|row| {
        Some(flag(row.held))
    });
}

/// Writes the state of each source's token, and whether upstream has paused the source.
pub(super) fn write_source_states(out: &mut Exposition, endpoints: &[Freshness]) {
    let mut write = |name: &str, help: &str, value: ValueOf<'_>| {
        // These columns are the same for all of a source's endpoints, so the first row will do.
        let first_rows = endpoints
            .chunk_by(|a, b| a.source == b.source)
            .filter_map(<[Freshness]>::first);
        let samples =
            first_rows.filter_map(|row| Some(Sample::new([("source", &*row.source)], value(row)?)));
        out.write_family(name, help, samples);
    };

    write(
        "token_expiry_timestamp_seconds",
        "When the token expires.",
        &|row| row.token_expires_at.map(unix_seconds),
    );
    write(
        "paused",
        "Whether upstream's Retry-After is in force.",
        &|row| Some(flag(row.paused_until.is_some())),
    );
    for fault in TokenFault::iter().map(<&str>::from) {
        write(
            &format!("token_{fault}"),
            &format!("Whether upstream rejects the token as {fault}."),
            &|row| Some(flag(row.token_fault.as_deref() == Some(fault))),
        );
    }
}

/// Works out a metric's value from an endpoint's freshness. `None` leaves the sample out.
type ValueOf<'a> = &'a dyn Fn(&Freshness) -> Option<f64>;

fn write_by_endpoint(
    out: &mut Exposition,
    name: &str,
    help: &str,
    endpoints: &[Freshness],
    value: ValueOf<'_>,
) {
    let samples = endpoints.iter().filter_map(|row| {
        let labels = [("source", &*row.source), ("endpoint", &*row.endpoint)];
        Some(Sample::new(labels, value(row)?))
    });
    out.write_family(name, help, samples);
}

fn unix_seconds(instant: DateTime<Utc>) -> f64 {
    instant.timestamp_millis() as f64 / 1000.0
}
