//! The account and the paths that the package and the systemd unit use. A command that is run in a
//! shell needs them to find the service's config and database.

use std::io::ErrorKind;
use std::path::Path;

pub const ACCOUNT: &str = "pagemirror";
pub const CONFIG_FILE: &str = "/etc/pagemirror/pagemirror.toml";
pub const SECRETS: &str = "/etc/pagemirror/secrets";
pub const STATE_DIR: &str = "/var/lib/pagemirror";

/// Returns whether `path` exists. A path that this process may not inspect counts as existing, so
/// that the user gets a permission error and the path is not silently ignored.
pub fn exists(path: &str) -> bool {
    match Path::new(path).metadata() {
        Ok(_) => true,
        Err(error) => error.kind() == ErrorKind::PermissionDenied,
    }
}
