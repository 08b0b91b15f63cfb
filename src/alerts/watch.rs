//! When to look, and when to send. Each target has a task of its own, so none waits for another.

use super::courier::{Courier, loose_draft};
use crate::condition::{Alert, AlertGroup, AlertState, Facts};
use crate::config::{AlertTarget, AlertsConfig, Event};
use crate::store::{Draft, Store, StoreError};
use futures_util::future::join_all;
use std::collections::hash_map::{Entry, HashMap};
use std::time::Duration;
use tokio::sync::watch::{Receiver, channel};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

/// Between these, looking takes a fiftieth of the time.
const LOOK_EVERY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(10));
const DATABASE_ANSWERS_WITHIN: Duration = Duration::from_secs(5);
const STATEMENTS_WITHIN: Duration = Duration::from_secs(15);
const DOWN_AFTER: Duration = Duration::from_secs(60);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(60);
/// Of each group. No message has room for more.
const LISTED: i64 = 200;

/// The config as it is now.
type Current = Receiver<(AlertsConfig, Courier)>;

pub async fn watch(store: Store, mut current: Current) {
    let _heartbeat =
        AbortOnDropHandle::new(tokio::spawn(heartbeat(store.clone(), current.clone())));
    let mut watched = HashMap::new();
    loop {
        let (config, courier) = current.borrow_and_update().clone();
        watched.retain(|name, _| config.targets.iter().any(|target| target.name == *name));
        for target in config.targets {
            let (name, own) = (target.name.clone(), (target, courier.clone()));
            match watched.entry(name) {
                Entry::Vacant(place) => {
                    let (sender, own) = channel(own);
                    place.insert((
                        sender,
                        AbortOnDropHandle::new(tokio::spawn(keep_told(store.clone(), own))),
                    ));
                }
                Entry::Occupied(known) => drop(known.get().0.send_replace(own)),
            }
        }
        if current.changed().await.is_err() {
            return;
        }
    }
}

/// For a command, which is not there to wait for more.
pub async fn send_due(store: &Store, courier: &Courier, targets: &[AlertTarget]) {
    let each = async |target: &AlertTarget| {
        let sent = async {
            if timeout(STATEMENTS_WITHIN, store.alert_outlook(target))
                .await??
                .has_news
            {
                send(store, courier, target).await?;
            }
            Ok::<_, StoreError>(())
        };
        if let Err(error) = sent.await {
            tracing::warn!(target = target.name, %error, "could not look for alerts");
        }
    };
    join_all(targets.iter().map(each)).await;
}

async fn keep_told(store: Store, mut current: Receiver<(AlertTarget, Courier)>) {
    let (mut news_since, mut outage) = (None, Outage::default());
    // What was left from before a start or a reload waits for nothing.
    let (mut is_first_look, mut has_warned) = (true, false);
    loop {
        let (target, courier) = current.borrow_and_update().clone();
        let began = Instant::now();
        let outlook = timeout(STATEMENTS_WITHIN, store.alert_outlook(&target))
            .await
            .unwrap_or(Err(StoreError::TimedOut));
        let pause = if outlook.is_ok() {
            (began.elapsed() * 50).clamp(LOOK_EVERY.0, LOOK_EVERY.1)
        } else {
            LOOK_EVERY.0
        };
        let is_up = outlook.is_ok() || is_reachable(&store).await;
        if target.events.contains(&Event::DatabaseDown) {
            outage
                .tell(&courier, &target, (!is_up).then_some(began))
                .await;
        }
        let looked = async {
            let outlook = outlook?;
            news_since = outlook.has_news.then(|| news_since.unwrap_or(began));
            let is_gathered =
                news_since.is_some_and(|since: Instant| since.elapsed() >= target.group_for);
            let is_time = if outlook.has_failed {
                !outlook.is_resting
            } else {
                is_gathered
            };
            if outlook.has_news && (is_first_look || is_time) {
                send(&store, &courier, &target).await?;
                news_since = None;
            }
            is_first_look = false;
            Ok::<_, StoreError>(())
        };
        match looked.await {
            Ok(()) => has_warned = false,
            Err(error) if is_up && !is_first_look && !has_warned => {
                tracing::warn!(target = target.name, %error, "could not look for alerts");
                has_warned = true;
            }
            Err(_) => {}
        }
        if let Ok(Ok(())) = timeout(pause, current.changed()).await {
            is_first_look = true;
        }
    }
}

/// Leaves it to another process that is already at it.
async fn send(store: &Store, courier: &Courier, target: &AlertTarget) -> Result<(), StoreError> {
    let Some(_lock) = store.try_lock_alert_target(&target.name).await? else {
        return Ok(());
    };
    let Some(draft) = timeout(STATEMENTS_WITHIN, store.draft_alerts(target, LISTED)).await?? else {
        return Ok(());
    };
    match courier.deliver(target, &draft).await {
        Ok(()) => {
            timeout(
                STATEMENTS_WITHIN,
                store.note_alerts_told(&target.name, &draft.id),
            )
            .await?
        }
        Err(refusal) => {
            let (error, rest) = (refusal.to_string(), refusal.rest(draft.failures));
            timeout(
                STATEMENTS_WITHIN,
                store.note_alerts_refused(&target.name, &error, rest),
            )
            .await?
        }
    }
}

async fn is_reachable(store: &Store) -> bool {
    matches!(
        timeout(DATABASE_ANSWERS_WITHIN, store.ping()).await,
        Ok(Ok(()))
    )
}

/// The one condition that the database cannot keep.
#[derive(Default)]
struct Outage {
    since: Option<Instant>,
    is_told: bool,
    /// With the time of its next attempt.
    unsent: Option<(Draft, Instant)>,
}

impl Outage {
    async fn tell(&mut self, courier: &Courier, target: &AlertTarget, down_at: Option<Instant>) {
        self.since = down_at.map(|at| self.since.unwrap_or(at));
        let is_down = self
            .since
            .is_some_and(|since| self.is_told || since.elapsed() >= DOWN_AFTER);
        if is_down == self.is_told {
            return self.unsent = None;
        }
        let (draft, retry_at) = self.unsent.get_or_insert_with(|| {
            let state = if is_down {
                AlertState::Firing
            } else {
                AlertState::Resolved
            };
            let first = vec![Alert {
                source: String::new(),
                facts: Facts::default(),
            }];
            (
                loose_draft(vec![AlertGroup {
                    event: Event::DatabaseDown,
                    state,
                    count: 1,
                    sources: 0,
                    first,
                }]),
                Instant::now(),
            )
        });
        if *retry_at > Instant::now() {
            return;
        }
        match courier.deliver(target, draft).await {
            Ok(()) => (self.is_told, self.unsent) = (is_down, None),
            Err(refusal) => {
                *retry_at = Instant::now() + refusal.rest(draft.failures);
                draft.failures += 1;
            }
        }
    }
}

async fn heartbeat(store: Store, mut current: Current) {
    loop {
        let (url, courier) = {
            let (config, courier) = &*current.borrow_and_update();
            (config.heartbeat_url.clone(), courier.clone())
        };
        let next = sleep(HEARTBEAT_EVERY);
        match url {
            Some(_) if !is_reachable(&store).await => sleep(LOOK_EVERY.0).await,
            Some(url) => {
                if let Err(error) = courier.ping(&url).await {
                    tracing::warn!(problem = error.problem(), "could not send the heartbeat");
                }
                next.await;
            }
            None if current.changed().await.is_err() => return,
            None => {}
        }
    }
}
