//! A run of children: drop those of parents that have gone, read those that are due, and judge what is left.

use super::reading::Children;
use crate::clock;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::Client;
use crate::plan::children::Finding;
use crate::plan::{Checkpoint, Mode, ParentRun, RemovalGuard, Unsettled, Verdict};
use crate::store::{
    Asked, Changes, Commit, DueParent, Ending, ParentOutcome, RunEnd, RunStart, Scope, Staging,
    Which,
};
use crate::sync::{Job, Lease, RunError, Synced};
use crate::text::{grouped, one_line, rough};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// Parents that are looked up at once.
const CHUNK: i64 = 1000;
/// A batch is this share of all parents, within these limits, so that a restart repeats little.
const BATCH: (i64, i64, i64) = (25, 10, 100);
const SAY_PROGRESS_EVERY: Duration = Duration::from_secs(30);

/// A reading of every parent, which later runs go on with until it is done. The checkpoint keeps it.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Round {
    run: i64,
    began: DateTime<Utc>,
}

pub struct Run<'a> {
    children: Children<'a>,
    job: &'a Job,
    client: &'a Client,
    start: &'a RunStart,
    mode: Mode,
    round: Option<Round>,
    /// As the last commit left it.
    checkpoint: Checkpoint,
    changes: Changes,
    unsettled: Option<Unsettled>,
    began: Instant,
    said_progress_at: Instant,
}

impl<'a> Run<'a> {
    /// `None` for an endpoint with no lineage.
    pub fn new(
        lease: &'a Lease,
        job: &'a Job,
        client: &'a Client,
        start: &'a RunStart,
        mode: Mode,
    ) -> Option<Self> {
        Some(Self {
            children: Children::of(lease, &job.endpoint)?,
            job,
            client,
            start,
            mode,
            round: None,
            checkpoint: Checkpoint::default(),
            changes: Changes::default(),
            unsettled: None,
            began: Instant::now(),
            said_progress_at: Instant::now(),
        })
    }

    /// `end` gives the run's record as it then stands.
    pub async fn sync(
        mut self,
        parent: ParentRun,
        end: impl Fn() -> RunEnd,
    ) -> Result<Synced, RunError> {
        let Children {
            lease,
            endpoint,
            family,
        } = self.children;
        self.round = self.choose_round(lease.checkpoint(endpoint).await?);
        self.drop_orphans().await?;
        self.read_what_is_due().await?;

        let _turn = self.take_turn().await?;
        let troubles = lease.store.troubles(family).await?;
        self.remove_emptied(troubles.emptied_rows).await?;
        let is_done = self.mode == Mode::Full;
        if is_done {
            self.checkpoint.full_pages = 1;
            self.checkpoint.version = Some(String::new());
        }
        let failure = match troubles.error {
            Some(error) => {
                let ids: Vec<String> = troubles
                    .first_failed
                    .iter()
                    .map(|id| one_line(id, 60))
                    .collect();
                let more = if troubles.failed > ids.len() as i64 {
                    ", …"
                } else {
                    ""
                };
                Some(format!(
                    "those of {} of its parents ({}{more}) are as they were: {error}",
                    grouped(troubles.failed),
                    ids.join(", ")
                ))
            }
            None if troubles.are_all_missing => {
                Some("every parent is a 404. Check the endpoint's `path`.".to_owned())
            }
            None if parent == ParentRun::Failed || !troubles.is_parent_loaded => Some(format!(
                "their parent {} has not been read. Sync that first.",
                family.parent_endpoint
            )),
            None => None,
        };
        self.unsettled = self
            .unsettled
            .or((troubles.unproved > 0).then_some(Unsettled::ReadingsDiffer));
        let mut staging = self.children.staging(self.checkpoint.row_count);
        if let Some(failure) = failure {
            self.commit(
                &mut staging,
                Ending::Batch {
                    family,
                    asked: &[],
                    gone: &[],
                },
            )
            .await?;
            return Err(RunError::Children(failure));
        }
        if is_done {
            (self.round, self.checkpoint.unproved_since) = (None, None);
        }
        self.commit(&mut staging, Ending::Run(&end())).await?;
        Ok(Synced {
            changes: self.changes,
            rows: self.checkpoint.row_count,
            unsettled: self.unsettled,
            corrected: 0,
        })
    }

