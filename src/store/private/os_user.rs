//! The operating system account that runs the private Postgres.
//!
//! Postgres does not run as root, so root starts it under an unprivileged account. Any other user
//! runs it under their own account.

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::unistd::{User, geteuid};
use std::fs::{self, DirBuilder, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The account that runs Postgres's programs, and its way into the server's folder.
pub struct OsUser {
    /// The account to switch to. This is `None` if the server runs under our own account.
    ids: Option<AccountIds>,
    /// A path to the server's folder that the account is able to follow.
    folder: PathBuf,
    /// Keeps open the file descriptor that `folder` refers to when we are root.
    _handle: Option<File>,
}

#[derive(Clone, Copy)]
struct AccountIds {
    user: u32,
    group: u32,
}

impl OsUser {
    /// Returns the account that runs the server in `folder`, and creates the folder if it is
    /// missing. If we are root and own the folder, it is given to `postgres` or `nobody`.
    pub fn for_folder(folder: &Path) -> Result<Self> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        if !geteuid().is_root() {
            return Ok(Self {
                ids: None,
                folder: folder.to_owned(),
                _handle: None,
            });
        }

        let is_owned_by_root = fs::metadata(folder)?.uid() == 0;
        if is_owned_by_root {
            let user = ["postgres", "nobody"]
                .into_iter()
                .find_map(|name| User::from_name(name).ok().flatten())
                .context(
                    "Postgres cannot run as root, and there is no `postgres` or `nobody` account",
                )?;
            std::os::unix::fs::chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }

        // Only root can enter the parent folders. That must stay so, or every process of the
        // server's account could reach the socket. So the server inherits an open file descriptor
        // for its own folder, and reaches the folder through `/proc`.
        let handle = File::open(folder)?;
        fcntl(&handle, FcntlArg::F_SETFD(FdFlag::empty()))?;
        let through_handle = PathBuf::from(format!("/proc/self/fd/{}", handle.as_raw_fd()));
        anyhow::ensure!(
            through_handle.is_dir(),
            "running the private Postgres as root needs Linux's /proc; run as an ordinary user"
        );

        let metadata = handle.metadata()?;
        Ok(Self {
            ids: Some(AccountIds {
                user: metadata.uid(),
                group: metadata.gid(),
            }),
            folder: through_handle,
            _handle: Some(handle),
        })
    }

    /// Returns the path by which the account reaches `name` in the server's folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Returns a command that runs `program` under the account.
    ///
    /// The program does not inherit our environment, which may contain tokens. It has its own
    /// process group, so that Ctrl-C reaches only this process, which then stops it cleanly.
    pub fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::null())
            .process_group(0);

        for name in ["PATH", "LD_LIBRARY_PATH"] {
            if let Some(value) = std::env::var_os(name) {
                command.env(name, value);
            }
        }
        if let Some(ids) = self.ids {
            command.uid(ids.user).gid(ids.group);
        }
        command
    }
}
