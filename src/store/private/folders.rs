//! The folders that keep the private Postgres's socket away from other users.

use anyhow::{Context, Result, bail};
use nix::unistd::geteuid;
use std::fs::{self, DirBuilder, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64;

/// The file name of the server's socket.
pub const SOCKET: &str = ".s.PGSQL.5432";
/// The longest path that fits in a Unix socket's address on macOS, in bytes.
const MAX_SOCKET_PATH_BYTES: usize = 103;

/// Creates the folder if it is missing, checks that we own it, and closes it to other users.
pub fn create_private_folder(path: &Path) -> Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .context(
            "cannot create the folder; use sudo if it belongs to the service, or set state_dir",
        )?;
    let found = fs::symlink_metadata(path)?;
    if !found.is_dir() || found.uid() != geteuid().as_raw() {
        bail!(
            "{} belongs to another user; run as that user, or set state_dir",
            path.display()
        );
    }
    Ok(fs::set_permissions(path, Permissions::from_mode(0o700))?)
}

/// Returns `folder`, or a private symbolic link to it if its path is too long for a socket.
pub fn short_path(folder: &Path) -> Result<PathBuf> {
    if folder.join(SOCKET).as_os_str().len() <= MAX_SOCKET_PATH_BYTES {
        return Ok(folder.to_owned());
    }
    let links = PathBuf::from(format!("/tmp/pagemirror-{}", geteuid()));
    create_private_folder(&links)?;
    let link = links.join(format!(
        "{:016x}",
        xxh3_64(folder.as_os_str().as_encoded_bytes())
    ));
    if !link.is_symlink() {
        std::os::unix::fs::symlink(folder, &link)?;
    }
    Ok(link)
}
