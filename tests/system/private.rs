//! The private Postgres, and the demo that uses it.

use crate::support::*;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, User as Account, geteuid};
use sqlx::{Connection, PgConnection};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use tokio::process::Command;

struct Home {
    folder: TempDir,
    _simulator: Simulator,
}

impl Home {
    async fn new() -> Self {
        let simulator = Simulator::start(Organisation::new(SMALL)).await.unwrap();
        // Longer than a socket's address can be.
        let folder = TempDir::with_prefix("a home with spaces and àccents ".repeat(3)).unwrap();
        fs::write(
            folder.path().join("pagemirror.toml"),
            apple_source("hq", &simulator, ""),
        )
        .unwrap();
        Self {
            folder,
            _simulator: simulator,
        }
    }

    fn command(&self, arguments: &str) -> Command {
        Site::bare_command(self.folder.path(), arguments)
    }

    async fn ok(&self, arguments: &str) -> Ran {
        Process::spawn(&mut self.command(arguments))
            .ended()
            .await
            .exited(0)
    }

    fn server(&self) -> PathBuf {
        self.folder.path().join(".local/state/pagemirror/postgres")
    }

    fn postmaster(&self) -> Option<Pid> {
        let pid_file = fs::read_to_string(self.server().join("server/data/postmaster.pid")).ok()?;
        Some(Pid::from_raw(pid_file.lines().next()?.parse().ok()?))
    }
}

/// The URL in the `psql '…'` line that a command prints for its private Postgres.
fn printed_url(output: &str) -> &str {
    output.split('\'').nth(1).unwrap()
}

#[tokio::test]
async fn it_persists_is_closed_to_others_and_stops_with_its_last_user() {
    let home = Home::new().await;
    home.ok("sync").await;
    until(async || home.postmaster().is_none()).await;
    assert_eq!(
        fs::metadata(home.server()).unwrap().permissions().mode() & 0o777,
        0o700
    );

    let mut daemon = Daemon::spawn(&mut home.command("run")).await;
    let status = home.ok("status").await.says("400").stdout;
    daemon.ready().await;
    let pool = sqlx::PgPool::connect(printed_url(&status)).await.unwrap();
    assert_eq!(rows(&pool, "SHOW listen_addresses").await.unwrap(), [""]);
    daemon.process.end_with(Signal::SIGTERM).await.exited(0);
    until(async || home.postmaster().is_none()).await;
}

#[tokio::test]
async fn it_recovers_from_a_kill_of_the_server_of_the_daemon_and_of_both() {
    let home = Home::new().await;
    home.ok("sync").await;
    for (kills_server, kills_daemon) in [(true, false), (false, true), (true, true)] {
        let mut daemon = Daemon::spawn(&mut home.command("run")).await;
        daemon.ready().await;
        let postmaster = home.postmaster().unwrap();
        if kills_daemon {
            daemon.process.end_with(Signal::SIGKILL).await;
        }
        if kills_server {
            kill(postmaster, Signal::SIGKILL).unwrap();
        }
        if !kills_daemon {
            until(async || home.postmaster().is_some_and(|new| new != postmaster)).await;
            daemon.ready().await;
            daemon.process.end_with(Signal::SIGTERM).await.exited(0);
        }
        home.ok("verify").await.says("equal, 400 rows");
        until(async || home.postmaster().is_none()).await;
    }
}

#[tokio::test]
async fn a_command_waits_for_the_recovery_after_a_backend_is_killed() {
    let home = Home::new().await;
    let server = PrivatePostgres::start(home.server().parent().unwrap()).unwrap();
    home.ok("sync").await;
    for _ in 0..3 {
        let mut session = PgConnection::connect(&server.url()).await.unwrap();
        let mut other = PgConnection::connect(&server.url()).await.unwrap();
        let backend = rows(&mut session, "SELECT pg_backend_pid()").await.unwrap()[0]
            .parse()
            .unwrap();
        kill(Pid::from_raw(backend), Signal::SIGKILL).unwrap();
        rows(&mut other, "SELECT pg_sleep(60)").await.unwrap_err();
        home.ok("status").await.says("hq/assets");
    }
}

/// Under root, the other tests cover root and this one drops to `nobody`.
#[tokio::test]
async fn it_works_for_an_ordinary_user() {
    let home = Home::new().await;
    let (folder, copy) = (home.folder.path(), home.folder.path().join("pagemirror"));
    let copied = Process::spawn(
        Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_pagemirror"))
            .arg(&copy),
    )
    .ended()
    .await;
    copied.exited(0);
    let mut command = Command::new(copy);
    command
        .arg("sync")
        .current_dir(folder)
        .env_clear()
        .env("HOME", folder)
        .env("PATH", env!("PATH"));
    if geteuid().is_root() {
        let nobody = Account::from_name("nobody").unwrap().unwrap();
        fs::set_permissions(folder, Permissions::from_mode(0o777)).unwrap();
        command.uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
    }
    Process::spawn(&mut command)
        .ended()
        .await
        .exited(0)
        .says("400");
}

#[tokio::test]
async fn the_demo_needs_only_home_and_path_and_ends_by_itself() {
    let home = TempDir::new().unwrap();
    let mut command = Site::bare_command(home.path(), "demo --once");
    command
        .current_dir(Path::new("/"))
        .env_remove("PAGEMIRROR__HTTP__LISTEN");
    let mut demo = Process::spawn(&mut command);
    // A wait for each stage, as on a busy machine the whole can pass for a hang.
    for stage in ["other changes upstream", "Verifying"] {
        until(async || demo.stdout().contains(stage)).await;
    }
    demo.ended()
        .await
        .exited(0)
        .says("10,000 devices")
        .says("The mirror is exact");
}

#[tokio::test]
async fn the_demo_leaves_its_instructions_on_the_screen() {
    let home = TempDir::new().unwrap();
    let mut demo = Process::spawn(&mut Site::bare_command(home.path(), "demo"));
    until(async || demo.stdout().contains("Try:")).await;
    let pool = sqlx::PgPool::connect(printed_url(&demo.stdout()))
        .await
        .unwrap();
    let has_weeks = "SELECT count(DISTINCT day) > 21, min(assigned_count) >= 0, (SELECT count(DISTINCT reason) FROM vpp.reclaimable_licenses) FROM vpp.daily_usage";
    until(async || rows(&pool, has_weeks).await.unwrap() == ["t|t|4"]).await;
    let has_followed = "SELECT count(*) > 1 FROM mirror.runs WHERE endpoint = 'assignments' AND mode = 'delta' AND outcome = 'success'";
    until(async || rows(&pool, has_followed).await.unwrap() == ["t"]).await;
    assert_eq!(demo.end_with(Signal::SIGINT).await.exited(0).stderr, "");
}

#[tokio::test]
async fn commands_that_only_read_create_no_database_and_the_server_has_no_jit() {
    let home = Home::new().await;
    for (command, code) in [
        ("status", 0),
        ("status --json", 0),
        ("export assets", 1),
        ("verify", 1),
    ] {
        Process::spawn(&mut home.command(command))
            .ended()
            .await
            .exited(code)
            .says("there is no database yet");
        assert!(!home.folder.path().join(".local").exists(), "{command}");
    }
    let server = PrivatePostgres::start(&home.folder.path().join("state")).unwrap();
    assert_eq!(
        rows(
            &sqlx::PgPool::connect_lazy(&server.url()).unwrap(),
            "SHOW jit"
        )
        .await
        .unwrap(),
        ["off"]
    );
}
