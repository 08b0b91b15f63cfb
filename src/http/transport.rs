//! The connections, TLS settings and proxies that all sources share.

use super::blocking::process_reply;
use super::rate_limit::pause_asked;
use super::reply::ReplyHead;
use super::{Body, Reply, Request};
use crate::config::{ConfigError, is_loopback, read_text};
use crate::fault::{Cause, Fault};
use crate::memory::{HeldBytes, SMALL_REPLY_BYTES, capacity_for};
use crate::redact::Redactor;
use crate::text::rough_duration;
use bytesize::ByteSize;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{Certificate, Response, StatusCode, redirect};
use std::error::Error;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use url::Url;

/// A large reply that does not announce its length waits for this much room.
const ASSUMED_BYTES: usize = 12 << 20;
/// The limit on the body of a reply that is read only for its explanation.
const MAX_EXPLANATION_BYTES: usize = 256 << 10;

#[derive(Clone)]
pub struct Transport {
    extra_roots: Arc<[Certificate]>,
    /// The clients for loopback addresses. They never use a proxy, because a request to loopback
    /// may be plain HTTP and the proxy would see its token.
    loopback_clients: Arc<LazyClients>,
    remote_clients: Arc<LazyClients>,
}

/// A client for each [`ConnectionUse`]. Building a client reads the system's certificates, so each
/// is built only when it is first needed.
#[derive(Default)]
struct LazyClients {
    pooled: OnceLock<reqwest::Client>,
    unpooled: OnceLock<reqwest::Client>,
}

/// Whether a request may reuse an idle connection.
#[derive(Clone, Copy)]
pub(super) enum ConnectionUse {
    Pooled,
    New,
}

/// A reply whose body is still to come.
pub(super) struct PendingReply {
    response: Response,
    timeout: Duration,
}

/// How a request was answered, for a caller that needs no body.
pub struct ReplyStatus {
    pub status: StatusCode,
    /// The status in words. For an error it is followed by the server's explanation.
    pub description: String,
    pub pause_asked: Option<Duration>,
}

impl Transport {
    pub fn new(ca_file: Option<&Path>) -> Result<Self, ConfigError> {
        let extra_roots: Arc<[Certificate]> = ca_file
            .map(read_certificates)
            .transpose()?
            .unwrap_or_default()
            .into();
        Ok(Self {
            extra_roots,
            loopback_clients: Arc::default(),
            remote_clients: Arc::default(),
        })
    }

    fn client(&self, url: &Url, connection: ConnectionUse) -> reqwest::Result<&reqwest::Client> {
        let is_loopback = is_loopback(url);
        let clients = if is_loopback {
            &self.loopback_clients
        } else {
            &self.remote_clients
        };
        let (cell, max_idle_connections) = match connection {
            ConnectionUse::Pooled => (&clients.pooled, usize::MAX),
            ConnectionUse::New => (&clients.unpooled, 0),
        };
        if let Some(client) = cell.get() {
            return Ok(client);
        }

        let mut builder = builder(&self.extra_roots).pool_max_idle_per_host(max_idle_connections);
        if is_loopback {
            builder = builder.no_proxy();
        }
        let client = builder.build()?;
        Ok(cell.get_or_init(|| client))
    }

    /// Sends `request` once, on a new connection and outside any source's limits.
    pub async fn send_once(
        &self,
        request: &Request,
        timeout: Duration,
        redactor: Redactor,
    ) -> Result<ReplyStatus, Fault> {
        let pending = self.send(request, timeout, ConnectionUse::New).await?;
        let status = pending.response.status();
        let pause_asked = pending.pause_asked();

        // The status alone decides the outcome, even if the body never arrives.
        let mut description = status.to_string();
        if !status.is_success()
            && let Ok(mut reply) = pending.finish(MAX_EXPLANATION_BYTES).await
        {
            reply.allow_quoting(redactor);
            description = reply.with_reason(status);
        }
        Ok(ReplyStatus {
            status,
            description,
            pause_asked,
        })
    }

