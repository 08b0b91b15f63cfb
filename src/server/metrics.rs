//! `/metrics`. States come from the database, so every replica reports the same; counters are this
//! process's own. Each family is built, written and dropped in turn, to keep a scrape of hundreds
//! of sources small.

use super::Service;
use crate::fault::TokenFault;
use crate::http::{Meter, RequestOutcome};
use crate::store::{Freshness, State as Health};
use crate::sync::SourceState;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use chrono::{DateTime, Utc};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{TEXT_FORMAT, TextEncoder};
use std::sync::Arc;
use strum::IntoEnumIterator;

type Sample<'a> = (Vec<(&'static str, &'a str)>, f64);

/// One endpoint's samples, by the value of a third label.
type Parts = Vec<(&'static str, f64)>;

#[derive(Default)]
struct Exposition(String);

pub async fn show(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let mut out = Exposition::default();
    let freshness = service.freshness().await;
    out.family("build_info", "The running version.", [(vec![("version", env!("CARGO_PKG_VERSION"))], 1.0)]);
    out.family("database_up", "Whether the database answered this scrape.", [(vec![], flag(freshness.is_ok()))]);
    let freshness = freshness.unwrap_or_default();
    out.endpoint_states(&freshness);
    out.source_states(&freshness);
    out.counters(&service.registry.sources());
    ([(CONTENT_TYPE, TEXT_FORMAT)], out.0)
}

impl Exposition {
    fn endpoint_states(&mut self, endpoints: &[Freshness]) {
        let mut each = |name, help, value: &dyn Fn(&Freshness) -> Option<f64>| {
            let samples = endpoints
                .iter()
                .filter_map(|e| Some((vec![("source", &*e.source), ("endpoint", &*e.endpoint)], value(e)?)));
            self.family(name, help, samples);
        };
        each("last_success_timestamp_seconds", "When the last successful run committed; 0 if none has.", &|e| {
            (e.state != Health::Unavailable).then(|| e.last_success_at.map_or(0.0, seconds))
        });
        each("read_timestamp_seconds", "When the committed data was read.", &|e| e.read_at.map(seconds));
        each("full_due_timestamp_seconds", "When the next full read must have ended.", &|e| {
            e.full_due_by.filter(|_| e.state != Health::Unavailable).map(seconds)
        });
        each("due_timestamp_seconds", "The first scheduled turn after the data was read.", &|e| {
            e.due_at.filter(|_| e.state != Health::Unavailable).map(seconds)
        });
        each("last_run_duration_seconds", "How long the last run took.", &|e| e.last_duration_seconds);
        each("rows", "Mirrored rows.", &|e| e.row_count.map(|rows| rows as f64));
        each("failing", "Whether the last run, or the last full run, failed.", &|e| {
            Some(flag(e.state == Health::Failing))
        });
        each("unavailable", "Whether the account lacks this endpoint.", &|e| {
            Some(flag(e.state == Health::Unavailable))
        });
        each("unsettled", "Whether a repair is outstanding.", &|e| Some(flag(e.settled == Some(false))));
        each("corrected_rows", "Rows that the last full run put right although deltas should have.", &|e| {
            Some(e.corrected as f64)
        });
        each("held", "Whether a mass removal is being held.", &|e| Some(flag(e.held)));
    }

    fn source_states(&mut self, endpoints: &[Freshness]) {
        let sources = || endpoints.chunk_by(|a, b| a.source == b.source).filter_map(<[Freshness]>::first);
        let mut each = |name: &str, help: &str, value: &dyn Fn(&Freshness) -> Option<f64>| {
            self.family(name, help, sources().filter_map(|e| Some((vec![("source", &*e.source)], value(e)?))));
        };
        each("token_expiry_timestamp_seconds", "When the token runs out.", &|e| e.token_expires_at.map(seconds));
        each("paused", "Whether upstream's Retry-After is in force.", &|e| Some(flag(e.paused_until.is_some())));
        for fault in TokenFault::iter().map(<&str>::from) {
            each(&format!("token_{fault}"), &format!("Whether upstream refuses the token as {fault}."), &|e| {
                Some(flag(e.token_fault.as_deref() == Some(fault)))
            });
        }
    }

    fn counters(&mut self, sources: &[Arc<SourceState>]) {
        let meters = || {
            sources.iter().flat_map(|source| source.meters().map(move |(endpoint, meter)| (source, endpoint, meter)))
        };
        let mut each = |name, help, value: &dyn Fn(&Meter) -> f64| {
            let samples = meters().map(|(source, endpoint, meter)| {
                (vec![("source", &**source.name()), ("endpoint", endpoint)], value(meter))
            });
            self.family(name, help, samples);
        };
        each("retries_total", "Requests sent again after a passing fault.", &|meter| meter.retries() as f64);
        each("throttled_seconds_total", "Time that requests waited for the rate limit or a pause.", &|meter| {
            meter.throttled().as_secs_f64()
        });
        each("requests_in_flight", "Requests awaiting their reply.", &|meter| meter.in_flight() as f64);

        let mut split = |name, help, label, values: &dyn Fn(&SourceState, &str, &Meter) -> Parts| {
            let samples = meters().flat_map(|(source, endpoint, meter)| {
                let parts = values(source, endpoint, meter).into_iter();
                parts.map(move |(part, value)| {
                    (vec![("source", &**source.name()), ("endpoint", endpoint), (label, part)], value)
                })
            });
            self.family(name, help, samples);
        };
        split("requests_total", "Requests to upstream.", "outcome", &|_, _, meter| {
            RequestOutcome::iter().map(|outcome| (outcome.into(), meter.requests(outcome) as f64)).collect()
        });
        split("runs_total", "Finished runs.", "outcome", &|source, endpoint, _| {
            let totals = source.definition.endpoint(endpoint).map(|_| source.totals(endpoint));
            totals
                .iter()
                .flat_map(|totals| [("success", totals.succeeded as f64), ("failed", totals.failed as f64)])
                .collect()
        });
        split("rows_changed_total", "Rows written.", "op", &|source, endpoint, _| {
            let changes = source.definition.endpoint(endpoint).map(|_| source.totals(endpoint).changes);
            let parts =
                changes.iter().flat_map(|c| [("insert", c.inserted), ("update", c.updated), ("delete", c.deleted)]);
            parts.map(|(op, rows)| (op, rows as f64)).collect()
        });
    }

    fn family<'a>(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample<'a>>) {
        let is_counter = name.ends_with("_total");
        let metrics = samples.into_iter().map(|(labels, value)| {
            let labels = labels.into_iter().map(|(name, value)| {
                let mut label = LabelPair::default();
                label.set_name(name.to_owned());
                label.set_value(value.to_owned());
                label
            });
            let mut metric = Metric::from_label(labels.collect());
            if is_counter {
                let mut counter = Counter::default();
                counter.set_value(value);
                metric.set_counter(counter);
            } else {
                let mut gauge = Gauge::default();
                gauge.set_value(value);
                metric.set_gauge(gauge);
            }
            metric
        });
        let mut family = MetricFamily::default();
        family.set_name(format!("pagemirror_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
        family.set_metric(metrics.collect());
        // Its one error is a family without samples, which is rightly left out.
        TextEncoder::new().encode_utf8(&[family], &mut self.0).ok();
    }
}

fn flag(is_set: bool) -> f64 {
    f64::from(u8::from(is_set))
}

fn seconds(instant: DateTime<Utc>) -> f64 {
    instant.timestamp_millis() as f64 / 1000.0
}
