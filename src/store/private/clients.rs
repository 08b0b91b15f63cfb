//! Finds `pg_dump` and `pg_restore`, in the same places as the server's programs.

use super::binaries::{download, major_version, search_path};
use std::path::{Path, PathBuf};

/// A folder that has both programs.
pub struct ClientPrograms {
    pub folder: PathBuf,
    pub major: u32,
}

impl ClientPrograms {
    fn in_folder(folder: PathBuf) -> Option<Self> {
        if !folder.is_absolute() || !folder.join("pg_restore").is_file() {
            return None;
        }
        let major = major_version(&folder.join("pg_dump"))?;
        Some(Self { folder, major })
    }
}

/// Returns every installed version, in order of preference.
pub fn installed_clients() -> Vec<ClientPrograms> {
    search_path()
        .filter_map(ClientPrograms::in_folder)
        .collect()
}

/// Returns the programs that came with a downloaded private Postgres. They are downloaded if this
/// account has no copy.
pub fn downloaded_clients(major: u32, state_dir: &Path) -> Option<ClientPrograms> {
    let home = std::path::absolute(state_dir).ok()?.join("postgres");
    let folder = download(Some(major), &home)
        .inspect_err(|error| tracing::warn!("{error:#}"))
        .ok()?;
    ClientPrograms::in_folder(folder)
}
