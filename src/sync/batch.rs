//! The runs of one lease, side by side, each after its parent's.

use super::{Job, Lease, Report, RunError, Verification, run};
use crate::plan::{Mode, ParentRun};
use crate::source::Endpoint;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::oneshot;
use tracing::Instrument;

impl Lease {
    /// A run for each job, and for the lookups and children that follow them. They must be polled together, as
    /// one may wait for its parent.
    pub fn runs(
        self: &Arc<Self>,
        mut jobs: Vec<Job>,
        is_running: impl Fn(&str) -> bool,
    ) -> Vec<(Job, BoxFuture<'static, Report>)> {
        for endpoint in self
            .source
            .definition
            .endpoints
            .iter()
            .map(|config| &config.endpoint)
            .filter(|endpoint| endpoint.follows_parent())
        {
            let has = |wanted: &Endpoint| jobs.iter().any(|job| *job.endpoint == *wanted);
            if !has(endpoint)
                && !is_running(&endpoint.name)
                && endpoint
                    .parent()
                    .is_some_and(|parent| has(&parent.endpoint))
            {
                jobs.push(Job::new(endpoint.clone(), Mode::Delta));
            }
        }
        let (senders, endings): (Vec<_>, HashMap<_, _>) = jobs
            .iter()
            .map(|job| {
                let (sender, ending) = oneshot::channel();
                (sender, (job.endpoint.name.clone(), ending.shared()))
            })
            .unzip();
        let runs = jobs.into_iter().zip(senders).map(|(job, sender)| {
            let (lease, span, listed) = (self.clone(), self.span(&job.endpoint), job.clone());
            let parent = job
                .endpoint
                .parent()
                .and_then(|parent| endings.get(&parent.endpoint.name))
                .cloned();
            let run = async move {
                let parent = match parent {
                    Some(ending) => ending.await.unwrap_or(ParentRun::Failed),
                    None => ParentRun::Absent,
                };
                let report = run::sync(&lease, job, parent).await;
                lease.source.count(&report);
                sender.send(report.as_parent()).ok();
                report
            };
            (listed, run.instrument(span).boxed())
        });
        runs.collect()
    }

    pub async fn verify(
        &self,
        endpoint: &Endpoint,
        is_named: bool,
    ) -> Result<Option<Verification>, RunError> {
        self.while_held(run::verify(self, endpoint, is_named))
            .instrument(self.span(endpoint))
            .await
    }

    fn span(&self, endpoint: &Endpoint) -> tracing::Span {
        tracing::error_span!(
            "run",
            source = &**self.source.name(),
            endpoint = &*endpoint.name
        )
    }
}
