//! Decides when to check for alerts and when to send them.
//!
//! Each target has its own task, so a slow target does not delay the others.

use super::error::DeliveryError;
use super::sender::{AlertSender, unstored_draft};
use crate::condition::{Alert, AlertFacts, AlertGroup, AlertState};
use crate::config::{AlertEvent, AlertTarget, AlertsConfig};
use crate::store::{AlertDraft, Store, StoreError};
use futures_util::future::join_all;
use std::collections::hash_map::{Entry, HashMap};
use std::time::Duration;
use tokio::sync::watch::{Receiver, Sender, channel};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

/// The pause after a check is this many times as long as the check took, so that a slow database
/// is checked less often. The pause stays between the two limits below.
const CHECK_PAUSE_FACTOR: u32 = 50;
const MIN_CHECK_PAUSE: Duration = Duration::from_secs(1);
const MAX_CHECK_PAUSE: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(5);
const QUERY_TIMEOUT: Duration = Duration::from_secs(15);
/// How long the database must be unreachable before `database.down` fires.
const DOWN_AFTER: Duration = Duration::from_secs(60);
const HEARTBEAT_EVERY: Duration = Duration::from_secs(60);
/// How many alerts of each group are read for a message. No message has room for more.
const MAX_LISTED_ALERTS: i64 = 200;

/// Receives the alert settings, and the sender that was built from them, after each reload.
type SettingsReceiver = Receiver<(AlertsConfig, AlertSender)>;

/// The task that notifies one target. Dropping this stops the task.
struct TargetTask {
    settings: Sender<(AlertTarget, AlertSender)>,
    _task: AbortOnDropHandle<()>,
}

/// Runs the heartbeat and one task for each target, and follows reloads of the config.
pub async fn watch(store: Store, mut current: SettingsReceiver) {
    let _heartbeat =
        AbortOnDropHandle::new(tokio::spawn(heartbeat(store.clone(), current.clone())));

    let mut tasks: HashMap<String, TargetTask> = HashMap::new();
    loop {
        let (config, sender) = current.borrow_and_update().clone();
        tasks.retain(|name, _| config.targets.iter().any(|target| target.name == *name));
        for target in config.targets {
            match tasks.entry(target.name.clone()) {
                Entry::Vacant(entry) => {
                    let (settings, receiver) = channel((target, sender.clone()));
                    let task = tokio::spawn(watch_target(store.clone(), receiver));
                    entry.insert(TargetTask {
                        settings,
                        _task: AbortOnDropHandle::new(task),
                    });
                }
                Entry::Occupied(entry) => {
                    entry.get().settings.send_replace((target, sender.clone()));
                }
            }
        }

        if current.changed().await.is_err() {
            return;
        }
    }
}

/// Sends each target its unsent alerts at once. This is for a command, which exits too soon to wait
/// for more alerts to group with them, or for a backoff to end.
pub async fn send_unsent_now(store: &Store, sender: &AlertSender, targets: &[AlertTarget]) {
    let notify = async |target: &AlertTarget| {
        let sent = async {
            let state = timeout(QUERY_TIMEOUT, store.alert_target_state(target)).await??;
            if state.has_unsent_alerts {
                send(store, sender, target).await?;
            }
            Ok::<_, StoreError>(())
        };
        if let Err(error) = sent.await {
            tracing::warn!(target = target.name, %error, "could not check for alerts");
        }
    };
    join_all(targets.iter().map(notify)).await;
}

/// Checks one target for unsent alerts again and again, and sends them when they are due.
async fn watch_target(store: Store, mut current: Receiver<(AlertTarget, AlertSender)>) {
    let mut outage = Outage::default();
    let mut unsent_since: Option<Instant> = None;
    // Alerts that were left unsent before a start or a reload are sent without any wait.
    let mut is_first_check = true;
    let mut has_warned = false;

    loop {
        let (target, sender) = current.borrow_and_update().clone();
        let began = Instant::now();
        let state = timeout(QUERY_TIMEOUT, store.alert_target_state(&target))
            .await
            .unwrap_or(Err(StoreError::TimedOut));
        let pause = if state.is_ok() {
            (began.elapsed() * CHECK_PAUSE_FACTOR).clamp(MIN_CHECK_PAUSE, MAX_CHECK_PAUSE)
        } else {
            MIN_CHECK_PAUSE
        };

        let is_database_up = state.is_ok() || is_reachable(&store).await;
        if target.events.contains(&AlertEvent::DatabaseDown) {
            if is_database_up {
                outage.since = None;
            } else {
                outage.since.get_or_insert(began);
            }
            outage.notify(&sender, &target).await;
        }

        let send_if_due = async {
            let state = state?;
            if state.has_unsent_alerts {
                let since = *unsent_since.get_or_insert(began);
                // A failed delivery waits for its backoff, and new alerts wait for `group_for`.
                let has_waited = if state.has_failed {
                    !state.is_backing_off
                } else {
                    since.elapsed() >= target.group_for
                };
                if is_first_check || has_waited {
                    send(&store, &sender, &target).await?;
                    unsent_since = None;
                }
            } else {
                unsent_since = None;
            }
            is_first_check = false;
            Ok::<_, StoreError>(())
        };
        match send_if_due.await {
            Ok(()) => has_warned = false,
            Err(error) if is_database_up && !is_first_check && !has_warned => {
                tracing::warn!(target = target.name, %error, "could not check for alerts");
                has_warned = true;
            }
            Err(_) => {}
        }

        if let Ok(Ok(())) = timeout(pause, current.changed()).await {
            is_first_check = true;
        }
    }
}

