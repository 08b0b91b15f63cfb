//! One source's loop: wake, see what is due, take the source, run it.

use super::ScheduledSource;
use super::due::due;
use crate::store::StoreError;
use crate::sync::{Engine, Failure, Job, Lease, Report, SourceState};
use chrono::{DateTime, Utc};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

/// How often a replica looks at a due source that it does not have.
const POLL: Duration = Duration::from_millis(500);
/// How long a due source is left to its preferred replica.
const GRACE: Duration = Duration::from_secs(3);
/// Requested runs start at most this often, so that a burst collapses.
const REQUEST_GAP: Duration = Duration::from_secs(1);
const QUERY_WITHIN: Duration = Duration::from_secs(20);
const RETRY_DELAYS: (Duration, Duration) = (Duration::from_millis(500), Duration::from_secs(8));

pub(super) struct Worker {
    engine: Engine,
    source: Arc<SourceState>,
    wake: Arc<Notify>,
    stop: CancellationToken,
    started: DateTime<Utc>,
    next_request_at: Instant,
}

#[derive(Default)]
struct Due {
    jobs: Vec<Job>,
    is_requested: bool,
}

/// The database could not be reached or did not take a run's record. Work is still due.
struct Stalled;

impl Worker {
    pub fn new(engine: Engine, member: &ScheduledSource, stop: CancellationToken) -> Self {
        let (source, wake) = (member.source.clone(), member.wake.clone());
        Self { engine, source, wake, stop, started: Utc::now(), next_request_at: Instant::now() }
    }

    pub async fn work(mut self) {
        let stop = self.stop.clone();
        let mut retry_in = None;
        loop {
            let next_lease = async {
                match retry_in {
                    Some(delay) => sleep(delay).await,
                    None => self.wake.notified().await,
                }
                self.lease_if_due().await
            };
            let Some(found) = stop.run_until_cancelled(next_lease).await else { return };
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
    async fn lease_if_due(&self) -> Result<Option<Arc<Lease>>, StoreError> {
        let since = Instant::now();
        loop {
            let due = self.due().await?;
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
        let mut runs = JoinSet::new();
        let stop = self.stop.clone();
        let result = stop.run_until_cancelled(self.run_due_jobs(&lease, &mut runs)).await;
        runs.shutdown().await;
        lease.close().await;
        result.unwrap_or(Ok(()))
    }

    /// A job that comes due meanwhile joins in, unless its endpoint is running: then it waits.
    async fn run_due_jobs(&mut self, lease: &Arc<Lease>, runs: &mut JoinSet<Report>) -> Result<(), Stalled> {
        let mut running = HashMap::new();
        // Read again, as another replica may have done them before we had the lock.
        let mut result = self.start_due_jobs(lease, runs, &mut running).await;
        let mut was_woken = false;
        while !runs.is_empty() {
            tokio::select! {
                () = self.wake.notified() => was_woken = true,
                Some(ended) = runs.join_next_with_id() => {
                    running.remove(&ended.as_ref().map_or_else(tokio::task::JoinError::id, |(id, _)| *id));
                    match ended {
                        Ok((_, report)) => {
                            report.log();
                            if matches!(report.result, Err(Failure { is_recorded: false, .. })) {
                                result = Err(Stalled);
                            }
                        }
                        Err(error) => result = Err(self.stalled(&error)),
                    }
                }
            }
            if was_woken && result.is_ok() && !runs.is_empty() && lease.can_take_more().await {
                result = self.start_due_jobs(lease, runs, &mut running).await;
            }
        }
        result
    }

    async fn start_due_jobs(
        &mut self,
        lease: &Arc<Lease>,
        runs: &mut JoinSet<Report>,
        running: &mut HashMap<Id, Arc<str>>,
    ) -> Result<(), Stalled> {
        let is_running = |endpoint: &str| running.values().any(|name| &**name == endpoint);
        let mut due = self.due_except(&is_running).await.map_err(|error| self.stalled(&error))?;
        if due.is_requested {
            sleep_until(self.next_request_at).await;
            self.next_request_at = Instant::now() + REQUEST_GAP;
        }
        for (endpoint, run) in lease.runs(std::mem::take(&mut due.jobs), is_running) {
            running.insert(runs.spawn(run).id(), endpoint.name.clone());
        }
        Ok(())
    }

    async fn due(&self) -> Result<Due, StoreError> {
        self.due_except(&|_| false).await
    }

    async fn due_except(&self, is_running: &(impl Fn(&str) -> bool + Sync)) -> Result<Due, StoreError> {
        let histories = timeout(QUERY_WITHIN, self.engine.store.job_history(self.source.name())).await??;
        let mut found = Due::default();
        for config in self.source.definition.endpoints.iter().filter(|config| !is_running(&config.endpoint.name)) {
            let history =
                histories.iter().find(|history| history.endpoint == *config.endpoint.name).cloned().unwrap_or_default();
            if let Some(mode) = due(config, &history, self.started, Utc::now()) {
                found.jobs.push(Job {
                    endpoint: config.endpoint.clone(),
                    mode,
                    allow_mass_delete: false,
                    may_resume: true,
                });
                found.is_requested |= history.is_requested;
            }
        }
        Ok(found)
    }

    fn stalled(&self, error: &dyn std::error::Error) -> Stalled {
        tracing::error!(source = &**self.source.name(), %error, "cannot run this source's jobs; trying again shortly");
        Stalled
    }
}
