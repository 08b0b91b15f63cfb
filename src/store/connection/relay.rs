//! Stands between sqlx and the network, to do what libpq does and sqlx does not: try several hosts,
//! apply libpq's rules of TLS, and notice a dead peer. sqlx takes no socket but one that it opens
//! itself, so it is given a local one whose key only this process has.

use super::address::{DatabaseAddress, Host};
use super::login::{CLEARTEXT, log_in};
use super::message::{CANNOT_CONNECT, CONFIG_ERROR, Message, read_body, write_body};
use super::tls::SslMode;
use parking_lot::{Mutex, RwLock};
use secrecy::ExposeSecret;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use subtle::ConstantTimeEq;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio_openssl::SslStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

pub const PORT: u16 = 5432;
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
const KEEPALIVE: Duration = Duration::from_secs(5);
const BUFFER: usize = 32 << 10;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Relay {
    /// Of the socket.
    pub folder: PathBuf,
    state: Arc<State>,
    _accepting: AbortOnDropHandle<()>,
    _temporary: Option<tempfile::TempDir>,
}

struct State {
    /// What a client has to give as its password.
    key: String,
    database: RwLock<Arc<DatabaseAddress>>,
    /// The host to try first, and the one that last answered.
    preferred: AtomicUsize,
    answered: AtomicUsize,
    cut: Mutex<CancellationToken>,
}

impl Relay {
    pub fn start(database: Arc<DatabaseAddress>) -> io::Result<Self> {
        // An abstract socket needs no writable folder, which a container may not have.
        let temporary = (!cfg!(target_os = "linux"))
            .then(tempfile::tempdir)
            .transpose()?;
        let abstract_folder = || format!("\0pagemirror-{:032x}", fastrand::u128(..)).into();
        let folder: PathBuf = temporary
            .as_ref()
            .map_or_else(abstract_folder, |folder| folder.path().into());
        let listener = UnixListener::bind(folder.join(format!(".s.PGSQL.{PORT}")))?;
        let (preferred, answered, cut) = Default::default();
        let mut key = [0; 16];
        openssl::rand::rand_bytes(&mut key)?;
        let key = format!("{:032x}", u128::from_ne_bytes(key));
        let state = Arc::new(State {
            key,
            database: RwLock::new(database),
            preferred,
            answered,
            cut,
        });
        let accepting = AbortOnDropHandle::new(tokio::spawn(accept(listener, state.clone())));
        Ok(Self {
            folder,
            state,
            _accepting: accepting,
            _temporary: temporary,
        })
    }

    pub fn key(&self) -> &str {
        &self.state.key
    }

    pub fn set_address(&self, database: Arc<DatabaseAddress>) {
        *self.state.database.write() = database;
    }

    /// The last host to answer was of the wrong kind, such as a standby.
    pub fn try_next_host(&self) {
        self.state
            .preferred
            .store(self.state.answered.load(Relaxed) + 1, Relaxed);
    }

    /// Ends every open connection, so that nothing waits on one that has gone silent.
    pub fn cut(&self) {
        std::mem::take(&mut *self.state.cut.lock()).cancel();
    }
}