/// Drafts the target's next message, delivers it and stores the outcome. Does nothing if another
/// process is already sending to this target.
async fn send(store: &Store, sender: &AlertSender, target: &AlertTarget) -> Result<(), StoreError> {
    let Some(_lock) = store.try_lock_alert_target(&target.name).await? else {
        return Ok(());
    };
    let Some(mut draft) =
        timeout(QUERY_TIMEOUT, store.draft_alerts(target, MAX_LISTED_ALERTS)).await??
    else {
        return Ok(());
    };

    for group in &mut draft.groups {
        group.address_to(&target.audience);
    }
    match sender.deliver(target, &draft).await {
        Ok(()) => {
            let stored = store.record_alerts_sent(&target.name, &draft.id);
            timeout(QUERY_TIMEOUT, stored).await?
        }
        Err(error @ DeliveryError::Partial(_)) => {
            let stored = async {
                store.record_alerts_sent(&target.name, &draft.id).await?;
                store
                    .record_missed_recipients(&target.name, &error.to_string())
                    .await
            };
            timeout(QUERY_TIMEOUT, stored).await?
        }
        Err(error) => {
            let text = error.to_string();
            let retry_delay = error.retry_delay(draft.failures);
            let stored = store.record_alerts_failed(&target.name, &draft, &text, retry_delay);
            timeout(QUERY_TIMEOUT, stored).await?
        }
    }
}

async fn is_reachable(store: &Store) -> bool {
    matches!(timeout(PING_TIMEOUT, store.ping()).await, Ok(Ok(())))
}

/// The state of one target's `database.down` alert. It is the only alert whose state is kept in
/// memory, because the database cannot store it. So every daemon sends its own, and a restart
/// forgets it.
#[derive(Default)]
struct Outage {
    /// When the database became unreachable. This is `None` while it answers.
    since: Option<Instant>,
    /// Whether the last message that reached the target said that the database is down.
    is_notified: bool,
    /// A message that is still to be delivered, and the time of its next attempt.
    unsent: Option<(AlertDraft, Instant)>,
}

impl Outage {
    /// Notifies the target if an outage has begun or ended since its last message.
    async fn notify(&mut self, sender: &AlertSender, target: &AlertTarget) {
        let is_down = self
            .since
            .is_some_and(|since| self.is_notified || since.elapsed() >= DOWN_AFTER);
        if is_down == self.is_notified {
            self.unsent = None;
            return;
        }

        let state = if is_down {
            AlertState::Firing
        } else {
            AlertState::Resolved
        };
        let (draft, retry_at) = self
            .unsent
            .get_or_insert_with(|| (outage_draft(state, target), Instant::now()));
        if *retry_at > Instant::now() {
            return;
        }

        match sender.deliver(target, draft).await {
            Ok(()) | Err(DeliveryError::Partial(_)) => {
                self.is_notified = is_down;
                self.unsent = None;
            }
            Err(error) => {
                *retry_at = Instant::now() + error.retry_delay(draft.failures);
                draft.failures += 1;
            }
        }
    }
}

fn outage_draft(state: AlertState, target: &AlertTarget) -> AlertDraft {
    let alert = Alert {
        source: String::new(),
        facts: AlertFacts::default(),
    };
    unstored_draft(vec![AlertGroup {
        event: AlertEvent::DatabaseDown,
        state,
        count: 1,
        sources: 0,
        listed: vec![alert],
        unrepeated: None,
        audience: target.audience.clone(),
    }])
}

/// Requests `heartbeat_url` regularly for as long as the database answers. pagemirror cannot send
/// an alert when it is down itself, but an outside monitor can notice that these requests stop.
async fn heartbeat(store: Store, mut current: SettingsReceiver) {
    loop {
        let (url, sender) = {
            let (config, sender) = &*current.borrow_and_update();
            (config.heartbeat_url.clone(), sender.clone())
        };
        let Some(url) = url else {
            if current.changed().await.is_err() {
                return;
            }
            continue;
        };

        let next_heartbeat = sleep(HEARTBEAT_EVERY);
        if !is_reachable(&store).await {
            sleep(MIN_CHECK_PAUSE).await;
            continue;
        }
        if let Err(error) = sender.ping(&url).await {
            tracing::warn!(problem = error.problem(), "could not send the heartbeat");
        }
        next_heartbeat.await;
    }
}
