//! Runs each endpoint's delta job and full job at their scheduled times.
//!
//! A source's worker is not told why it woke. It reads from the database when each job last ran,
//! and works out what is due. A scheduled time, a notification, a restart and a takeover therefore
//! all take the same path. Any number of triggers during a run lead to only one more run, and a job
//! that one replica has done is not due for the others.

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

/// Sources are woken this far apart, at start-up and at each scheduled time.
const STAGGER: Duration = Duration::from_millis(50);
/// With many sources the stagger shrinks, so that all of them are woken within this time.
const MAX_SPREAD: Duration = Duration::from_secs(60);

/// The sources that this daemon currently runs, by name.
#[derive(Clone, Default)]
pub struct SourceRegistry(Arc<RwLock<BTreeMap<Arc<str>, ScheduledSource>>>);

#[derive(Clone)]
struct ScheduledSource {
    source: Arc<SourceState>,
    /// Wakes the source's worker.
    wake: Arc<Notify>,
    /// When the daemon last read its config.
    reloaded: Arc<Mutex<Instant>>,
    /// How long this source's wake-up is delayed, so that not all sources start at once.
    delay: Duration,
}

impl SourceRegistry {
    pub fn source(&self, name: &str) -> Option<Arc<SourceState>> {
        self.0
            .read()
            .get(name)
            .map(|scheduled| scheduled.source.clone())
    }

    pub fn sources(&self) -> Vec<Arc<SourceState>> {
        self.0
            .read()
            .values()
            .map(|scheduled| scheduled.source.clone())
            .collect()
    }

    pub fn wake(&self, name: &str) {
        if let Some(scheduled) = self.0.read().get(name) {
            scheduled.wake.notify_one();
        }
    }

    pub fn wake_all(&self) {
        wake_staggered(self.0.read().values().cloned().collect());
    }
}

/// Wakes each source after its own delay. `scheduled_sources` must be sorted by delay.
fn wake_staggered(scheduled_sources: Vec<ScheduledSource>) {
    let start = Instant::now();
    tokio::spawn(async move {
        for scheduled in scheduled_sources {
            tokio::time::sleep_until(start + scheduled.delay).await;
            scheduled.wake.notify_one();
        }
    });
}

/// Keeps one worker running for each source, and wakes the workers at their scheduled times.
pub struct Scheduler {
    engine: Engine,
    registry: SourceRegistry,
    timers: Timers,
    workers: BTreeMap<Arc<str>, WorkerHandle>,
}

struct WorkerHandle {
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Scheduler {
    pub async fn start(
        engine: Engine,
        registry: SourceRegistry,
    ) -> Result<Self, JobSchedulerError> {
        Ok(Self {
            engine,
            registry,
            timers: Timers::start().await?,
            workers: BTreeMap::new(),
        })
    }

    /// Replaces the set of sources. A source whose settings have not changed keeps its worker, and
    /// its runs are not interrupted.
    pub async fn apply(&mut self, mut configs: Vec<Source>) {
        configs.sort_by(|a, b| a.name.cmp(&b.name));
        let mut kept = self.registry.0.read().clone();
        kept.retain(|_, scheduled| {
            configs
                .iter()
                .any(|source| source.digest == scheduled.source.definition.digest)
        });
        self.stop_workers(|name| !kept.contains_key(name)).await;

        let source_count = u32::try_from(configs.len().max(1)).unwrap_or(u32::MAX);
        let step = STAGGER.min(MAX_SPREAD / source_count);
        let mut scheduled_sources = BTreeMap::new();
        for (config, position) in configs.into_iter().zip(0..) {
            let name = config.name.clone();
            let delay = step * position;
            let scheduled = match kept.remove(&name) {
                Some(scheduled) => ScheduledSource { delay, ..scheduled },
                None => self.start_worker(ScheduledSource {
                    source: Arc::new(SourceState::new(config)),
                    wake: Arc::default(),
                    reloaded: Arc::new(Mutex::new(Instant::now())),
                    delay,
                }),
            };
            scheduled.source.clear_token_rejection();
            *scheduled.reloaded.lock() = Instant::now();
            scheduled_sources.insert(name, scheduled);
        }
        self.timers.set(scheduled_sources.values());
        *self.registry.0.write() = scheduled_sources;
        // A scheduled time may have passed while the timers were being replaced.
        self.registry.wake_all();
    }

    /// Stops the timers and all workers. Runs in progress are rolled back.
    pub async fn stop(&mut self) {
        self.timers.set([].iter());
        self.stop_workers(|_| true).await;
    }

    fn start_worker(&mut self, scheduled: ScheduledSource) -> ScheduledSource {
        let stop = CancellationToken::new();
        let worker = worker::Worker::new(
            self.engine.clone(),
            self.registry.clone(),
            &scheduled,
            stop.clone(),
        );
        let task = tokio::spawn(worker.work());
        self.workers
            .insert(scheduled.source.name().clone(), WorkerHandle { stop, task });
        scheduled
    }

    async fn stop_workers(&mut self, chosen: impl Fn(&str) -> bool) {
        let stopping: Vec<_> = self
            .workers
            .extract_if(.., |name, _| chosen(name))
            .map(|(_, worker)| worker)
            .collect();
        for worker in &stopping {
            worker.stop.cancel();
        }
        for worker in stopping {
            worker.task.await.ok();
        }
    }
}
