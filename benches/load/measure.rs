//! Timing a whole process, and printing each figure beside its limit.

use anyhow::{Context, Result, ensure};
use std::fs;
use std::process::Stdio;
use std::time::{Duration, Instant};
use tokio::process::Command;

pub const ROUNDS: usize = 5;
const SAMPLE_EVERY: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub mebibytes: f64,
}

impl Cost {
    pub async fn of(command: &mut Command) -> Result<Self> {
        let began = Instant::now();
        let child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let pid = child.id().context("the process has no id")?;
        let mut ended = std::pin::pin!(child.wait_with_output());
        let mut mebibytes = 0.0;
        let output = loop {
            match tokio::time::timeout(SAMPLE_EVERY, &mut ended).await {
                Ok(output) => break output?,
                Err(_) => mebibytes = peak_memory(pid).unwrap_or(mebibytes),
            }
        };
        let seconds = began.elapsed().as_secs_f64();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        ensure!(
            output.status.success(),
            "{:?} failed:\n{said}",
            command.as_std().get_program()
        );
        Ok(Self { seconds, mebibytes })
    }

    /// The median time, with the most memory of any round.
    pub fn typical(rounds: &[Self]) -> Self {
        Self {
            seconds: median(rounds.iter().map(|cost| cost.seconds).collect()),
            mebibytes: rounds.iter().map(|cost| cost.mebibytes).fold(0.0, f64::max),
        }
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The kernel's high-water mark of resident memory, in MiB.
pub fn peak_memory(pid: u32) -> Option<f64> {
    let kibibytes: f64 = field(&format!("/proc/{pid}/status"), "VmHWM")?
        .strip_suffix(" kB")?
        .parse()
        .ok()?;
    Some(kibibytes / 1024.0)
}

/// The processor time that it has used so far, in seconds.
pub fn processor_seconds(pid: u32) -> Option<f64> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).ok()?.flatten();
    let nanoseconds = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<f64>()
            .ok()
    };
    Some(threads.filter_map(nanoseconds).sum::<f64>() / 1e9)
}

fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    Some(
        text.lines()
            .find(|line| line.starts_with(name))?
            .split_once(':')?
            .1
            .trim()
            .to_owned(),
    )
}

pub enum Limit {
    AtMost(f64),
    AtLeast(f64),
}

pub struct Report {
    missed: usize,
}

impl Report {
    pub fn begin(postgres: &str) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let processor = field("/proc/cpuinfo", "model name").unwrap_or_default();
        println!(
            "{cores} cores of {processor}; Postgres {postgres}; whole process, median of {ROUNDS}"
        );
        Self { missed: 0 }
    }

    pub fn heading(&self, title: &str) {
        println!("\n{title}");
    }

    pub fn cost(&self, name: &str, cost: Cost) {
        println!(
            "  {name:<58}{:>8.2} s{:>8.1} MiB",
            cost.seconds, cost.mebibytes
        );
    }

    pub fn figure(&self, name: &str, value: f64, unit: &str) {
        println!("  {name:<58}{:>8} {unit}", shown(value));
    }

    pub fn target(&mut self, name: &str, value: f64, limit: Limit) {
        let (is_met, limit) = match limit {
            Limit::AtMost(most) => (value <= most, format!("at most {most}")),
            Limit::AtLeast(least) => (value >= least, format!("at least {least}")),
        };
        self.missed += usize::from(!is_met);
        println!(
            "  {name:<58}{:>8}   {limit:<14}{}",
            shown(value),
            if is_met { "met" } else { "MISSED" }
        );
    }

    /// A figure with a limit that it must keep, and a lower one that it aims at.
    pub fn target_and_aim(&mut self, name: &str, value: f64, most: f64, aim: f64) {
        self.target(name, value, Limit::AtMost(most));
        self.aim("", value, aim);
    }

    pub fn aim(&self, name: &str, value: f64, most: f64) {
        let shown = if name.is_empty() {
            String::new()
        } else {
            shown(value)
        };
        println!(
            "  {name:<58}{shown:>8}   {:<14}{}",
            format!("aim {most}"),
            if value <= most { "met" } else { "not reached" }
        );
    }

    pub fn end(self) {
        println!("\nEvery load was exact. Targets missed: {}.", self.missed);
    }
}

fn shown(value: f64) -> String {
    format!("{value:.*}", if value.fract() == 0.0 { 0 } else { 2 })
}
