//! Opens a connection to a Postgres server, up to the server's first message. This is where the
//! host is chosen, and where TLS is switched on or off.

use super::address::{DatabaseAddress, Host};
use super::message::{
    CANNOT_CONNECT, CANNOT_CONNECT_NOW, CONFIG_ERROR, INVALID_AUTHORISATION, ProtocolMessage,
    write_body,
};
use super::tls::SslMode;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio_openssl::SslStream;

/// The message that asks a server whether it offers TLS.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
// Together, these three settings detect a dead peer within 25 seconds.
const KEEPALIVE_IDLE_TIME: Duration = Duration::from_secs(10);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(5);
const KEEPALIVE_RETRIES: u32 = 3;

/// A connection to a server over a Unix socket, TCP or TLS.
pub trait ServerStream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> ServerStream for T {}

/// A connection on which the server has answered the start-up message.
pub struct OpenedServer {
    pub server: Box<dyn ServerStream>,
    pub first_message: ProtocolMessage,
}

/// Remembers between connections which host to try first.
#[derive(Default)]
pub struct HostOrder {
    /// The index of the host to try first. It wraps around at the number of hosts.
    first: AtomicUsize,
    /// The index of the host that last answered.
    last_answered: AtomicUsize,
}

impl HostOrder {
    pub fn skip_last_answered(&self) {
        let next = self.last_answered.load(Relaxed) + 1;
        self.first.store(next, Relaxed);
    }

    fn record_answer(&self, index: usize) {
        self.first.store(index, Relaxed);
        self.last_answered.store(index, Relaxed);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    Plain,
    Tls,
}

/// Tries the hosts in order, and returns the index of the first host that answers, with the
/// connection to it. The error is a message to send to the client.
pub async fn connect(
    host_order: &HostOrder,
    database: &DatabaseAddress,
    startup: &[u8],
) -> Result<(usize, OpenedServer), ProtocolMessage> {
    let count = database.hosts.len();
    let first = host_order.first.load(Relaxed);
    let mut last_failure = tls_not_offered();

    for index in (first..first + count).map(|index| index % count) {
        match connect_to_host(database, &database.hosts[index], startup).await {
            Ok(opened) => {
                host_order.record_answer(index);
                return Ok((index, opened));
            }
            Err(failure) => last_failure = failure,
        }

        // As in libpq, the next host is tried only if this host is down or is starting up.
        let is_unavailable =
            last_failure.has_code(CANNOT_CONNECT) || last_failure.has_code(CANNOT_CONNECT_NOW);
        if !is_unavailable {
            break;
        }
    }
    Err(last_failure)
}

/// Connects to one host, with or without TLS as `sslmode` says. If two attempts fail, the first
/// error is returned.
async fn connect_to_host(
    database: &DatabaseAddress,
    host: &Host,
    startup: &[u8],
) -> Result<OpenedServer, ProtocolMessage> {
    let mut first_failure = None;

    for encryption in encryptions_to_try(database.tls.mode, host) {
        let attempt = open_and_send_startup(database, host, *encryption, startup);
        let outcome = tokio::time::timeout(database.connect_timeout, attempt)
            .await
            .unwrap_or_else(|_| Err(cannot_connect(host, io::ErrorKind::TimedOut.into())));
        let error = match outcome {
            Ok(Some(opened)) if opened.first_message.is_error() => opened.first_message,
            Ok(Some(opened)) => return Ok(opened),
            Ok(None) => continue,
            Err(error) => error,
        };

        // Switching TLS on or off can only help after an error from TLS or from `pg_hba.conf`.
        let is_worth_switching =
            error.has_code(CONFIG_ERROR) || error.has_code(INVALID_AUTHORISATION);
        first_failure.get_or_insert(error);
        if !is_worth_switching {
            break;
        }
    }
    Err(first_failure.unwrap_or_else(tls_not_offered))
}

fn encryptions_to_try(mode: SslMode, host: &Host) -> &'static [Encryption] {
    if host.socket().is_some() {
        return &[Encryption::Plain];
    }
    match mode {
        SslMode::Disable => &[Encryption::Plain],
        SslMode::Allow => &[Encryption::Plain, Encryption::Tls],
        SslMode::Prefer => &[Encryption::Tls, Encryption::Plain],
        SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => &[Encryption::Tls],
    }
}

