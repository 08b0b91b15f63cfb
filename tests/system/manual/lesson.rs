//! Types the commands of "Getting started" into a shell, and compares what they print with the page.

use super::{code_blocks, read};
use crate::support::*;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use regex_lite::Regex;
use std::fs;
use std::path::Path;
use std::process::Stdio;
use tempfile::{NamedTempFile, TempDir};
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

/// The shell prints this, and the exit code, after each block of commands.
const DONE: &str = "lesson-step-exited-";
/// What differs from one run to the next: dates, durations and ports.
const VARYING: &str = r"\d{4}-\d\d-\d\d|just now|\d+ (ms|s|min)( ago)?\b|127\.0\.0\.1:\d+";

struct Shell {
    bash: Child,
    output: NamedTempFile,
    /// How many bytes of the output earlier steps have printed.
    taken: usize,
    home: TempDir,
}

impl Shell {
    fn start() -> Self {
        let home = TempDir::new().unwrap();
        let output = NamedTempFile::new().unwrap();
        let log = output.reopen().unwrap();
        let programs = Path::new(env!("CARGO_BIN_EXE_pagemirror"))
            .parent()
            .unwrap();
        let bash = Command::new("bash")
            .current_dir(&home)
            .env_clear()
            .env("HOME", home.path())
            .env("PATH", format!("{}:{}", programs.display(), env!("PATH")))
            .env("PAGEMIRROR__HTTP__LISTEN", "127.0.0.1:0")
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        Self {
            bash,
            output,
            taken: 0,
            home,
        }
    }

    fn new_output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.output).unwrap()[self.taken..]).into_owned()
    }

    async fn type_in(&mut self, commands: &str) {
        let stdin = self.bash.stdin.as_mut().unwrap();
        stdin
            .write_all(format!("{commands}\n").as_bytes())
            .await
            .unwrap();
    }

    /// Runs the commands, which must succeed, and returns what they print.
    async fn run(&mut self, commands: &str) -> String {
        self.type_in(&format!("{commands}\necho {DONE}$?")).await;
        until(async || self.new_output().contains(DONE)).await;
        let output = self.new_output();
        self.taken += output.len();
        let (printed, exit_code) = output.split_once(DONE).unwrap();
        assert!(exit_code.starts_with("0\n"), "{commands}\n{output}");
        printed.to_owned()
    }

    /// Runs the daemon, opens the console as the reader would, and then does what Ctrl-C does.
    async fn run_daemon(&mut self, command: &str) -> String {
        self.type_in(&format!("{} &", command.trim_end())).await;
        until(async || self.new_output().contains("started")).await;
        let listening = Regex::new(r"listening address=(\S+)").unwrap();
        let address = listening.captures(&self.new_output()).unwrap()[1].to_owned();

        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        until(async || {
            let page = client
                .get(format!("http://{address}/reclaim"))
                .send()
                .await
                .unwrap();
            page.text().await.unwrap().contains("024FFE000103")
        })
        .await;
        self.run("kill -INT $! && wait $!").await
    }

    /// A reader types more slowly than the simulator starts.
    async fn wait_for_the_simulators_config(&self) {
        let config = self.home.path().join("lesson/pagemirror.toml");
        until(async || {
            fs::read_to_string(&config)
                .unwrap()
                .contains("[sources.owned]")
        })
        .await;
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let group = Pid::from_raw(self.bash.id().unwrap().cast_signed());
        killpg(group, Signal::SIGTERM).ok();
    }
}

/// Returns the lines that are not blank, with single spaces and without what varies.
fn comparable_lines(text: &str) -> Vec<String> {
    let text = Regex::new(VARYING).unwrap().replace_all(text, "VARIES");
    let lines = text
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
    lines.filter(|line| !line.is_empty()).collect()
}

/// Each line that the page shows must have been printed, with `…` standing for any text. Nothing
/// else may have been printed, unless the page has a line that is only `…`. The order is not
/// compared, because Postgres returns the rows of an export in any order.
fn assert_printed(shown: &str, printed: &str) {
    let shown_lines = comparable_lines(shown);
    let printed_lines = comparable_lines(printed);
    for line in &shown_lines {
        let pattern = format!("^{}$", regex_lite::escape(line).replace('…', ".*"));
        let pattern = Regex::new(&pattern).unwrap();
        let is_printed = printed_lines.iter().any(|line| pattern.is_match(line));
        assert!(is_printed, "`{line}` is not in:\n{printed}");
    }
    if !shown_lines.iter().any(|line| line == "…") {
        assert_eq!(printed_lines.len(), shown_lines.len(), "\n{printed}");
    }
}

#[tokio::test]
async fn the_lessons_commands_print_what_the_page_shows() {
    let page = read("docs/getting-started.md");
    // The commands of the last section are for the real services.
    let (lesson, _) = page.split_once("## Your own school").unwrap();
    let mut shell = Shell::start();
    let mut printed = String::new();
    let mut compared = 0;

    for (language, text) in code_blocks(lesson) {
        if language == "text" {
            assert_printed(text, &printed);
            compared += 1;
        } else if text.starts_with("pagemirror run") {
            printed = shell.run_daemon(text).await;
        } else {
            printed = shell.run(text).await;
        }
        if text.starts_with("pagemirror simulate") {
            shell.wait_for_the_simulators_config().await;
        }
    }

    assert_eq!(compared, 8);
    let left_behind = fs::read_dir(&shell.home).unwrap().count();
    assert_eq!(left_behind, 0, "the lesson leaves files in the home folder");
}
