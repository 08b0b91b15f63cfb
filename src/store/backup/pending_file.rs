//! A file that takes the place of its target only once it is complete.
//!
//! The file is in the target's folder, but has no name while it is written. So nothing is left
//! behind, however the process ends.

use super::BackupError;
use nix::fcntl::{AT_FDCWD, AtFlags};
use std::fs::{self, File, Permissions};
use std::io::{self, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::{Builder, TempPath};

pub struct PendingFile {
    file: File,
    target: PathBuf,
    folder: PathBuf,
}

impl PendingFile {
    pub fn create(target: &Path) -> Result<Self, BackupError> {
        // A rename would replace a link or a device, and not write to it.
        let is_special = fs::symlink_metadata(target).is_ok_and(|found| !found.is_file());
        if is_special {
            return Err(BackupError::NotAFile);
        }

        let target = std::path::absolute(target).map_err(BackupError::CannotWrite)?;
        let folder = target.parent().ok_or(BackupError::NotAFile)?.to_owned();
        let file = tempfile::tempfile_in(&folder).map_err(BackupError::CannotWrite)?;
        file.set_permissions(Permissions::from_mode(0o600))
            .map_err(BackupError::CannotWrite)?;
        Ok(Self {
            file,
            target,
            folder,
        })
    }

    /// Returns another handle on the file, positioned at its start.
    pub fn rewound(&self) -> io::Result<File> {
        let mut handle = self.file.try_clone()?;
        handle.rewind()?;
        Ok(handle)
    }

    /// Flushes the file to disk and gives it the target's name. Returns its size in bytes.
    pub async fn replace_target(self) -> io::Result<u64> {
        tokio::fs::File::from(self.rewound()?).sync_all().await?;
        let size = self.file.metadata()?.len();
        let named = match self.link() {
            Ok(named) => named,
            Err(_) => self.copy().await?,
        };
        named.persist(&self.target)?;

        // Some file systems cannot flush a folder, and the backup is in place all the same.
        File::open(&self.folder).and_then(|it| it.sync_all()).ok();
        Ok(size)
    }

    /// Gives the file a temporary name. This works only on Linux, and not on every file system.
    fn link(&self) -> io::Result<TempPath> {
        let own = PathBuf::from(format!("/proc/self/fd/{}", self.file.as_raw_fd()));
        let named = Builder::new().make_in(&self.folder, |name| {
            nix::unistd::linkat(AT_FDCWD, &own, AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)
                .map_err(io::Error::from)
        })?;
        Ok(named.into_temp_path())
    }

    /// Copies the file to a private one with a temporary name.
    async fn copy(&self) -> io::Result<TempPath> {
        let (copy, name) = Builder::new().tempfile_in(&self.folder)?.into_parts();
        let mut original = tokio::fs::File::from(self.rewound()?);
        let mut copy = tokio::fs::File::from(copy);
        tokio::io::copy(&mut original, &mut copy).await?;
        copy.sync_all().await?;
        Ok(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[tokio::test]
    async fn the_copy_for_other_file_systems_is_whole_and_private() -> anyhow::Result<()> {
        let folder = tempfile::tempdir()?;
        let pending = PendingFile::create(&folder.path().join("target"))?;
        pending.rewound()?.write_all(b"archive")?;
        let copy = pending.copy().await?;
        assert_eq!(fs::read(&copy)?, b"archive");
        assert_eq!(fs::metadata(&copy)?.permissions().mode() & 0o777, 0o600);
        Ok(())
    }
}
