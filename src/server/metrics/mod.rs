//! Serves `/metrics` in Prometheus's text format.
//!
//! The states come from the database, so every replica reports the same ones. The counters are this
//! process's own.

mod conditions;
mod counters;
mod exposition;
mod states;

pub use conditions::ReclaimableCache;

use super::Service;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use exposition::{Exposition, Sample, flag};
use prometheus::TEXT_FORMAT;
use std::sync::Arc;

/// Answers a scrape. If the database cannot be reached, the metrics that come from it are left out.
pub async fn show(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let mut out = Exposition::default();
    let freshness = service.freshness().await;

    out.write_family(
        "build_info",
        "The running version.",
        [Sample::new([("version", env!("CARGO_PKG_VERSION"))], 1.0)],
    );
    out.write_family(
        "database_up",
        "Whether the database answered this scrape.",
        [Sample::new([], flag(freshness.is_ok()))],
    );

    if let Ok(endpoints) = &freshness {
        conditions::write_conditions(&mut out, &service, endpoints).await;
    }
    counters::write_deliveries(&mut out, &service);

    let endpoints = freshness.unwrap_or_default();
    states::write_endpoint_times(&mut out, &endpoints);
    states::write_endpoint_states(&mut out, &endpoints);
    states::write_source_states(&mut out, &endpoints);

    let sources = service.registry.sources();
    counters::write_request_counters(&mut out, &sources);
    counters::write_run_counters(&mut out, &sources);

    ([(CONTENT_TYPE, TEXT_FORMAT)], out.into_text())
}
