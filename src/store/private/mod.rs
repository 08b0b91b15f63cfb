//! A Postgres of our own, for when no URL is configured.
//!
//! It has no TCP port. Its socket is in a folder that only the owner can enter, and that is the
//! whole of its access control. Any number of commands may use it at once: the first starts it, the
//! last stops it, and one that finds it left running by a killed process adopts it.
//!
//! Everything here blocks.

mod binaries;
mod os_user;

pub use binaries::installed_binaries;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};
use os_user::OsUser;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use xxhash_rust::xxh3::xxh3_64;

const USER: &str = "pagemirror";
/// The one that `initdb` makes.
const DATABASE: &str = "postgres";
const SOCKET: &str = ".s.PGSQL.5432";
/// What a socket's address can hold, on macOS.
const LONGEST_SOCKET_PATH: usize = 103;
/// Allows for crash recovery after a large load.
const START_WITHIN: Duration = Duration::from_secs(300);
/// After this the server is left to finish stopping by itself.
const STOP_WITHIN: Duration = Duration::from_secs(2);
const ANSWER_WITHIN: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(10);

pub struct PrivatePostgres {
    home: PathBuf,
    socket_folder: PathBuf,
    /// Locked shared for as long as we use the server.
    users: File,
}

impl PrivatePostgres {
    pub fn start(state_dir: &Path) -> Result<Self> {
        let home = std::path::absolute(state_dir)?.join("postgres");
        let start = || {
            private_folder(&home)?;
            let _turn = take_turn(&home)?;
            let users = File::create(home.join("users.lock"))?;
            users.lock_shared()?;
            Ok::<_, anyhow::Error>(Self {
                socket_folder: short_path(&home.join("server"))?,
                home: home.clone(),
                users,
            })
        };
        let started = start().and_then(|server| server.ensure_running().map(|()| server));
        started.with_context(|| {
            format!(
                "cannot start the private Postgres in {} (set database.url to use another)",
                home.display()
            )
        })
    }

    /// A folder that we may not look into is not missing, and starting then says why.
    pub fn is_missing(state_dir: &Path) -> bool {
        matches!(
            state_dir.join("postgres/server/data").try_exists(),
            Ok(false)
        )
    }

    /// Also brings back a server that has died.
    pub fn ensure_running(&self) -> Result<()> {
        if self.is_ready() {
            return Ok(());
        }
        let _turn = take_turn(&self.home)?;
        let os_user = OsUser::for_folder(&self.home.join("server"))?;
        let binaries = binaries::for_cluster(&self.data(), &self.home)?;
        if !self.data().exists() {
            self.create_cluster(&os_user, &binaries)?;
        }
        let deadline = Instant::now() + START_WITHIN;
        let mut launched: Option<std::thread::JoinHandle<_>> = None;
        while !self.is_ready() {
            if launched.take_if(|server| server.is_finished()).is_some() {
                let log = self.log_tail();
                // Its predecessor, or that one's children, may need a moment to go.
                if !log.contains("already exists") && !log.contains("still in use") {
                    bail!("the server stopped as it started: {log}");
                }
                std::thread::sleep(POLL * 20);
            }
            if launched.is_none() && !self.is_listening() {
                let mut server = self.launch(&os_user, &binaries)?;
                launched = Some(std::thread::spawn(move || server.wait()));
            }
            if Instant::now() > deadline {
                bail!("the server did not become ready: {}", self.log_tail());
            }
            std::thread::sleep(POLL);
        }
        Ok(())
    }

    pub fn options(&self) -> PgConnectOptions {
        let options = PgConnectOptions::new_without_pgpass()
            .socket(&self.socket_folder)
            .port(5432);
        options
            .username(USER)
            .database(DATABASE)
            .ssl_mode(PgSslMode::Disable)
    }

    /// Holds no secret, so it can be shown.
    pub fn url(&self) -> String {
        let folder = crate::http::encode(&self.socket_folder.to_string_lossy()).replace("%2F", "/");
        format!("postgresql:///{DATABASE}?host={folder}&user={USER}")
    }

    fn data(&self) -> PathBuf {
        self.home.join("server/data")
    }

