//! One source's loop: wake, see what is due, take the source, run it.

use super::due::{Running, Times, due};
use super::{Registry, ScheduledSource};
use crate::clock;
use crate::plan::{Method, Mode};
use crate::store::{RunRequest, StoreError};
use crate::sync::{Admission, Engine, Failure, Job, Lease, Report, SourceState};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

/// How often a replica looks at a due source that it does not have.
const POLL: Duration = Duration::from_millis(500);
/// How long a due source is left to its preferred replica.
const GRACE: Duration = Duration::from_secs(3);
/// Runs that people ask for start at most this often, so that a burst collapses.
const REQUEST_GAP: Duration = Duration::from_secs(1);
/// A run that has taken this long will not make way soon, so deltas go on beside it.
const LONG_RUN: Duration = Duration::from_secs(300);
const QUERY_WITHIN: Duration = Duration::from_secs(20);
const RETRY_DELAYS: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(8));

pub(super) struct Worker {
    engine: Engine,
    registry: Registry,
    source: Arc<SourceState>,
    wake: Arc<Notify>,
    reloaded: Arc<Mutex<Instant>>,
    /// When a notification that has to wait gets its run.
    request_due_at: Option<Instant>,
    stop: CancellationToken,
    started: Instant,
    next_request_at: Instant,
}

#[derive(Default)]
struct Due {
    jobs: Vec<Job>,
    is_requested: bool,
}

/// The runs of one lease.
#[derive(Default)]
struct Runs {
    tasks: JoinSet<Report>,
    jobs: HashMap<Id, (Job, Instant)>,
}

impl Runs {
    fn of(&self, endpoint: &str) -> Running {
        let own = || {
            self.jobs
                .values()
                .filter(|(job, _)| &*job.endpoint.name == endpoint)
        };
        Running {
            delta: own().any(|(job, _)| job.mode == Mode::Delta),
            full_since: own()
                .find(|(job, _)| job.mode == Mode::Full)
                .map(|(_, began)| clock::at(began.into_std())),
        }
    }

    /// Whether one began before `wanted_since`, or has taken long.
    fn must_be_waited_for(&self, wanted_since: Instant) -> bool {
        self.jobs
            .values()
            .any(|(_, began)| *began < wanted_since || began.elapsed() > LONG_RUN)
    }
}

/// The database could not be reached or did not take a run's record. Work is still due.
struct Stalled;

impl Worker {
    pub fn new(
        engine: Engine,
        registry: Registry,
        member: &ScheduledSource,
        stop: CancellationToken,
    ) -> Self {
        let ScheduledSource {
            source,
            wake,
            reloaded,
            ..
        } = member.clone();
        Self {
            engine,
            registry,
            source,
            wake,
            reloaded,
            request_due_at: None,
            stop,
            started: Instant::now(),
            next_request_at: Instant::now(),
        }
    }

    pub async fn work(mut self) {
        let stop = self.stop.clone();
        let mut retry_in = None;
        loop {
            let next_lease = async {
                match retry_in {
                    Some(delay) => sleep(delay).await,
                    None => self.woken().await,
                }
                self.lease_if_due().await
            };
            let Some(found) = stop.run_until_cancelled(next_lease).await else {
                return;
            };
            let attended = match found {
                Ok(Some(lease)) => self.hold(lease).await.map(|()| Some(Duration::ZERO)),
                Ok(None) => Ok(None),
                Err(error) => Err(self.stalled(&error)),
            };
            retry_in = attended.unwrap_or_else(|Stalled| {
                Some((retry_in.unwrap_or_default() * 2).clamp(RETRY_DELAYS.0, RETRY_DELAYS.1))
            });
        }
    }

    /// Waits for as long as something is due and another process has the source: if that one dies,
    /// this one takes over.
    async fn lease_if_due(&mut self) -> Result<Option<Arc<Lease>>, StoreError> {
        let since = Instant::now();
        loop {
            let due = self.due(&Runs::default(), true).await?;
            if due.jobs.is_empty() {
                return Ok(None);
            }
            if due.is_requested {
                sleep_until(self.next_request_at).await;
            }
            let is_our_turn = due.is_requested
                || self.engine.store.is_preferred_replica(self.source.name())
                || since.elapsed() >= GRACE;
            if is_our_turn && let Some(lease) = self.engine.try_lease(&self.source).await? {
                return Ok(Some(lease));
            }
            sleep(POLL).await;
        }
    }

    async fn hold(&mut self, lease: Arc<Lease>) -> Result<(), Stalled> {
        let mut runs = Runs::default();
        let stop = self.stop.clone();
        let result = stop
            .run_until_cancelled(self.run_due_jobs(&lease, &mut runs))
            .await;
        runs.tasks.shutdown().await;
        lease.close().await;
        result.unwrap_or(Ok(()))
    }

