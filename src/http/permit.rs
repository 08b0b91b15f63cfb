//! A source's permit under `max_parallel_sources`.
//!
//! A source releases its permit while it waits to retry, or waits for another session's lock.
//! Sources that are in trouble therefore do not keep healthy sources waiting.

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

/// How long a source waits to get a permit back before it continues without one. The sources that
/// have the permits may be reading for hours.
const REGAIN_TIMEOUT: Duration = Duration::from_secs(20);

pub struct SourcePermit {
    source_permits: Arc<Semaphore>,
    state: Mutex<PermitState>,
}

enum PermitState {
    /// The source is working. The permit is `None` if the wait to get it back timed out.
    Working {
        _permit: Option<OwnedSemaphorePermit>,
    },
    Released,
}

impl SourcePermit {
    pub async fn take(source_permits: &Arc<Semaphore>) -> Self {
        let state = PermitState::Working {
            _permit: source_permits.clone().acquire_owned().await.ok(),
        };
        Self {
            source_permits: source_permits.clone(),
            state: Mutex::new(state),
        }
    }

    /// Lets another source have the permit. Does nothing while a request is waiting to regain it.
    pub fn release(&self) {
        if let Ok(mut state) = self.state.try_lock() {
            *state = PermitState::Released;
        }
    }

    /// Gets the permit back if it has been released.
    pub(super) async fn regain(&self) {
        let mut state = self.state.lock().await;
        if matches!(*state, PermitState::Released) {
            let permit =
                tokio::time::timeout(REGAIN_TIMEOUT, self.source_permits.clone().acquire_owned());
            *state = PermitState::Working {
                _permit: permit.await.ok().and_then(Result::ok),
            };
        }
    }

    /// Sleeps for `wait` without the permit, and then gets it back.
    pub(super) async fn release_for(&self, wait: Duration) {
        self.release();
        tokio::time::sleep(wait).await;
        self.regain().await;
    }
}
