//! Wakes sources at their schedules' turns, and when the clock jumps. tokio-cron-scheduler does the waiting.
//!
//! Each distinct schedule has one job, set anew for each turn. The crate's recurring jobs would fix
//! a time zone's offset for good, and would count intervals from the start of the process; and one
//! job per endpoint would, with hundreds of sources, overflow its queue and lose ticks.

use super::{ScheduledSource, wake_in_turn};
use crate::clock;
use crate::config::Schedule;
use chrono::{DateTime, Utc};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};
use tokio_util::task::AbortOnDropHandle;

/// The scheduler works in whole seconds, so it rings this early and a timer does the rest.
const LEAD: Duration = Duration::from_secs(1);

/// Covers what our clock can gain on the database's between two readings.
const DRIFT: Duration = Duration::from_millis(5);

pub(super) struct Timers {
    scheduler: JobScheduler,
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

    pub fn set<'a>(&mut self, members: impl Iterator<Item = &'a ScheduledSource>) {
        let mut audiences: Vec<(Schedule, Vec<ScheduledSource>)> = Vec::new();
        for member in members {
            let endpoints = member.source.definition.endpoints.iter();
            for schedule in
                endpoints.flat_map(|config| [&config.schedules.delta, &config.schedules.full])
            {
                match audiences.iter_mut().find(|(known, _)| known == schedule) {
                    Some((_, audience))
                        if audience
                            .last()
                            .is_some_and(|last| Arc::ptr_eq(&last.wake, &member.wake)) => {}
                    Some((_, audience)) => audience.push(member.clone()),
                    None => audiences.push((schedule.clone(), vec![member.clone()])),
                }
            }
        }
        let alarms = audiences.into_iter().map(|(schedule, audience)| {
            let scheduler = self.scheduler.clone();
            AbortOnDropHandle::new(tokio::spawn(async move {
                loop {
                    let jump = clock::next_jump();
                    let Some(turn) = schedule.next_after(clock::now()) else {
                        return;
                    };
                    tokio::select! { () = wait_for(&scheduler, turn) => {}, () = jump => {} }
                    wake_in_turn(audience.clone());
                }
            }))
        });
        self.alarms = alarms.collect();
    }
}

async fn wait_for(scheduler: &JobScheduler, turn: DateTime<Utc>) {
    let time_left = || (turn + DRIFT - clock::now()).to_std().ok();
    if let Some(wait) = time_left().and_then(|left| left.checked_sub(LEAD)) {
        let rang = Arc::new(Notify::new());
        let ring = rang.clone();
        let set = async {
            scheduler
                .add(Job::new_one_shot(wait, move |_, _| ring.notify_one())?)
                .await
        };
        // A timer alone would oversleep a suspended machine; the job alone could be lost from a full queue.
        let rung = async {
            if let Err(error) = set.await {
                tracing::warn!(%error, "could not set a job; waiting on a timer instead");
            }
            rang.notified().await;
        };
        tokio::time::timeout(wait + LEAD, rung).await.ok();
    }
    while let Some(left) = time_left() {
        tokio::time::sleep(left).await;
    }
}
