//! Accepts connections, and bounds what a slow or idle client can hold.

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
const MAX_HEAD_BYTES: usize = 32 << 10;
const HEAD_WITHIN: Duration = Duration::from_secs(10);
/// For the whole of one request and its reply, as connections are not kept alive.
const CONNECTION_LIFE: Duration = Duration::from_secs(30);

/// An address that was asked for must be had. The default gives way to another daemon on the host.
pub async fn bind(configured: Option<SocketAddr>) -> Result<TcpListener> {
    let address = configured.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
    match TcpListener::bind(address).await {
        Err(error) if configured.is_none() => {
            tracing::warn!(%error, %address, "taking a free port instead; set http.listen to choose one");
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
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        connections.retain(|connection| !connection.is_finished());
        // The oldest makes way, so that idle clients cannot lock the probes out.
        if connections.len() >= MAX_CONNECTIONS {
            connections.pop_front();
        }
        let served = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_WITHIN)
            .max_buf_size(MAX_HEAD_BYTES)
            .keep_alive(false)
            .serve_connection(TokioIo::new(stream), routes.clone());
        connections.push_back(AbortOnDropHandle::new(tokio::spawn(async {
            timeout(CONNECTION_LIFE, served).await.ok();
        })));
    }
}
