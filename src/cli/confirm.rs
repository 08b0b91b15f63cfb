//! Asks before a command deletes something.

use crate::config::ConfigError;
use anyhow::Result;

/// Asks on the terminal whether to go ahead, and fails unless the answer is yes. Typing `name`, which
/// names what would be deleted, also counts as a yes.
pub async fn require_yes(warning: &str, name: &str) -> Result<()> {
    eprint!("{warning} Go ahead? [y/N] ");
    let answer = tokio::task::spawn_blocking(|| std::io::stdin().lines().next())
        .await?
        .transpose()?
        .unwrap_or_default();
    let is_yes = |yes: &&str| answer.trim().eq_ignore_ascii_case(yes);
    if ["y", "yes", name].iter().any(is_yes) {
        return Ok(());
    }
    let problem = "not confirmed, so nothing was removed. Answer yes, or pass --yes.";
    Err(ConfigError(problem.to_owned()).into())
}
