//! A source's permit under `max_parallel_sources`. A source that waits out a fault releases it,
//! so that failing sources do not keep healthy ones waiting.

use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

/// Those that have the permits may be reading for hours. After this long a source goes on without one.
const LONGEST_WAIT_TO_RETURN: Duration = Duration::from_secs(20);

pub struct SourcePermit {
    source_permits: Arc<Semaphore>,
    held: Mutex<Option<OwnedSemaphorePermit>>,
}

impl SourcePermit {
    pub async fn take(source_permits: &Arc<Semaphore>) -> Self {
        Self {
            source_permits: source_permits.clone(),
            held: Mutex::new(source_permits.clone().acquire_owned().await.ok()),
        }
    }

    pub(super) async fn release_for(&self, wait: Duration) {
        if let Ok(mut held) = self.held.try_lock() {
            *held = None;
        }
        tokio::time::sleep(wait).await;
        let come_back = async {
            let mut held = self.held.lock().await;
            if held.is_none() {
                *held = self.source_permits.clone().acquire_owned().await.ok();
            }
        };
        tokio::time::timeout(LONGEST_WAIT_TO_RETURN, come_back).await.ok();
    }
}
