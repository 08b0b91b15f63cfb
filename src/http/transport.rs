//! The wire: connections, TLS and proxies, shared by all sources.

use super::rate_limit::pause_asked;
use super::{Body, Reply, Request};
use crate::config::{ConfigError, is_loopback, read_text};
use crate::fault::{Cause, Fault};
use crate::text::rough;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{Certificate, Response, StatusCode, redirect};
use std::error::Error;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// After decompression. A real page is under 1 MiB.
const MAX_BODY_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub struct Transport {
    extra_roots: Arc<[Certificate]>,
    /// Each reads the system's certificates, so it is made when first needed. They differ by whether they
    /// are for loopback and for a retry.
    clients: Arc<[[OnceLock<reqwest::Client>; 2]; 2]>,
}

/// A reply whose body is still to come.
pub(super) struct PendingReply {
    response: Response,
    timeout: Duration,
}

/// How a request that wants no body was answered.
pub struct Receipt {
    pub status: StatusCode,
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
            clients: Arc::default(),
        })
    }

    /// Loopback may be plain http, so a proxy would see the token. A retry opens a new connection,
    /// as the old one may lead to a server that has moved.
    fn client(&self, is_loopback: bool, is_retry: bool) -> reqwest::Result<&reqwest::Client> {
        let made = &self.clients[usize::from(is_loopback)][usize::from(is_retry)];
        if let Some(client) = made.get() {
            return Ok(client);
        }
        let builder = builder(&self.extra_roots).pool_max_idle_per_host(if is_retry {
            0
        } else {
            usize::MAX
        });
        let client = if is_loopback {
            builder.no_proxy()
        } else {
            builder
        }
        .build()?;
        Ok(made.get_or_init(|| client))
    }

    /// One attempt on a new connection, outside any source's limits.
    pub async fn notify(&self, request: &Request, timeout: Duration) -> Result<Receipt, Fault> {
        let reply = self.send(request, timeout, true).await?;
        Ok(Receipt {
            status: reply.response.status(),
            pause_asked: reply.pause_asked(),
        })
    }

    pub(super) async fn send(
        &self,
        request: &Request,
        timeout: Duration,
        is_retry: bool,
    ) -> Result<PendingReply, Fault> {
        let client = self
            .client(is_loopback(&request.url), is_retry)
            .map_err(|error| fault(error, timeout))?;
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
            .map_err(|error| fault(error, timeout))?;
        Ok(PendingReply { response, timeout })
    }
}

impl PendingReply {
    pub(super) fn pause_asked(&self) -> Option<Duration> {
        pause_asked(self.response.status(), self.response.headers())
    }

    pub(super) async fn finish(mut self) -> Result<Reply, Fault> {
        let too_large = || Fault::new(Cause::Refused, "a reply is over the size limit of 16 MiB");
        let announced = self.response.content_length().unwrap_or(0);
        let capacity = usize::try_from(announced)
            .ok()
            .filter(|size| *size <= MAX_BODY_BYTES)
            .ok_or_else(too_large)?;
        let mut body = Vec::with_capacity(capacity);
        while let Some(chunk) = self
            .response
            .chunk()
            .await
            .map_err(|error| fault(error, self.timeout))?
        {
            if body.len() + chunk.len() > MAX_BODY_BYTES {
                return Err(too_large());
            }
            body.extend_from_slice(&chunk);
        }
        let status: StatusCode = self.response.status();
        Reply::new(status, std::mem::take(self.response.headers_mut()), body)
    }
}

fn builder(extra_roots: &[Certificate]) -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("pagemirror/", env!("CARGO_PKG_VERSION")))
        // A redirect could carry a token to another origin, and would slip past the rate limit.
        .redirect(redirect::Policy::none())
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

fn fault(error: reqwest::Error, timeout: Duration) -> Fault {
    if error.is_timeout() {
        return Fault::new(
            Cause::Timeout,
            format!("the request timed out after {}", rough(timeout)),
        );
    }
    // A URL's query may hold a key.
    let cause = root_cause(&error.without_url());
    let fault = Fault::new(Cause::Connection, format!("the connection failed: {cause}"));
    if cause.contains("certificate") {
        return fault.advise("If a proxy inspects TLS, name its CA certificate in network.ca_file");
    }
    fault
}

/// The outer errors add only the URL.
fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
