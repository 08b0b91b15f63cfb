//! Turns jobs into the concurrent runs of one lease. A run waits for its parent endpoint's run.

use super::{Lease, RunError, RunReport, SyncJob, run, verify};
use crate::plan::verify::Verification;
use crate::plan::{Mode, ParentRun};
use crate::source::Endpoint;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::oneshot;
use tracing::Instrument;

impl Lease {
    /// Returns a run for each job, and for each endpoint that runs whenever its parent does.
    /// `is_running` says whether the endpoint with a given name already has a run.
    ///
    /// The futures must be polled together, because a run may wait for its parent's run.
    pub fn prepare_runs(
        self: &Arc<Self>,
        mut jobs: Vec<SyncJob>,
        is_running: impl Fn(&str) -> bool,
    ) -> Vec<(SyncJob, BoxFuture<'static, RunReport>)> {
        self.add_dependent_jobs(&mut jobs, is_running);

        // Each run has a channel, on which it tells the runs that wait for it how it ended.
        let mut senders = Vec::new();
        let mut endings = HashMap::new();
        for job in &jobs {
            let (sender, ending) = oneshot::channel();
            senders.push(sender);
            endings.insert(job.endpoint.name.clone(), ending.shared());
        }

        let runs = jobs.into_iter().zip(senders).map(|(job, sender)| {
            let lease = self.clone();
            let span = self.span(&job.endpoint);
            let job_for_caller = job.clone();
            let parent_ending = job
                .endpoint
                .parent()
                .and_then(|parent| endings.get(&parent.endpoint.name))
                .cloned();

            let run = async move {
                let parent = match parent_ending {
                    Some(ending) => ending.await.unwrap_or(ParentRun::Failed),
                    None => ParentRun::NotFresh,
                };
                let report = run::sync(&lease, job, parent).await;
                lease.source.add_to_totals(&report);
                sender.send(report.as_parent()).ok();
                report
            };
            (job_for_caller, run.instrument(span).boxed())
        });
        runs.collect()
    }

    /// Adds a delta for each endpoint that runs whenever its parent does, if the parent has a job
    /// and the endpoint has neither a job nor a run.
    fn add_dependent_jobs(&self, jobs: &mut Vec<SyncJob>, is_running: impl Fn(&str) -> bool) {
        let enabled = self.source.definition.endpoints.iter();
        let dependents = enabled
            .map(|enabled| &enabled.endpoint)
            .filter(|endpoint| endpoint.follows_parent());

        for endpoint in dependents {
            let has_job = |wanted: &Endpoint| jobs.iter().any(|job| *job.endpoint == *wanted);
            if has_job(endpoint) || is_running(&endpoint.name) {
                continue;
            }
            if endpoint
                .parent()
                .is_some_and(|parent| has_job(&parent.endpoint))
            {
                jobs.push(SyncJob::new(endpoint.clone(), Mode::Delta));
            }
        }
    }

    /// Compares the endpoint's mirrored rows with upstream, and changes none of them. Returns
    /// `None` if the endpoint is unavailable. `is_named` says whether a person named it.
    pub async fn verify(
        &self,
        endpoint: &Endpoint,
        is_named: bool,
    ) -> Result<Option<Verification>, RunError> {
        self.run_while_locked(verify::verify(self, endpoint, is_named))
            .instrument(self.span(endpoint))
            .await
    }

    /// Returns the span that adds the source and endpoint to a run's log lines. It has the level
    /// `ERROR`, so that it is enabled at every log level.
    fn span(&self, endpoint: &Endpoint) -> tracing::Span {
        tracing::error_span!(
            "run",
            source = &**self.source.name(),
            endpoint = &*endpoint.name
        )
    }
}