    /// Built aside and renamed, so that a kill never leaves half a cluster.
    fn create_cluster(&self, os_user: &OsUser, binaries: &Path) -> Result<()> {
        let server = self.home.join("server");
        for entry in fs::read_dir(&server)?
            .flatten()
            .filter(|entry| entry.file_name().to_string_lossy().starts_with("new-"))
        {
            fs::remove_dir_all(entry.path()).ok();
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
        Ok(fs::rename(server.join(name), self.data())?)
    }

    fn launch(&self, os_user: &OsUser, binaries: &Path) -> Result<std::process::Child> {
        // Postgres would take a zombie, or a stranger with the same id, for its former self.
        if !self.postmaster().is_some_and(is_postgres) {
            fs::remove_file(self.data().join("postmaster.pid")).ok();
            fs::remove_file(self.home.join(format!("server/{SOCKET}.lock"))).ok();
        }
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.home.join("log"))?;
        if log.metadata()?.len() > 1 << 20 {
            log.set_len(0)?;
        }
        os_user
            .command(&binaries.join("postgres"))
            .arg("-D")
            .arg(os_user.path("data"))
            .args([
                "-k",
                "..",
                "-c",
                "listen_addresses=",
                "-c",
                "unix_socket_permissions=0700",
                "-c",
                "log_checkpoints=off",
                // JIT needs memory that is both written and run, which the systemd unit forbids.
                "-c",
                "jit=off",
            ])
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .with_context(|| format!("cannot run postgres from {}", binaries.display()))
    }

    fn pid_file(&self) -> String {
        fs::read_to_string(self.data().join("postmaster.pid")).unwrap_or_default()
    }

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

    /// Asks the server. The pid file still says "ready" while it recovers from a crash, and the socket of
    /// one that was killed can take a connection for a moment.
    fn is_ready(&self) -> bool {
        let ask = || {
            let mut server = UnixStream::connect(self.socket_folder.join(SOCKET))?;
            server.set_read_timeout(Some(ANSWER_WITHIN))?;
            let startup = format!("\0\x03\0\0user\0{USER}\0database\0{DATABASE}\0\0");
            let goodbye = b"X\0\0\0\x04";
            server.write_all(
                &[
                    &(startup.len() as u32 + 4).to_be_bytes(),
                    startup.as_bytes(),
                    goodbye,
                ]
                .concat(),
            )?;
            // A server that refuses resets the connection after its answer, as it has not read the goodbye.
            let mut answer = Vec::new();
            server
                .read_to_end(&mut answer)
                .or_else(|error| if answer.is_empty() { Err(error) } else { Ok(0) })?;
            Ok::<_, std::io::Error>(answer)
        };
        match ask() {
            Ok(answer) => {
                !answer.is_empty()
                    && !answer
                        .split(|byte| *byte == 0)
                        .any(|field| field.starts_with(b"C57P0"))
            }
            Err(error) => error.kind() == ErrorKind::WouldBlock,
        }
    }

    fn log_tail(&self) -> String {
        let log = String::from_utf8_lossy(&fs::read(self.home.join("log")).unwrap_or_default())
            .into_owned();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(4)..].join(" / ")
    }
}

impl Drop for PrivatePostgres {
    fn drop(&mut self) {
        let Ok(_turn) = take_turn(&self.home) else {
            return;
        };
        let is_last_user = self.users.unlock().is_ok() && self.users.try_lock().is_ok();
        if let Some(postmaster) = self
            .postmaster()
            .filter(|_| is_last_user && self.is_listening())
        {
            // Asked to stop in good order while it recovers, Postgres can hang.
            kill(
                postmaster,
                if self.is_ready() {
                    Signal::SIGINT
                } else {
                    Signal::SIGQUIT
                },
            )
            .ok();
            let deadline = Instant::now() + STOP_WITHIN;
            while self.postmaster().is_some() && Instant::now() < deadline {
                std::thread::sleep(POLL);
            }
        }
        self.users.unlock().ok();
    }
}

/// One process at a time starts or stops the server.
fn take_turn(home: &Path) -> Result<File> {
    let turn = File::create(home.join("turn.lock"))?;
    turn.lock()?;
    Ok(turn)
}

fn private_folder(path: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .context("cannot create the folder; use sudo if it is the service's, or set state_dir")?;
    let found = fs::symlink_metadata(path)?;
    if !found.is_dir() || found.uid() != geteuid().as_raw() {
        bail!(
            "{} belongs to another user; run as that user, or set state_dir",
            path.display()
        );
    }
    Ok(fs::set_permissions(path, Permissions::from_mode(0o700))?)
}

/// `folder`, or a private link to it if its path is too long for a socket.
fn short_path(folder: &Path) -> Result<PathBuf> {
    if folder.join(SOCKET).as_os_str().len() <= LONGEST_SOCKET_PATH {
        return Ok(folder.to_owned());
    }
    let links = PathBuf::from(format!("/tmp/pagemirror-{}", geteuid()));
    private_folder(&links)?;
    let link = links.join(format!(
        "{:016x}",
        xxh3_64(folder.as_os_str().as_encoded_bytes())
    ));
    if !link.is_symlink() {
        std::os::unix::fs::symlink(folder, &link)?;
    }
    Ok(link)
}

fn is_postgres(pid: Pid) -> bool {
    match fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => stat.contains("(postgres) ") && !stat.contains("(postgres) Z"),
        Err(_) => kill(pid, None).is_ok(),
    }
}