    /// A full run goes on with an unfinished round, unless the next one's turn has come or a person wants it anew.
    fn choose_round(&self, stored: Option<Checkpoint>) -> Option<Round> {
        let Children {
            lease,
            endpoint,
            family,
        } = self.children;
        let unfinished: Option<Round> = stored
            .as_ref()
            .and_then(|it| serde_json::from_str(it.unproved_since.as_ref()?).ok());
        let schedule = lease
            .source
            .definition
            .endpoint(&endpoint.name)
            .map(|enabled| &enabled.schedules.full);
        let is_old = |round: Round| {
            schedule
                .and_then(|it| it.next_after(round.began))
                .is_some_and(|turn| turn <= clock::now())
        };
        let begins_anew = match family.lineage.renewal.is_by_age() {
            true => stored.is_none() || (self.job.is_named && !self.job.may_resume),
            false => !self.job.may_resume || unfinished.is_none_or(is_old),
        };
        let new = Round {
            run: self.start.id,
            began: clock::now(),
        };
        if begins_anew { Some(new) } else { unfinished }.filter(|_| self.mode == Mode::Full)
    }

    /// A delta goes on beside a long round, between two of its turns.
    async fn take_turn(&mut self) -> Result<tokio::sync::MutexGuard<'a, ()>, RunError> {
        let Children {
            lease, endpoint, ..
        } = self.children;
        let turn = lease.endpoint_locks(&endpoint.name).commit.lock().await;
        self.checkpoint = lease.checkpoint(endpoint).await?.unwrap_or_default();
        Ok(turn)
    }

    /// The parent's own guard has stood over these.
    async fn drop_orphans(&mut self) -> Result<(), RunError> {
        let Children { lease, family, .. } = self.children;
        let (_turn, is_thorough) = (self.take_turn().await?, self.mode == Mode::Full);
        loop {
            let gone = lease.store.gone_parents(family, is_thorough, CHUNK).await?;
            let strays = if is_thorough {
                lease.store.rows_without_parent(family, CHUNK).await?
            } else {
                Vec::new()
            };
            if gone.is_empty() && strays.is_empty() {
                return Ok(());
            }
            let mut staging = self.children.staging(self.checkpoint.row_count);
            staging.cover(self.children.scope(gone.clone()));
            staging.cover(Scope {
                columns: family.table.keys().cloned().collect(),
                values: strays,
            });
            self.commit(
                &mut staging,
                Ending::Batch {
                    family,
                    asked: &[],
                    gone: &gone,
                },
            )
            .await?;
        }
    }

    /// Each parent gets only a few tries at first, so that one which keeps failing holds up no other. Those that
    /// faltered then get all of `retry_for`, for as long as that helps any of them.
    async fn read_what_is_due(&mut self) -> Result<(), RunError> {
        let Children { lease, family, .. } = self.children;
        let (impatient, workers) = (
            self.client.clone().impatient(),
            self.client.config().max_concurrency as i64,
        );
        loop {
            let _turn = self.take_turn().await?;
            let round = self.round.map_or(0, |round| round.run);
            let due = lease
                .store
                .parents(
                    family,
                    Which::Due {
                        run: self.start,
                        round,
                    },
                    CHUNK,
                )
                .await?;
            self.client
                .progress()
                .expect_more_parents(due.wanted.cast_unsigned());
            let (began, mut is_answering) = (Instant::now(), false);
            for batch in due
                .rows
                .chunks((due.all / BATCH.0).clamp(BATCH.1, BATCH.2) as usize)
            {
                let outcomes = self
                    .read_batch(&impatient, batch, ParentOutcome::Faltered)
                    .await?;
                is_answering = outcomes
                    .iter()
                    .any(|it| !matches!(it, ParentOutcome::Faltered | ParentOutcome::Failed));
                // Looks again after a while, as new parents go first.
                if !is_answering
                    || outcomes.len() < batch.len()
                    || began.elapsed() > SAY_PROGRESS_EVERY
                {
                    break;
                }
            }
            if is_answering {
                continue;
            }
            let faltered = lease
                .store
                .parents(
                    family,
                    Which::Left(self.start, ParentOutcome::Faltered),
                    workers,
                )
                .await?;
            if faltered.rows.is_empty()
                || self
                    .read_batch(self.client, &faltered.rows, ParentOutcome::Failed)
                    .await?
                    .iter()
                    .all(|it| *it == ParentOutcome::Failed)
            {
                return Ok(());
            }
        }
    }

    /// Gives the outcome of each parent that it came to. `if_passing` is that of a fault which may pass.
    async fn read_batch(
        &mut self,
        client: &Client,
        parents: &[DueParent],
        if_passing: ParentOutcome,
    ) -> Result<Vec<ParentOutcome>, RunError> {
        let mut staging = self.children.staging(self.checkpoint.row_count);
        let committed = async {
            let findings = self
                .children
                .read(client, &mut staging, parents, self.job.allow_mass_delete)
                .await?;
            let asked: Vec<Asked> = parents
                .iter()
                .zip(findings)
                .filter_map(|(parent, found)| self.judge(parent, found, if_passing))
                .collect();
            self.commit(
                &mut staging,
                Ending::Batch {
                    family: self.children.family,
                    asked: &asked,
                    gone: &[],
                },
            )
            .await?;
            Ok::<_, RunError>(asked.iter().map(|it| it.outcome).collect())
        }
        .await;
        if committed.is_err() {
            staging.clear().await.ok();
        }
        self.say_progress();
        committed
    }

    fn judge(
        &mut self,
        parent: &DueParent,
        found: Result<Finding, Fault>,
        if_passing: ParentOutcome,
    ) -> Option<Asked> {
        let (outcome, error, reach) = match found {
            Ok(Finding::Unread) => return None,
            Ok(Finding::Read(reach)) => (ParentOutcome::Read, None, reach),
            Ok(Finding::Emptied) => (ParentOutcome::Emptied, None, None),
            Ok(Finding::Unproved(why)) => (
                ParentOutcome::Unproved,
                Some(self.unsettled.insert(why).to_string()),
                None,
            ),
            Err(fault) if fault.cause == Cause::NotFound && !parent.was_missing => {
                (ParentOutcome::Missing, None, None)
            }
            Err(fault) if fault.cause == Cause::NotFound => {
                let advice = "If upstream answers so for a parent with no children, declare `empty_reply = { status = 404 }`";
                (
                    ParentOutcome::Failed,
                    Some(fault.advise(advice).to_string()),
                    None,
                )
            }
            Err(fault) if matches!(fault.remedy(), Remedy::Retry | Remedy::Restart) => {
                (if_passing, Some(fault.to_string()), None)
            }
            Err(fault) => (ParentOutcome::Failed, Some(fault.to_string()), None),
        };
        Some(Asked {
            id: parent.id.clone(),
            outcome,
            error,
            digest: parent.digest,
            reach,
        })
    }

    /// The guard against a mass removal, for the parents whose children have all gone.
    async fn remove_emptied(&mut self, removed: i64) -> Result<(), RunError> {
        let (
            Children {
                lease,
                endpoint,
                family,
            },
            of,
        ) = (self.children, self.checkpoint.row_count);
        let guard = self
            .client
            .config()
            .removal_guard
            .filter(|_| !self.job.allow_mass_delete && removed > 0);
        if guard.is_some_and(|it| {
            removed >= of
                || RemovalGuard {
                    share: it.share,
                    rows: it.rows,
                }
                .is_mass(removed, of)
        }) {
            return Err(RunError::Held {
                removed,
                of,
                target: format!("{}/{}", lease.source.name(), endpoint.name),
            });
        }
        let mut left = removed;
        while left > 0 {
            let emptied = lease
                .store
                .parents(
                    family,
                    Which::Left(self.start, ParentOutcome::Emptied),
                    CHUNK,
                )
                .await?;
            let read = |parent: &DueParent| {
                self.judge(parent, Ok(Finding::Read(None)), ParentOutcome::Failed)
            };
            let asked: Vec<Asked> = emptied.rows.iter().filter_map(read).collect();
            let mut staging = self.children.staging(self.checkpoint.row_count);
            staging.cover(self.children.scope(asked.iter().map(|it| it.id.clone())));
            self.commit(
                &mut staging,
                Ending::Batch {
                    family,
                    asked: &asked,
                    gone: &[],
                },
            )
            .await?;
            left = emptied.wanted - asked.len() as i64;
        }
        Ok(())
    }

    /// Until a first round has ended, its rows are a first load, which the change log leaves out.
    async fn commit(
        &mut self,
        staging: &mut Staging<'_>,
        ending: Ending<'_>,
    ) -> Result<(), RunError> {
        let Children {
            lease, endpoint, ..
        } = self.children;
        if let Some(round) = self.round {
            self.checkpoint.unproved_since = serde_json::to_string(&round).ok();
        }
        let commit = Commit {
            start: self.start,
            ending,
            verdict: Verdict::new(self.checkpoint.clone(), self.unsettled),
            location: None,
            made_for: lease.checkpoint_origin(endpoint),
            is_baseline: self.checkpoint.full_pages == 0,
        };
        let (changes, rows) = staging.commit(commit).await?;
        self.changes += changes;
        self.checkpoint.row_count = rows;
        Ok(())
    }

    fn say_progress(&mut self) {
        let (asked, due) = self.client.progress().pages();
        if self.said_progress_at.elapsed() > SAY_PROGRESS_EVERY && (1..due).contains(&asked) {
            self.said_progress_at = Instant::now();
            let left = rough(
                self.began
                    .elapsed()
                    .mul_f64((due - asked) as f64 / asked as f64),
            );
            tracing::info!(
                target: "pagemirror::progress",
                "asked after {} of {}; about {left} left",
                grouped(asked.cast_signed()),
                grouped(due.cast_signed())
            );
        }
    }
}
