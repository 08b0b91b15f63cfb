//! The daemon's HTTP server: health checks, metrics, triggers and the console.

mod access;
mod console;
mod listener;
mod metrics;
mod slow_answer;
mod triggers;

pub use listener::{bind, serve};

use crate::alerts::DeliveryCounts;
use crate::condition::Attention;
use crate::config::{ListenAddress, Secret};
use crate::freshness::Freshness;
use crate::licences::withheld::{self, LocationWarning};
use crate::schedule::SourceRegistry;
use crate::source::ParsedConfig;
use crate::store::{ReadPurpose, Snapshot, Store, StoreError};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use slow_answer::SlowAnswer;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// How many alerts of each event a status lists.
pub const MAX_ALERTS_PER_EVENT: i64 = 50;
/// `/healthz` fails if the daemon's main loop has given no heartbeat for this long.
const STUCK_AFTER: Duration = Duration::from_secs(30);
/// How long a handler waits for a query that should be quick.
const QUERY_TIMEOUT: Duration = Duration::from_secs(3);

/// The state that all request handlers share.
pub struct Service {
    store: Store,
    registry: SourceRegistry,
    auth_token: RwLock<Option<Secret>>,
    /// Each source's notification token at start-up. These are used only until the database has
    /// been reached and the registry has the sources.
    notification_tokens: HashMap<Arc<str>, Secret>,
    /// Whether the server listens on a loopback address.
    is_loopback: bool,
    is_ready: AtomicBool,
    heartbeat_at: Mutex<Instant>,
    recent_notifications: triggers::RecentNotifications,
    /// The names of the configured alert targets.
    alert_targets: RwLock<Vec<String>>,
    pub deliveries: DeliveryCounts,
    reclaimable: metrics::ReclaimableCache,
    location_warnings: SlowAnswer<Vec<String>, Vec<LocationWarning>>,
}

/// The JSON that `status --json` prints and `/api/status` returns.
#[derive(Default, Serialize)]
pub struct StatusDocument {
    pub endpoints: Vec<Freshness>,
    #[serde(flatten)]
    pub attention: Attention,
    pub warnings: Vec<LocationWarning>,
}

impl Service {
    pub fn new(store: Store, registry: SourceRegistry, settings: &ParsedConfig) -> Self {
        let config = &settings.http;
        let tokens = settings.sources.iter().filter_map(|source| {
            let token = source.connector.notification_token()?;
            Some((source.name.clone(), token.clone()))
        });
        Self {
            notification_tokens: tokens.collect(),
            store,
            registry,
            auth_token: RwLock::new(config.auth_token.clone()),
            is_loopback: config.listen.is_none_or(ListenAddress::is_loopback),
            is_ready: AtomicBool::new(false),
            heartbeat_at: Mutex::new(Instant::now()),
            recent_notifications: triggers::RecentNotifications::default(),
            alert_targets: RwLock::new(settings.alerts.target_names()),
            deliveries: DeliveryCounts::default(),
            reclaimable: metrics::ReclaimableCache::default(),
            location_warnings: SlowAnswer::default(),
        }
    }

    /// Records that the daemon's main loop is still running, for `/healthz`.
    pub fn heartbeat(&self) {
        *self.heartbeat_at.lock() = Instant::now();
    }

    pub fn set_ready(&self) {
        self.is_ready.store(true, Ordering::Relaxed);
    }

    fn is_ready(&self) -> bool {
        self.is_ready.load(Ordering::Relaxed)
    }

    /// Applies the settings that a reload of the config can change.
    pub fn reconfigure(&self, settings: &ParsedConfig) {
        *self.auth_token.write() = settings.http.auth_token.clone();
        *self.alert_targets.write() = settings.alerts.target_names();
    }

    /// Reads the firing alerts of these sources, and the alert targets that are failing.
    async fn attention(
        &self,
        snapshot: &mut Snapshot,
        sources: &[String],
    ) -> Result<Attention, StoreError> {
        let targets = self.alert_targets.read().clone();
        snapshot
            .attention(sources, &targets, MAX_ALERTS_PER_EVENT)
            .await
    }

    /// Reads the warnings of those of the `sources` that are locations. On a large mirror, they can
    /// be some seconds old.
    async fn location_warnings(
        &self,
        snapshot: &mut Snapshot,
        sources: &[String],
    ) -> Result<Vec<LocationWarning>, StoreError> {
        self.location_warnings
            .get(sources.to_vec(), withheld::read(snapshot, sources))
            .await
    }

    /// Reads the freshness of the endpoints of this daemon's sources.
    async fn freshness(&self) -> Result<Vec<Freshness>, StoreError> {
        let endpoints = with_query_timeout(Freshness::read_all(&self.store)).await?;
        Ok(self.retain_own_sources(endpoints))
    }

    /// Keeps only this daemon's endpoints, because another deployment may share the database.
    fn retain_own_sources(&self, mut endpoints: Vec<Freshness>) -> Vec<Freshness> {
        endpoints.retain(|endpoint| self.registry.source(&endpoint.source).is_some());
        endpoints
    }
}

/// Runs a query, and fails if it takes longer than [`QUERY_TIMEOUT`].
async fn with_query_timeout<T>(
    query: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(QUERY_TIMEOUT, query).await?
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

/// Answers `/readyz`. Anyone may request it, so the reply gives no details of an error.
async fn readiness(State(service): State<Arc<Service>>) -> (StatusCode, &'static str) {
    if service.is_ready() && with_query_timeout(service.store.ping()).await.is_ok() {
        return (StatusCode::OK, "ok\n");
    }
    (
        StatusCode::SERVICE_UNAVAILABLE,
        "the database cannot be reached, or cannot be written to\n",
    )
}

async fn status(State(service): State<Arc<Service>>) -> Result<Json<StatusDocument>, StoreError> {
    let endpoints = service.freshness().await?;
    let mut snapshot = service.store.snapshot(ReadPurpose::Page).await?;
    let sources = Freshness::source_names(&endpoints);
    let attention = service.attention(&mut snapshot, &sources).await?;
    let warnings = service.location_warnings(&mut snapshot, &sources).await?;
    snapshot.finish().await;
    Ok(Json(StatusDocument {
        endpoints,
        attention,
        warnings,
    }))
}
