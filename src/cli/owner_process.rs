//! Lets root use a service's private Postgres. Root must not write in a folder that another account
//! controls, so a child process runs under that account. The child starts or joins the server, and
//! keeps it running until the command ends.

use crate::store::private::PrivatePostgres;
use anyhow::{Context, Result};
use nix::unistd::geteuid;
use std::fs::{self, Metadata};
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// How often the child checks that the server is still running.
const SUPERVISE_EVERY: Duration = Duration::from_secs(2);

/// A child process that keeps a private Postgres running, under the account that owns its folder.
pub struct OwnerProcess {
    pub url: String,
    child: Child,
}

impl OwnerProcess {
    /// Starts the child and blocks until the server is ready. Returns `None` if no child is needed,
    /// because this process is not root or the private Postgres is root's own.
    pub fn start(state_dir: &Path) -> Result<Option<Self>> {
        let Some(folder) = folder_of_other_account(state_dir) else {
            return Ok(None);
        };

        let mut child = Command::new(own_program()?)
            .arg("hold-postgres")
            .arg(state_dir)
            .uid(folder.uid())
            .gid(folder.gid())
            .current_dir("/")
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;

        // The child prints the URL as its first line.
        let url = child
            .stdout
            .take()
            .and_then(|output| BufReader::new(output).lines().next()?.ok());
        let url = url.with_context(|| {
            format!(
                "cannot use the private Postgres in {} as its owner",
                state_dir.display()
            )
        })?;
        Ok(Some(Self { url, child }))
    }
}

impl Drop for OwnerProcess {
    fn drop(&mut self) {
        // `wait` first closes the child's standard input, which makes the child exit.
        self.child.wait().ok();
    }
}

/// Returns the metadata of `state_dir`, if this process is root and both that folder and any
/// Postgres in it belong to another account.
fn folder_of_other_account(state_dir: &Path) -> Option<Metadata> {
    let postgres_is_roots =
        fs::symlink_metadata(state_dir.join("postgres")).is_ok_and(|home| home.uid() == 0);
    if !geteuid().is_root() || postgres_is_roots {
        return None;
    }
    fs::metadata(state_dir)
        .ok()
        .filter(|folder| folder.uid() != 0)
}

/// Returns a path to this program. The link in `/proc` is preferred, because it works even for an
/// account that may not enter the program's folder.
fn own_program() -> io::Result<PathBuf> {
    let link = PathBuf::from("/proc/self/exe");
    if link.exists() {
        Ok(link)
    } else {
        std::env::current_exe()
    }
}
/// Runs in the child. Prints the server's URL, then blocks and keeps the server running until
/// standard input ends.
pub fn keep_running(state_dir: &Path) -> Result<()> {
    let server = PrivatePostgres::start(state_dir)?;
    say!("{}", server.url());

    let (ended, has_ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || ended.send(io::stdin().lines().count()));
    while has_ended.recv_timeout(SUPERVISE_EVERY).is_err() {
        server.ensure_running().ok();
    }
    Ok(())
}
