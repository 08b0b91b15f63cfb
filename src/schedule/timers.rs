//! Wakes sources at their scheduled times, and when the clock jumps.
//!
//! tokio-cron-scheduler does the waiting. Each distinct schedule has one one-shot job, which is
//! added again for each scheduled time. The crate's recurring jobs are not used, because they would
//! never update a time zone's offset, and would count intervals from the start of the process. A
//! job for each endpoint would overflow the crate's queue with hundreds of sources, and lose ticks.

use super::{ScheduledSource, wake_staggered};
use crate::clock;
use crate::config::Schedule;
use chrono::{DateTime, Utc};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};
use tokio_util::task::AbortOnDropHandle;

/// The crate works in whole seconds, so its job fires this much early and a timer waits the rest.
const LEAD: Duration = Duration::from_secs(1);

/// Sources are woken this much late, because our clock can get slightly ahead of the database's
/// between two readings.
const DRIFT: Duration = Duration::from_millis(5);

pub(super) struct Timers {
    scheduler: JobScheduler,
    /// One task for each distinct schedule.
    alarms: Vec<AbortOnDropHandle<()>>,
}

impl Timers {
    pub async fn start() -> Result<Self, JobSchedulerError> {
        let scheduler = JobScheduler::new().await?;
        scheduler.start().await?;
        Ok(Self {
            scheduler,
            alarms: Vec::new(),
        })
    }

    /// Replaces all timers with those that the schedules of `scheduled_sources` need.
    pub fn set<'a>(&mut self, scheduled_sources: impl Iterator<Item = &'a ScheduledSource>) {
        self.alarms = group_by_schedule(scheduled_sources)
            .into_iter()
            .map(|(schedule, sources)| {
                let alarm = wake_on_schedule(self.scheduler.clone(), schedule, sources);
                AbortOnDropHandle::new(tokio::spawn(alarm))
            })
            .collect();
    }
}

/// Returns each distinct schedule with the sources that use it, in their original order.
fn group_by_schedule<'a>(
    scheduled_sources: impl Iterator<Item = &'a ScheduledSource>,
) -> Vec<(Schedule, Vec<ScheduledSource>)> {
    let mut groups: Vec<(Schedule, Vec<ScheduledSource>)> = Vec::new();
    for scheduled in scheduled_sources {
        let endpoints = scheduled.source.definition.endpoints.iter();
        let schedules =
            endpoints.flat_map(|config| [&config.schedules.delta, &config.schedules.full]);
        for schedule in schedules {
            let Some((_, sources)) = groups.iter_mut().find(|(known, _)| known == schedule) else {
                groups.push((schedule.clone(), vec![scheduled.clone()]));
                continue;
            };
            let is_listed = sources
                .last()
                .is_some_and(|last| Arc::ptr_eq(&last.wake, &scheduled.wake));
            if !is_listed {
                sources.push(scheduled.clone());
            }
        }
    }
    groups
}

async fn wake_on_schedule(
    scheduler: JobScheduler,
    schedule: Schedule,
    sources: Vec<ScheduledSource>,
) {
    loop {
        let clock_jump = clock::next_jump();
        let Some(scheduled_time) = schedule.next_after(clock::now()) else {
            return;
        };
        tokio::select! {
            () = wait_for(&scheduler, scheduled_time) => {}
            () = clock_jump => {}
        }
        wake_staggered(sources.clone());
    }
}

async fn wait_for(scheduler: &JobScheduler, scheduled_time: DateTime<Utc>) {
    let time_left = || (scheduled_time + DRIFT - clock::now()).to_std().ok();
    if let Some(wait) = time_left().and_then(|left| left.checked_sub(LEAD)) {
        let fired = Arc::new(Notify::new());
        let notifier = fired.clone();
        let add_job = async {
            let job = Job::new_one_shot(wait, move |_, _| notifier.notify_one())?;
            scheduler.add(job).await
        };
        let job_fired = async {
            if let Err(error) = add_job.await {
                tracing::warn!(%error, "could not schedule a job; waiting on a timer instead");
            }
            fired.notified().await;
        };
        // Both a job and a timeout are needed. A timer alone would be late after the machine was
        // suspended, and a job alone could be lost from a full queue.
        tokio::time::timeout(wait + LEAD, job_fired).await.ok();
    }
    while let Some(left) = time_left() {
        tokio::time::sleep(left).await;
    }
}
