//! Servers from PyPI, which `tests/run` installs.

use super::Process;
use std::path::Path;
use tokio::process::Command;

pub fn python(folder: &Path) -> Command {
    let mut command =
        Command::new(std::env::var_os("TEST_PYTHON").expect("tests/run sets TEST_PYTHON"));
    command.current_dir(folder).env(
        "PYTHONPATH",
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/servers"),
    );
    command.env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// Gives the port that it says it is running on.
pub async fn serve(command: &mut Command) -> (Process, u16) {
    let process = Process::spawn(command);
    process.logs("running on").await;
    let log = process.log();
    let after = log
        .split_once("running on")
        .unwrap()
        .1
        .split_once("127.0.0.1:")
        .unwrap()
        .1;
    (
        process,
        after
            .chars()
            .take_while(char::is_ascii_digit)
            .collect::<String>()
            .parse()
            .unwrap(),
    )
}
