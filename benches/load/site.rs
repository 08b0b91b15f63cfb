//! One installation: a config file, and a new database with the schema in it.

use crate::measure::Cost;
use crate::upstream::{Digest, Order, Upstream};
use anyhow::{Context, Result, ensure};
use chrono::{TimeDelta, Utc};
use futures_util::TryStreamExt;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pagemirror::harness::{PrivatePostgres, content_token};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};
use tempfile::TempDir;
use tokio::process::{Child, Command};

const DATABASE: &str = "bench";
const PATIENCE: Duration = Duration::from_secs(600);
/// The work that is measured: the listing of assignments.
pub const TARGET: &str = "hq/assignments";

pub struct Site {
    pub url: String,
    pub folder: TempDir,
    connection: PgConnection,
}

pub async fn server_version(postgres: &PrivatePostgres) -> Result<String> {
    let mut connection = PgConnection::connect_with(&postgres.connect_options()).await?;
    Ok(sqlx::query_scalar("SELECT split_part(version(), ' ', 2)")
        .fetch_one(&mut connection)
        .await?)
}

pub fn token(location: &str) -> String {
    content_token(location, Utc::now() + TimeDelta::days(365))
}

/// A source's section, with the rate limit out of the way.
pub fn source(name: &str, upstream: &Upstream) -> String {
    let (base_url, token) = (&upstream.base_url, token(name));
    format!(
        "[sources.{name}]\nkind = 'apple_vpp'\nbase_url = '{base_url}'\ntoken = '{token}'\n\
         max_requests_per_second = 100000\n"
    )
}

impl Site {
    /// Replaces the previous site's database. The checkpoint keeps that one's writes out of this one's time.
    pub async fn new(postgres: &PrivatePostgres, config: &str) -> Result<Self> {
        let mut server = PgConnection::connect_with(&postgres.connect_options()).await?;
        for sql in [
            format!("DROP DATABASE IF EXISTS {DATABASE} WITH (FORCE)"),
            format!("CREATE DATABASE {DATABASE}"),
        ] {
            server.execute(AssertSqlSafe(sql)).await?;
        }
        let url = postgres
            .url()
            .replacen("///postgres", &format!("///{DATABASE}"), 1);
        let site = Self {
            connection: PgConnection::connect(&url).await?,
            url,
            folder: tempfile::tempdir()?,
        };
        site.configure(config)?;
        site.run(&["migrate"]).await?;
        server.execute("CHECKPOINT").await?;
        Ok(site)
    }

    pub fn configure(&self, config: &str) -> Result<()> {
        Ok(std::fs::write(
            self.folder.path().join("pagemirror.toml"),
            config,
        )?)
    }

    /// Without the caller's variables, which could name a proxy or a real database.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .env_clear()
            .envs(std::env::vars_os().filter(|(name, _)| name == "PATH"));
        command
            .current_dir(&self.folder)
            .env("HOME", self.folder.path())
            .env("DATABASE_URL", &self.url);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Result<Cost> {
        Cost::of(
            self.command(env!("CARGO_BIN_EXE_pagemirror"))
                .args(arguments),
        )
        .await
    }

    pub fn start_daemon(&self) -> Result<Child> {
        self.start_daemon_on(0)
    }

    pub fn start_daemon_on(&self, port: u16) -> Result<Child> {
        let mut command = self.command(env!("CARGO_BIN_EXE_pagemirror"));
        command
            .arg("run")
            .env("PAGEMIRROR__HTTP__LISTEN", format!("127.0.0.1:{port}"));
        Ok(command.stderr(Stdio::null()).kill_on_drop(true).spawn()?)
    }

    pub async fn stop_daemon(&mut self, mut daemon: Child) -> Result<()> {
        kill(
            Pid::from_raw(daemon.id().context("the daemon has ended")?.cast_signed()),
            Signal::SIGTERM,
        )?;
        ensure!(daemon.wait().await?.success(), "the daemon failed");
        self.until_alone().await
    }

    /// A session reports its statistics as it ends.
    pub async fn until_alone(&mut self) -> Result<()> {
        self.until("count(*) = 0 FROM pg_stat_activity WHERE application_name = 'pagemirror'")
            .await
    }

    /// Seconds for a plain `COPY` of a file, already in memory, into `vpp.assignments`.
    pub async fn copy(&mut self, file: &Path) -> Result<f64> {
        let text = std::fs::read(file)?;
        let began = Instant::now();
        let mut copy = self
            .connection
            .copy_in_raw("COPY vpp.assignments FROM STDIN")
            .await?;
        for chunk in text.chunks(64 << 10) {
            copy.send(chunk).await?;
        }
        copy.finish().await?;
        Ok(began.elapsed().as_secs_f64())
    }

    /// Compares `rows`, a table and any condition, with the simulator's own state.
    pub async fn check_exact(&mut self, rows: &str, upstream: &mut Upstream) -> Result<()> {
        let sql =
            format!("SELECT concat(adam_id, '|', serial_number, '|', client_user_id) FROM {rows}");
        let mut lines =
            sqlx::query_scalar::<_, String>(AssertSqlSafe(sql)).fetch(&mut self.connection);
        let mut loaded = Digest::default();
        while let Some(line) = lines.try_next().await? {
            loaded.add(&line);
        }
        let listed: Digest = upstream.ask(Order::Digest).await?;
        ensure!(
            loaded == listed,
            "{rows} is not exact: it has {loaded:?}, and upstream {listed:?}"
        );
        Ok(())
    }

    pub async fn sync(&mut self, arguments: &[&str], upstream: &mut Upstream) -> Result<Cost> {
        let cost = self.run(&[&["sync"], arguments].concat()).await?;
        self.check_exact("vpp.assignments", upstream).await?;
        Ok(cost)
    }

    /// How long Postgres has been active for this database. A session adds its time when it ends.
    pub async fn active_seconds(&mut self) -> Result<f64> {
        self.until_alone().await?;
        self.number("active_time / 1000 FROM pg_stat_database WHERE datname = current_database()")
            .await
    }

    pub async fn number(&mut self, select: &str) -> Result<f64> {
        let sql = format!("SELECT (SELECT {select})::float8");
        Ok(sqlx::query_scalar(AssertSqlSafe(sql))
            .fetch_one(&mut self.connection)
            .await?)
    }

    pub async fn lines(&mut self, sql: &str) -> Result<Vec<String>> {
        Ok(sqlx::query_scalar(AssertSqlSafe(sql))
            .fetch_all(&mut self.connection)
            .await?)
    }

    pub async fn holds(&mut self, condition: &str) -> Result<bool> {
        Ok(self.number(&format!("(SELECT {condition})::int")).await? > 0.0)
    }

    pub async fn until(&mut self, condition: &str) -> Result<()> {
        let began = Instant::now();
        while !self.holds(condition).await? {
            ensure!(
                began.elapsed() < PATIENCE,
                "this never came true: {condition}"
            );
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(())
    }
}
