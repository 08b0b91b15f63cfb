//! Accepts HTTP connections, and limits the time and memory that a slow or idle client can take.

use super::{Service, routes};
use crate::config::ListenAddress;
use anyhow::{Context, Result};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{Domain, Socket, Type};
use std::collections::VecDeque;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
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
/// How many connections may wait to be accepted.
const BACKLOG: i32 = 1024;

/// Binds the configured address, and fails if that is not possible. If no address is configured and
/// the default port is taken, as by another daemon on the host, this binds a free port instead.
pub async fn bind(configured: Option<ListenAddress>) -> Result<TcpListener> {
    let default = ListenAddress::One((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
    let address = configured.unwrap_or(default);
    let bound = match address {
        ListenAddress::One(address) => TcpListener::bind(address).await,
        ListenAddress::Everywhere { port } => match bind_both_families(port) {
            // Hosts without IPv6 fail in several ways. If the port is at fault, IPv4 fails too.
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
                TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await
            }
            bound => bound,
        },
    };
    match bound {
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

fn bind_both_families(port: u16) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::IPV6, Type::STREAM, None)?;
    // Some hosts keep an IPv6 socket to IPv6 by default.
    socket.set_only_v6(false)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SocketAddr::from((Ipv6Addr::UNSPECIFIED, port)).into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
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
