//! An HTTP server for a simulated API. The server can add latency and faults, and it counts and
//! logs the requests that it receives.

use axum::body::{Body, to_bytes};
use bytes::Bytes;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::{HeaderMap, Request, Response};
use hyper_util::rt::TokioIo;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use serde::Serialize;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

const MAX_REQUEST_BODY_BYTES: usize = 1 << 20;

/// The state and the routes of a simulated API. The server passes it one request at a time.
pub trait SimulatedApi: Send + 'static {
    fn answer(&mut self, request: &ReceivedRequest) -> SimulatedReply;
}

/// A request that the server has received.
#[derive(Debug, Clone)]
pub struct ReceivedRequest {
    pub method: String,
    pub path: String,
    pub query: Vec<(String, String)>,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// When the request arrived.
    pub received_at: Instant,
}

/// A reply for the server to send.
#[derive(Debug, Clone)]
pub struct SimulatedReply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Bytes,
}

/// A fault that a hook injects into one request.
#[derive(Debug, Clone)]
pub enum InjectedFault {
    /// This reply is sent, and the API never sees the request.
    Reply(SimulatedReply),
    /// The connection closes without a reply.
    Reset,
    /// The connection closes halfway through the body.
    CutBody,
    /// The request is not answered until the token is cancelled.
    Hold(CancellationToken),
}

type Hook<A> = Box<dyn FnMut(&ReceivedRequest, &mut A) -> Option<InjectedFault> + Send>;

/// The state that the server's handle shares with the tasks that serve requests.
struct ServerState<A> {
    api: A,
    hook: Option<Hook<A>>,
    /// The shortest time between the arrival of a request and its reply.
    latency: Duration,
    /// The request log. It is off until a caller starts it, because it grows without limit.
    log: Option<Vec<ReceivedRequest>>,
    request_count: u64,
    in_flight: usize,
    peak_in_flight: usize,
}

/// A running server for the API `A`. The server stops when this handle is dropped.
pub struct Loopback<A> {
    address: SocketAddr,
    shared: Arc<Mutex<ServerState<A>>>,
    _server: AbortOnDropHandle<()>,
}

impl ReceivedRequest {
    /// Returns the first value of a query parameter.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.query
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| value.as_str())
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

impl SimulatedReply {
    pub fn raw(status: u16, body: impl Into<Bytes>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.into(),
        }
    }

    pub fn json(status: u16, body: &impl Serialize) -> Self {
        Self::raw(status, serde_json::to_vec(body).unwrap_or_default())
            .with_header("content-type", "application/json")
    }

    pub fn with_header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }
}

impl<A: SimulatedApi> Loopback<A> {
    /// Starts a server on a free port of 127.0.0.1.
    pub async fn start(api: A) -> io::Result<Self> {
        Self::start_on(([127, 0, 0, 1], 0).into(), api).await
    }

    pub async fn start_on(address: SocketAddr, api: A) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let shared = ServerState {
            api,
            hook: None,
            latency: Duration::ZERO,
            log: None,
            request_count: 0,
            in_flight: 0,
            peak_in_flight: 0,
        };
        let shared = Arc::new(Mutex::new(shared));
        Ok(Self {
            address,
            _server: AbortOnDropHandle::new(tokio::spawn(accept(listener, shared.clone()))),
            shared,
        })
    }

    pub fn origin(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Locks and returns the API's state. No request is answered until the guard is dropped.
    pub fn state(&self) -> MappedMutexGuard<'_, A> {
        MutexGuard::map(self.shared.lock(), |shared| &mut shared.api)
    }

    /// Sets a function that sees each request before it is answered. The hook may change the API's
    /// state, and may return a fault to inject.
    pub fn set_hook(
        &self,
        hook: impl FnMut(&ReceivedRequest, &mut A) -> Option<InjectedFault> + Send + 'static,
    ) {
        self.shared.lock().hook = Some(Box::new(hook));
    }

    pub fn clear_hook(&self) {
        self.shared.lock().hook = None;
    }

    pub fn set_latency(&self, latency: Duration) {
        self.shared.lock().latency = latency;
    }

    /// Starts a new log of requests.
    pub fn record(&self) {
        self.shared.lock().log = Some(Vec::new());
    }

    /// Returns the requests that have arrived since the request log was last started.
    pub fn log(&self) -> Vec<ReceivedRequest> {
        self.shared.lock().log.clone().unwrap_or_default()
    }

    /// Returns how many requests have arrived since the server started.
    pub fn requests(&self) -> u64 {
        self.shared.lock().request_count
    }

    pub fn in_flight(&self) -> usize {
        self.shared.lock().in_flight
    }

    pub fn peak_in_flight(&self) -> usize {
        self.shared.lock().peak_in_flight
    }
}

