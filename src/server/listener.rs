//! Accepts HTTP connections, and limits the time and memory that a slow or idle client can take.

use super::{Service, routes};
use anyhow::{Context, Result};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

const DEFAULT_PORT: u16 = 9470;
const MAX_CONNECTIONS: usize = 256;
const MAX_HEADER_BYTES: usize = 32 << 10;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// The time limit for one request and its reply, since connections are not kept alive.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);

/// How long to wait after `accept` fails, as it does when the process has no free file descriptor.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// Binds the configured address, and fails if that is not possible. If no address is configured and
/// the default port is taken, as by another daemon on the host, this binds a free port instead.
pub async fn bind(configured: Option<SocketAddr>) -> Result<TcpListener> {
    let address = configured.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
    match TcpListener::bind(address).await {
        Err(error) if configured.is_none() => {
            tracing::warn!(
                %error,
                %address,
                "cannot listen on the default address, so a free port is used instead; \
                 set http.listen to choose an address"
            );
            Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?)
        }
        bound => bound.with_context(|| {
            format!("cannot listen on {address}; set http.listen to a free address")
        }),
    }
}

pub async fn serve(listener: TcpListener, service: Arc<Service>) {
    let routes = TowerToHyperService::new(routes(service));
    let mut connections: VecDeque<AbortOnDropHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };

        // At the limit, the oldest connection is closed. Idle clients therefore cannot keep the
        // health checks from connecting.
        connections.retain(|connection| !connection.is_finished());
        if connections.len() >= MAX_CONNECTIONS {
            connections.pop_front();
        }

        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_HEADER_BYTES)
            .keep_alive(false)
            .serve_connection(TokioIo::new(stream), routes.clone());
        let task = tokio::spawn(async {
            timeout(CONNECTION_TIMEOUT, connection).await.ok();
        });
        connections.push_back(AbortOnDropHandle::new(task));
    }
}
