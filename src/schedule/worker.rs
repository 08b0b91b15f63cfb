//! The loop of one source's worker: wake, find the due jobs, take the source's lease, and run them.

use super::due::{FullRuns, Running, Times, due_modes};
use super::{ScheduledSource, SourceRegistry};
use crate::backoff::Backoff;
use crate::clock;
use crate::plan::Mode;
use crate::store::{RunRequest, StoreError};
use crate::sync::{Admission, Engine, Lease, RunFailure, RunReport, SourceState, SyncJob};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::task::{Id, JoinError, JoinSet};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

/// How often a replica checks a source that is due but whose lease it does not have.
const POLL: Duration = Duration::from_millis(500);
/// How long a due source is left to its preferred replica before another replica takes it.
const GRACE: Duration = Duration::from_secs(3);
/// The least time between the starts of requested runs, so that a burst of requests shares a run.
const REQUEST_GAP: Duration = Duration::from_secs(1);
/// A run that has taken this long is unlikely to end soon. Deltas keep starting beside it, even if
/// the source is wanted elsewhere.
const LONG_RUN: Duration = Duration::from_secs(300);
const QUERY_TIMEOUT: Duration = Duration::from_secs(20);
/// The wait before the worker tries again after a database error.
const DATABASE_BACKOFF: Backoff = Backoff {
    first: Duration::from_millis(500),
    longest: Duration::from_secs(8),
};

pub(super) struct Worker {
    engine: Engine,
    registry: SourceRegistry,
    source: Arc<SourceState>,
    wake: Arc<Notify>,
    /// When the daemon last read its config.
    reloaded: Arc<Mutex<Instant>>,
    /// When the run for a delayed notification becomes due. The worker wakes itself at that time.
    request_due_at: Option<Instant>,
    stop: CancellationToken,
    started: Instant,
    /// The earliest time at which the next requested run may start.
    next_request_at: Instant,
}

#[derive(Default)]
struct DueJobs {
    jobs: Vec<SyncJob>,
    /// Whether any of the jobs was requested, and is not only due by its schedule.
    is_requested: bool,
}

/// The runs that are in progress under one lease.
#[derive(Default)]
struct ActiveRuns {
    tasks: JoinSet<RunReport>,
    /// The job that each task runs, and when it began.
    jobs: HashMap<Id, (SyncJob, Instant)>,
}

impl ActiveRuns {
    fn of(&self, endpoint: &str) -> Running {
        let began = |mode: Mode| {
            self.jobs
                .values()
                .find(|(job, _)| &*job.endpoint.name == endpoint && job.mode == mode)
                .map(|(_, began)| began.into_std())
        };
        Running {
            delta: began(Mode::Delta).is_some(),
            full_since: began(Mode::Full).map(clock::time_of),
        }
    }

    /// Returns whether whoever wants the source has to wait for one of these runs anyway. That is
    /// so if a run began before `wanted_since`, or has already taken a long time.
    fn must_be_waited_for(&self, wanted_since: Instant) -> bool {
        self.jobs
            .values()
            .any(|(_, began)| *began < wanted_since || began.elapsed() > LONG_RUN)
    }
}

/// The database could not be reached, or a run could not be recorded. The work is still due.
struct Stalled;

