//! A source's permit under `max_parallel_sources`. A source that waits out a fault, or for another session's
//! lock, releases it, so that those in trouble do not keep healthy ones waiting.

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

/// Those that have the permits may be reading for hours. After this long a source goes on without one.
const LONGEST_WAIT_TO_RETURN: Duration = Duration::from_secs(20);

pub struct SourcePermit {
    source_permits: Arc<Semaphore>,
    state: Mutex<State>,
}

enum State {
    /// `None` if it goes on without.
    AtWork {
        _permit: Option<OwnedSemaphorePermit>,
    },
    Released,
}

impl SourcePermit {
    pub async fn take(source_permits: &Arc<Semaphore>) -> Self {
        let state = State::AtWork {
            _permit: source_permits.clone().acquire_owned().await.ok(),
        };
        Self {
            source_permits: source_permits.clone(),
            state: Mutex::new(state),
        }
    }

    pub fn release(&self) {
        if let Ok(mut state) = self.state.try_lock() {
            *state = State::Released;
        }
    }

    pub(super) async fn regain(&self) {
        let mut state = self.state.lock().await;
        if matches!(*state, State::Released) {
            let permit = tokio::time::timeout(
                LONGEST_WAIT_TO_RETURN,
                self.source_permits.clone().acquire_owned(),
            );
            *state = State::AtWork {
                _permit: permit.await.ok().and_then(Result::ok),
            };
        }
    }

    pub(super) async fn release_for(&self, wait: Duration) {
        self.release();
        tokio::time::sleep(wait).await;
        self.regain().await;
    }
}