/// Opens a connection, sends the start-up message and reads the server's first message. Returns
/// `None` if TLS is wanted and the server does not offer it.
async fn open_and_send_startup(
    database: &DatabaseAddress,
    host: &Host,
    encryption: Encryption,
    startup: &[u8],
) -> Result<Option<OpenedServer>, ProtocolMessage> {
    let failed = |error| cannot_connect(host, error);
    let mut server: Box<dyn ServerStream> = match host.socket() {
        Some(path) => {
            let socket = UnixStream::connect(path).await.map_err(failed)?;
            check_required_peer(database, &socket)?;
            Box::new(socket)
        }
        None => Box::new(open_tcp(host).await.map_err(failed)?),
    };

    if encryption == Encryption::Tls {
        if !database.tls.is_direct {
            server.write_all(&SSL_REQUEST).await.map_err(failed)?;
            let offers_tls = server.read_u8().await.map_err(failed)? == b'S';
            if !offers_tls {
                return Ok(None);
            }
        }
        server = Box::new(start_tls(database, host, server).await?);
    }

    write_body(&mut server, &[], startup)
        .await
        .map_err(failed)?;
    let first_message = ProtocolMessage::read(&mut server).await.map_err(failed)?;
    Ok(Some(OpenedServer {
        server,
        first_message,
    }))
}

async fn open_tcp(host: &Host) -> io::Result<TcpStream> {
    let address = host.address.as_deref().unwrap_or(&host.name);
    let stream = TcpStream::connect((address, host.port)).await?;
    stream.set_nodelay(true)?;

    let keepalive = TcpKeepalive::new()
        .with_time(KEEPALIVE_IDLE_TIME)
        .with_interval(KEEPALIVE_INTERVAL)
        .with_retries(KEEPALIVE_RETRIES);
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    Ok(stream)
}

/// Does the TLS handshake, and returns the encrypted connection.
async fn start_tls(
    database: &DatabaseAddress,
    host: &Host,
    server: Box<dyn ServerStream>,
) -> Result<impl ServerStream + use<>, ProtocolMessage> {
    let config_error = |problem: String| ProtocolMessage::error(CONFIG_ERROR, &problem);
    let session = database.tls.session(&host.name).map_err(config_error)?;
    let mut server =
        SslStream::new(session, server).map_err(|error| config_error(error.to_string()))?;

    let Err(error) = Pin::new(&mut server).connect().await else {
        return Ok(server);
    };

    let verification = server.ssl().verify_result();
    let is_untrusted = verification.as_raw() != 0;
    let name = &host.name;
    Err(match error.into_io_error() {
        Ok(io_error) => cannot_connect(host, io_error),
        Err(_) if is_untrusted => config_error(format!(
            "the certificate of {name} is not trusted ({verification}). Set sslrootcert to the \
             certificate of its CA, and use a host name that the server's certificate lists"
        )),
        Err(error) => config_error(format!("the TLS handshake with {name} failed: {error}")),
    })
}

/// Checks that the server on a Unix socket runs under the account that `requirepeer` names, if any.
fn check_required_peer(
    database: &DatabaseAddress,
    server: &UnixStream,
) -> Result<(), ProtocolMessage> {
    let Some(required) = &database.required_peer else {
        return Ok(());
    };

    let account = server
        .peer_cred()
        .ok()
        .and_then(|peer| nix::unistd::User::from_uid(peer.uid().into()).ok()?);
    if account.is_some_and(|account| account.name == *required) {
        Ok(())
    } else {
        Err(ProtocolMessage::error(
            CONFIG_ERROR,
            "the server does not run under the account that requirepeer names",
        ))
    }
}

fn tls_not_offered() -> ProtocolMessage {
    ProtocolMessage::error(
        CONFIG_ERROR,
        "the server does not offer TLS, which the database URL requires. \
         Set ssl = on in the server's configuration",
    )
}

fn cannot_connect(host: &Host, error: io::Error) -> ProtocolMessage {
    ProtocolMessage::error(
        CANNOT_CONNECT,
        &format!("cannot connect to {}:{}: {error}", host.name, host.port),
    )
}