impl Worker {
    pub fn new(
        engine: Engine,
        registry: SourceRegistry,
        scheduled: &ScheduledSource,
        stop: CancellationToken,
    ) -> Self {
        let ScheduledSource {
            source,
            wake,
            reloaded,
            ..
        } = scheduled.clone();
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

    /// Runs the source's jobs whenever they are due, until the worker is stopped.
    pub async fn work(mut self) {
        let stop = self.stop.clone();
        let mut retry_in = None;
        let mut failures = 0;
        loop {
            let next_lease = async {
                match retry_in {
                    Some(delay) => sleep(delay).await,
                    None => self.wait_for_wake().await,
                }
                self.lease_if_due().await
            };
            let Some(found) = stop.run_until_cancelled(next_lease).await else {
                return;
            };

            // More jobs may have come due during a lease, so the next check follows at once.
            let outcome = match found {
                Ok(Some(lease)) => self
                    .run_under_lease(lease)
                    .await
                    .map(|()| Some(Duration::ZERO)),
                Ok(None) => Ok(None),
                Err(error) => Err(self.log_stall(&error)),
            };
            match outcome {
                Ok(next_check_in) => {
                    retry_in = next_check_in;
                    failures = 0;
                }
                Err(Stalled) => {
                    retry_in = Some(DATABASE_BACKOFF.delay(failures));
                    failures += 1;
                }
            }
        }
    }

    /// Takes the source's lease if a job is due, and returns `None` if none is.
    ///
    /// If another process has the lease, this waits for as long as a job stays due. This worker can
    /// then take over if that process dies.
    async fn lease_if_due(&mut self) -> Result<Option<Arc<Lease>>, StoreError> {
        let since = Instant::now();
        loop {
            let due = self
                .find_due_jobs(&ActiveRuns::default(), FullRuns::MayStart)
                .await?;
            if due.jobs.is_empty() {
                return Ok(None);
            }
            if due.is_requested {
                sleep_until(self.next_request_at).await;
            }

            let may_take_lease = due.is_requested
                || self.engine.store.is_preferred_replica(self.source.name())
                || since.elapsed() >= GRACE;
            if may_take_lease && let Some(lease) = self.engine.try_lease(&self.source).await? {
                return Ok(Some(lease));
            }
            sleep(POLL).await;
        }
    }

    /// Runs the due jobs and then closes the lease, even if the worker is stopped meanwhile.
    async fn run_under_lease(&mut self, lease: Arc<Lease>) -> Result<(), Stalled> {
        let mut runs = ActiveRuns::default();
        let stop = self.stop.clone();
        let result = stop
            .run_until_cancelled(self.run_due_jobs(&lease, &mut runs))
            .await;
        runs.tasks.shutdown().await;
        lease.close().await;
        result.unwrap_or(Ok(()))
    }

    /// Starts the due jobs, and returns when no run is left or the credentials have changed.
    ///
    /// Jobs that come due meanwhile are started too. Once the source is wanted elsewhere, they
    /// start only beside a run that has to be waited for anyway, so that the lease ends soon after
    /// that run.
    async fn run_due_jobs(
        &mut self,
        lease: &Arc<Lease>,
        runs: &mut ActiveRuns,
    ) -> Result<(), Stalled> {
        // The due jobs are read again, as another replica may have run them before we had the lock.
        let mut result = self.start_due_jobs(lease, runs, FullRuns::MayStart).await;
        let mut was_woken = false;
        let mut wanted_since = None;

        while !runs.tasks.is_empty() {
            tokio::select! {
                () = self.wait_for_wake(), if result.is_ok() => was_woken = true,
                () = sleep(DATABASE_BACKOFF.longest), if result.is_err() => {
                    result = Ok(());
                    was_woken = true;
                }
                Some(ended) = runs.tasks.join_next_with_id() => {
                    if let Err(Stalled) = self.finish_run(runs, ended).await {
                        result = Err(Stalled);
                    }
                }
            }
            if !was_woken || result.is_err() || runs.tasks.is_empty() {
                continue;
            }

            match lease.check_admission().await {
                Admission::Open => {
                    result = self.start_due_jobs(lease, runs, FullRuns::MayStart).await;
                    wanted_since = None;
                }
                Admission::WantedElsewhere => {
                    let since = *wanted_since.get_or_insert_with(Instant::now);
                    if runs.must_be_waited_for(since) {
                        result = self.start_due_jobs(lease, runs, FullRuns::Postponed).await;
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

    /// Removes a run that has ended from `runs`, and logs its outcome. Fails if its task panicked
    /// or its failure could not be recorded in the database.
    async fn finish_run(
        &self,
        runs: &mut ActiveRuns,
        ended: Result<(Id, RunReport), JoinError>,
    ) -> Result<(), Stalled> {
        let id = ended.as_ref().map_or_else(JoinError::id, |(id, _)| *id);
        runs.jobs.remove(&id);

        let (_, report) = ended.map_err(|error| self.log_stall(&error))?;
        report.log();
        self.follow_first_load(&report).await;
        match report.result {
            Err(RunFailure {
                is_recorded: false, ..
            }) => Err(Stalled),
            _ => Ok(()),
        }
    }

    async fn start_due_jobs(
        &mut self,
        lease: &Arc<Lease>,
        runs: &mut ActiveRuns,
        full_runs: FullRuns,
    ) -> Result<(), Stalled> {
        let due = self
            .find_due_jobs(runs, full_runs)
            .await
            .map_err(|error| self.log_stall(&error))?;
        if due.is_requested {
            sleep_until(self.next_request_at).await;
            self.next_request_at = Instant::now() + REQUEST_GAP;
        }
        let is_running = |endpoint: &str| {
            runs.jobs
                .values()
                .any(|(job, _)| &*job.endpoint.name == endpoint)
        };
        for (job, run) in lease.prepare_runs(due.jobs, is_running) {
            let task = runs.tasks.spawn(run);
            runs.jobs.insert(task.id(), (job, Instant::now()));
        }
        Ok(())
    }

    /// Reads the source's job history and returns the jobs that are due. Also sets
    /// `request_due_at`.
    async fn find_due_jobs(
        &mut self,
        runs: &ActiveRuns,
        full_runs: FullRuns,
    ) -> Result<DueJobs, StoreError> {
        let query = self.engine.store.job_history(self.source.name());
        let histories = timeout(QUERY_TIMEOUT, query).await??;

        let waits = histories
            .iter()
            .filter_map(|history| Duration::try_from_secs_f64(history.request_due_in?).ok());
        self.request_due_at = waits.min().map(|wait| Instant::now() + wait);

        let mut found = DueJobs::default();
        for enabled in &self.source.definition.endpoints {
            let name = &*enabled.endpoint.name;
            let history = histories
                .iter()
                .find(|history| history.endpoint == name)
                .cloned()
                .unwrap_or_default();
            let times = Times {
                started: clock::time_of(self.started.into_std()),
                reloaded: clock::time_of(self.reloaded.lock().into_std()),
                now: history.now.unwrap_or_else(clock::now),
            };
            for mode in due_modes(enabled, &history, runs.of(name), full_runs, times) {
                found.jobs.push(SyncJob {
                    may_read_all: !history.has_full_error,
                    ..SyncJob::new(enabled.endpoint.clone(), mode)
                });
                found.is_requested |= history.is_requested;
            }
        }
        Ok(found)
    }

    /// After a first load, requests a run of each source that should be read after that endpoint.
    /// If the request is lost, that source's next scheduled run does the same.
    async fn follow_first_load(&self, report: &RunReport) {
        let Ok(synced) = &report.result else {
            return;
        };
        let is_first_load = synced.rows > 0 && synced.rows == synced.changes.inserted;
        if !is_first_load {
            return;
        }
        let connector = &self.source.definition.connector;
        for name in connector.sources_to_read_after(&report.endpoint) {
            let Some(follower) = self.registry.source(name) else {
                continue;
            };
            let request = RunRequest {
                source: name.clone(),
                by_person: false,
            };
            let endpoints: Vec<&str> = follower.definition.endpoint_names().collect();
            let requested = self.engine.store.request_runs(&request, &endpoints);
            timeout(QUERY_TIMEOUT, requested).await.ok();
        }
    }

    /// Waits until the worker is woken, or until a delayed notification becomes due.
    async fn wait_for_wake(&mut self) {
        let Some(due_at) = self.request_due_at else {
            self.wake.notified().await;
            return;
        };
        let has_become_due = timeout_at(due_at, self.wake.notified()).await.is_err();
        if has_become_due {
            self.request_due_at = None;
        }
    }

    fn log_stall(&self, error: &dyn std::error::Error) -> Stalled {
        tracing::error!(
            source = &**self.source.name(),
            %error,
            "cannot run this source's jobs; trying again shortly"
        );
        Stalled
    }
}
