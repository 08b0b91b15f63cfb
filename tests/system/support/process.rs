//! The binary while it runs, and what it left when it ended.

use super::{PATIENCE, until};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;
use reqwest::{Method, RequestBuilder};
use std::fs;
use std::process::Stdio;
use tempfile::NamedTempFile;
use tokio::process::{Child, Command};

/// Killed when dropped.
pub struct Process {
    child: Child,
    pub pid: i32,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub struct Daemon {
    pub process: Process,
    pub address: String,
    client: reqwest::Client,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        let child = command
            .kill_on_drop(true)
            .spawn()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Self {
            pid: child.id().unwrap().cast_signed(),
            child,
            stdout,
            stderr,
        }
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into_owned()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn logs(&self, text: &str) -> impl Future<Output = ()> {
        until(async move || self.log().contains(text))
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid), signal).unwrap();
    }

    /// Returns once every thread has stopped, which on a busy machine is well after the signal.
    pub fn freeze(&self) {
        self.signal(Signal::SIGSTOP);
        waitpid(Pid::from_raw(self.pid), Some(WaitPidFlag::WUNTRACED)).unwrap();
    }

    pub async fn ended(&mut self) -> Ran {
        let status = tokio::time::timeout(PATIENCE, self.child.wait())
            .await
            .expect("the process hangs")
            .unwrap();
        Ran {
            code: status.code(),
            stdout: self.stdout(),
            stderr: self.log(),
        }
    }

    pub async fn end_with(&mut self, signal: Signal) -> Ran {
        self.signal(signal);
        self.ended().await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("log of process {}:\n{}", self.pid, self.log());
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}", self.text());
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.text().contains(text),
            "`{text}` is not in:\n{}",
            self.text()
        );
        self
    }

    pub fn text(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }
}

impl Daemon {
    pub async fn spawn(command: &mut Command) -> Self {
        let process = Process::spawn(command);
        process.logs("listening").await;
        let log = process.log();
        let line = log.lines().find(|line| line.contains("listening")).unwrap();
        let address = line.split_once("address").unwrap().1;
        let port: String = address
            .split(':')
            .rfind(|part| part.starts_with(|c: char| c.is_ascii_digit()))
            .unwrap()
            .chars()
            .take_while(char::is_ascii_digit)
            .collect();
        let client = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .unwrap();
        Self {
            process,
            address: format!("127.0.0.1:{port}"),
            client,
        }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client
            .request(method, format!("http://{}{path}", self.address))
    }

    pub async fn status(&self, method: Method, path: &str) -> u16 {
        self.request(method, path)
            .send()
            .await
            .unwrap()
            .status()
            .as_u16()
    }

    pub async fn get(&self, path: &str) -> String {
        self.request(Method::GET, path)
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap()
    }

    pub async fn trigger(&self, source: &str) {
        assert_eq!(
            self.status(Method::POST, &format!("/api/sources/{source}/sync"))
                .await,
            202
        );
    }

    #[track_caller]
    pub fn ready(&self) -> impl Future<Output = ()> {
        until(async || self.status(Method::GET, "/readyz").await == 200)
    }

    /// The one sample of a metric that has all these labels.
    pub async fn metric(&self, name: &str, labels: &[&str]) -> f64 {
        let text = self.get("/metrics").await;
        let is_sample = |line: &&str| {
            line.split(['{', ' ']).next() == Some(&format!("pagemirror_{name}"))
                && labels
                    .iter()
                    .all(|label| line.contains(&format!("\"{label}\"")))
        };
        let samples: Vec<&str> = text.lines().filter(is_sample).collect();
        assert_eq!(samples.len(), 1, "{name} {labels:?} in\n{text}");
        samples[0].rsplit(' ').next().unwrap().parse().unwrap()
    }
}
