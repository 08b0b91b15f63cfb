//! Running each endpoint's delta job and full job when its turn comes.
//!
//! A source's worker is told nothing about why it woke. It reads from the database when each job
//! last ran, and works out what is due. So a tick, a notification, a restart and a takeover are one
//! path, triggers during a run collapse into one more run, and a job that one replica has done is
//! not due for the others.

mod due;
mod timers;
mod worker;

pub use due::modes_for_command;

use crate::source::Source;
use crate::sync::{Engine, SourceState};
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use timers::Timers;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_cron_scheduler::JobSchedulerError;
use tokio_util::sync::CancellationToken;

/// Sources start this far apart, at start-up and at each tick, and all within the longest spread.
const STAGGER: Duration = Duration::from_millis(50);
const LONGEST_SPREAD: Duration = Duration::from_secs(60);

/// The sources that this daemon has now.
#[derive(Clone, Default)]
pub struct Registry(Arc<RwLock<BTreeMap<Arc<str>, ScheduledSource>>>);

#[derive(Clone)]
struct ScheduledSource {
    source: Arc<SourceState>,
    wake: Arc<Notify>,
    reloaded: Arc<Mutex<Instant>>,
    /// Its place in the spread.
    delay: Duration,
}

impl Registry {
    pub fn source(&self, name: &str) -> Option<Arc<SourceState>> {
        self.0.read().get(name).map(|member| member.source.clone())
    }

    pub fn sources(&self) -> Vec<Arc<SourceState>> {
        self.0
            .read()
            .values()
            .map(|member| member.source.clone())
            .collect()
    }

    pub fn wake(&self, name: &str) {
        self.0
            .read()
            .get(name)
            .inspect(|member| member.wake.notify_one());
    }

    pub fn wake_all(&self) {
        wake_in_turn(self.0.read().values().cloned().collect());
    }
}

/// `members` are in the order of their delays.
fn wake_in_turn(members: Vec<ScheduledSource>) {
    let start = Instant::now();
    tokio::spawn(async move {
        for member in members {
            tokio::time::sleep_until(start + member.delay).await;
            member.wake.notify_one();
        }
    });
}

pub struct Scheduler {
    engine: Engine,
    registry: Registry,
    timers: Timers,
    workers: BTreeMap<Arc<str>, (CancellationToken, JoinHandle<()>)>,
}

impl Scheduler {
    pub async fn start(engine: Engine, registry: Registry) -> Result<Self, JobSchedulerError> {
        Ok(Self {
            engine,
            registry,
            timers: Timers::start().await?,
            workers: BTreeMap::new(),
        })
    }

    /// Makes these the sources. One whose settings are the same carries on undisturbed.
    pub async fn apply(&mut self, mut configs: Vec<Source>) {
        configs.sort_by(|a, b| a.name.cmp(&b.name));
        let mut kept = self.registry.0.read().clone();
        kept.retain(|_, member| {
            configs
                .iter()
                .any(|source| source.digest == member.source.definition.digest)
        });
        self.stop_workers(|name| !kept.contains_key(name)).await;

        let step =
            STAGGER.min(LONGEST_SPREAD / u32::try_from(configs.len().max(1)).unwrap_or(u32::MAX));
        let mut members = BTreeMap::new();
        for (config, position) in configs.into_iter().zip(0..) {
            let (name, delay) = (config.name.clone(), step * position);
            let member = match kept.remove(&name) {
                Some(member) => ScheduledSource { delay, ..member },
                None => self.start_worker(ScheduledSource {
                    source: Arc::new(SourceState::new(config)),
                    wake: Arc::default(),
                    reloaded: Arc::new(Mutex::new(Instant::now())),
                    delay,
                }),
            };
            member.source.clear_token_refusal();
            *member.reloaded.lock() = Instant::now();
            members.insert(name, member);
        }
        self.timers.set(members.values());
        *self.registry.0.write() = members;
        // A turn may have come while the clock was being set.
        self.registry.wake_all();
    }

    /// Runs in progress are rolled back.
    pub async fn stop(&mut self) {
        self.timers.set([].iter());
        self.stop_workers(|_| true).await;
    }

    fn start_worker(&mut self, member: ScheduledSource) -> ScheduledSource {
        let stop = CancellationToken::new();
        let worker = worker::Worker::new(
            self.engine.clone(),
            self.registry.clone(),
            &member,
            stop.clone(),
        );
        self.workers.insert(
            member.source.name().clone(),
            (stop, tokio::spawn(worker.work())),
        );
        member
    }

    async fn stop_workers(&mut self, chosen: impl Fn(&str) -> bool) {
        let stopping: Vec<_> = self
            .workers
            .extract_if(.., |name, _| chosen(name))
            .map(|(_, worker)| worker)
            .collect();
        stopping.iter().for_each(|(stop, _)| stop.cancel());
        for (_, task) in stopping {
            task.await.ok();
        }
    }
}