async fn accept<A: SimulatedApi>(listener: TcpListener, shared: Arc<Mutex<ServerState<A>>>) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            continue;
        };
        stream.set_nodelay(true).ok();
        let shared = shared.clone();
        let service = hyper::service::service_fn(move |request| respond(request, shared.clone()));
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        while connections.try_join_next().is_some() {}
    }
}

/// Counts a request as in flight until it is answered or its connection closes.
struct InFlightGuard<A> {
    shared: Arc<Mutex<ServerState<A>>>,
}

impl<A> Drop for InFlightGuard<A> {
    fn drop(&mut self) {
        self.shared.lock().in_flight -= 1;
    }
}

impl<A> ServerState<A> {
    /// Counts and logs a request, and shows it to the hook. Returns the fault to inject, if any.
    fn register(&mut self, request: &ReceivedRequest) -> Option<InjectedFault> {
        self.request_count += 1;
        self.in_flight += 1;
        self.peak_in_flight = self.peak_in_flight.max(self.in_flight);
        if let Some(log) = &mut self.log {
            log.push(request.clone());
        }

        let hook = self.hook.as_mut()?;
        hook(request, &mut self.api)
    }
}

async fn respond<A: SimulatedApi>(
    incoming: Request<Incoming>,
    shared: Arc<Mutex<ServerState<A>>>,
) -> io::Result<Response<Body>> {
    let request = read_request(incoming).await?;
    let (interference, latency) = {
        let mut state = shared.lock();
        let interference = state.register(&request);
        (interference, state.latency)
    };
    let _in_flight = InFlightGuard {
        shared: shared.clone(),
    };

    if let Some(InjectedFault::Hold(release)) = &interference {
        release.cancelled().await;
    }
    let reply = match &interference {
        Some(InjectedFault::Reset) => return Err(io::ErrorKind::ConnectionReset.into()),
        Some(InjectedFault::Reply(reply)) => reply.clone(),
        _ => shared.lock().api.answer(&request),
    };

    if !latency.is_zero() {
        tokio::time::sleep_until((request.received_at + latency).into()).await;
    }
    build_response(reply, interference)
}

async fn read_request(incoming: Request<Incoming>) -> io::Result<ReceivedRequest> {
    let at = Instant::now();
    let (head, body) = incoming.into_parts();
    let body = to_bytes(Body::new(body), MAX_REQUEST_BODY_BYTES)
        .await
        .map_err(io::Error::other)?;

    let query = head.uri.query().unwrap_or_default();
    Ok(ReceivedRequest {
        received_at: at,
        method: head.method.to_string(),
        path: head.uri.path().to_owned(),
        query: url::form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect(),
        body,
        headers: head.headers,
    })
}

fn build_response(
    reply: SimulatedReply,
    interference: Option<InjectedFault>,
) -> io::Result<Response<Body>> {
    let mut response = Response::builder().status(reply.status);
    for (name, value) in &reply.headers {
        response = response.header(*name, value);
    }

    let body = if matches!(interference, Some(InjectedFault::CutBody)) {
        // The header promises the whole body, but the stream ends after half of it.
        response = response.header("content-length", reply.body.len());
        let half = reply.body.slice(..reply.body.len() / 2);
        Body::from_stream(futures_util::stream::iter([Ok::<_, io::Error>(half)]))
    } else {
        Body::from(reply.body)
    };
    response.body(body).map_err(io::Error::other)
}
