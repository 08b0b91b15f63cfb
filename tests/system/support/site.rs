//! One installation: a folder with a config file, and a database.

use super::{Daemon, Database, Process, Ran};
use std::fs;
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use tokio::process::Command;

/// No waiting for a rate limit or a long backoff, and no turn of a schedule during a test.
const QUICK: [&str; 5] = [
    "max_requests_per_second = 100000",
    "retry_delay = '5ms'",
    "retry_for = '20s'",
    "delta_schedule = '0 0 29 2 *'",
    "full_schedule = '0 0 29 2 *'",
];

pub struct Site {
    pub db: Database,
    folder: TempDir,
}

/// A source's section. Its own keys replace the quick ones, and a key after `#` only removes one.
pub fn source(name: &str, keys: &str) -> String {
    let is_set = |quick: &str| {
        keys.lines()
            .any(|line| line.trim_start_matches('#').split(' ').next() == quick.split(' ').next())
    };
    let quick: Vec<&str> = QUICK.into_iter().filter(|quick| !is_set(quick)).collect();
    format!("[sources.{name}]\n{}\n{keys}\n", quick.join("\n"))
}

impl Site {
    pub async fn new(config: &str) -> Self {
        let site = Self {
            db: Database::create().await,
            folder: TempDir::new().unwrap(),
        };
        site.configure(config);
        site
    }

    pub fn configure(&self, config: &str) {
        self.write("pagemirror.toml", config);
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// In one step, so that a daemon never reads half of it.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("next"), contents).unwrap();
        fs::rename(self.path("next"), self.path(name)).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Self::bare_command(self.folder.path(), arguments);
        command.env("DATABASE_URL", &self.db.url);
        command
    }

    /// With only `HOME`, `PATH` and a free port: no proxy, and so no database but a private one.
    pub fn bare_command(home: &Path, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pagemirror"));
        command
            .args(arguments.split_whitespace())
            .current_dir(home)
            .env_clear();
        command
            .env("HOME", home)
            .env("PATH", env!("PATH"))
            .env("PAGEMIRROR__HTTP__LISTEN", "127.0.0.1:0");
        command
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        Process::spawn(&mut self.command(arguments))
    }

    pub async fn run(&self, arguments: &str) -> Ran {
        self.spawn(arguments).ended().await
    }

    pub async fn run_with(&self, arguments: &str, variable: &str, value: &str) -> Ran {
        Process::spawn(self.command(arguments).env(variable, value))
            .ended()
            .await
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> impl Future<Output = Ran> {
        let caller = std::panic::Location::caller();
        async move {
            let ran = self.run(arguments).await;
            assert_eq!(
                ran.code,
                Some(0),
                "`{arguments}` at {caller}:\n{}",
                ran.text()
            );
            ran
        }
    }

    pub async fn daemon(&self) -> Daemon {
        let daemon = Daemon::spawn(&mut self.command("run")).await;
        daemon.ready().await;
        daemon
    }

    /// Waits until every endpoint has had its turn, and no run is under way or asked for.
    #[track_caller]
    pub fn idle(&self) -> impl Future<Output = ()> {
        self.db.until(
            "bool_and(last_attempt_at IS NOT NULL AND served = requested)
                 AND NOT EXISTS (SELECT FROM mirror.runs WHERE outcome = 'running')
             FROM mirror.endpoints WHERE enabled",
        )
    }

    pub async fn state(&self, endpoint: &str) -> String {
        self.db
            .row(&format!(
                "SELECT state FROM mirror.freshness WHERE endpoint = '{endpoint}'"
            ))
            .await
    }

    /// Columns of an endpoint's latest run.
    pub async fn last_run(&self, endpoint: &str, columns: &str) -> String {
        self.db
            .row(&format!("SELECT {columns} FROM mirror.runs WHERE endpoint = '{endpoint}' ORDER BY id DESC LIMIT 1"))
            .await
    }

    /// Everything that an endpoint's commit writes, in one snapshot.
    pub async fn snapshot(&self, table: &str, endpoint: &str) -> String {
        self.db.row(&Self::snapshot_sql(table, endpoint)).await
    }

    pub fn snapshot_sql(table: &str, endpoint: &str) -> String {
        format!(
            "SELECT count(*), md5(string_agg(t::text, '' ORDER BY t::text)),
                    (SELECT version FROM mirror.checkpoints WHERE endpoint = '{endpoint}'),
                    (SELECT count(*) FROM mirror.changes WHERE endpoint = '{endpoint}')
             FROM {table} t"
        )
    }
}