async fn accept(listener: UnixListener, state: Arc<State>) {
    loop {
        let Ok((client, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if client
            .peer_cred()
            .is_ok_and(|peer| peer.uid() == nix::unistd::geteuid().as_raw())
        {
            let cut = state.cut.lock().clone();
            tokio::spawn(cut.run_until_cancelled_owned(serve(client, state.clone())));
        }
    }
}

async fn serve(mut client: UnixStream, state: Arc<State>) -> io::Result<()> {
    let database = state.database.read().clone();
    let startup = read_body(&mut client).await?;
    Message(b'R', CLEARTEXT.to_be_bytes().into())
        .write(&mut client)
        .await?;
    if !bool::from(
        Message::read(&mut client)
            .await?
            .1
            .ct_eq(&[state.key.as_bytes(), b"\0"].concat()),
    ) {
        return Message::error(
            "28P01",
            "this socket is only for the process that opened it",
        )
        .write(&mut client)
        .await;
    }
    let logged_in = async {
        let (host, mut server, request) = connect(&state, &database, &startup).await?;
        if request
            .auth_method()
            .is_some_and(|method| !database.auth_methods.contains(&method))
        {
            let problem = "the server's way to authenticate is not one that require_auth or channel_binding allows";
            return Err(Message::error(CONFIG_ERROR, problem));
        }
        let (user, password) = (
            database.login.get_username(),
            database.passwords[host].expose_secret(),
        );
        log_in(&mut server, request, user, password)
            .await
            .map(|accepted| (server, accepted))
    };
    let (server, mut message) = match logged_in.await {
        Ok(logged_in) => logged_in,
        Err(error) => return error.write(&mut client).await,
    };
    let ((from_client, mut to_client), (from_server, mut to_server)) =
        (client.split(), tokio::io::split(server));
    let mut from_server = BufReader::with_capacity(BUFFER, from_server);
    let downwards = async {
        while !matches!(message.0, b'Z' | b'E') {
            message.write(&mut to_client).await?;
            message = Message::read(&mut from_server).await?;
        }
        message.write(&mut to_client).await?;
        tokio::io::copy_buf(&mut from_server, &mut to_client).await
    };
    let mut from_client = BufReader::with_capacity(BUFFER, from_client);
    tokio::select! {
        ended = downwards => ended,
        ended = tokio::io::copy_buf(&mut from_client, &mut to_server) => ended,
    }
    .map(drop)
}

/// Gives the host's index, and its first message too. The error is one for the client.
async fn connect(
    state: &State,
    database: &DatabaseAddress,
    startup: &[u8],
) -> Result<(usize, Box<dyn Stream>, Message), Message> {
    let (count, first) = (database.hosts.len(), state.preferred.load(Relaxed));
    let no_tls =
        "the server does not offer TLS, which the database URL requires. Turn ssl on there";
    let mut last_failure = Message::error(CONFIG_ERROR, no_tls);
    for index in (first..first + count).map(|index| index % count) {
        let (host, mut failure) = (&database.hosts[index], None);
        let with_tls: &[bool] = match database.tls.mode {
            _ if host.socket().is_some() => &[false],
            SslMode::Disable => &[false],
            SslMode::Allow => &[false, true],
            SslMode::Prefer => &[true, false],
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => &[true],
        };
        for with_tls in with_tls {
            let greeted = tokio::time::timeout(
                database.connect_timeout,
                greet(database, host, *with_tls, startup),
            );
            match greeted
                .await
                .unwrap_or_else(|_| Err(unreachable(host, io::ErrorKind::TimedOut.into())))
            {
                Ok(Some((server, message))) if message.0 != b'E' => {
                    state.preferred.store(index, Relaxed);
                    state.answered.store(index, Relaxed);
                    return Ok((index, server, message));
                }
                Ok(None) => {}
                Ok(Some((_, error))) | Err(error) => {
                    // Only TLS, or a rule of pg_hba.conf, can turn out otherwise over the other transport.
                    let may_differ = error.has_code(CONFIG_ERROR) || error.has_code("28000");
                    failure = failure
                        .filter(|earlier: &Message| !earlier.has_code(CANNOT_CONNECT))
                        .or(Some(error));
                    if !may_differ {
                        break;
                    }
                }
            }
        }
        last_failure = failure.unwrap_or_else(|| Message::error(CONFIG_ERROR, no_tls));
        // As in libpq, only a host that is down or starting is passed over.
        if !last_failure.has_code(CANNOT_CONNECT) && !last_failure.has_code("57P03") {
            break;
        }
    }
    Err(last_failure)
}

/// `None` if the server has no TLS.
async fn greet(
    database: &DatabaseAddress,
    host: &Host,
    with_tls: bool,
    startup: &[u8],
) -> Result<Option<(Box<dyn Stream>, Message)>, Message> {
    let failed = |error| unreachable(host, error);
    let mut server: Box<dyn Stream> = match host.socket() {
        Some(path) => Box::new(require_peer(
            database,
            UnixStream::connect(path).await.map_err(failed)?,
        )?),
        None => Box::new(open_tcp(host).await.map_err(failed)?),
    };
    if with_tls {
        if !database.tls.is_direct {
            server.write_all(&SSL_REQUEST).await.map_err(failed)?;
            if server.read_u8().await.map_err(failed)? != b'S' {
                return Ok(None);
            }
        }
        server = Box::new(shake_hands(database, host, server).await?);
    }
    write_body(&mut server, &[], startup)
        .await
        .map_err(failed)?;
    let message = Message::read(&mut server).await.map_err(failed)?;
    Ok(Some((server, message)))
}

async fn open_tcp(host: &Host) -> io::Result<TcpStream> {
    let stream =
        TcpStream::connect((host.address.as_deref().unwrap_or(&host.name), host.port)).await?;
    stream.set_nodelay(true)?;
    let socket = SockRef::from(&stream);
    socket.set_tcp_keepalive(
        &TcpKeepalive::new()
            .with_time(KEEPALIVE * 2)
            .with_interval(KEEPALIVE)
            .with_retries(3),
    )?;
    Ok(stream)
}

async fn shake_hands(
    database: &DatabaseAddress,
    host: &Host,
    server: Box<dyn Stream>,
) -> Result<impl Stream + use<>, Message> {
    let refused = |problem: &str| Message::error(CONFIG_ERROR, problem);
    let session = database
        .tls
        .session(&host.name)
        .map_err(|problem| refused(&problem))?;
    let mut server =
        SslStream::new(session, server).map_err(|error| refused(&error.to_string()))?;
    let Err(error) = Pin::new(&mut server).connect().await else {
        return Ok(server);
    };
    Err(
        match (server.ssl().verify_result(), error.into_io_error()) {
            (_, Ok(error)) => unreachable(host, error),
            (verdict, _) if verdict.as_raw() != 0 => refused(&format!(
                "the certificate of {} is not trusted ({verdict}). Name its CA with sslrootcert, and use a host name that it has",
                host.name
            )),
            (_, Err(error)) => refused(&format!(
                "the TLS handshake with {} failed: {error}",
                host.name
            )),
        },
    )
}

fn require_peer(database: &DatabaseAddress, server: UnixStream) -> Result<UnixStream, Message> {
    let Some(required) = &database.required_peer else {
        return Ok(server);
    };
    let user = server
        .peer_cred()
        .ok()
        .and_then(|peer| nix::unistd::User::from_uid(peer.uid().into()).ok()?);
    let is_required = user.is_some_and(|user| user.name == *required);
    is_required
        .then_some(server)
        .ok_or_else(|| Message::error(CONFIG_ERROR, "the server does not run as requirepeer"))
}

fn unreachable(host: &Host, error: io::Error) -> Message {
    Message::error(
        CANNOT_CONNECT,
        &format!("cannot connect to {}:{}: {error}", host.name, host.port),
    )
}