    /// Jobs that come due meanwhile join in. Once the source is wanted elsewhere, they do so only
    /// beside a run that it has to wait for anyway, so that the lease ends soon after that one.
    async fn run_due_jobs(&mut self, lease: &Arc<Lease>, runs: &mut Runs) -> Result<(), Stalled> {
        // Read again, as another replica may have done them before we had the lock.
        let mut result = self.start_due_jobs(lease, runs, true).await;
        let (mut was_woken, mut wanted_since) = (false, None);
        while !runs.tasks.is_empty() {
            tokio::select! {
                () = self.woken(), if result.is_ok() => was_woken = true,
                () = sleep(RETRY_DELAYS.1), if result.is_err() => (result, was_woken) = (Ok(()), true),
                Some(ended) = runs.tasks.join_next_with_id() => {
                    runs.jobs.remove(&ended.as_ref().map_or_else(tokio::task::JoinError::id, |(id, _)| *id));
                    match ended {
                        Ok((_, report)) => {
                            report.log();
                            self.follow_first_load(&report).await;
                            if matches!(report.result, Err(Failure { is_recorded: false, .. })) {
                                result = Err(Stalled);
                            }
                        }
                        Err(error) => result = Err(self.stalled(&error)),
                    }
                }
            }
            if !was_woken || result.is_err() || runs.tasks.is_empty() {
                continue;
            }
            match lease.admission().await {
                Admission::Open => {
                    (result, wanted_since) = (self.start_due_jobs(lease, runs, true).await, None)
                }
                Admission::WantedElsewhere => {
                    if runs.must_be_waited_for(*wanted_since.get_or_insert_with(Instant::now)) {
                        result = self.start_due_jobs(lease, runs, false).await;
                    }
                }
                Admission::NewCredentials => {
                    tracing::info!(
                        source = &**self.source.name(),
                        "the credentials have changed, so the runs begin again"
                    );
                    return Ok(());
                }
                Admission::Closed => {}
            }
        }
        result
    }

    async fn start_due_jobs(
        &mut self,
        lease: &Arc<Lease>,
        runs: &mut Runs,
        may_start_full: bool,
    ) -> Result<(), Stalled> {
        let due = self
            .due(runs, may_start_full)
            .await
            .map_err(|error| self.stalled(&error))?;
        if due.is_requested {
            sleep_until(self.next_request_at).await;
            self.next_request_at = Instant::now() + REQUEST_GAP;
        }
        let is_running = |endpoint: &str| {
            runs.jobs
                .values()
                .any(|(job, _)| &*job.endpoint.name == endpoint)
        };
        for (job, run) in lease.runs(due.jobs, is_running) {
            runs.jobs
                .insert(runs.tasks.spawn(run).id(), (job, Instant::now()));
        }
        Ok(())
    }

    async fn due(&mut self, runs: &Runs, may_start_full: bool) -> Result<Due, StoreError> {
        let histories = timeout(
            QUERY_WITHIN,
            self.engine.store.job_history(self.source.name()),
        )
        .await??;
        let waits = histories
            .iter()
            .filter_map(|history| Duration::try_from_secs_f64(history.request_due_in?).ok());
        self.request_due_at = waits.min().map(|wait| Instant::now() + wait);
        let mut found = Due::default();
        for enabled in &self.source.definition.endpoints {
            let name = &*enabled.endpoint.name;
            let history = histories
                .iter()
                .find(|history| history.endpoint == name)
                .cloned()
                .unwrap_or_default();
            let times = Times {
                started: clock::at(self.started.into_std()),
                reloaded: clock::at(self.reloaded.lock().into_std()),
                now: history.now.unwrap_or_else(clock::now),
            };
            for mode in due(enabled, &history, runs.of(name), may_start_full, times) {
                found.jobs.push(Job {
                    may_read_whole: !history.has_full_error,
                    ..Job::new(enabled.endpoint.clone(), mode)
                });
                found.is_requested |= history.is_requested;
            }
        }
        Ok(found)
    }

    /// An inventory says nothing of a licence that is newer than its read, and after a first load all are.
    /// If the request is lost, the inventory's next turn does the same.
    async fn follow_first_load(&self, report: &Report) {
        let is_first_load = report
            .result
            .as_ref()
            .is_ok_and(|synced| synced.rows > 0 && synced.rows == synced.changes.inserted);
        let named = self.source.definition.connector.inventories().iter();
        let named = named.filter(|_| is_first_load && report.endpoint.method() == Method::Counted);
        for inventory in named
            .filter_map(|name| self.registry.source(name))
            .collect::<Vec<_>>()
        {
            let request = RunRequest {
                source: inventory.name().to_string(),
                by_person: false,
            };
            let endpoints: Vec<&str> = inventory.definition.endpoint_names().collect();
            timeout(
                QUERY_WITHIN,
                self.engine.store.request_runs(&request, &endpoints),
            )
            .await
            .ok();
        }
    }

    async fn woken(&mut self) {
        match self.request_due_at {
            Some(at) if timeout_at(at, self.wake.notified()).await.is_err() => {
                self.request_due_at = None
            }
            Some(_) => {}
            None => self.wake.notified().await,
        }
    }

    fn stalled(&self, error: &dyn std::error::Error) -> Stalled {
        tracing::error!(source = &**self.source.name(), %error, "cannot run this source's jobs; trying again shortly");
        Stalled
    }
}
