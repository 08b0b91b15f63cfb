//! Resolves the paths that appear in the config, and chooses the default state folder.

use super::system;
use std::env;
use std::path::{Path, PathBuf};

/// Replaces a leading `~` with the home folder. No shell does this for a path in a config file.
pub fn expand_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}

pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// Returns the folder for the private Postgres when `state_dir` is not set, or `None` if the
/// account has no home folder either.
pub fn default_state_dir(config_folder: &Path) -> Option<PathBuf> {
    let is_service_config = Path::new(system::CONFIG_FILE).parent() == Some(config_folder);

    // systemd sets STATE_DIRECTORY for a unit that has `StateDirectory=`.
    let state_dir = if let Some(dir) = path_in_variable("STATE_DIRECTORY") {
        dir
    } else if is_service_config && system::exists(system::STATE_DIR) {
        system::STATE_DIR.into()
    } else if let Some(state_home) = path_in_variable("XDG_STATE_HOME") {
        state_home.join("pagemirror")
    } else {
        env::home_dir()?.join(".local/state/pagemirror")
    };
    Some(absolute(&state_dir))
}

/// Returns the path in an environment variable, unless the variable is unset or empty.
fn path_in_variable(name: &str) -> Option<PathBuf> {
    env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}
