//! The simulator in a process of its own: this program again, taking orders on standard input.

use anyhow::{Context, Result};
use pagemirror::harness::{Assignment, CORE_APPS, InjectedFault, Organisation, Simulator, Size};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio_util::sync::CancellationToken;
use xxhash_rust::xxh3::xxh3_64;

const SHAPE_VARIABLE: &str = "PAGEMIRROR_BENCH_SERVE";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Shape {
    Even(Size),
    /// With this many devices.
    School(usize),
}

#[derive(Serialize, Deserialize)]
pub enum Order {
    SetLatency(Duration),
    /// The next request for this page of assignments takes this long.
    SlowPage(usize, Duration),
    Change {
        assign: usize,
        revoke: usize,
    },
    /// This many devices from all over the school.
    Retire(usize),
    /// One that has only the apps that all have, or else a small one too.
    RetireOne {
        with_small_app: bool,
    },
    /// Gives an app to this many devices before each request, until it is 0.
    RollOut(usize),
    /// Gives or revokes a licence, in turn, before one of so many requests, until it is 0.
    WriteEvery(u64),
    /// Revokes all but one licence in ten.
    Purge,
    /// Revokes one licence just before that page of the next full read.
    RevokeAtPage(usize),
    /// Writes the assignments as `COPY` text for `vpp.assignments`, in the listing's order.
    Dump(PathBuf),
    /// Gives a [`Digest`].
    Digest,
    /// Gives the most requests that were ever in flight.
    Peak,
    /// Gives the requests to `/assignments` since it was last given.
    Requests,
}

/// The same for the same rows in any order.
#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    pub rows: u64,
    sum: u64,
}

impl Digest {
    /// `line` is a row's `adam_id|serial_number|client_user_id`.
    pub fn add(&mut self, line: &str) {
        self.rows += 1;
        self.sum = self.sum.wrapping_add(xxh3_64(line.as_bytes()));
    }
}

pub struct Upstream {
    pub base_url: String,
    orders: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
    _process: Child,
}

impl Upstream {
    pub async fn start(shape: Shape) -> Result<Self> {
        let mut process = Command::new(std::env::current_exe()?)
            .env(SHAPE_VARIABLE, json!(shape).to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let (orders, answers) = process
            .stdin
            .take()
            .zip(process.stdout.take())
            .context("no pipes to the simulator")?;
        let mut answers = BufReader::new(answers).lines();
        let base_url = answers
            .next_line()
            .await?
            .context("the simulator did not start")?;
        Ok(Self {
            base_url,
            orders,
            answers,
            _process: process,
        })
    }

    pub async fn ask<T: DeserializeOwned>(&mut self, order: Order) -> Result<T> {
        self.orders
            .write_all(format!("{}\n", json!(order)).as_bytes())
            .await?;
        Ok(serde_json::from_str(
            &self
                .answers
                .next_line()
                .await?
                .context("the simulator has stopped")?,
        )?)
    }

    pub async fn tell(&mut self, order: Order) -> Result<()> {
        self.ask(order).await
    }
}

/// `Some` in the simulator's process.
pub fn shape_to_serve() -> Result<Option<Shape>> {
    Ok(std::env::var(SHAPE_VARIABLE)
        .ok()
        .map(|shape| serde_json::from_str(&shape))
        .transpose()?)
}

pub async fn serve(shape: Shape) -> Result<()> {
    let simulator = Simulator::start(match shape {
        Shape::Even(size) => Organisation::new(size),
        Shape::School(devices) => Organisation::school(devices),
    })
    .await?;
    println!("{}", simulator.base_url());
    // The server has the runtime's other threads, so this one may block.
    for order in std::io::stdin().lines() {
        println!("{}", obey(&simulator, serde_json::from_str(&order?)?)?);
    }
    Ok(())
}

fn obey(simulator: &Simulator, order: Order) -> Result<serde_json::Value> {
    match order {
        Order::SetLatency(latency) => simulator.set_latency(latency),
        Order::SlowPage(index, delay) => slow_down(simulator, index, delay),
        Order::Change { assign, revoke } => {
            let mut organisation = simulator.state();
            for index in 0..assign {
                let adam_id = organisation.assets()[index].adam_id.clone();
                organisation.assign_new_device(&adam_id, usize::MAX);
            }
            (0..revoke).for_each(|_| drop(organisation.revoke(0)));
        }
        Order::Retire(count) => {
            let mut school = simulator.state();
            let devices = school.devices_holding(|_| true, count);
            school.retire_devices(&devices);
        }
        Order::RetireOne { with_small_app } => {
            let mut school = simulator.state();
            let plain = school.devices_holding(|held| held == CORE_APPS, 1);
            let devices = if with_small_app {
                Vec::from_iter(school.device_with_a_small_app())
            } else {
                plain
            };
            school.retire_devices(&devices);
        }
        Order::RollOut(0) | Order::WriteEvery(0) => simulator.clear_hook(),
        Order::WriteEvery(period) => {
            let (mut requests, mut random) = (0, fastrand::Rng::with_seed(1));
            simulator.write_between_requests(move |organisation| {
                requests += 1;
                let position = random.usize(..organisation.assignments().len());
                if requests % (2 * period) == period {
                    organisation.revoke(position);
                } else if requests % period == 0 {
                    let adam_id = organisation.assets()[position % organisation.assets().len()]
                        .adam_id
                        .clone();
                    organisation.assign_new_device(&adam_id, position);
                }
            });
        }
        Order::Purge => simulator
            .state()
            .revoke_where(|row| !xxh3_64(holders(row, "").concat().as_bytes()).is_multiple_of(10)),
        Order::RollOut(devices) => {
            simulator.write_between_requests(move |school| school.roll_out(devices))
        }
        Order::RevokeAtPage(index) => {
            simulator.write_at_page(index, |organisation| drop(organisation.revoke(3)))
        }
        Order::Dump(path) => {
            let mut file = std::io::BufWriter::new(std::fs::File::create(path)?);
            for row in simulator.state().assignments() {
                let [serial, user] = holders(row, "\\N");
                writeln!(
                    file,
                    "hq\t{}\t{}\t{serial}\t{user}\t{{}}",
                    row.adam_id, row.pricing_param
                )?;
            }
            file.flush()?;
        }
        Order::Digest => {
            let mut digest = Digest::default();
            for row in simulator.state().assignments() {
                digest.add(&format!("{}|{}", row.adam_id, holders(row, "").join("|")));
            }
            return Ok(json!(digest));
        }
        Order::Requests => {
            let requests = simulator
                .log()
                .iter()
                .filter(|asked| asked.path.ends_with("v2/assignments"))
                .count();
            simulator.record();
            return Ok(json!(requests));
        }
        Order::Peak => return Ok(json!(simulator.peak_in_flight())),
    }
    Ok(json!(()))
}

fn slow_down(simulator: &Simulator, index: usize, delay: Duration) {
    let mut page = Some(index.to_string());
    simulator.set_hook(move |asked, _| {
        page.take_if(|page| asked.param("pageIndex") == Some(page))?;
        let release = CancellationToken::new();
        let timer = release.clone();
        tokio::spawn(async move {
            tokio::time::sleep(delay).await;
            timer.cancel();
        });
        Some(InjectedFault::Hold(release))
    });
}

fn holders<'a>(row: &'a Assignment, null: &'a str) -> [&'a str; 2] {
    [&row.serial_number, &row.client_user_id].map(|holder| holder.as_deref().unwrap_or(null))
}
