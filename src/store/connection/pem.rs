//! Finds and reads the certificates and keys that a connection string names.

use super::conninfo::Conninfo;
use super::files::in_home;
use crate::config::expand_home;
use openssl::x509::X509;
use std::path::{Path, PathBuf};

/// PEM data, in a file or in the connection string itself. A file is read again for each
/// connection, so that a renewed certificate needs no restart.
pub enum Pem {
    File(PathBuf),
    Text(String),
}

impl Pem {
    /// Returns the PEM data that `keyword` contains or names, or else libpq's file `default`.
    pub fn find(conninfo: &Conninfo, keyword: &str, default: &str) -> Option<Self> {
        match conninfo.get(keyword) {
            Some(text) if text.trim_start().starts_with("-----BEGIN") => {
                Some(Self::Text(text.to_owned()))
            }
            _ => find_file(conninfo, keyword, default).map(Self::File),
        }
    }

    pub fn read(&self) -> anyhow::Result<Vec<u8>> {
        match self {
            Self::File(path) => {
                std::fs::read(path).map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))
            }
            Self::Text(text) => Ok(text.clone().into_bytes()),
        }
    }

    pub fn certificates(&self) -> anyhow::Result<Vec<X509>> {
        let certificates = X509::stack_from_pem(&self.read()?)?;
        anyhow::ensure!(!certificates.is_empty(), "it contains no certificate");
        Ok(certificates)
    }
}

/// Returns the file that `keyword` names, or else `~/.postgresql/{default}` if that file exists.
pub fn find_file(conninfo: &Conninfo, keyword: &str, default: &str) -> Option<PathBuf> {
    let default = || in_home(&format!(".postgresql/{default}")).filter(|file| file.is_file());
    conninfo
        .get(keyword)
        .map(|named| expand_home(Path::new(named)))
        .or_else(default)
}
