//! The daemon's HTTP server: health checks, metrics, triggers and the console.

mod access;
mod console;
mod listener;
mod metrics;
mod slow_answer;
mod triggers;
mod viewer;

pub use listener::{bind, serve};
pub use viewer::MAX_ALERTS_PER_EVENT;

use crate::alerts::DeliveryCounts;
use crate::condition::{Attention, ReportDelivery};
use crate::config::{ConfigError, Customer, ListenAddress, Reader, Secret};
use crate::freshness::Freshness;
use crate::licences::withheld::LocationWarning;
use crate::reports;
use crate::schedule::SourceRegistry;
use crate::source::ParsedConfig;
use crate::store::{DeliveryKey, Store, StoreError};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Router, middleware};
use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use slow_answer::SlowAnswer;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// `/healthz` fails if the daemon's main loop has given no heartbeat for this long.
const STUCK_AFTER: Duration = Duration::from_secs(30);
/// How long a handler waits for a query that should be quick.
const QUERY_TIMEOUT: Duration = Duration::from_secs(3);

/// The state that all request handlers share.
pub struct Service {
    store: Store,
    registry: SourceRegistry,
    people: RwLock<Arc<People>>,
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
    report_keys: RwLock<Vec<DeliveryKey>>,
    /// Why the last reload of the config failed, if it did.
    reload_error: RwLock<Option<String>>,
    pub deliveries: DeliveryCounts,
    reclaimable: metrics::ReclaimableCache,
    location_warnings: SlowAnswer<Vec<String>, Vec<LocationWarning>>,
}

/// Who may log in, and which customers there are.
struct People {
    operators_token: Option<Secret>,
    readers: Vec<Arc<Reader>>,
    customers: Arc<[Arc<Customer>]>,
}

impl People {
    fn of(settings: &ParsedConfig) -> Arc<Self> {
        Arc::new(Self {
            operators_token: settings.http.auth_token.clone(),
            readers: settings.readers.clone(),
            customers: settings.customers.clone().into(),
        })
    }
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
            people: RwLock::new(People::of(settings)),
            is_loopback: config.listen.is_none_or(ListenAddress::is_loopback),
            is_ready: AtomicBool::new(false),
            heartbeat_at: Mutex::new(Instant::now()),
            recent_notifications: triggers::RecentNotifications::default(),
            alert_targets: RwLock::new(settings.alerts.target_names()),
            report_keys: RwLock::new(reports::delivery_keys(settings)),
            reload_error: RwLock::default(),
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
        *self.people.write() = People::of(settings);
        *self.alert_targets.write() = settings.alerts.target_names();
        *self.report_keys.write() = reports::delivery_keys(settings);
        *self.reload_error.write() = None;
    }

    pub fn record_failed_reload(&self, error: &ConfigError) {
        *self.reload_error.write() = Some(error.to_string());
    }

    async fn report_deliveries(&self) -> Result<Vec<ReportDelivery>, StoreError> {
        let keys = self.report_keys.read().clone();
        with_query_timeout(self.store.report_deliveries(&keys)).await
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
    console::routes()
        .layer(guarded(access::Audience::Readers))
        .route(
            "/api/sources/{source}/sync",
            post(triggers::sync).layer(guarded(access::Audience::Operators)),
        )
        .route("/login", get(access::log_in))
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
