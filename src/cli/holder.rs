//! Lets root use a service's private Postgres. Root must not write in a folder that another account
//! controls, so a child process under that account starts or joins the server, and holds it.

use crate::store::private::PrivatePostgres;
use anyhow::{Context, Result};
use nix::unistd::geteuid;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const SUPERVISE_EVERY: Duration = Duration::from_secs(2);

pub struct Holder {
    pub url: String,
    child: Child,
}

impl Holder {
    /// `None` unless we are root, and the folder is another account's. Blocks.
    pub fn start(state_dir: &Path) -> Result<Option<Self>> {
        let is_roots_own =
            std::fs::symlink_metadata(state_dir.join("postgres")).is_ok_and(|home| home.uid() == 0);
        let owner = std::fs::metadata(state_dir)
            .ok()
            .filter(|folder| folder.uid() != 0);
        let Some(owner) = owner.filter(|_| geteuid().is_root() && !is_roots_own) else {
            return Ok(None);
        };
        // The link also leads there if the owner cannot enter the program's folder.
        let program = Some(PathBuf::from("/proc/self/exe")).filter(|link| link.exists());
        let mut command = Command::new(program.map_or_else(std::env::current_exe, Ok)?);
        command
            .arg("hold-postgres")
            .arg(state_dir)
            .uid(owner.uid())
            .gid(owner.gid())
            .current_dir("/");
        command
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        let mut child = command
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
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

impl Drop for Holder {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        self.child.wait().ok();
    }
}

/// The child's part, until its standard input ends. Blocks.
pub fn hold(state_dir: &Path) -> Result<()> {
    let server = PrivatePostgres::start(state_dir)?;
    say!("{}", server.url());
    let (ended, has_ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || ended.send(std::io::stdin().lines().count()));
    while has_ended.recv_timeout(SUPERVISE_EVERY).is_err() {
        server.ensure_running().ok();
    }
    Ok(())
}
