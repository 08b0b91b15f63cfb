//! The metrics that this process counts in memory: alert deliveries, requests, runs and rows.

use super::exposition::{Exposition, Sample};
use crate::http::{RequestMeter, RequestOutcome};
use crate::server::Service;
use crate::sync::SourceState;
use std::sync::Arc;
use strum::IntoEnumIterator;

/// Writes how many of this process's alert messages were delivered to each target, or failed.
pub(super) fn write_deliveries(out: &mut Exposition, service: &Service) {
    let targets = service.alert_targets.read();
    let deliveries = service.deliveries.lock();

    let samples = targets.iter().flat_map(|target| {
        let [succeeded, failed] = deliveries.get(target).copied().unwrap_or_default();
        [("success", succeeded), ("failed", failed)].map(|(outcome, count)| {
            Sample::new([("target", &**target), ("outcome", outcome)], count as f64)
        })
    });
    out.write_family(
        "alert_deliveries_total",
        "Attempts to send an alert message.",
        samples,
    );
}

/// What this process has counted for one endpoint, or for the requests that belong to none.
#[derive(Clone, Copy)]
struct EndpointCounters<'a> {
    source: &'a SourceState,
    endpoint: &'a str,
    meter: &'a RequestMeter,
}

impl<'a> EndpointCounters<'a> {
    fn of_all(sources: &'a [Arc<SourceState>]) -> impl Iterator<Item = Self> {
        sources.iter().flat_map(|source| {
            source.meters().map(move |(endpoint, meter)| Self {
                source,
                endpoint,
                meter,
            })
        })
    }

    /// Returns false for the requests that belong to no endpoint, and so to no run.
    fn has_runs(&self) -> bool {
        self.source.definition.endpoint(self.endpoint).is_some()
    }

    /// Returns a sample with the labels `source` and `endpoint`.
    fn sample(self, value: f64) -> Sample<'a> {
        let source = &**self.source.name();
        Sample::new([("source", source), ("endpoint", self.endpoint)], value)
    }
}

/// Writes the metrics of this process's requests to upstream.
pub(super) fn write_request_counters(out: &mut Exposition, sources: &[Arc<SourceState>]) {
    let mut write = |name, help, value: &dyn Fn(&RequestMeter) -> f64| {
        let samples = EndpointCounters::of_all(sources)
            .map(|counters| counters.sample(value(counters.meter)));
        out.write_family(name, help, samples);
    };
    write(
        "retries_total",
        "Requests sent again after a temporary error.",
        &|meter| meter.retries() as f64,
    );
    write(
        "throttled_seconds_total",
        "Time that requests waited for the rate limit or a pause.",
        &|meter| meter.throttled().as_secs_f64(),
    );
    write(
        "requests_in_flight",
        "Requests awaiting their reply.",
        &|meter| meter.in_flight() as f64,
    );

    let requests = EndpointCounters::of_all(sources).flat_map(|counters| {
        RequestOutcome::iter().map(move |outcome| {
            let count = counters.meter.requests(outcome);
            counters
                .sample(count as f64)
                .with_label("outcome", outcome.into())
        })
    });
    out.write_family("requests_total", "Requests to upstream.", requests);
}

/// Writes the metrics of this process's runs, and of the rows that they wrote.
pub(super) fn write_run_counters(out: &mut Exposition, sources: &[Arc<SourceState>]) {
    let endpoints = || EndpointCounters::of_all(sources).filter(EndpointCounters::has_runs);

    let runs = endpoints().flat_map(|counters| {
        let totals = counters.source.totals(counters.endpoint);
        let by_outcome = [("success", totals.succeeded), ("failed", totals.failed)];
        by_outcome
            .map(|(outcome, runs)| counters.sample(runs as f64).with_label("outcome", outcome))
    });
    out.write_family("runs_total", "Finished runs.", runs);

    let rows = endpoints().flat_map(|counters| {
        let changes = counters.source.totals(counters.endpoint).changes;
        let by_op = [
            ("insert", changes.inserted),
            ("update", changes.updated),
            ("delete", changes.deleted),
        ];
        by_op.map(|(op, rows)| counters.sample(rows as f64).with_label("op", op))
    });
    out.write_family("rows_changed_total", "Rows written.", rows);
}
