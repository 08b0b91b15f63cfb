//! The HTTP side of the daemon: probes, metrics, triggers and the console.

mod access;
mod console;
mod listener;
mod metrics;
mod triggers;

pub use listener::{bind, serve};

use crate::alerts::Deliveries;
use crate::condition::Attention;
use crate::config::Secret;
use crate::schedule::Registry;
use crate::source::Settings;
use crate::store::{Freshness, Purpose, Reader, Store, StoreError};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Of each event, in a status.
pub const ALERTS_SHOWN: i64 = 50;
const STUCK_AFTER: Duration = Duration::from_secs(30);
const QUERY_WITHIN: Duration = Duration::from_secs(3);

pub struct Service {
    store: Store,
    registry: Registry,
    auth_token: RwLock<Option<Secret>>,
    /// Until the database has been reached and the registry has the sources.
    notification_tokens: HashMap<Arc<str>, Secret>,
    is_loopback: bool,
    is_ready: AtomicBool,
    heartbeat_at: Mutex<Instant>,
    recent_notifications: triggers::Recent,
    alert_targets: RwLock<Vec<String>>,
    pub deliveries: Deliveries,
    reclaimable: metrics::Reclaimable,
}

/// What `status --json` and `/api/status` give.
#[derive(Serialize)]
pub struct StatusDocument {
    pub endpoints: Vec<Freshness>,
    #[serde(flatten)]
    pub attention: Attention,
}

impl Service {
    pub fn new(store: Store, registry: Registry, settings: &Settings) -> Self {
        let (config, sources) = (&settings.http, settings.sources.iter());
        let tokens = sources.filter_map(|source| {
            Some((
                source.name.clone(),
                source.connector.notification_token()?.clone(),
            ))
        });
        Self {
            notification_tokens: tokens.collect(),
            store,
            registry,
            auth_token: RwLock::new(config.auth_token.clone()),
            is_loopback: config
                .listen
                .is_none_or(|address| address.ip().is_loopback()),
            is_ready: AtomicBool::new(false),
            heartbeat_at: Mutex::new(Instant::now()),
            recent_notifications: triggers::Recent::default(),
            alert_targets: RwLock::new(settings.alerts.target_names()),
            deliveries: Deliveries::default(),
            reclaimable: metrics::Reclaimable::default(),
        }
    }

    pub fn heartbeat(&self) {
        *self.heartbeat_at.lock() = Instant::now();
    }

    pub fn set_ready(&self) {
        self.is_ready.store(true, Ordering::Relaxed);
    }

    fn is_ready(&self) -> bool {
        self.is_ready.load(Ordering::Relaxed)
    }

    pub fn reconfigure(&self, settings: &Settings) {
        *self.auth_token.write() = settings.http.auth_token.clone();
        *self.alert_targets.write() = settings.alerts.target_names();
    }

    async fn attention(
        &self,
        reader: &mut Reader,
        sources: &[String],
    ) -> Result<Attention, StoreError> {
        let targets = self.alert_targets.read().clone();
        reader.attention(sources, &targets, ALERTS_SHOWN).await
    }

    async fn freshness(&self) -> Result<Vec<Freshness>, StoreError> {
        Ok(self.own(briefly(self.store.freshness()).await?))
    }

    /// Those of this daemon's sources: another deployment may share the database.
    fn own(&self, mut endpoints: Vec<Freshness>) -> Vec<Freshness> {
        endpoints.retain(|endpoint| self.registry.source(&endpoint.source).is_some());
        endpoints
    }
}

async fn briefly<T>(query: impl Future<Output = Result<T, StoreError>>) -> Result<T, StoreError> {
    tokio::time::timeout(QUERY_WITHIN, query).await?
}

impl IntoResponse for StoreError {
    fn into_response(self) -> Response {
        (StatusCode::SERVICE_UNAVAILABLE, format!("{self}\n")).into_response()
    }
}

fn routes(service: Arc<Service>) -> Router {
    let guarded =
        |audience| middleware::from_fn_with_state((service.clone(), audience), access::guard);
    let for_operators = console::routes()
        .route("/api/status", get(status))
        .route("/api/sources/{source}/sync", post(triggers::sync))
        .layer(guarded(access::Audience::Operators));
    for_operators
        .route(
            "/metrics",
            get(metrics::show).layer(guarded(access::Audience::Scrapers)),
        )
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/notifications/{source}", post(triggers::notification))
        .fallback(console::not_found)
        .with_state(service)
}

async fn health(State(service): State<Arc<Service>>) -> (StatusCode, &'static str) {
    if service.heartbeat_at.lock().elapsed() > STUCK_AFTER {
        return (StatusCode::SERVICE_UNAVAILABLE, "the main loop is stuck\n");
    }
    (StatusCode::OK, "ok\n")
}

/// Open to all, so it says no more than this.
async fn readiness(State(service): State<Arc<Service>>) -> (StatusCode, &'static str) {
    if service.is_ready() && briefly(service.store.ping()).await.is_ok() {
        return (StatusCode::OK, "ok\n");
    }
    (
        StatusCode::SERVICE_UNAVAILABLE,
        "the database cannot be reached, or cannot be written to\n",
    )
}

async fn status(State(service): State<Arc<Service>>) -> Result<Json<StatusDocument>, StoreError> {
    let endpoints = service.freshness().await?;
    let mut reader = service.store.reader(Purpose::Page).await?;
    let attention = service
        .attention(&mut reader, &Freshness::sources(&endpoints))
        .await?;
    reader.finish().await;
    Ok(Json(StatusDocument {
        endpoints,
        attention,
    }))
}
