//! The private Postgres: a server that pagemirror runs itself when no database URL is configured.
//!
//! The server has no TCP port. Its socket is in a folder that only the owner can enter, and there
//! is no other access control. Any number of commands may share the server. The first command
//! starts it and the last stops it. A command adopts a server that a killed process left running.
//!
//! Every function in this module blocks.

mod binaries;
mod clients;
mod folders;
mod os_user;

pub use binaries::installed_binaries;
pub(super) use clients::{ClientPrograms, downloaded_clients, installed_clients};

use anyhow::{Context, Result, bail};
use folders::{SOCKET, create_private_folder, short_path};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use os_user::OsUser;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const USER: &str = "pagemirror";
/// The database that `initdb` creates.
const DATABASE: &str = "postgres";
/// The time allowed for the server to start. It allows for crash recovery after a large load.
const START_TIMEOUT: Duration = Duration::from_secs(300);
/// How long to wait for the server to stop. After that it is left to finish by itself.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a readiness check waits for the server's reply.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long to wait before a server is launched again, if an earlier server was in its way.
const RELAUNCH_DELAY: Duration = Duration::from_millis(200);
/// The server's log is emptied at launch if it is larger than this.
const MAX_LOG_BYTES: u64 = 1 << 20;

/// One process's share in the private Postgres. Dropping the last share stops the server.
pub struct PrivatePostgres {
    /// The folder that contains the lock files, the log and the server's own folder.
    home: PathBuf,
    socket_folder: PathBuf,
    /// Every process that needs the server holds a shared lock on this file.
    users_lock: File,
}

impl PrivatePostgres {
    /// Starts the server in `state_dir`, or shares the server that is already running there.
    pub fn start(state_dir: &Path) -> Result<Self> {
        let home = std::path::absolute(state_dir)?.join("postgres");
        let start = || {
            let server = Self::register_as_user(&home)?;
            server.ensure_running()?;
            anyhow::Ok(server)
        };
        start().with_context(|| {
            format!(
                "cannot start the private Postgres in {} \
                 (set database.url to use another database)",
                home.display()
            )
        })
    }

    /// Takes the shared lock that keeps other processes from stopping the server.
    fn register_as_user(home: &Path) -> Result<Self> {
        create_private_folder(home)?;

        let _lock = lock_start_and_stop(home)?;
        let users_lock = File::create(home.join("users.lock"))?;
        users_lock.lock_shared()?;

        Ok(Self {
            socket_folder: short_path(&home.join("server"))?,
            home: home.to_owned(),
            users_lock,
        })
    }

    /// Returns whether `state_dir` is known to have no database. A folder that we have no
    /// permission to read does not count as missing, so that `start` reports the real problem.
    pub fn is_missing(state_dir: &Path) -> bool {
        matches!(
            state_dir.join("postgres/server/data").try_exists(),
            Ok(false)
        )
    }

