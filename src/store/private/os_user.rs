//! Whom the server runs as. Postgres refuses root, so root hands it to an unprivileged account.

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::unistd::{User, geteuid};
use std::fs::{self, DirBuilder, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub struct OsUser {
    /// The user and group, if they are not ours.
    ids: Option<(u32, u32)>,
    /// The server's folder, as the account can reach it.
    folder: PathBuf,
    _handle: Option<File>,
}

impl OsUser {
    /// Creates `folder` for the server if need be.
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
        if fs::metadata(folder)?.uid() == 0 {
            let user = ["postgres", "nobody"]
                .into_iter()
                .find_map(|name| User::from_name(name).ok().flatten())
                .context(
                    "Postgres cannot run as root, and there is no `postgres` or `nobody` account",
                )?;
            std::os::unix::fs::chown(folder, Some(user.uid.as_raw()), Some(user.gid.as_raw()))?;
        }
        // The folders above are root's alone, and must stay so, or every process of that account
        // could reach the socket. The server inherits an open handle, and goes in through that.
        let handle = File::open(folder)?;
        fcntl(&handle, FcntlArg::F_SETFD(FdFlag::empty()))?;
        let through_handle = PathBuf::from(format!("/proc/self/fd/{}", handle.as_raw_fd()));
        anyhow::ensure!(
            through_handle.is_dir(),
            "as root this needs Linux's /proc; run as an ordinary user"
        );
        let owner = handle.metadata()?;
        Ok(Self {
            ids: Some((owner.uid(), owner.gid())),
            folder: through_handle,
            _handle: Some(handle),
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Without our environment, which may hold tokens, and in a process group of its own, so that
    /// Ctrl-C reaches only us and we stop it in good order.
    pub fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::null())
            .process_group(0);
        command.envs(
            ["PATH", "LD_LIBRARY_PATH"]
                .into_iter()
                .filter_map(|name| Some((name, std::env::var_os(name)?))),
        );
        if let Some((user, group)) = self.ids {
            command.uid(user).gid(group);
        }
        command
    }
}
