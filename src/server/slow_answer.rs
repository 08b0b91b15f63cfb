//! Keeps a slow answer for a while, so that a page which reloads itself does not keep Postgres busy.

use std::time::{Duration, Instant};
use tokio::sync::Mutex;

/// An answer that takes less than this is not kept, so it is always exact.
const SLOW: Duration = Duration::from_millis(200);
/// A slow answer is kept for this many times as long as it took.
const KEEP_FACTOR: u32 = 30;

pub struct SlowAnswer<K, T>(Mutex<Option<KeptAnswer<K, T>>>);

struct KeptAnswer<K, T> {
    question: K,
    answer: T,
    expires_at: Instant,
}

impl<K, T> Default for SlowAnswer<K, T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<K: PartialEq, T: Clone> SlowAnswer<K, T> {
    /// Returns the kept answer if it is for the same `question`, and otherwise awaits `work`.
    pub async fn get<E>(
        &self,
        question: K,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut kept = self.0.lock().await;
        let began = Instant::now();
        if let Some(kept) = kept
            .as_ref()
            .filter(|it| it.question == question && began < it.expires_at)
        {
            return Ok(kept.answer.clone());
        }

        let answer = work.await?;
        let took = began.elapsed();
        if took >= SLOW {
            *kept = Some(KeptAnswer {
                question,
                answer: answer.clone(),
                expires_at: began + took * KEEP_FACTOR,
            });
        }
        Ok(answer)
    }
}
