//! A relay inside the process, between sqlx and the network.
//!
//! The relay does what libpq does and sqlx does not: it tries several hosts, applies libpq's rules
//! for TLS, and notices a dead peer. sqlx can only use a socket that it opens itself, so the relay
//! listens on a local socket. That socket requires a random password, which only this process has.

use super::DatabaseConnector;
use super::address::DatabaseAddress;
use super::dial::{HostOrder, OpenedServer, ServerStream, connect};
use super::login::{CLEARTEXT, log_in};
use super::message::{
    AUTHENTICATION, CANNOT_CONNECT, CANNOT_CONNECT_NOW, CONFIG_ERROR, INVALID_PASSWORD,
    ProtocolMessage, read_body,
};
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;
use subtle::ConstantTimeEq;
use tokio::io::BufReader;
use tokio::net::{UnixListener, UnixStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

/// The port number in the name of the relay's socket. The relay opens no TCP port.
pub const PORT: u16 = 5432;
const BUFFER_BYTES: usize = 32 << 10;
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// A running relay. It stops accepting connections when it is dropped.
pub struct Relay {
    /// The folder that contains the relay's socket.
    pub folder: PathBuf,
    state: Arc<RelayState>,
    _accept_task: AbortOnDropHandle<()>,
    _temporary_folder: Option<tempfile::TempDir>,
}

/// The state that the relay shares with the tasks that serve its connections.
struct RelayState {
    /// The password that a client of the relay must send.
    password: String,
    /// The connector that owns the relay, and that has the database's address.
    connector: OnceLock<Weak<DatabaseConnector>>,
    host_order: HostOrder,
    /// Cancelling this token closes every connection that is open.
    open_connections: Mutex<CancellationToken>,
}

impl Relay {
    /// Starts listening. Clients are served once [`Self::set_connector`] has been called.
    pub fn bind() -> io::Result<Self> {
        // Linux has abstract sockets, which need no writable folder. A container may have none.
        let temporary_folder = if cfg!(target_os = "linux") {
            None
        } else {
            Some(tempfile::tempdir()?)
        };
        let folder: PathBuf = match &temporary_folder {
            Some(folder) => folder.path().into(),
            None => format!("\0pagemirror-{:032x}", fastrand::u128(..)).into(),
        };
        let listener = UnixListener::bind(folder.join(format!(".s.PGSQL.{PORT}")))?;

        let state = Arc::new(RelayState {
            password: random_password()?,
            connector: OnceLock::new(),
            host_order: HostOrder::default(),
            open_connections: Mutex::default(),
        });
        let accept_task = AbortOnDropHandle::new(tokio::spawn(accept(listener, state.clone())));

        Ok(Self {
            folder,
            state,
            _accept_task: accept_task,
            _temporary_folder: temporary_folder,
        })
    }

    /// Returns the password that sqlx must send to the relay.
    pub fn password(&self) -> &str {
        &self.state.password
    }

    pub fn set_connector(&self, connector: Weak<DatabaseConnector>) {
        self.state.connector.get_or_init(|| connector);
    }

    /// Makes the next connection start with the host after the one that last answered. Call this
    /// when that host was of the wrong kind, such as a standby.
    pub fn try_next_host(&self) {
        self.state.host_order.skip_last_answered();
    }

    /// Closes every open connection, so that nothing waits on a server that has stopped answering.
    pub fn close_all(&self) {
        std::mem::take(&mut *self.state.open_connections.lock()).cancel();
    }
}

fn random_password() -> io::Result<String> {
    let mut bytes = [0; 16];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

/// Serves each client that runs under this process's account, and drops any other.
async fn accept(listener: UnixListener, state: Arc<RelayState>) {
    loop {
        let Ok((client, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };

        let is_same_account = client
            .peer_cred()
            .is_ok_and(|peer| peer.uid() == nix::unistd::geteuid().as_raw());
        if is_same_account {
            let closed = state.open_connections.lock().clone();
            tokio::spawn(closed.run_until_cancelled_owned(serve(client, state.clone())));
        }
    }
}

/// Serves one connection from sqlx. A failure to connect or to log in is sent to sqlx as an error
/// of Postgres's protocol.
async fn serve(mut client: UnixStream, state: Arc<RelayState>) -> io::Result<()> {
    let Some(connector) = state.connector.get().and_then(Weak::upgrade) else {
        return Ok(());
    };
    let database = connector.database.read().clone();
    let startup = read_body(&mut client).await?;

    if !sends_password(&mut client, &state.password).await? {
        let problem = "this socket is only for the process that opened it";
        return ProtocolMessage::error(INVALID_PASSWORD, problem)
            .write(&mut client)
            .await;
    }

    match connect_and_log_in(&state.host_order, &database, &startup).await {
        Ok((server, greeting)) => {
            drop(connector);
            for message in greeting {
                message.write(&mut client).await?;
            }
            forward(client, server).await
        }
        // A pool tries again at once after this error. It must start anew, as the user may differ.
        Err(_) if connector.renew_after_failure(&database) => {
            let problem = "the connection failed, and the database URL was read again";
            ProtocolMessage::error(CANNOT_CONNECT_NOW, problem)
                .write(&mut client)
                .await
        }
        Err(error) => error.write(&mut client).await,
    }
}

/// Asks the client for a password, and returns whether it sent `expected`.
async fn sends_password(client: &mut UnixStream, expected: &str) -> io::Result<bool> {
    let request = ProtocolMessage {
        kind: AUTHENTICATION,
        body: CLEARTEXT.to_be_bytes().into(),
    };
    request.write(client).await?;

    let reply = ProtocolMessage::read(client).await?;
    let expected = [expected.as_bytes(), b"\0"].concat();
    Ok(reply.body.ct_eq(&expected).into())
}

/// Returns a connection to the server, and the messages with which the server began the session.
async fn connect_and_log_in(
    host_order: &HostOrder,
    database: &DatabaseAddress,
    startup: &[u8],
) -> Result<(Box<dyn ServerStream>, Vec<ProtocolMessage>), ProtocolMessage> {
    let (host_index, opened) = connect(host_order, database, startup).await?;
    let OpenedServer {
        mut server,
        first_message,
    } = opened;

    let is_forbidden = first_message
        .auth_method()
        .is_some_and(|method| !database.auth_methods.contains(&method));
    if is_forbidden {
        return Err(ProtocolMessage::error(
            CONFIG_ERROR,
            "the server asks for an authentication method that require_auth or channel_binding \
             does not allow",
        ));
    }

    let user = database.login.get_username();
    let password = database.passwords[host_index].expose_secret();
    let mut message = log_in(&mut server, first_message, user, password).await?;

    // A server can still refuse after the login, such as when the database does not exist.
    let mut greeting = Vec::new();
    while !message.ends_startup() {
        greeting.push(message);
        message = ProtocolMessage::read(&mut server)
            .await
            .map_err(|error| ProtocolMessage::error(CANNOT_CONNECT, &error.to_string()))?;
    }
    if message.is_error() {
        return Err(message);
    }
    greeting.push(message);
    Ok((server, greeting))
}

/// Copies bytes both ways until either side closes.
async fn forward(mut client: UnixStream, server: Box<dyn ServerStream>) -> io::Result<()> {
    let (from_client, mut to_client) = client.split();
    let (from_server, mut to_server) = tokio::io::split(server);
    let mut from_client = BufReader::with_capacity(BUFFER_BYTES, from_client);
    let mut from_server = BufReader::with_capacity(BUFFER_BYTES, from_server);

    let copied = tokio::select! {
        copied = tokio::io::copy_buf(&mut from_server, &mut to_client) => copied,
        copied = tokio::io::copy_buf(&mut from_client, &mut to_server) => copied,
    };
    copied.map(drop)
}