    /// Sends `request`, and returns as soon as the reply's headers have arrived.
    pub(super) async fn send(
        &self,
        request: &Request,
        timeout: Duration,
        connection: ConnectionUse,
    ) -> Result<PendingReply, Fault> {
        let client = self
            .client(&request.url, connection)
            .map_err(|error| transport_fault(error, timeout))?;
        let post = |kind, body: &bytes::Bytes| {
            client
                .post(request.url.clone())
                .header(CONTENT_TYPE, kind)
                .body(body.clone())
        };
        let outgoing = match &request.body {
            Some(Body::Json(body)) => post("application/json", body),
            Some(Body::Form(body)) => post("application/x-www-form-urlencoded", body),
            None => client.get(request.url.clone()),
        };
        let response = outgoing
            .header(ACCEPT, "application/json")
            .headers(request.headers.clone())
            .timeout(timeout)
            .send()
            .await
            .map_err(|error| transport_fault(error, timeout))?;
        Ok(PendingReply { response, timeout })
    }
}

impl PendingReply {
    pub(super) fn pause_asked(&self) -> Option<Duration> {
        pause_asked(self.response.status(), self.response.headers())
    }

    /// Receives the body, which may have up to `max_bytes` after decompression.
    pub(super) async fn finish(mut self, max_bytes: usize) -> Result<Reply, Fault> {
        let announced = self.response.content_length().map(usize::try_from);
        let expected_bytes = match announced {
            Some(Ok(bytes)) if bytes <= max_bytes => bytes,
            Some(_) => return Err(too_large(max_bytes)),
            None => max_bytes.min(ASSUMED_BYTES),
        };

        let mut memory = HeldBytes::default();
        let mut body = Vec::new();
        while let Some(chunk) = self
            .response
            .chunk()
            .await
            .map_err(|error| transport_fault(error, self.timeout))?
        {
            let size = body.len() + chunk.len();
            if size > max_bytes {
                return Err(too_large(max_bytes));
            }
            if body.len() <= SMALL_REPLY_BYTES && size > SMALL_REPLY_BYTES {
                // The request's own time limit keeps running, so only a part of it is spent here.
                memory.wait_for_room(expected_bytes, self.timeout / 4).await;
                body.reserve_exact(capacity_for(expected_bytes).saturating_sub(body.len()));
            }
            body.extend_from_slice(&chunk);
        }
        memory.set(body.len());

        let head = ReplyHead {
            url: self.response.url().clone(),
            status: self.response.status(),
            headers: std::mem::take(self.response.headers_mut()),
        };
        process_reply(body.len(), || Reply::new(head, body, memory))
    }
}

fn too_large(max_bytes: usize) -> Fault {
    let limit = ByteSize(max_bytes as u64).to_string().replace(".0 ", " ");
    let detail = format!("a reply is over the size limit of {limit}");
    Fault::new(Cause::UnusableReply, detail)
        .advise("Request smaller pages if you can, or raise the source's max_reply_size")
}

fn builder(extra_roots: &[Certificate]) -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("pagemirror/", env!("CARGO_PKG_VERSION")))
        // A redirect could carry a token to another origin, and would slip past the rate limit.
        .redirect(redirect::Policy::none())
        // Old servers fold a long header, such as `Link`, over several lines.
        .http1_allow_obsolete_multiline_headers_in_responses(true)
        .pool_idle_timeout(Duration::from_secs(20))
        .tls_certs_merge(extra_roots.iter().cloned())
}

fn read_certificates(path: &Path) -> Result<Vec<Certificate>, ConfigError> {
    let pem = read_text(path).map_err(|error| ConfigError(format!("network.ca_file: {error}")))?;
    Certificate::from_pem_bundle(pem.as_bytes())
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| {
            ConfigError(format!(
                "network.ca_file: {} holds no PEM certificate",
                path.display()
            ))
        })
}

fn transport_fault(error: reqwest::Error, timeout: Duration) -> Fault {
    if error.is_timeout() {
        return Fault::new(
            Cause::Timeout,
            format!("the request timed out after {}", rough_duration(timeout)),
        );
    }
    // The URL is left out, because its query may hold a key.
    let cause = root_cause(&error.without_url());
    let fault = Fault::new(Cause::Connection, format!("the connection failed: {cause}"));
    if cause.contains("certificate") {
        return fault.advise("If a proxy inspects TLS, name its CA certificate in network.ca_file");
    }
    fault
}

/// Returns the text of the innermost error. The errors around it add nothing but the URL.
fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