    /// Waits until the server is ready. The cluster is created if it is missing, and the server is
    /// launched if it has not been started or has died.
    pub fn ensure_running(&self) -> Result<()> {
        if self.is_ready() {
            return Ok(());
        }

        let _lock = lock_start_and_stop(&self.home)?;
        let os_user = OsUser::for_folder(&self.home.join("server"))?;
        let binaries = binaries::for_cluster(&self.data_folder(), &self.home)?;
        if !self.data_folder().exists() {
            self.create_cluster(&os_user, &binaries)?;
        }

        let deadline = Instant::now() + START_TIMEOUT;
        // This thread waits for the server that we launched, so it finishes when that server exits.
        let mut launched: Option<std::thread::JoinHandle<_>> = None;
        while !self.is_ready() {
            let has_exited = launched.take_if(|server| server.is_finished()).is_some();
            if has_exited {
                // An earlier server, or its child processes, may need a moment to exit.
                let log = self.log_tail();
                let earlier_server_remains =
                    log.contains("already exists") || log.contains("still in use");
                if !earlier_server_remains {
                    bail!("the server exited while it was starting: {log}");
                }
                std::thread::sleep(RELAUNCH_DELAY);
            }
            if launched.is_none() && !self.is_listening() {
                let mut server = self.launch(&os_user, &binaries)?;
                launched = Some(std::thread::spawn(move || server.wait()));
            }
            if Instant::now() > deadline {
                bail!("the server did not become ready: {}", self.log_tail());
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    /// Returns the options with which sqlx connects to the server.
    pub fn connect_options(&self) -> PgConnectOptions {
        let options = PgConnectOptions::new_without_pgpass()
            .socket(&self.socket_folder)
            .port(5432);
        options
            .username(USER)
            .database(DATABASE)
            .ssl_mode(PgSslMode::Disable)
    }

    /// Returns the server's URL. The URL contains no secret, so it can be shown.
    pub fn url(&self) -> String {
        let folder =
            crate::http::percent_encode(&self.socket_folder.to_string_lossy()).replace("%2F", "/");
        format!("postgresql:///{DATABASE}?host={folder}&user={USER}")
    }

    fn data_folder(&self) -> PathBuf {
        self.home.join("server/data")
    }

    /// Runs `initdb` in a temporary folder and then renames the folder, so that a killed process
    /// never leaves half a cluster in the data folder.
    fn create_cluster(&self, os_user: &OsUser, binaries: &Path) -> Result<()> {
        let server = self.home.join("server");

        // Earlier attempts that were killed may have left their temporary folders behind.
        for entry in fs::read_dir(&server)?.flatten() {
            if entry.file_name().to_string_lossy().starts_with("new-") {
                fs::remove_dir_all(entry.path()).ok();
            }
        }

        let name = format!("new-{}", std::process::id());
        let output = os_user
            .command(&binaries.join("initdb"))
            .args([
                "--username",
                USER,
                "--auth-local=trust",
                "--auth-host=reject",
                "--encoding=UTF8",
                "--locale=C",
            ])
            .arg("--pgdata")
            .arg(os_user.path(&name))
            .output()
            .with_context(|| format!("cannot run initdb from {}", binaries.display()))?;
        if !output.status.success() {
            bail!(
                "initdb failed: {}",
                String::from_utf8_lossy(&output.stderr).trim()
            );
        }
        Ok(fs::rename(server.join(name), self.data_folder())?)
    }

    fn launch(&self, os_user: &OsUser, binaries: &Path) -> Result<std::process::Child> {
        // Stale lock files are removed. Postgres would otherwise mistake a zombie, or an unrelated
        // process with the same id, for a server that is still running.
        if !self.postmaster().is_some_and(is_postgres) {
            fs::remove_file(self.data_folder().join("postmaster.pid")).ok();
            fs::remove_file(self.home.join(format!("server/{SOCKET}.lock"))).ok();
        }

        let log = File::options()
            .create(true)
            .append(true)
            .open(self.home.join("log"))?;
        if log.metadata()?.len() > MAX_LOG_BYTES {
            log.set_len(0)?;
        }

        os_user
            .command(&binaries.join("postgres"))
            .arg("-D")
            .arg(os_user.path("data"))
            // The socket goes in the parent of the data folder.
            .args(["-k", ".."])
            .args(["-c", "listen_addresses="])
            .args(["-c", "unix_socket_permissions=0700"])
            .args(["-c", "log_checkpoints=off"])
            // JIT needs memory that is writable and executable, which the systemd unit forbids.
            .args(["-c", "jit=off"])
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .with_context(|| format!("cannot run postgres from {}", binaries.display()))
    }

    fn pid_file(&self) -> String {
        fs::read_to_string(self.data_folder().join("postmaster.pid")).unwrap_or_default()
    }

    /// Returns the id that the pid file gives for the server's main process, which may have died.
    fn postmaster(&self) -> Option<Pid> {
        self.pid_file()
            .lines()
            .next()?
            .parse()
            .ok()
            .filter(|pid| *pid > 1)
            .map(Pid::from_raw)
    }

    fn is_listening(&self) -> bool {
        UnixStream::connect(self.socket_folder.join(SOCKET)).is_ok()
    }

    /// Returns whether the server is ready for sessions, by trying to start a session.
    ///
    /// Simpler checks can be wrong. The pid file still says "ready" while the server recovers from
    /// a crash, and the socket of a killed server can accept connections for a moment.
    fn is_ready(&self) -> bool {
        match self.try_session() {
            Ok(reply) => {
                // A SQLSTATE that starts with 57P0 means that the server is starting or stopping.
                let is_unavailable = reply
                    .split(|byte| *byte == 0)
                    .any(|field| field.starts_with(b"C57P0"));
                !reply.is_empty() && !is_unavailable
            }
            // A server that accepts the connection but is slow to reply counts as ready.
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        }
    }

    /// Starts a session and ends it at once. Returns everything that the server sent.
    fn try_session(&self) -> std::io::Result<Vec<u8>> {
        let mut server = UnixStream::connect(self.socket_folder.join(SOCKET))?;
        server.set_read_timeout(Some(REPLY_TIMEOUT))?;

        let startup = format!("\0\x03\0\0user\0{USER}\0database\0{DATABASE}\0\0");
        let length = (startup.len() as u32 + 4).to_be_bytes();
        let terminate = b"X\0\0\0\x04";
        server.write_all(&[&length, startup.as_bytes(), terminate].concat())?;

        // A server that rejects the session resets the connection after its reply, because it has
        // not read the terminate message. So an error matters only if nothing was received.
        let mut reply = Vec::new();
        match server.read_to_end(&mut reply) {
            Err(error) if reply.is_empty() => Err(error),
            _ => Ok(reply),
        }
    }

    /// Asks the server to stop, and waits a short time for it to do so.
    fn stop(&self) {
        let Some(postmaster) = self.postmaster() else {
            return;
        };
        if !self.is_listening() {
            return;
        }

        // Postgres can hang if it is asked for a clean shutdown (SIGINT) during recovery.
        let signal = if self.is_ready() {
            Signal::SIGINT
        } else {
            Signal::SIGQUIT
        };
        kill(postmaster, signal).ok();

        let deadline = Instant::now() + STOP_TIMEOUT;
        while self.postmaster().is_some() && Instant::now() < deadline {
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// Returns the last four lines of the server's log, joined into one line.
    fn log_tail(&self) -> String {
        let log = String::from_utf8_lossy(&fs::read(self.home.join("log")).unwrap_or_default())
            .into_owned();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(4)..].join(" / ")
    }
}

impl Drop for PrivatePostgres {
    fn drop(&mut self) {
        let Ok(_lock) = lock_start_and_stop(&self.home) else {
            return;
        };

        // The exclusive lock can be taken only if no other process has the shared lock.
        let is_last_user = self.users_lock.unlock().is_ok() && self.users_lock.try_lock().is_ok();
        if is_last_user {
            self.stop();
        }
        self.users_lock.unlock().ok();
    }
}

/// Takes the lock that lets only one process at a time start or stop the server. Dropping the file
/// releases the lock.
fn lock_start_and_stop(home: &Path) -> Result<File> {
    let file = File::create(home.join("turn.lock"))?;
    file.lock()?;
    Ok(file)
}

/// Returns whether `pid` is a live Postgres process. Without `/proc`, any existing process counts.
fn is_postgres(pid: Pid) -> bool {
    match fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => stat.contains("(postgres) ") && !stat.contains("(postgres) Z"),
        Err(_) => kill(pid, None).is_ok(),
    }
}
