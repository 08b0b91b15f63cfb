//! Chooses and runs `pg_dump` and `pg_restore`.

use super::BackupError;
use crate::store::private::{ClientPrograms, downloaded_clients, installed_clients};
use crate::text::one_line;
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};
use tokio::process::{Child, Command};

/// The longest part of a program's error output that a message quotes, in characters.
const MAX_REASON_LENGTH: usize = 400;

/// The folder that has the chosen `pg_dump` and `pg_restore`.
pub struct Programs(PathBuf);

/// What the programs are needed for.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// `pg_dump` refuses a newer server. The closest version is best, because an older
    /// `pg_restore` may not read what a newer `pg_dump` writes.
    Dump,
    /// `pg_restore` never connects to the server. The newest version reads the most archives.
    Read,
}

impl Programs {
    /// Finds programs for a server of this major version. `state_dir` is given for the private
    /// Postgres, whose programs may be downloaded ones.
    pub async fn find(
        purpose: Purpose,
        major: u32,
        state_dir: Option<&Path>,
    ) -> Result<Self, BackupError> {
        let state_dir = state_dir.map(Path::to_owned);
        let search = move || {
            let mut found = installed_clients();
            let suits_server = found.iter().any(|programs| programs.major >= major);
            if !suits_server {
                found.extend(state_dir.and_then(|folder| downloaded_clients(major, &folder)));
            }
            choose(found, purpose, major)
        };
        let chosen = tokio::task::spawn_blocking(search).await.ok().flatten();
        chosen
            .map(|programs| Self(programs.folder))
            .ok_or(BackupError::NoPrograms { needed: major })
    }

    /// Returns a command that ends when it is dropped. It does not inherit our environment, which
    /// may have tokens, or `PG` variables that would lead it to another database.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.0.join(program));
        command
            .env_clear()
            .env("LC_ALL", "C")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true);
        for name in ["PATH", "LD_LIBRARY_PATH"] {
            if let Some(value) = std::env::var_os(name) {
                command.env(name, value);
            }
        }
        command
    }
}

fn choose(found: Vec<ClientPrograms>, purpose: Purpose, major: u32) -> Option<ClientPrograms> {
    let found = found.into_iter();
    match purpose {
        Purpose::Dump => found
            .filter(|programs| programs.major >= major)
            .min_by_key(|programs| programs.major),
        Purpose::Read => found.max_by_key(|programs| programs.major),
    }
}

pub fn spawn(command: &mut Command) -> Result<Child, BackupError> {
    command.spawn().map_err(|reason| BackupError::CannotRun {
        program: command.as_std().get_program().into(),
        reason,
    })
}

/// Waits for the program, and returns its output, or else the reason for its failure.
pub async fn finish(child: Child) -> Result<Vec<u8>, String> {
    match child.wait_with_output().await {
        Ok(output) if output.status.success() => Ok(output.stdout),
        Ok(output) => Err(failure_reason(&output)),
        Err(error) => Err(error.to_string()),
    }
}

fn failure_reason(output: &Output) -> String {
    let printed = String::from_utf8_lossy(&output.stderr);
    match printed.trim() {
        "" => format!("it ended with {}", output.status),
        reason => one_line(reason, MAX_REASON_LENGTH),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(purpose: Purpose, server: u32) -> Option<u32> {
        let found = [15, 18, 17].map(|major| ClientPrograms {
            folder: PathBuf::new(),
            major,
        });
        choose(found.into(), purpose, server).map(|programs| programs.major)
    }

    #[test]
    fn a_dump_takes_the_closest_version_that_is_new_enough() {
        assert_eq!(chosen(Purpose::Dump, 15), Some(15));
        assert_eq!(chosen(Purpose::Dump, 16), Some(17));
        assert_eq!(chosen(Purpose::Dump, 19), None);
    }

    #[test]
    fn an_archive_is_read_by_the_newest_version() {
        assert_eq!(chosen(Purpose::Read, 15), Some(18));
    }
}
