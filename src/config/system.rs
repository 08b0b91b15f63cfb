//! Where the package and the systemd unit keep things, so that a command in a shell finds the service's own.

use std::io::ErrorKind;
use std::path::Path;

pub const ACCOUNT: &str = "pagemirror";
pub const CONFIG_FILE: &str = "/etc/pagemirror/pagemirror.toml";
pub const SECRETS: &str = "/etc/pagemirror/secrets";
pub const STATE_DIR: &str = "/var/lib/pagemirror";

/// One that we may not look at counts, as the error then says so.
pub fn exists(path: &str) -> bool {
    Path::new(path).metadata().map_or_else(
        |error| error.kind() == ErrorKind::PermissionDenied,
        |_| true,
    )
}
