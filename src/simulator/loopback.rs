//! An HTTP server around a stateful API. It adds latency and faults, and watches how it is used.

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

pub trait Api: Send + 'static {
    fn answer(&mut self, asked: &Asked) -> Answer;
}

#[derive(Debug, Clone)]
pub struct Asked {
    pub method: String,
    pub path: String,
    pub query: Vec<(String, String)>,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub at: Instant,
}

#[derive(Debug, Clone)]
pub struct Answer {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Bytes,
}

/// What happens to one request instead of its plain answer.
#[derive(Debug, Clone)]
pub enum Interference {
    Reply(Answer),
    /// The connection closes without a reply.
    Reset,
    /// The connection closes halfway through the body.
    CutBody,
    /// The answer waits until the token is cancelled.
    Hold(CancellationToken),
}

type Hook<A> = Box<dyn FnMut(&Asked, &mut A) -> Option<Interference> + Send>;

struct Shared<A> {
    api: A,
    hook: Option<Hook<A>>,
    latency: Duration,
    /// Kept only when asked for, as it grows.
    log: Option<Vec<Asked>>,
    requests: u64,
    in_flight: usize,
    peak_in_flight: usize,
}

pub struct Loopback<A> {
    address: SocketAddr,
    shared: Arc<Mutex<Shared<A>>>,
    _server: AbortOnDropHandle<()>,
}

impl Asked {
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

impl Answer {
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

impl<A: Api> Loopback<A> {
    pub async fn start(api: A) -> io::Result<Self> {
        Self::start_on(([127, 0, 0, 1], 0).into(), api).await
    }

    pub async fn start_on(address: SocketAddr, api: A) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let shared = Shared {
            api,
            hook: None,
            latency: Duration::ZERO,
            log: None,
            requests: 0,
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

    /// No request is answered while this is held.
    pub fn state(&self) -> MappedMutexGuard<'_, A> {
        MutexGuard::map(self.shared.lock(), |shared| &mut shared.api)
    }

    /// `hook` sees each request before it is answered. It may change the data, and may interfere.
    pub fn set_hook(
        &self,
        hook: impl FnMut(&Asked, &mut A) -> Option<Interference> + Send + 'static,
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

    pub fn log(&self) -> Vec<Asked> {
        self.shared.lock().log.clone().unwrap_or_default()
    }

    pub fn requests(&self) -> u64 {
        self.shared.lock().requests
    }

    pub fn in_flight(&self) -> usize {
        self.shared.lock().in_flight
    }

    pub fn peak_in_flight(&self) -> usize {
        self.shared.lock().peak_in_flight
    }
}

async fn accept<A: Api>(listener: TcpListener, shared: Arc<Mutex<Shared<A>>>) {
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

struct InFlight<A>(Arc<Mutex<Shared<A>>>);

impl<A> Drop for InFlight<A> {
    fn drop(&mut self) {
        self.0.lock().in_flight -= 1;
    }
}

async fn respond<A: Api>(
    request: Request<Incoming>,
    shared: Arc<Mutex<Shared<A>>>,
) -> io::Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let asked = Asked {
        at: Instant::now(),
        method: head.method.to_string(),
        path: head.uri.path().to_owned(),
        query: url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .collect(),
        body: to_bytes(Body::new(body), 1 << 20)
            .await
            .map_err(io::Error::other)?,
        headers: head.headers,
    };
    let (interference, latency) = {
        let shared = &mut *shared.lock();
        shared.requests += 1;
        shared.in_flight += 1;
        shared.peak_in_flight = shared.peak_in_flight.max(shared.in_flight);
        shared
            .log
            .iter_mut()
            .for_each(|log| log.push(asked.clone()));
        (
            shared
                .hook
                .as_mut()
                .and_then(|hook| hook(&asked, &mut shared.api)),
            shared.latency,
        )
    };
    let _in_flight = InFlight(shared.clone());
    if let Some(Interference::Hold(release)) = &interference {
        release.cancelled().await;
    }
    let answer = match &interference {
        Some(Interference::Reset) => return Err(io::ErrorKind::ConnectionReset.into()),
        Some(Interference::Reply(answer)) => answer.clone(),
        _ => shared.lock().api.answer(&asked),
    };
    if !latency.is_zero() {
        tokio::time::sleep_until((asked.at + latency).into()).await;
    }
    let response = answer
        .headers
        .iter()
        .fold(Response::builder(), |response, (name, value)| {
            response.header(*name, value)
        });
    let response = response.status(answer.status);
    match interference {
        Some(Interference::CutBody) => {
            let half = futures_util::stream::iter([Ok::<_, io::Error>(
                answer.body.slice(..answer.body.len() / 2),
            )]);
            response
                .header("content-length", answer.body.len())
                .body(Body::from_stream(half))
        }
        _ => response.body(Body::from(answer.body)),
    }
    .map_err(io::Error::other)
}
