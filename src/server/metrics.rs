//! `/metrics`. States come from the database, so every replica reports the same; counters are this
//! process's own. Each family is built, written and dropped in turn, to keep a scrape of hundreds
//! of sources small.

use super::{Service, briefly};
use crate::config::Event;
use crate::fault::TokenFault;
use crate::http::{Meter, RequestOutcome};
use crate::licences::{self, reclaim};
use crate::store::{Freshness, Purpose, State as Health, Store, StoreError};
use crate::sync::SourceState;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use chrono::{DateTime, Utc};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{TEXT_FORMAT, TextEncoder};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;
use strum::IntoEnumIterator;

type Sample<'a> = (Vec<(&'static str, &'a str)>, f64);

/// One endpoint's samples, by the value of a third label.
type Parts = Vec<(&'static str, f64)>;

#[derive(Default)]
struct Exposition(String);

/// The licences to take back, by source, and when they are counted again. Counting takes at most a twentieth of the time.
#[derive(Default)]
pub struct Reclaimable(tokio::sync::Mutex<(BTreeMap<String, i64>, Option<Instant>)>);

impl Reclaimable {
    async fn counts(&self, store: &Store) -> Result<BTreeMap<String, i64>, StoreError> {
        let (mut known, began) = (self.0.lock().await, Instant::now());
        if known.1.is_none_or(|until| until <= began) {
            let mut reader = store.reader(Purpose::Page).await?;
            *known = (
                reclaim::count_by_source(&mut reader).await?,
                Some(began + began.elapsed() * 20),
            );
            reader.finish().await;
        }
        Ok(known.0.clone())
    }
}

pub async fn show(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let mut out = Exposition::default();
    let freshness = service.freshness().await;
    out.family(
        "build_info",
        "The running version.",
        [(vec![("version", env!("CARGO_PKG_VERSION"))], 1.0)],
    );
    out.family(
        "database_up",
        "Whether the database answered this scrape.",
        [(vec![], flag(freshness.is_ok()))],
    );
    if let Ok(freshness) = &freshness {
        out.conditions(&service, freshness).await;
    }
    out.deliveries(&service);
    let freshness = freshness.unwrap_or_default();
    out.endpoint_states(&freshness);
    out.source_states(&freshness);
    out.counters(&service.registry.sources());
    ([(CONTENT_TYPE, TEXT_FORMAT)], out.0)
}

impl Exposition {
    fn endpoint_states(&mut self, endpoints: &[Freshness]) {
        let mut each = |name, help, value: &dyn Fn(&Freshness) -> Option<f64>| {
            let samples = endpoints.iter().filter_map(|e| {
                Some((
                    vec![("source", &*e.source), ("endpoint", &*e.endpoint)],
                    value(e)?,
                ))
            });
            self.family(name, help, samples);
        };
        each(
            "last_success_timestamp_seconds",
            "When the last successful run committed; 0 if none has.",
            &|e| (e.state != Health::Unavailable).then(|| e.last_success_at.map_or(0.0, seconds)),
        );
        each(
            "read_timestamp_seconds",
            "When the committed data was read.",
            &|e| e.read_at.map(seconds),
        );
        each(
            "full_due_timestamp_seconds",
            "When the next full read must have ended.",
            &|e| {
                e.full_due_by
                    .filter(|_| e.state != Health::Unavailable)
                    .map(seconds)
            },
        );
        each(
            "due_timestamp_seconds",
            "The first scheduled turn after the data was read.",
            &|e| {
                e.due_at
                    .filter(|_| e.state != Health::Unavailable)
                    .map(seconds)
            },
        );
        each(
            "last_run_duration_seconds",
            "How long the last run took.",
            &|e| e.last_duration_seconds,
        );
        each("rows", "Mirrored rows.", &|e| {
            e.row_count.map(|rows| rows as f64)
        });
        each(
            "failing",
            "Whether the last run, or the last full run, failed.",
            &|e| Some(flag(e.state == Health::Failing)),
        );
        each(
            "unavailable",
            "Whether the account lacks this endpoint.",
            &|e| Some(flag(e.state == Health::Unavailable)),
        );
        each("unsettled", "Whether a repair is outstanding.", &|e| {
            Some(flag(e.settled == Some(false)))
        });
        each(
            "corrected_rows",
            "Rows that the last full run put right although deltas should have.",
            &|e| Some(e.corrected as f64),
        );
        each("held", "Whether a mass removal is being held.", &|e| {
            Some(flag(e.held))
        });
    }

    fn source_states(&mut self, endpoints: &[Freshness]) {
        let sources = || {
            endpoints
                .chunk_by(|a, b| a.source == b.source)
                .filter_map(<[Freshness]>::first)
        };
        let mut each = |name: &str, help: &str, value: &dyn Fn(&Freshness) -> Option<f64>| {
            self.family(
                name,
                help,
                sources().filter_map(|e| Some((vec![("source", &*e.source)], value(e)?))),
            );
        };
        each(
            "token_expiry_timestamp_seconds",
            "When the token runs out.",
            &|e| e.token_expires_at.map(seconds),
        );
        each(
            "paused",
            "Whether upstream's Retry-After is in force.",
            &|e| Some(flag(e.paused_until.is_some())),
        );
        for fault in TokenFault::iter().map(<&str>::from) {
            each(
                &format!("token_{fault}"),
                &format!("Whether upstream refuses the token as {fault}."),
                &|e| Some(flag(e.token_fault.as_deref() == Some(fault))),
            );
        }
    }

    /// What cannot be had in time is left out.
    async fn conditions(&mut self, service: &Service, endpoints: &[Freshness]) {
        let store = &service.store;
        let locations = endpoints
            .iter()
            .filter(|it| it.kind == licences::KIND && it.endpoint == "assets");
        if let Ok(mut counts) = briefly(store.count_alerts()).await {
            counts.retain(|(source, ..)| service.registry.source(source).is_some());
            let samples = counts.iter().map(|(source, event, count)| {
                (vec![("source", &**source), ("event", event)], *count as f64)
            });
            self.family("alerts_firing", "Conditions that need a person.", samples);
            for (name, help, event) in [
                (
                    "assets_running_low",
                    "Assets with a tenth or less of their licences left.",
                    Event::LicensesLow,
                ),
                (
                    "assets_none_left",
                    "Assets with no licence left.",
                    Event::LicensesNoneLeft,
                ),
            ] {
                let own = counts
                    .iter()
                    .filter(|(_, name, _)| name == <&str>::from(event));
                self.by_location(
                    name,
                    help,
                    locations.clone(),
                    &own.map(|it| (it.0.clone(), it.2)).collect(),
                );
            }
        }
        if let Ok(counts) = briefly(service.reclaimable.counts(store)).await {
            self.by_location(
                "reclaimable_licenses",
                "Licences that can be taken back.",
                locations,
                &counts,
            );
        }
        let targets = service.alert_targets.read().clone();
        if let Ok(failing) = briefly(store.failing_alert_targets()).await {
            let samples = targets
                .iter()
                .map(|target| (vec![("target", &**target)], flag(failing.contains(target))));
            self.family(
                "alert_target_failing",
                "Whether the last message to this target failed.",
                samples,
            );
        }
    }

    fn by_location<'a>(
        &mut self,
        name: &str,
        help: &str,
        locations: impl Iterator<Item = &'a Freshness>,
        counts: &BTreeMap<String, i64>,
    ) {
        let count = |source| counts.get(source).map_or(0.0, |count| *count as f64);
        self.family(
            name,
            help,
            locations.map(|it| (vec![("source", &*it.source)], count(&it.source))),
        );
    }

    fn deliveries(&mut self, service: &Service) {
        let (targets, deliveries) = (service.alert_targets.read(), service.deliveries.lock());
        let samples = targets.iter().flat_map(|target| {
            let counts = ["success", "failed"]
                .into_iter()
                .zip(deliveries.get(target).copied().unwrap_or_default());
            counts.map(move |(outcome, count)| {
                (
                    vec![("target", &**target), ("outcome", outcome)],
                    count as f64,
                )
            })
        });
        self.family(
            "alert_deliveries_total",
            "Attempts to send a message of alerts.",
            samples,
        );
    }

    fn counters(&mut self, sources: &[Arc<SourceState>]) {
        let meters = || {
            sources.iter().flat_map(|source| {
                source
                    .meters()
                    .map(move |(endpoint, meter)| (source, endpoint, meter))
            })
        };
        let mut each = |name, help, value: &dyn Fn(&Meter) -> f64| {
            let samples = meters().map(|(source, endpoint, meter)| {
                (
                    vec![("source", &**source.name()), ("endpoint", endpoint)],
                    value(meter),
                )
            });
            self.family(name, help, samples);
        };
        each(
            "retries_total",
            "Requests sent again after a passing fault.",
            &|meter| meter.retries() as f64,
        );
        each(
            "throttled_seconds_total",
            "Time that requests waited for the rate limit or a pause.",
            &|meter| meter.throttled().as_secs_f64(),
        );
        each(
            "requests_in_flight",
            "Requests awaiting their reply.",
            &|meter| meter.in_flight() as f64,
        );

        let mut split =
            |name, help, label, values: &dyn Fn(&SourceState, &str, &Meter) -> Parts| {
                let samples = meters().flat_map(|(source, endpoint, meter)| {
                    let parts = values(source, endpoint, meter).into_iter();
                    parts.map(move |(part, value)| {
                        (
                            vec![
                                ("source", &**source.name()),
                                ("endpoint", endpoint),
                                (label, part),
                            ],
                            value,
                        )
                    })
                });
                self.family(name, help, samples);
            };
        split(
            "requests_total",
            "Requests to upstream.",
            "outcome",
            &|_, _, meter| {
                RequestOutcome::iter()
                    .map(|outcome| (outcome.into(), meter.requests(outcome) as f64))
                    .collect()
            },
        );
        split(
            "runs_total",
            "Finished runs.",
            "outcome",
            &|source, endpoint, _| {
                let totals = source
                    .definition
                    .endpoint(endpoint)
                    .map(|_| source.totals(endpoint));
                totals
                    .iter()
                    .flat_map(|totals| {
                        [
                            ("success", totals.succeeded as f64),
                            ("failed", totals.failed as f64),
                        ]
                    })
                    .collect()
            },
        );
        split(
            "rows_changed_total",
            "Rows written.",
            "op",
            &|source, endpoint, _| {
                let changes = source
                    .definition
                    .endpoint(endpoint)
                    .map(|_| source.totals(endpoint).changes);
                let parts = changes.iter().flat_map(|c| {
                    [
                        ("insert", c.inserted),
                        ("update", c.updated),
                        ("delete", c.deleted),
                    ]
                });
                parts.map(|(op, rows)| (op, rows as f64)).collect()
            },
        );
    }

    fn family<'a>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = Sample<'a>>,
    ) {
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
        family.set_field_type(if is_counter {
            MetricType::COUNTER
        } else {
            MetricType::GAUGE
        });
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
